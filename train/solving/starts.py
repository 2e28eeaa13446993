"""A start, from what the user gives (a name, a run, a file, a result), and how far play has moved from it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from scipy.special import softmax

from feedback_games.agents.policies.base import Policy, Tabulated
from feedback_games.agents.policies.tabular import TabularStrategy
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import NOTHING
from feedback_games.envs.core.user_files import texts
from feedback_games.train.results.parts import Beside, Brief, Start
from feedback_games.train.results.result import Result
from feedback_games.train.scoring import status
from feedback_games.train.scoring.game import Game

ALIKE = 0.02  # in each of a game's signature statistics, relative to its size if that is above 1
ALIKE_DECISIONS = 0.05  # the share of decisions that may differ
UNSETTLED = ("not_equilibrium", "unconverged")
RANDOM = "random"
LEANING, SWAY = 1.5, 1.5  # in a random start, the spread of an action's logit: between seeds, and between situations


def kind_of_start(start: Any) -> str | None:
    """Its key in a learner's `defaults`."""
    return None if start is None else "random start" if RANDOM in texts(start) else "start"


def starts_of(game: Game, start: Any, frozen: Mapping[str, Policy], seeds: Sequence[int]) -> list[Result]:
    """One for each seed, or none without a start."""
    if start is None:
        return []
    if RANDOM in texts(start):
        return [resolve_start(game, start, frozen, seed) for seed in seeds]
    return [resolve_start(game, start, frozen)] * len(seeds)


def resolve_start(game: Game, start: Any, frozen: Mapping[str, Policy] = NOTHING, seed: int = 0) -> Result:
    if not game.has_checker:
        raise InputError(f"A start needs the exact check, and {game.name} is played without. Leave it out.")
    roles = [role for role in game.checker.deciding_roles if role not in frozen]
    specs = start.strategies if isinstance(start, Result) else start
    specs = dict(specs) if isinstance(specs, Mapping) else dict.fromkeys(roles, specs)
    drawn = [role for role in roles if texts(specs.get(role)) == [RANDOM]]
    given = game.resolve(specs | {role: _random_strategy(game, role, seed) for role in drawn})
    policies = {role: _adapted(game, role, policy) for role, policy in given.items()} | dict(frozen)
    if missing := [role for role in roles if role not in policies]:
        raise InputError(f"The start has no strategy for the {missing[0]}. Add one, as --start {missing[0]}=uniform.")
    profile = game.profile(policies)
    if profile is None:
        raise InputError("A start can't keep memory or only sample its actions. Return probabilities.")
    # A start needn't be an equilibrium, so only the warnings that came with it matter.
    checked, warnings = game.check(profile), game.inherited(policies.values())
    return replace(checked, warnings=warnings, guesses=game.guesses(given, checked.strategies) or None)


def _random_strategy(game: Game, role: str, seed: int) -> Policy:
    """Its logits are linear in the observation. Draws for each situation apart would average out to uniform play."""
    situations, rng = game.situations(role), np.random.default_rng([seed, *role.encode()])
    assert situations
    centred, actions = situations.observations - situations.observations.mean(axis=0), situations.masks.shape[1]
    sway = centred @ rng.normal(0, SWAY, (centred.shape[1], actions)) / (np.sqrt(centred.var(axis=0).sum()) or 1)
    return Tabulated(softmax(np.where(situations.masks, rng.normal(0, LEANING, actions) + sway, -np.inf), axis=1))


def _adapted(game: Game, role: str, policy: Policy) -> Policy:
    """A start may come from other rules, as long as they have some of the same moves."""
    situations = game.situations(role)
    if not situations or not policy.unfamiliar(situations).any():
        return policy
    if isinstance(policy, TabularStrategy) and not policy.situations.layout.renaming(situations.layout).any():
        origin = f"The start ({policy.name}) comes from another game, {policy.environment}"
        raise InputError(f"{origin}, which has none of the moves of {game.name}. Choose another start.")
    return policy.adapted()


def brief(result: Result) -> Brief:
    names = ("status", "payoffs", "behaviour", "relative_gap", "exact", *["tactics"] * bool(result.tactics))
    return cast(Brief, {name: getattr(result, name) for name in names})


def compared(game: Game, result: Result, other: Result) -> tuple[bool, Beside]:
    """Whether two profiles are alike, and the other's figures with its distance from `result`."""
    apart = {
        name: abs(a - b) / max(abs(b), 1)
        for name in game.rules.signature or result.behaviour
        if (a := result.behaviour.get(name)) is not None and (b := other.behaviour.get(name)) is not None
    }
    differs_most = max(apart, key=apart.__getitem__, default=None)
    distance = game.checker.distance(game.profile_of(result), game.profile_of(other))
    alike = distance <= ALIKE_DECISIONS and max(apart.values(), default=0) <= ALIKE
    return alike, {**brief(other), "distance": distance, "differs_most": differs_most}


def with_start(game: Game, result: Result, start: Result, spec: Any) -> Result:
    """The result, with how far it has moved from its start, and with the start's warnings."""
    alike, beside = compared(game, result, start)
    stayed = alike and result.status not in UNSETTLED
    facts = cast(Start, {"name": _name(spec), "stayed": stayed, **beside})  # mypy wants even the optional key
    if start.guesses:
        facts["guesses"] = start.guesses
    return status.warned(replace(result, start=facts), start.warnings)


def _name(start: Any) -> str:
    if isinstance(start, Mapping):
        return ", ".join(f"{role}={_name(spec)}" for role, spec in start.items())
    return str(start) if isinstance(start, str | Path) else "the given strategy"
