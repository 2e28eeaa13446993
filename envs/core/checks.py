"""Read what a game's rules declare and return, and name any mistake in it."""

import json
from collections.abc import Mapping, Sequence
from math import isfinite
from numbers import Real
from typing import Any

from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.fields import Category, Number, View

Amounts = tuple[tuple[Any, float], ...]


def check_declarations(rules: Any) -> None:
    for attribute in ("agents", "actions", "fields"):
        _check_names(rules, attribute)
    for field in rules.fields:
        try:
            json.dumps(list(getattr(field, "values", ())), allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                f"The values of the field {field.name} can't be stored with a run. Use text, numbers or tuples of them."
            ) from None
    if rules.stationary and not rules.endless:
        raise InputError(f"{rules.name} is stationary, so it must be endless too. Set `endless` and `discounts`.")
    if not isinstance(rules.discounts, Mapping):
        raise InputError(f"The discounts of {rules.name} must be given by role, as in {{'seller': 0.9}}.")
    for role, factor in rules.discounts.items():
        if role not in rules.roles:
            raise unknown(f"role in the discounts of {rules.name}:", role, rules.roles)
        if not (isinstance(factor, Real) and 0 <= float(factor) <= 1):
            raise InputError(f"The {role}'s discount can't be {factor!r}: it must be a number from 0 up to 1.")


def _check_names(rules: Any, attribute: str) -> None:
    if not hasattr(rules, attribute):
        raise InputError(f"{rules.name} must also define {attribute}.")
    entries = getattr(rules, attribute)
    kind, wanted = (Category | Number, "fields") if attribute == "fields" else (str, "names")
    if isinstance(entries, str) or not isinstance(entries, Sequence) or not all(isinstance(e, kind) for e in entries):
        raise InputError(f"The {attribute} of {rules.name} must be a tuple of {wanted}. One alone needs a comma.")
    names = [getattr(entry, "name", entry) for entry in entries]
    if len(set(names)) < len(names):
        raise InputError(f"The {attribute} of {rules.name} repeat a name. Give each its own.")


def possible_chances(rules: Any, state: Any) -> dict[Any, float]:
    """Chance's moves that can happen, checked to be a distribution."""
    chances = rules.chances(state)
    if not hasattr(chances, "values"):
        raise InputError(f"`chances` of {rules.name} returned {chances!r}. Return {{move: probability}}.")
    total = sum(chances.values())
    if not abs(total - 1) < 1e-9 or min(chances.values()) < -1e-12:
        given = list(chances.values())
        raise InputError(f"In {rules.name}, the chances at {state} must be at least 0 and sum to 1, but are {given}.")
    return {move: chance for move, chance in chances.items() if chance > 0}


def check_state(state: Any) -> None:
    try:
        hash(state)
    except TypeError:
        raise InputError(f"States must be hashable, and {state!r} is not. Use tuples, or frozen dataclasses.") from None


def checked_view(rules: Any, state: Any, agent: str) -> View:
    view: View = rules.view(state, agent)
    if not hasattr(view, "get"):
        raise InputError(f"`view` of {rules.name} returned {view!r}. Return {{field: value}}.")
    return view


def amounts(rules: Any, step: Any) -> tuple[Amounts, Amounts]:
    """A step's rewards, each with its reasons added up, and its events."""
    try:
        rewards = [(agent, sum(r.values()) if hasattr(r, "values") else r) for agent, r in step.rewards.items()]
        return tuple(rewards), tuple(step.events.items())
    except (AttributeError, TypeError):
        form = "Step(next_state, {agent: reward}, {event: count}, ends_round)"
        raise InputError(f"`step` of {rules.name} returned {step!r}. Return {form}.") from None


def check_amounts(rules: Any, rewards: Amounts, events: Amounts, replaced: str | None) -> None:
    if replaced and replaced not in rules.agents:
        raise unknown(f"replaced agent in {rules.name}:", replaced, rules.agents)
    for agent, _ in rewards:
        if agent not in rules.agents:
            raise unknown(f"agent in the rewards of {rules.name}:", agent, rules.agents)
    for name, amount in rewards + events:
        if not (hasattr(amount, "__float__") and isfinite(amount)):
            raise InputError(f"Rewards and events must be finite numbers, and {rules.name} has {amount!r} for {name}.")
