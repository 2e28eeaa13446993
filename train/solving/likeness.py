"""How alike two profiles are, and how far apart several lie."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from feedback_games.train.results.parts import Beside, Brief, Start
from feedback_games.train.results.result import Result
from feedback_games.train.scoring import status
from feedback_games.train.scoring.checked import CheckedGame

ALIKE = 0.02  # in each of a game's signature statistics, relative to its size if that is above 1
ALIKE_DECISIONS = 0.05  # the share of decisions that may differ
UNSETTLED = ("not_equilibrium", "unconverged")


def brief(result: Result) -> Brief:
    found = Brief(
        status=result.status,
        payoffs=result.payoffs,
        behaviour=result.behaviour,
        relative_gap=result.relative_gap,
        exact=result.exact,
    )
    if result.tactics:
        found["tactics"] = result.tactics
    return found


def compared(game: CheckedGame, result: Result, other: Result) -> tuple[bool, Beside]:
    """Whether two profiles are alike, and the other's figures with its distance from `result`."""
    apart = {
        name: abs(a - b) / max(abs(b), 1)
        for name in game.rules.signature or result.behaviour
        if (a := result.behaviour.get(name)) is not None and (b := other.behaviour.get(name)) is not None
    }
    distance, differs_most = game.distance(result, other), max(apart, key=apart.__getitem__, default=None)
    alike = distance <= ALIKE_DECISIONS and max(apart.values(), default=0) <= ALIKE
    return alike, {**brief(other), "distance": distance, "differs_most": differs_most}


def with_start(game: CheckedGame, result: Result, start: Result, name: str) -> Result:
    """The result, with how far it has moved from its start, and with the start's warnings."""
    alike, beside = compared(game, result, start)
    stayed = alike and result.status not in UNSETTLED
    facts = cast(Start, {"name": name, "stayed": stayed, **beside})  # mypy wants even the optional key
    if start.guesses:
        facts["guesses"] = start.guesses
    return status.warned(replace(result, start=facts), start.warnings)


def ranges(results: Sequence[Result]) -> dict[str, list[float]]:
    figures = [result.behaviour | result.payoffs for result in results]
    names = dict.fromkeys(name for found in figures for name in found)
    known = {name: [value for found in figures if (value := found.get(name)) is not None] for name in names}
    return {name: [min(values), max(values)] for name, values in known.items() if values}
