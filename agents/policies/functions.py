"""Functions and callable objects as policies."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Policy, same_answers
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.fields import Situations, wanted_fields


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
        # Undeclared memory or dice show when the same questions get other answers in another order.
        rows = range(len(situations))
        forward, backward = self._ask(situations, rows), self._ask(situations, rows[::-1])
        self.jitters |= not np.array_equal(forward, backward)
        return forward if not self._sampled and same_answers(forward, backward) else None

    def mark(self, situations: Situations) -> object:
        if getattr(getattr(self.function, "func", self.function), "__module__", "").startswith("feedback_games."):
            return None  # our own strategies never change
        if self._marked[0] is not situations:
            wanted = self._wanted([*situations.layout.slots, "legal"])
            self._marked = (situations, [self._question(situations, row, wanted) for row in range(len(situations))])
        answers = (ask() for ask in self._marked[1])
        return [
            dict(a) if isinstance(a, dict) else str(a) if isinstance(a, Mapping) else np.ravel(a).tolist()
            for a in answers
        ]

    def for_agent(self) -> Policy:
        return FunctionPolicy(deepcopy(self.function), self.name) if self.remembers else self

    def reset(self) -> None:
        if hasattr(self.function, "reset"):
            self.function.reset()

    def _question(self, situations: Situations, row: int, wanted: list[str] | None) -> Callable[[], Any]:
        fields = situations.fields(row)
        if wanted is None:
            return partial(self.function, fields)
        return partial(self.function, **{name: fields[name] for name in wanted})

    def _ask(self, situations: Situations, rows: range) -> Floats:
        answers, wanted = np.zeros(situations.masks.shape), self._wanted([*situations.layout.slots, "legal"])
        for row in rows:
            question = self._question(situations, row, wanted)
            with self.blamed(situations, row):
                answer = question()
            answers[row], is_single = read_answer(self, situations, row, answer)
            self._sampled |= is_single
        return self.checked(situations, answers)

    def _wanted(self, fields: list[str]) -> list[str] | None:
        return wanted_fields(self._parameters, fields, f"Policy {self.name}")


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
