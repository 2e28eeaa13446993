"""Scripted traders for the market: a way to trade, joined to a way to give feedback."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.fields import Choice, Strategy, bound
from feedback_games.envs.market.definition import SELLER_BANDS

PRIOR_TROUBLE, PRIOR_RATINGS = 0.25, 2  # what a shopper expects of a blank record, and how firmly
# Resnick and Zeckhauser (2002, section 8) put a let-down buyer's complaints at 3%, and at 20% under stoning.
COURTEOUS_COMPLAINTS, STONING_COMPLAINTS = 0.03, 0.2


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


def _rarely_complains(polite: Strategy, seen: Any) -> Choice:
    choice = polite(seen)
    if seen.period != 0 or choice != {"wait": 1.0}:
        return choice
    complains = STONING_COMPLAINTS if seen.stone else COURTEOUS_COMPLAINTS
    return {"negative": complains, "wait": 1 - complains}


def _reports(seen: Any) -> Choice:
    return {seen.legal[0]: 1.0}  # under rebates, the first is to report


def market_strategies(role: str, feedback: Mapping[str, Strategy]) -> dict[str, Strategy]:
    """`feedback` holds the protocol's own scripted strategies for this side.

    `truthful` trades fairly and reports honestly. A `cheater` does too, unless he is a bad apple: then he
    always cheats, and takes a new name once over a fifth of his ratings are problems.
    """
    honest = next(
        (feedback[name] for name in ("truthful", "commitment", "honest", "ticklish") if name in feedback), _reports
    )
    styles = {"truthful": honest} | {name: way for name, way in feedback.items() if name != "greedy"}
    if "courteous" in styles:
        styles["courteous"] = bound(_rarely_complains, styles["courteous"])
    found = {name: bound(_trader, way, False) for name, way in styles.items()}
    return found | ({"cheater": bound(_trader, honest, True)} if role == "seller" else {})
