"""Named observation fields, and their encoding as the flat vector that networks read."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, partial
from inspect import Parameter
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.core.errors import InputError, unknown

View = Mapping[str, Any]
"""What one agent sees, by field name. A field that is left out, or None, encodes as zeros."""
Choice = dict[str, float]
Strategy = Callable[[Any], Choice]
"""From what an agent sees, with fields as attributes, to the probability of each action."""


@dataclass(frozen=True)
class Category:
    """A field with a few possible values, encoded one-hot.

    Args:
        name: The field's key in a view.
        values: All that the field can hold, in the order of their entries in the observation vector.
        meaning: A description for the game's documentation.
    """

    name: str
    values: Sequence[Hashable]
    meaning: str = ""

    @property
    def width(self) -> int:
        return len(self.values)

    def place(self, value: Any) -> tuple[int, float] | None:
        """The offset and the number that encode a value, or None if the field can't hold it."""
        return (self.values.index(value), 1.0) if value in self.values else None

    def read(self, entries: NDArray[np.float32]) -> Any:
        return self.values[int(entries.argmax())] if entries.any() else None


@dataclass(frozen=True)
class Number:
    """A field from 0 to `high`, encoded as its share of `high`.

    Args:
        name: The field's key in a view.
        high: The largest value allowed. If it is an int, whole values are decoded as ints.
        meaning: A description for the game's documentation.
    """

    name: str
    high: float
    meaning: str = ""
    width = 1

    def place(self, value: Any) -> tuple[int, float] | None:
        fits = isinstance(value, int | float | np.number) and 0 <= value <= self.high
        return (0, float(value) / (self.high or 1)) if fits else None

    def read(self, entries: NDArray[np.float32]) -> Any:
        value = float(entries[0]) * self.high
        return round(value) if isinstance(self.high, int) and abs(value - round(value)) < 1e-3 else value


Field = Category | Number


def flag(name: str, meaning: str = "") -> Category:
    """A field that is false or true, encoded one-hot so that both differ from a field that is left out.

    Args:
        name: The field's key in a view.
        meaning: A description for the game's documentation.
    """
    return Category(name, (False, True), meaning)


@dataclass(frozen=True)
class Layout:
    """The observation vector and the action list, which all agents of a game share."""

    fields: tuple[Field, ...]
    actions: tuple[str, ...]

    @cached_property
    def width(self) -> int:
        return sum(field.width for field in self.fields)

    @cached_property
    def slots(self) -> dict[str, tuple[Field, int]]:
        """Each field and where it starts in the vector, by name."""
        starts = np.cumsum([0] + [field.width for field in self.fields]).tolist()
        return {field.name: (field, start) for field, start in zip(self.fields, starts, strict=False)}

    @cached_property
    def action_index(self) -> dict[str, int]:
        return {action: index for index, action in enumerate(self.actions)}

    def encode(self, view: View) -> NDArray[np.float32]:
        vector = np.zeros(self.width, np.float32)
        for name, value in view.items():
            if name not in self.slots:
                raise unknown("observation field", name, self.slots)
            if value is None:
                continue
            field, start = self.slots[name]
            place = field.place(value)
            if place is None:
                raise InputError(f"The view has {name}={value!r}, which doesn't fit {field}. Widen the field.")
            vector[start + place[0]] = place[1]
        return vector

    def encode_known(self, view: View) -> NDArray[np.float32]:
        """Encode another game's view, leaving out what these fields can't hold."""
        return self.encode({k: v for k, v in view.items() if k in self.slots and self.slots[k][0].place(v)})

    def holds(self, view: View) -> bool:
        return all(x is None or (name in self.slots and self.slots[name][0].place(x)) for name, x in view.items())

    def renaming(self, other: "Layout") -> NDArray[np.bool_]:
        """The matrix that takes amounts by these actions to amounts by the other's of the same names."""
        return np.array([[own == theirs for theirs in other.actions] for own in self.actions])

    def same_as(self, other: "Layout") -> bool:
        return self is other or self.to_json() == other.to_json()

    def to_json(self) -> dict[str, Any]:
        fields = [
            {"name": f.name, "values": list(f.values)} if isinstance(f, Category) else {"name": f.name, "high": f.high}
            for f in self.fields
        ]
        return {"fields": fields, "actions": list(self.actions)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Layout":
        fields = (
            Category(f["name"], tuple(map(hashable, f["values"]))) if "values" in f else Number(**f)
            for f in stored["fields"]
        )
        return cls(tuple(fields), tuple(stored["actions"]))

    def decode(self, vector: NDArray[np.float32]) -> dict[str, Any]:
        """The named fields of an observation vector."""
        return {name: f.read(vector[start : start + f.width]) for name, (f, start) in self.slots.items()}

    def indices(self, legal: Iterable[str]) -> tuple[int, ...]:
        """The positions of the legal actions, in order."""
        try:
            found = tuple(sorted({self.action_index[action] for action in legal}))
        except KeyError as error:
            if isinstance(legal, str):
                raise InputError(f"`legal` returned the text {legal!r}. Return a tuple, as in ({legal!r},).") from None
            raise unknown("action", error.args[0], self.actions) from None
        if not found:
            raise InputError("`legal` gave no action for an agent whose turn it is. Give at least one.")
        return found

    def mask(self, indices: Sequence[int]) -> NDArray[np.int8]:
        mask = np.zeros(len(self.actions), np.int8)
        mask[list(indices)] = 1
        return mask


class Fields(dict[str, Any]):
    """A view whose fields also read as attributes. `legal` holds the legal actions' names."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    # A function's one parameter gets all the fields if it names none. These catch one that was meant to.
    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) if isinstance(other, dict) else bool(self)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __bool__(self) -> bool:
        raise TypeError(f"its parameter holds all the fields, because it names none of {', '.join(self)}")

    def __missing__(self, name: str) -> Any:
        raise AttributeError(str(unknown("observation field", name, self)))


def wanted_fields(parameters: Sequence[Parameter], fields: list[str], owner: str) -> list[str] | None:
    """The fields that a function with these parameters takes by name, or None if it takes them all as one."""
    if any(p.kind is p.VAR_KEYWORD for p in parameters):
        return fields
    missing = [p.name for p in parameters if p.name not in fields and p.default is p.empty]
    misspelt = missing and get_close_matches(missing[0], fields, cutoff=0.85)  # "state" is no typo of "stage"
    if len(missing) == 1 and not misspelt and not any(p.name in fields for p in parameters):
        return None
    if missing:
        raise InputError(f"{owner} asks for what it can't see. {unknown('observation field', missing[0], fields)}")
    return [p.name for p in parameters if p.name in fields]


class Views(Protocol):
    def __getitem__(self, row: int, /) -> View: ...


@dataclass(frozen=True, eq=False)
class Situations:
    """Distinct points of decision, as a policy sees them: one row each."""

    layout: Layout
    observations: NDArray[np.float32]
    masks: NDArray[np.bool_]
    views: Views | None = None
    numbers: NDArray[np.int64] | None = None
    """Each row's place among all of its role's, which every batch keeps. None where play goes step by step."""

    def __len__(self) -> int:
        return len(self.masks)

    def view(self, row: int) -> View:
        return self.layout.decode(self.observations[row]) if self.views is None else self.views[row]

    def legal(self, row: int) -> tuple[str, ...]:
        return tuple(self.layout.actions[index] for index in np.flatnonzero(self.masks[row]))

    def fields(self, row: int) -> Fields:
        """The situation as a function of named fields gets it."""
        return Fields(dict.fromkeys(self.layout.slots), **self.view(row), legal=self.legal(row))

    def label(self, row: int) -> str:
        return describe(self.view(row))

    @cached_property
    def uniform(self) -> NDArray[np.float64]:
        uniform: NDArray[np.float64] = self.masks / self.masks.sum(axis=1, keepdims=True)
        uniform.flags.writeable = False
        return uniform


def describe(view: View) -> str:
    return ", ".join(f"{name}={value}" for name, value in view.items() if value is not None)


def hashable(value: Any) -> Any:
    return tuple(map(hashable, value)) if isinstance(value, list) else value


def bound(function: Callable[..., Choice], *arguments: Any) -> Strategy:
    """A strategy with its first arguments given. Unlike a closure it pickles, and so does a seat that faces it."""
    strategy = partial(function, *arguments)
    vars(strategy)["__name__"] = function.__name__.lstrip("_")
    return strategy


def preferring(legal: Sequence[str], *preferences: str) -> Choice:
    """The first of the preferences that is legal, or else the first legal action."""
    return {next((action for action in preferences if action in legal), legal[0]): 1.0}
