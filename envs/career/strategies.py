"""The scripted traders and the tactics of `career`: its own, joined to those of its protocol."""

from collections.abc import Callable, Mapping
from typing import Any

from feedback_games.envs.core.fields import Choice, Strategy, bound, preferring
from feedback_games.envs.core.tactics import Tactic, ask
from feedback_games.envs.stages import named_apart

TACTICS = {
    "cheating": Tactic("seller", ("cheat",), meaning="A bad apple saves the cost of delivering."),
    "false_trade": Tactic("seller", ("false_trade",), meaning="He buys a positive, where it could improve his record."),
    "new_name": Tactic("seller", ("new_name",), meaning="He pays to leave a record behind that isn't blank."),
}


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


def tactics(of_protocol: Mapping[str, Tactic]) -> dict[str, Tactic]:
    return named_apart({name: _within_protocol(tactic) for name, tactic in of_protocol.items()}, TACTICS) | TACTICS


def _within_protocol(tactic: Tactic) -> Tactic:
    """Its functions know only the protocol's fields, which are blank in the other phases."""

    def guarded(function: Callable[..., Any], elsewhere: Any) -> Callable[..., Any]:
        return lambda seen: ask(function, seen) if seen.phase in ("terms", "feedback") else elsewhere

    actions = guarded(tactic.actions, ()) if callable(tactic.actions) else tactic.actions
    return tactic._replace(actions=actions, when=tactic.when and guarded(tactic.when, False))
