"""What the papers saw on eBay: the data of 1999, and the ways to rate and the tactics that they describe."""

from typing import Any

from feedback_games.envs.core.fields import Choice, preferring
from feedback_games.envs.core.rules import Behaviour, ratio
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.rating.protocol import NEGATIVE, NEUTRAL, POSITIVE, SIGNS, RatingProtocol
from feedback_games.envs.rating.statistics import BY_THE_CLOCK, phi

PROBLEMS = (NEGATIVE, NEUTRAL)
TABLE_1999 = ((54, 35, 84), (17, 15_122, 3_430), (342, 6_403, 10_746))
"""Resnick and Zeckhauser's (2002) Table 5: the buyer's rating by the seller's, each problematic, positive, none."""

# Resnick and Zeckhauser (2002, section 8) put a let-down buyer's complaints at 3%, and at 20% under stoning.
COURTEOUS_COMPLAINTS, STONING_COMPLAINTS = 0.03, 0.2
NOT_IN_TABLE = {"buyer_first": 0.376, "seller_first": 0.328, "retaliation": 0.194}

ORDERED_1999 = {
    ("buyer", "positive", "positive"): 10_040,
    ("buyer", "positive", "negative"): 17,  # in either order
    ("buyer", "positive", "none"): 3_430,
    ("buyer", "negative", "positive"): 27,
    ("buyer", "negative", "negative"): 27,
    ("buyer", "negative", "none"): 84,
    ("seller", "positive", "positive"): 5_082,
    ("seller", "positive", "negative"): 8,
    ("seller", "positive", "none"): 6_403,
    ("seller", "negative", "negative"): 27,
    ("seller", "negative", "none"): 342,
}
"""Our split of that table by who rated first, how, and the answer. It follows from the figures in their text."""


def ebay_1999() -> Behaviour:
    """Those data under the names of our statistics."""
    buyer, seller = [sum(line) for line in TABLE_1999], [sum(column) for column in zip(*TABLE_1999, strict=True)]
    (a, b, _), (c, d, _), _ = TABLE_1999
    return {
        "buyer_rates": ratio(buyer[0] + buyer[1], sum(buyer)),
        "seller_rates": ratio(seller[0] + seller[1], sum(seller)),
        "buyer_positive": ratio(buyer[1], buyer[0] + buyer[1]),
        "seller_positive": ratio(seller[1], seller[0] + seller[1]),
        "rating_correlation": phi(a, b, c, d),
        **NOT_IN_TABLE,
        **dict(zip(BY_THE_CLOCK, NOT_IN_TABLE.values(), strict=True)),
    }


def _rater(seen: Any, wish: str) -> Choice:
    """Act on a wish to rate or wait. Stars are honest, and a trader withdraws to be rid of a negative."""
    if seen.stage == "stars":
        return {f"stars_{seen.experience}": 1.0}
    if seen.stage == "withdrawal":
        return {"agree" if seen.partner_rating in PROBLEMS else "refuse": 1.0}
    return preferring(seen.legal, wish, _truth(seen))  # one who must rate, and would rather wait, tells the truth


def _truth(seen: Any) -> str:
    return "positive" if seen.satisfied else "negative"


def truthful(seen: Any) -> Choice:
    """Rates at once, and honestly: the behaviour that Dellarocas and Wood assume (Klein et al., 2009, section 1)."""
    return _rater(seen, _truth(seen))


def courteous(seen: Any) -> Choice:
    """Says something nice, or nothing at all (Resnick and Zeckhauser, 2002, section 8)."""
    return _rater(seen, "positive" if seen.satisfied else "wait")


def rarely_complains(seen: Any) -> Choice:
    """In a market, a courteous buyer who is let down sometimes complains at once."""
    choice = courteous(seen)
    if seen.period != 0 or choice != {"wait": 1.0}:
        return choice
    complains = STONING_COMPLAINTS if seen.stone else COURTEOUS_COMPLAINTS
    return {"negative": complains, "wait": 1 - complains}


def silent(seen: Any) -> Choice:
    """Rides free, and never rates (Resnick and Zeckhauser, 2002, section 1)."""
    return _rater(seen, "wait")


def imitator(seen: Any) -> Choice:
    """Never rates first, and answers in kind (Klein et al., 2009, section 1)."""
    return _rater(seen, seen.partner_rating if seen.partner_rating in SIGNS else "wait")


def always_negative(seen: Any) -> Choice:
    """Rates negative to have something to bargain with (Klein et al., 2009, section 5)."""
    return _rater(seen, "negative")


def sniper(periods: int, seen: Any) -> Choice:
    """Praises at once, and holds a negative until the last minute (Klein et al., 2009, section 1)."""
    holds_back = seen.stage == "rating" and not seen.satisfied and seen.period < periods - 1
    return _rater(seen, "wait" if holds_back else _truth(seen))


def _unprompted(seen: Any) -> bool:
    """The trader may still rate, and has heard of no rating from the partner."""
    return seen.stage == "rating" and seen.partner_rating in ("none", None)


def _let_down(seen: Any) -> bool:
    return seen.stage == "rating" and not seen.satisfied


def _provoked(seen: Any) -> bool:
    return seen.stage == "rating" and seen.partner_rating in PROBLEMS


def _deadlocked(seen: Any) -> bool:
    return seen.stage == "withdrawal" and seen.own_rating in PROBLEMS and seen.partner_rating in PROBLEMS


def tactics(protocol: RatingProtocol) -> dict[str, Tactic]:
    """The same names under all rules, so that results line up. Some rules give a tactic no occasion."""
    params, problems = protocol.params, protocol.signs[1:]
    last = params.periods - 1

    def could_answer_later(seen: Any) -> bool:
        would_hear = params.reveal == "open" and seen.partner_rating == "none"
        return would_hear and seen.stage == "rating" and (seen.period != last or params.ending == "extend")

    def last_minute(seen: Any) -> tuple[str, ...]:
        return problems if seen.period == last and _unprompted(seen) else ()

    return {
        "retaliation": Tactic("seller", problems, _provoked, "He answers her negative with a negative."),
        "praising_first": Tactic("seller", (POSITIVE,), _unprompted, "He rates positive before he hears from her."),
        "holding_back": Tactic(
            "seller", ("wait",), could_answer_later, "He waits for her rating, where he could still answer it in kind."
        ),
        "preemptive_negative": Tactic(
            "seller",
            problems,
            lambda seen: _unprompted(seen) and seen.satisfied,
            "He is satisfied, but rates negative before he hears from her.",
        ),
        "bargaining": Tactic(
            "seller", ("agree",), _deadlocked, "He offers to withdraw, when both have rated negative."
        ),
        "giving_in": Tactic(
            "buyer",
            ("agree",),
            lambda seen: _deadlocked(seen) and not seen.satisfied,
            "She accepts that offer, though her negative was true.",
        ),
        "last_minute_negative": Tactic(
            "buyer",
            last_minute,
            lambda seen: _let_down(seen) and last > 0,
            "She is let down, and keeps her negative for the last period, before she hears from him.",
        ),
        "silence": Tactic(
            "buyer",
            lambda seen: ("wait",) if seen.period == last else (),
            _let_down,
            "She is let down, and lets the last period pass without rating.",
        ),
        "flattery": Tactic("buyer", (POSITIVE,), _let_down, "She is let down, but rates positive."),
    }
