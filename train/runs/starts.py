"""From what a user gives as a start (a named profile, a run, a saved file, a result) to a scored profile."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.tabular import load_strategies
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import NOTHING
from feedback_games.train.results.result import Result
from feedback_games.train.runs.folder import Run
from feedback_games.train.scoring.checked import CheckedGame
from feedback_games.train.scoring.stepped import SteppedGame


def start_name(start: Any) -> str:
    if isinstance(start, Mapping):
        return ", ".join(f"{role}={start_name(spec)}" for role, spec in start.items())
    return str(start) if isinstance(start, str | Path) else "the given strategy"


def resolve_start(game: SteppedGame, start: Any, frozen: Mapping[str, Policy] = NOTHING) -> Result:
    if not isinstance(game, CheckedGame):
        raise InputError(f"A start needs the exact check, and {game.name} is played without. Leave it out.")
    roles = [role for role in game.deciding_roles if role not in frozen]
    if isinstance(start, Mapping):
        specs = dict(start)
    else:
        if (origin := _origin(start)) not in (None, game.name):
            raise InputError(
                f"The start ({start_name(start)}) comes from another game, {origin}, and not from {game.name}. "
                f"If you mean to carry it over, give it for each role, as in --start {roles[0]}=SPEC."
            )
        specs = dict(start.strategies) if isinstance(start, Result) else dict.fromkeys(roles, start)
    policies = game.resolve(specs) | dict(frozen)
    if missing := [role for role in roles if role not in policies]:
        raise InputError(
            f"The start has no strategy for the {missing[0]}. Give one, as in --start {missing[0]}=uniform."
        )
    profile = game.profile(policies)
    if profile is None:
        raise InputError("A start can't keep memory or only sample its actions. Return probabilities.")
    # A start needn't be an equilibrium, so only the warnings that came with it matter.
    return replace(game.check(profile), warnings=game.inherited(policies.values()))


def _origin(start: Any) -> str | None:
    if isinstance(start, Result):
        return start.environment
    if not isinstance(start, str | Path):
        return None
    if Path(start).suffix == ".json":
        return next((strategy.environment for strategy in load_strategies(Path(start)).values()), None)
    return Run(start).result().environment if Run(start).finished else None
