"""The game and the policies of a stored run."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.specs import as_policy
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.user_files import is_file_spec
from feedback_games.envs.factory import GAMES, make_rules
from feedback_games.train.runs.folder import Run
from feedback_games.train.scoring.selection import Environment, open_game
from feedback_games.train.scoring.stepped import SteppedGame


def open_target(
    target: Environment | Path,
    parameters: Mapping[str, Any] | None,
    specs: Mapping[str, Any] | None,
    simulated: bool = False,
) -> tuple[SteppedGame, dict[str, Policy]]:
    """The game that a run's folder or an environment stands for, and the policies that were given or stored."""
    if not _is_run(target):
        game = open_game(target, parameters, simulated)
        return game, game.resolve(specs or {})
    from feedback_games.agents.policies.stored import load_policies  # only now is PyTorch worth its import

    run = Run(str(target))
    stored, trained = run.configuration(), load_policies(run.folder)
    if stored.environment is None:
        raise InputError(
            f"The run in {target} was trained on an object that can't be made again from a name. "
            f"Pass that object as the target, with policies={{ROLE: {str(target)!r}}}."
        )
    version = stored.environment_version
    name = stored.environment if version is None else f"{stored.environment}-v{version}"
    chosen = {**_chosen(name, stored.parameters), **parameters} if parameters else stored.parameters
    game = open_game(name, chosen, simulated or stored.simulated)
    today = game.fingerprints({}).get("rules") if game.parameters == stored.parameters else None
    if today not in (None, stored.fingerprints.get("rules")):
        raise InputError(
            f"{stored.environment} no longer makes the game that {target} was trained on. To score the run in "
            f"today's game, name that as the environment, with --policy ROLE={target}."
        )
    players = {role: as_policy(policy, str(target)) for role, policy in trained.items() if role in game.roles}
    for role, spec in stored.frozen.items():
        if role in (specs or {}):
            continue
        spec = None if spec and spec.endswith(".zip") else spec  # its pickles run only when the user names it
        if role in trained and not (parameters and spec):  # the stored table covers the run's own game
            players[role].name = spec or "frozen in the run"
        elif spec:
            players |= game.resolve({role: spec})
        else:
            raise InputError(
                f"The run's frozen {role} was an object with memory. Pass it again as the {role}'s policy."
            )
    return game, players | game.resolve(specs or {})


def _chosen(environment: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that don't follow from the others. A stored default would mask a newly named set of motives."""
    whole, chosen = make_rules(environment, **parameters).params.model_dump(), dict(parameters)
    for key in parameters:
        fewer = {other: value for other, value in chosen.items() if other != key}
        with suppress(InputError):
            chosen = fewer if make_rules(environment, **fewer).params.model_dump() == whole else chosen
    return chosen


def _is_run(target: object) -> bool:
    if not isinstance(target, str):
        return isinstance(target, Path)
    looks_like_path = "/" in target and not target.startswith("feedback_games/")
    return target not in GAMES and not is_file_spec(target) and (Path(target).exists() or looks_like_path)
