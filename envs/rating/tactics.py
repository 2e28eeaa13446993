"""The tactics that Klein et al. (2009) and Resnick and Zeckhauser (2002) describe, as moves of the rating game."""

from typing import Any

from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.rating.protocol import NEGATIVE, NEUTRAL, POSITIVE, RatingProtocol

PROBLEMS = (NEGATIVE, NEUTRAL)


def _unprompted(seen: Any) -> bool:
    """The trader may still rate, and has heard of no rating from the partner."""
    return seen.stage == "rating" and seen.partner_rating in ("none", None)


def _let_down(seen: Any) -> bool:
    return seen.stage == "rating" and not seen.satisfied


def _deadlocked(seen: Any) -> bool:
    return seen.stage == "withdrawal" and seen.own_rating in PROBLEMS and seen.partner_rating in PROBLEMS


def named(protocol: RatingProtocol) -> dict[str, Tactic]:
    """The same names under all rules, so that results line up. Some rules give a tactic no occasion."""
    params, problems = protocol.params, protocol.signs[1:]
    last = params.periods - 1

    def could_answer_later(seen: Any) -> bool:
        would_hear = params.reveal == "open" and seen.partner_rating == "none"
        return would_hear and seen.stage == "rating" and (seen.period != last or params.ending == "extend")

    return {
        "retaliation": Tactic(
            "seller",
            problems,
            lambda seen: seen.stage == "rating" and seen.partner_rating in PROBLEMS,
            "He answers her negative with a negative.",
        ),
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
            lambda seen: problems if seen.period == last and _unprompted(seen) else (),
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
