"""Train policies, in a run's folder or in memory."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from feedback_games.agents.devices import device_of, usable_cores
from feedback_games.agents.policies.language.seat import is_model_spec
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.envs.core.file_reads import watch_reads
from feedback_games.envs.core.user_files import texts, without_code
from feedback_games.train.commands.seeds import train_seeds
from feedback_games.train.runs.folder import Configuration, Run
from feedback_games.train.runs.inputs import WatchedSession
from feedback_games.train.runs.planning import by_role
from feedback_games.train.runs.recording import configuration_of, lasting_name, record
from feedback_games.train.runs.reopening import check_asks_no_model, parameters_on_top
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.selection import Environment, open_game

MAX_SEEDS = 100_000


def train(
    environment: Environment,
    *,
    parameters: Mapping[str, Any] | None = None,
    learner: str | type | Mapping[str, str | type] | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    policies: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    simulated: bool = False,
    start: Any = None,
    noise: float | None = None,
    gap: float | None = None,
    decisions: int | None = None,
    seeds: int | None = None,
    device: str = "cpu",
    progress: bool = False,
) -> Any:
    """Train every role that isn't frozen, keep the run in a folder, and score what was learned.

    Args:
        environment: A game's name, "file.py:Class", an instance of `Rules`, or any PettingZoo AEC environment.
        parameters: The game's parameters, where they differ from its defaults or from the run's.
        learner: A learner's name, "file.py:Class", or a subclass of `Learner`. It is "mmd" unless given. A
            dictionary gives each role its own, and its key "*" stands for the roles that it leaves out.
        seed: Makes the run repeatable. It is 0 unless given.
        out: The run's folder. It is one under `runs/` unless given.
        resume: Whether to carry on with the run in `out`. Whatever is left out then comes from the run.
        policies: A fixed policy for each role that is not to learn.
        settings: The learner's settings, where they differ from its defaults. With learners by role, a key
            "ROLE.KEY" is for that role's alone.
        simulated: Whether to do without tables and the exact check, for a game that is too large for them.
        start: The play that learners begin from: a run, a named profile, a saved file or a result. "random" draws
            another for each seed.
        noise: The temperature of the logit play that learners are to end at. With fitted motives it is that of their
            fit unless given, and 0 means none.
        gap: A relative gap at which to stop early.
        decisions: A budget of decisions, to which the settings `iterations` and `batch` are fitted.
        seeds: How many independent runs to train together, from `seed` on.
        device: Where `ppo` or your own learner works: "cpu", "cuda" or "cuda:K".
        progress: Whether to show a progress bar.

    Returns:
        A `Result`, or with `seeds`, a `Seeds`.
    """
    parameters, specs, settings = dict(parameters or {}), dict(policies or {}), dict(settings or {})
    if noise is not None and str(settings.setdefault("noise", noise)) != str(noise):
        raise InputError(f"--noise is {noise}, and the setting noise is {settings['noise']}. Give only one of them.")
    given: dict[str, Any] = {"specs": specs, "device": device_of(device), "threads": usable_cores()}
    if out is not None and not resume:
        Run(out).check_free()
    stored = Run(out).configuration() if out is not None and resume and Run(out).started else None
    if stored and isinstance(environment, str) and lasting_name(environment) == stored.environment:
        parameters = parameters_on_top(stored, parameters)
    seeds = (stored.seeds if stored else None) if seeds is None else whole_number("seeds", seeds, 1, MAX_SEEDS)
    simulated = simulated or bool(stored and stored.simulated)
    watch_reads()  # for classes and functions that are given as themselves
    game = open_game(environment, parameters, simulated)
    options = {"learner": learner or None, "seed": seed, "start": start, "gap": gap, "decisions": decisions}
    given |= {name: value for name, value in options.items() if value is not None}
    given = _resumed(stored, game, given) if stored else given
    first = whole_number("seed", given.pop("seed", 0), 0)
    session = WatchedSession(game, settings=settings, seed=range(first, first + (seeds or 1)), **given)
    choices = parameters if isinstance(environment, str) else None
    configuration = replace(configuration_of(session, simulated, choices), seeds=seeds)
    customised = bool(parameters or specs or settings or start or gap or decisions)
    run = Run(_default_folder(session, configuration, customised) if out is None else out)
    if seeds:
        return train_seeds(session, run, configuration, choices, resume, progress)
    result = record(session, run, configuration, resume, progress)
    assert result.run
    return replace(result, run={**result.run, "folder": str(run.folder)})


def _resumed(stored: Configuration, game: Game, given: dict[str, Any]) -> dict[str, Any]:
    """The session's arguments: those `given`, and else the run's. It may be a stranger's, so some must be given."""
    frozen = {role: spec for role, spec in stored.frozen.items() if spec and role not in given["specs"]}
    starts = [] if "start" in given else [*texts(stored.start)]
    for spec in (*frozen.values(), *starts):
        if spec.endswith(".zip") and spec not in texts(given.get("start")):
            raise InputError(f"This run uses {spec}, whose pickles run only when you name it. Give it again.")
    for model in filter(is_model_spec, starts):
        raise InputError(f"This run starts from {model}, which is asked only if you name it. Give it again.")
    for role, policy in game.resolve(frozen).items():
        check_asks_no_model(policy, role, frozen[role])
    found = {name: getattr(stored, name) for name in ("learner", "seed", "start", "gap", "decisions")} | given
    learner = found["learner"]
    if isinstance(learner, Mapping) and isinstance(stored.learner, dict):
        learner = by_role(learner, list(stored.learner))
    schedule = stored.schedule if without_code(learner) == stored.learner else []
    return found | {"specs": frozen | given["specs"], "schedule": schedule}


def _default_folder(session: Session, configuration: Configuration, customised: bool) -> Path:
    choices: list[Any] = [configuration.parameters, configuration.settings, configuration.frozen]
    choices += [configuration.fingerprints] * bool(session.start) + [session.gap] * bool(session.gap)
    choices += [session.budget] * bool(session.budget)
    variant = "-" + hashlib.sha256(json.dumps(choices, sort_keys=True).encode()).hexdigest()[:6] if customised else ""
    seeds = f"seeds{session.seed}-{session.seeds[-1]}" if configuration.seeds else f"seed{session.seed}"
    return Path("runs", re.sub(r"[^\w-]", "_", f"{session.game.name}{variant}-{session.name}-{seeds}"))
