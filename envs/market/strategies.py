"""Scripted traders for the market: a way to trade, joined to a way to give feedback."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from feedback_games.envs.core.fields import Choice, Strategy, bound
from feedback_games.envs.market.constants import SELLER_BANDS

PRIOR_TROUBLE, PRIOR_RATINGS = 0.25, 2  # what a shopper expects of a blank record, and how firmly


class Reading(NamedTuple):
    """What a scripted trader makes of the records in sight."""

    ratings: int  # the seller's
    problems: float  # their share of problems
    spoilt: bool  # over a fifth are
    troublesome: bool  # the buyer
    stone: bool


def banded_reading(seen: Any) -> Reading:
    tops, top = SELLER_BANDS[1], seen.seller_problems or 0
    below = tops[max(tops.index(top) - 1, 0)]
    troublesome = (seen.buyer_ratings or 0) >= 5 and seen.buyer_problems > 25
    return Reading(seen.seller_ratings, (below + top) / 200, top > 20, troublesome, seen.stone)


def whole_reading(seen: Any, stoning: bool = False) -> Reading:
    problems = seen.seller_negatives or 0
    ratings = problems + (seen.seller_positives or 0)
    troublesome = (seen.buyer_negatives or 0) > (seen.buyer_positives or 0) + 1
    stone = stoning and bool(seen.went_wrong and problems)
    return Reading(ratings, problems / max(ratings, 1), 5 * problems > ratings, troublesome, stone)


def _trades(seen: Any, record: Reading, cheats: bool) -> Choice:
    if seen.phase == "shopping":  # if the goods are worth the price, at the rate of problems that the record suggests
        trouble = (record.problems * record.ratings + PRIOR_TROUBLE * PRIOR_RATINGS) / (record.ratings + PRIOR_RATINGS)
        return {"buy" if seen.value * (1 - trouble) > 1 else "pass": 1.0}
    if seen.phase == "serving":
        return {"decline" if record.troublesome else "cheat" if cheats and seen.bad_apple else "deliver": 1.0}
    if seen.phase == "naming":
        return {"new_name" if cheats and seen.bad_apple and record.spoilt else "keep_name": 1.0}
    return {"enter" if seen.phase == "entering" else seen.legal[-1]: 1.0}


def _trader(read: Callable[[Any], Reading], feedback: Strategy, cheats: bool, seen: Any) -> Choice:
    record = read(seen)
    if seen.phase != "feedback":
        return _trades(seen, record, cheats)
    seen["stone"] = record.stone
    return feedback(seen)


def market_strategies(
    role: str, feedback: Mapping[str, Strategy], read: Callable[[Any], Reading]
) -> dict[str, Strategy]:
    """`feedback` holds the protocol's own scripted strategies for this side.

    `truthful` trades fairly and reports honestly. A `cheater` does too, unless he is a bad apple: then he
    always cheats, and takes a new name once over a fifth of his ratings are problems.
    """
    found = {name: bound(_trader, read, way, False) for name, way in feedback.items()}
    cheater = bound(_trader, read, feedback.get("truthful") or next(iter(feedback.values())), True)
    return found | ({"cheater": cheater} if role == "seller" else {})
