"""Scripted strategies from the papers. Each is a function of named fields, as a user would write one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from feedback_games.agents.traders import market_strategies
from feedback_games.envs.confess import Confess
from feedback_games.envs.expectation import Expectation
from feedback_games.envs.fields import Choice, Strategy, bound
from feedback_games.envs.market.definition import Market
from feedback_games.envs.rating.game import RatingGame
from feedback_games.envs.rules import Rules


def _first(legal: Sequence[str], *preferences: str) -> Choice:
    return {next((action for action in preferences if action in legal), legal[0]): 1.0}


def _rater(seen: Any, wish: str) -> Choice:
    """Act on a wish to rate or wait. Stars are honest, and a trader withdraws to be rid of a negative."""
    if seen.stage == "stars":
        return {f"stars_{seen.experience}": 1.0}
    if seen.stage == "withdrawal":
        return {"agree" if seen.partner_rating in ("negative", "neutral") else "refuse": 1.0}
    return _first(seen.legal, wish, _truth(seen))  # one who must rate, and would rather wait, tells the truth


def _truth(seen: Any) -> str:
    return "positive" if seen.satisfied else "negative"


def truthful(seen: Any) -> Choice:
    """Rates at once, and honestly: the behaviour that Dellarocas and Wood assume (Klein et al., 2009, section 1)."""
    return _rater(seen, _truth(seen))


def courteous(seen: Any) -> Choice:
    """Says something nice, or nothing at all (Resnick and Zeckhauser, 2002, section 8)."""
    return _rater(seen, "positive" if seen.satisfied else "wait")


def silent(seen: Any) -> Choice:
    """Rides free, and never rates (Resnick and Zeckhauser, 2002, section 1)."""
    return _rater(seen, "wait")


def imitator(seen: Any) -> Choice:
    """Never rates first, and answers in kind (Klein et al., 2009, section 1)."""
    return _rater(seen, seen.partner_rating if seen.partner_rating in ("positive", "negative", "neutral") else "wait")


def always_negative(seen: Any) -> Choice:
    """Rates negative to have something to bargain with (Klein et al., 2009, section 5)."""
    return _rater(seen, "negative")


def _sniper(rules: Rules[Any], seen: Any) -> Choice:
    """Praises at once, and holds a negative until the last minute (Klein et al., 2009, section 1)."""
    holds_back = seen.stage == "rating" and not seen.satisfied and seen.period < rules.params.periods - 1
    return _rater(seen, "wait" if holds_back else _truth(seen))


def commitment(seen: Any) -> Choice:
    """The buyer who always reports the truth and stays (Jurca and Faltings, section 2.3)."""
    return _first(seen.legal, "stay", "confirm" if seen.arrived else "dispute")


def honest(seen: Any) -> Choice:
    """The seller who ships, and reports what he did (Jurca and Faltings, section 2.3)."""
    return _first(seen.legal, "ship", "claim" if seen.shipped else "confess")


def _greedy(rules: Rules[Any], seen: Any) -> Choice:
    """Cheats just so often that a buyer who confirms it all still stays (Jurca and Faltings, section 3)."""
    share = rules.params.tolerable_cheating
    return {"cheat": share, "ship": 1 - share} if seen.stage == "shipping" else {"claim": 1.0}


def kind(seen: Any) -> Choice:
    """Grants an expectation one grade above what he perceived, and states his own truly (Yang et al., 3.1)."""
    if seen.stage == "grading" and seen.partner_expectation == seen.perceived + 1:
        return {f"grade_{seen.partner_expectation}": 1.0}
    return ticklish(seen)


def ticklish(seen: Any) -> Choice:
    """Grades what he perceived, whatever is asked, and states his own expectation truly (Yang et al., 3.1)."""
    return {f"grade_{seen.perceived}" if seen.stage == "grading" else f"expect_{seen.own_service}": 1.0}


class Scripted(NamedTuple):
    strategy: Strategy
    roles: tuple[str, ...] = ("buyer", "seller")


def scripted_strategies(rules: object, role: str) -> dict[str, Strategy]:
    """The strategies that a role of this game can play, by name."""
    if isinstance(rules, Market):
        side = role.rpartition("_")[2]
        return market_strategies(side, scripted_strategies(rules.stage.game, side))
    found: list[Scripted] = []
    if isinstance(rules, RatingGame):
        found = [*map(Scripted, (truthful, courteous, silent, imitator, bound(_sniper, rules), always_negative))]
    elif isinstance(rules, Confess):
        found = [
            Scripted(commitment, ("buyer",)),
            Scripted(honest, ("seller",)),
            Scripted(bound(_greedy, rules), ("seller",)),
        ]
    elif isinstance(rules, Expectation):
        found = [Scripted(kind), Scripted(ticklish)]
    return {entry.strategy.__name__: entry.strategy for entry in found if role in entry.roles}
