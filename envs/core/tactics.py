"""Tactics: moves that a game gives a name, so that every result can say how much each is used, and what it is worth."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partialmethod
from inspect import signature
from typing import Any, NamedTuple

from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.fields import Fields, Situations, describe, wanted_fields
from feedback_games.envs.core.user_files import explain


class Tactic(NamedTuple):
    """Some actions of one role in some situations. The functions get the fields that it sees, as a policy does.

    Args:
        role: Whose tactic it is.
        actions: The actions that count as playing it, or a function that gives them for a situation.
        when: Says whether a situation is an occasion for it. By default, one is if any of the actions is legal there.
        meaning: A description for listings and documentation.
    """

    role: str
    actions: Sequence[str] | Callable[..., Sequence[str]]
    when: Callable[..., bool] | None = None
    meaning: str = ""


def declared_tactics(rules: Any) -> dict[str, Tactic]:
    """A game's tactics, once their roles are known to be right. Markets and other libraries' games have none."""
    tactics = rules.named_tactics() if hasattr(rules, "named_tactics") else {}
    if not (isinstance(tactics, Mapping) and all(type(n) is str and type(t) is Tactic for n, t in tactics.items())):
        raise InputError(f"`named_tactics` of {rules.name} returned {tactics!r}. Return {{name: Tactic(...)}}.")
    for name, tactic in tactics.items():
        if tactic.role not in rules.roles:
            raise unknown(f"role of the tactic {name}:", tactic.role, rules.roles)
    return dict(tactics)


def ask(function: Callable[..., Any], seen: Fields) -> Any:
    """Call one of a tactic's functions as a policy is called: with the fields that it names, or with them all."""
    wanted = _wanted(function, tuple(seen))
    return function(seen) if wanted is None else function(**{name: seen[name] for name in wanted})


@lru_cache(256)
def _wanted(function: Callable[..., Any], fields: tuple[str, ...]) -> list[str] | None:
    return wanted_fields(list(signature(function).parameters.values()), list(fields), "Its function")


class _Watched(Fields):
    """Notes which fields are read. Any way of reading but by name counts as reading them all."""

    _read: set[str]

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        return super().__getitem__(name)

    def __iter__(self) -> Iterator[str]:  # so that `dict(seen)` and `**seen` go through `__getitem__`
        return super().__iter__()

    def _reading_all(self, method: str, *arguments: Any) -> Any:
        self._read.update(self)
        return getattr(super(), method)(*arguments)


for _name in ("get", "items", "values", "copy", "pop", "__eq__", "__repr__", "__or__", "__ror__"):
    setattr(_Watched, _name, partialmethod(_Watched._reading_all, _name))


def moves_by_row(name: str, tactic: Tactic, situations: Situations) -> Iterator[list[str] | None]:
    """`tactic_moves` in each situation. It isn't asked again where all the fields that it reads are the same."""
    read: set[str] = set()
    names: tuple[str, ...] = ()
    known: dict[tuple[Any, ...], list[str] | None] = {}
    for row, mask in enumerate(situations.masks):
        view = situations.view(row)
        if (key := (mask.tobytes(), *map(view.get, names))) in known:
            yield known[key]
            continue
        seen = _Watched(situations.fields(row))
        seen._read = read
        yield (moves := tactic_moves(name, tactic, seen, situations.layout.actions))
        if len(read) == len(names):
            known[key] = moves
        else:
            names, known = tuple(read), {}


def tactic_moves(name: str, tactic: Tactic, seen: Fields, known: Sequence[str]) -> list[str] | None:
    """The legal actions that play a tactic in a situation, or None if that is no occasion. A forced move is none."""
    try:
        if tactic.when and not ask(tactic.when, seen):
            return None
        actions = ask(tactic.actions, seen) if callable(tactic.actions) else tactic.actions
        actions = [actions] if isinstance(actions, str) else list(actions)
    except Exception as error:
        raise InputError(f"The tactic {name} failed at ({describe(seen)}): {explain(error)}") from error
    for action in (action for action in actions if action not in known):
        raise unknown(f"action of the tactic {name}:", action, known)
    moves = [action for action in seen.legal if action in actions]
    return None if len(moves) == len(seen.legal) or not (moves or tactic.when) else moves
