"""The tactics of `career`: its own, and those of its protocol."""

from collections.abc import Mapping, Sequence
from typing import Any

from feedback_games.envs.core.tactics import Tactic, ask
from feedback_games.envs.stages import named_apart

OWN = {
    "cheating": Tactic("seller", ("cheat",), meaning="A bad apple saves the cost of delivering."),
    "false_trade": Tactic("seller", ("false_trade",), meaning="He buys a positive, where it could improve his record."),
    "new_name": Tactic("seller", ("new_name",), meaning="He pays to leave a record behind that isn't blank."),
}


def named(of_protocol: Mapping[str, Tactic]) -> dict[str, Tactic]:
    return named_apart({name: _within_protocol(tactic) for name, tactic in of_protocol.items()}, OWN) | OWN


def _within_protocol(tactic: Tactic) -> Tactic:
    """Its functions know only the protocol's fields, which are blank in the other phases."""
    if not (tactic.when or callable(tactic.actions)):
        return tactic

    def asked(seen: Any) -> bool:
        return seen.phase in ("terms", "feedback")

    def actions(seen: Any) -> Sequence[str]:
        if not asked(seen):
            return ()
        return ask(tactic.actions, seen) if callable(tactic.actions) else tactic.actions

    when = tactic.when
    return tactic._replace(actions=actions, when=when and (lambda seen: asked(seen) and ask(when, seen)))
