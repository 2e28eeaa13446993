"""Ways to rate that the papers describe. Each is a function of named fields, as a user would write one."""

from typing import Any

from feedback_games.envs.core.fields import Choice, Strategy, bound, preferring


def _rater(seen: Any, wish: str) -> Choice:
    """Act on a wish to rate or wait. Stars are honest, and a trader withdraws to be rid of a negative."""
    if seen.stage == "stars":
        return {f"stars_{seen.experience}": 1.0}
    if seen.stage == "withdrawal":
        return {"agree" if seen.partner_rating in ("negative", "neutral") else "refuse": 1.0}
    return preferring(seen.legal, wish, _truth(seen))  # one who must rate, and would rather wait, tells the truth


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


def _sniper(periods: int, seen: Any) -> Choice:
    """Praises at once, and holds a negative until the last minute (Klein et al., 2009, section 1)."""
    holds_back = seen.stage == "rating" and not seen.satisfied and seen.period < periods - 1
    return _rater(seen, "wait" if holds_back else _truth(seen))


def named(periods: int) -> dict[str, Strategy]:
    ways = (truthful, courteous, silent, imitator, bound(_sniper, periods), always_negative)
    return {way.__name__: way for way in ways}
