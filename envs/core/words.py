"""A game as one seat is told it."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

Phrases = Mapping[str, str | Mapping[Any, str]]


class Words(NamedTuple):
    """What `Rules.in_words` gives. It addresses the seat as "you", and holds nothing that the seat can't know.

    Args:
        rules: Sentences that say what happens.
        payoffs: The amounts that add up to the seat's own payoff, each in a sentence.
        fields: By field, a sentence with `{}` for its value, or a sentence for each value. An empty one says nothing.
            A field or value that is left out is told by its name and meaning.
        actions: By action, the words for it. One that is left out goes by its name.
    """

    rules: Sequence[str] = ()
    payoffs: Sequence[str] = ()
    fields: Phrases = MappingProxyType({})
    actions: Mapping[str, str] = MappingProxyType({})


def amounts_in_words(amounts: Mapping[str, float], scale: float = 1) -> list[str]:
    """From conditions and their amounts. Those of 0 are left out."""
    return [f"{amount * scale:+.4g} {condition}." for condition, amount in amounts.items() if amount * scale]


def share(chance: float) -> str:
    return f"{100 * chance:.3g}%"


def either(true: str, false: str) -> dict[bool, str]:
    return {True: true, False: false}
