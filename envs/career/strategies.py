"""Scripted traders for `career`: a plain way to trade, joined to each of the protocol's ways to give feedback."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.core.fields import Choice, Strategy, bound, preferring


def _trader(prices: Mapping[str, float], delivery: str, feedback: Strategy, seen: Any) -> Choice:
    """A buyer bids the share of positives, counting one more of each sign. A seller takes the first terms."""
    if seen.phase == "feedback":
        return feedback(seen)
    if seen.phase == "bidding":
        worth = (seen.positives + 1) / (seen.positives + seen.negatives + 2)
        return {min(prices, key=lambda bid: abs(prices[bid] - worth)): 1.0}
    return preferring(seen.legal, delivery)


def named(role: str, prices: Mapping[str, float], of_feedback: Mapping[str, Strategy]) -> dict[str, Strategy]:
    """Scripted sellers deliver, but for `cheat`, who does so whenever he can and gives the default feedback."""
    ways = {name: bound(_trader, prices, "deliver", feedback) for name, feedback in of_feedback.items()}
    cheat = bound(_trader, prices, "cheat", next(iter(of_feedback.values())))
    return ways | ({"cheat": cheat} if role == "seller" else {})
