"""From what a user gives as a start (a named profile, a run, a saved file, a result) to a scored profile."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.tabular import TabularStrategy
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import NOTHING
from feedback_games.train.results.result import Result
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
    specs = start.strategies if isinstance(start, Result) else start
    given = game.resolve(specs if isinstance(specs, Mapping) else dict.fromkeys(roles, specs))
    policies = {role: _adapted(game, role, policy) for role, policy in given.items()} | dict(frozen)
    if missing := [role for role in roles if role not in policies]:
        raise InputError(
            f"The start has no strategy for the {missing[0]}. Give one, as in --start {missing[0]}=uniform."
        )
    profile = game.profile(policies)
    if profile is None:
        raise InputError("A start can't keep memory or only sample its actions. Return probabilities.")
    # A start needn't be an equilibrium, so only the warnings that came with it matter.
    checked = game.check(profile)
    return replace(
        checked, warnings=game.inherited(policies.values()), guesses=game.guesses(given, checked.strategies) or None
    )


def _adapted(game: CheckedGame, role: str, policy: Policy) -> Policy:
    """A start may come from other rules, as long as they have some of the same moves."""
    situations = game.situations(role)
    if not situations or not policy.unfamiliar(situations).any():
        return policy
    if isinstance(policy, TabularStrategy) and not policy.situations.layout.renaming(situations.layout).any():
        raise InputError(
            f"The start ({policy.name}) comes from another game, {policy.environment}, which has none of the moves "
            f"of {game.name}. Choose another start."
        )
    return policy.adapted()
