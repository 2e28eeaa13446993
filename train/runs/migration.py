"""What earlier releases stored, as today's records. The files themselves are never rewritten."""

import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from feedback_games.agents.files import read_json
from feedback_games.envs.choices import combined
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.user_files import renamed
from feedback_games.envs.factory import make_rules, without_idle
from feedback_games.envs.registry import MEAN_FIELD_IN_0_2, differs_since_0_3, earlier_choices, todays_game
from feedback_games.train.results.parts import Status
from feedback_games.train.scoring.status import LOGIT_RESIDUAL, MEAN_FIELD_LOGIT_RESIDUAL, by_gap, surely_gains

RENAMED_LEARNERS = {"ppo-v0": "ppo", "nfsp-v0": "nfsp", "sb3-ppo-v0": "sb3-ppo"}  # they differed only in defaults
# The settings that release 0.1 lacked, at the values that give its methods.
SETTINGS_OF_0_1: dict[str, dict[str, Any]] = {
    "nfsp": {"rate_fall": 0.1, "anticipation": 0.0},
    "sb3-ppo": {"tremble": 0.0, "steady": False},
}
PPO_SIZES = ("iterations", "batch", "width", "gamma", "network", "noise")  # the settings that carry over
# Release 0.2 stored only the last of mmd's attempts at a gap.
ATTEMPTS_OF_0_2: list[dict[str, Any]] = [
    {"iterations": 40, "batch": 80_000, "rate": 8.0, "first_temperature": 0.1, "tremble": 0.03},
    {"iterations": 200, "batch": 100_000, "rate": 2.5},
    {"iterations": 900, "batch": 150_000},
    {"iterations": 2000, "batch": 400_000},
]


def todays_configuration(record: Mapping[str, Any]) -> dict[str, Any]:
    """A run's `run.json`."""
    found = dict(record) | {"learner": renamed(record["learner"], RENAMED_LEARNERS)}
    if "gap" not in record:  # release 0.1
        found["settings"] = SETTINGS_OF_0_1.get(found["learner"], {}) | record["settings"]
    schedule = [_todays_settings(found["learner"], attempt) for attempt in record.get("schedule") or _schedule(found)]
    return found | {"settings": schedule[-1], "schedule": schedule} | todays_game(record)


def _todays_settings(learner: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Up to release 0.3 `ppo` was another method, whose tuning is no use to today's."""
    if isinstance(learner, dict):
        return {**settings, "by_role": {r: _todays_settings(learner[r], x) for r, x in settings["by_role"].items()}}
    if learner != "ppo" or "magnet" in settings:
        return dict(settings)
    from feedback_games.agents.learners.ppo import PPOSettings  # only now is PyTorch worth its import

    return PPOSettings().model_dump(mode="json") | {name: settings[name] for name in PPO_SIZES if name in settings}


def todays_checkpoint(stored: Mapping[str, Any], learner: Any) -> dict[str, Any]:
    """Of that `ppo` only the actors carry over."""
    actors = {key: found.groups() for key in stored if (found := re.fullmatch(r"(.+)/parts/actor\.(.+)", key))}
    if not actors:
        return dict(stored)
    warnings.warn(
        "This run began with an earlier release's ppo. It goes on from its policies by today's.", stacklevel=1
    )
    state = learner.state()
    state |= {key: stored[key] for key in stored if not key.startswith(tuple(f"{r}/" for r, _ in actors.values()))}
    for key, (role, name) in actors.items():
        new = stored[key].reshape(state[f"{role}/actor.network.{name}"].shape)  # with an axis for the seed
        state |= {f"{role}/{part}.network.{name}": new for part in ("actor", "reference")}
    return dict(state)


def acting_parameters(name: str, parameters: Mapping[str, Any], choices: Mapping[str, Any] | None) -> dict[str, Any]:
    """What changes in a market's or career's configuration without the parameters that release 0.3 ignored."""
    given = parameters if choices is None else choices
    with suppress(InputError):  # opening the game will say why
        if "protocol" in parameters and (kept := without_idle(name, given)) != given:
            remade = make_rules(name, **kept).params.model_dump(mode="json")
            return {"parameters": remade, "choices": None if choices is None else kept}
    return {}


def todays_record(record: Mapping[str, Any], folder: Path, run_folder: Callable[[], Path]) -> dict[str, Any] | None:
    """A job's record in `folder`. Up to release 0.3 it had no `inputs`, and only a whole run knew any of them."""
    if "inputs" in record:
        return dict(record)
    run, result = run_folder(), record["result"]
    if differs_since_0_3(result):
        return None
    return {
        **record,
        "result": with_status(result) if "payoffs" in result else result,
        "inputs": {"fingerprints": read_json(run / "run.json")["fingerprints"]} if (run / "run.json").exists() else {},
        "folder": run.relative_to(folder).as_posix(),
    }


def inferred_choices(name: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Releases 0.1 and 0.2 stored no choices. They are the parameters that don't follow from motives or defaults."""
    chosen = earlier_choices(parameters)
    whole = made_by(name, chosen)
    for key in list(chosen) if whole else ():
        fewer = {other: value for other, value in chosen.items() if other != key}
        chosen = fewer if made_by(name, fewer) == whole else chosen
    return chosen


def made_by(name: str, choices: Mapping[str, Any]) -> dict[str, Any] | None:
    """All the parameters that these choices give today, unless the game refuses them."""
    with suppress(InputError):
        return combined(make_rules(name, **choices).params.model_dump(mode="json"))
    return None


def with_status(record: Mapping[str, Any]) -> dict[str, Any]:
    """A result as JSON. One that release 0.1 or 0.2 stored gets the status that its figures bear out."""
    parts = {"equilibria": list(map(with_status, record["equilibria"]))} if record.get("equilibria") else {}
    return {"status": record.get("status") or _earlier_status(record), "warnings": [], **record, **parts}


def _schedule(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    last = record["settings"]
    attempted = record.get("gap") and record["learner"] == "mmd" and last.items() >= ATTEMPTS_OF_0_2[-1].items()
    return [last | attempt for attempt in ATTEMPTS_OF_0_2] if attempted else [last]


def _earlier_status(record: Mapping[str, Any]) -> Status:
    if record.get("intervals"):
        return "not_equilibrium" if surely_gains(record["intervals"], record["payoffs"]) else "unchecked"
    if record.get("noise") and record.get("run"):
        return "unchecked" if "nearest" not in record else "near" if record["nearest"]["reached"] else "not_equilibrium"
    if record.get("noise"):
        tolerance = MEAN_FIELD_LOGIT_RESIDUAL if record["environment"] in MEAN_FIELD_IN_0_2 else LOGIT_RESIDUAL
        return "equilibrium" if record["residual"] < tolerance else "unconverged"
    if (record.get("search") or {}).get("sought") == "one":
        return "unconverged"
    return "not_equilibrium" if record["relative_gap"] is None else by_gap(record["relative_gap"], record["exact"])
