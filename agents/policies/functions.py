"""A user's functions and callable objects as policies."""

import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Policy, view_key
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.envs.core.fields import Fields, Situations, wanted_fields


class FunctionPolicy(Policy):
    """A function of named observation fields, or a callable object, which has memory if it has `reset`.

    Its parameters name the fields that it wants, and `legal`; or its one parameter takes them all. It
    returns probabilities, by action name or as an array, or else a single action, which counts as sampled.
    """

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.function, self.name = function, name
        self.remembers = hasattr(function, "reset")
        self._parameters = list(inspect.signature(function).parameters.values())
        self._sampled = False
        self._marked: tuple[Situations | None, list[Callable[[], Any]]] = (None, [])

    def probabilities(self, situations: Situations) -> Floats:
        return self._ask(situations, range(len(situations)))

    def table(self, situations: Situations) -> Floats | None:
        if self.remembers:
            return None
        rows = range(len(situations))
        forward, backward = self._ask(situations, rows), self._ask(situations, rows[::-1])
        return forward if self.repeats(forward, backward) and not self._sampled else None

    def mark(self, situations: Situations) -> object:
        if getattr(getattr(self.function, "func", self.function), "__module__", "").startswith("feedback_games."):
            return None  # our own strategies never change
        if self._marked[0] is not situations:
            self._marked = (situations, list(self._questions(situations, range(len(situations)))))
        answers = (ask() for ask in self._marked[1])
        return [dict(answer) if isinstance(answer, Mapping) else np.ravel(answer).tolist() for answer in answers]

    def for_agent(self) -> Policy:
        return FunctionPolicy(deepcopy(self.function), self.name)

    def reset(self) -> None:
        if hasattr(self.function, "reset"):
            self.function.reset()

    def _questions(self, situations: Situations, rows: range) -> Iterator[Callable[[], Any]]:
        """The call of the function for each row."""
        wanted = wanted_fields(self._parameters, [*situations.layout.slots, "legal"], f"Policy {self.name}")
        for fields in map(situations.fields, rows):
            if wanted is None:
                yield partial(self.function, fields)
            else:
                yield partial(self.function, **{name: fields[name] for name in wanted})

    def _ask(self, situations: Situations, rows: range) -> Floats:
        answers = np.zeros(situations.masks.shape)
        for row, question in zip(rows, self._questions(situations, rows), strict=True):
            with self.blamed(situations, row):
                answer = question()
            answers[row], is_single = read_answer(self, situations, row, answer)
            self._sampled |= is_single
        return self.checked(situations, answers)


def read_answer(policy: Policy, situations: Situations, row: int, answer: Any) -> tuple[Floats, bool]:
    """A number for each action, and whether the answer was a single action."""
    actions = situations.layout.actions
    if isinstance(answer, int | np.integer) and not isinstance(answer, bool) and 0 <= answer < len(actions):
        answer = actions[answer]
    if is_single := isinstance(answer, str):
        answer = {answer: 1}
    if isinstance(answer, Mapping):
        for action in answer.keys() - set(actions):
            raise policy.complaint(situations, row, f"returned the unknown action {action!r}")
    try:
        vector = np.array([answer.get(a, 0) for a in actions] if isinstance(answer, Mapping) else answer, float)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != (len(actions),):
        expected = f"{{action: probability}}, {len(actions)} probabilities, or one action"
        raise policy.complaint(situations, row, f"returned {answer!r}, which is not {expected}")
    return vector, is_single


def situation_key(situations: Situations, row: int) -> Hashable:
    return view_key(situations.view(row)), situations.legal(row)


class Batched(Policy):
    """A policy from a function that answers many situations in one call. It is never asked the same thing twice.

    Args:
        function: From a list of situations, each with its fields and `legal` as attributes, to a list of answers. An
            answer is `{action: probability}`, an array of probabilities, or one action, which is then always played.
        size: The most situations in one call.
    """

    def __init__(self, function: Callable[[list[Fields]], Sequence[Any]], size: int = 64) -> None:
        if not callable(function):
            raise InputError(f"Batched takes a function of a list of situations, and not {function!r}.")
        self.function, self.size = function, whole_number("size", size, 1)
        self.name = getattr(function, "__name__", type(function).__name__)
        self._known: dict[Hashable, dict[str, float]] = {}

    def probabilities(self, situations: Situations) -> Floats:
        keys = [situation_key(situations, row) for row in range(len(situations))]
        new = list({key: row for row, key in enumerate(keys) if key not in self._known}.values())
        for start in range(0, len(new), self.size):
            self._ask(situations, new[start : start + self.size])
        lines = [[self._known[key].get(action, 0.0) for action in situations.layout.actions] for key in keys]
        return np.array(lines).reshape(situations.masks.shape)

    def _ask(self, situations: Situations, rows: Sequence[int]) -> None:
        with self.blamed(situations, rows[0]):
            answers = list(self.function([situations.fields(row) for row in rows]))
        if len(answers) != len(rows):
            raise InputError(f"Policy {self.name} gave {len(answers)} answers for {len(rows)} situations.")
        for row, answer in zip(rows, answers, strict=True):
            chances = self.checked(situations, read_answer(self, situations, row, answer)[0][None], row)[0]
            self._known[situation_key(situations, row)] = dict(zip(situations.layout.actions, chances, strict=True))
