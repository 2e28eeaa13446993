"""Scripted traders for the market: a way to trade, joined to a way to give feedback."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.core.fields import Choice, Strategy, bound
from feedback_games.envs.market.constants import SELLER_BANDS

PRIOR_TROUBLE, PRIOR_RATINGS = 0.25, 2  # what a shopper expects of a blank record, and how firmly


def _shops(seen: Any) -> Choice:
    """Buy if the goods are worth the price, at the rate of problems that the record suggests."""
    tops = SELLER_BANDS[1]
    below = tops[max(tops.index(seen.seller_problems) - 1, 0)]
    shown, ratings = (below + seen.seller_problems) / 200, seen.seller_ratings
    trouble = (shown * ratings + PRIOR_TROUBLE * PRIOR_RATINGS) / (ratings + PRIOR_RATINGS)
    return {"buy" if seen.value * (1 - trouble) > 1 else "pass": 1.0}


def _trades(seen: Any, cheats: bool) -> Choice:
    if seen.phase == "shopping":
        return _shops(seen)
    if seen.phase == "serving":
        troublesome = seen.buyer_ratings >= 5 and seen.buyer_problems > 25
        return {"decline" if troublesome else "cheat" if cheats and seen.bad_apple else "deliver": 1.0}
    if seen.phase == "naming":
        return {"new_name" if cheats and seen.bad_apple and seen.seller_problems > 20 else "keep_name": 1.0}
    return {"enter" if seen.phase == "entering" else "list_with_rebate": 1.0}


def _trader(feedback: Strategy, cheats: bool, seen: Any) -> Choice:
    return feedback(seen) if seen.phase == "feedback" else _trades(seen, cheats)


def market_strategies(role: str, feedback: Mapping[str, Strategy]) -> dict[str, Strategy]:
    """`feedback` holds the protocol's own scripted strategies for this side.

    `truthful` trades fairly and reports honestly. A `cheater` does too, unless he is a bad apple: then he
    always cheats, and takes a new name once over a fifth of his ratings are problems.
    """
    found = {name: bound(_trader, way, False) for name, way in feedback.items()}
    return found | ({"cheater": bound(_trader, feedback["truthful"], True)} if role == "seller" else {})
