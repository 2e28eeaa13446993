"""Policies whose answers are dear, and so are asked for once."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.functions import read_answer
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.envs.core.fields import Fields, Situations


class AskedOnce(Policy):
    """It keeps its first answer in each situation, so it always has a table."""

    def __init__(self) -> None:
        self._known: dict[Hashable, dict[str, float]] = {}

    @abstractmethod
    def learn(self, situations: Situations, rows: Sequence[int]) -> None:
        """Get the answers for these rows, which are distinct and new, and `keep` each."""

    def keep(self, situations: Situations, row: int, chances: Floats) -> None:
        checked = self.checked(situations, chances[None], row)[0]
        self._known[situation_key(situations, row)] = dict(zip(situations.layout.actions, checked, strict=True))

    def probabilities(self, situations: Situations) -> Floats:
        keys = [situation_key(situations, row) for row in range(len(situations))]
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            self.learn(situations, list(new.values()))
        lines = [[self._known[key].get(action, 0.0) for action in situations.layout.actions] for key in keys]
        return np.array(lines).reshape(situations.masks.shape)


def situation_key(situations: Situations, row: int) -> Hashable:
    return frozenset(item for item in situations.view(row).items() if item[1] is not None), situations.legal(row)


class Batched(AskedOnce):
    """A policy from a function that answers many situations in one call. It is never asked the same thing twice.

    Args:
        function: From a list of situations, each with its fields and `legal` as attributes, to a list of answers. An
            answer is `{action: probability}`, an array of probabilities, or one action, which is then always played.
        size: The most situations in one call.
    """

    def __init__(self, function: Callable[[list[Fields]], Sequence[Any]], size: int = 64) -> None:
        super().__init__()
        if not callable(function):
            raise InputError(f"Batched takes a function of a list of situations, and not {function!r}.")
        self.function, self.size = function, whole_number("size", size, 1)
        self.name = getattr(function, "__name__", type(function).__name__)

    def learn(self, situations: Situations, rows: Sequence[int]) -> None:
        for batch in (rows[start : start + self.size] for start in range(0, len(rows), self.size)):
            with self.blamed(situations, batch[0]):
                answers = list(self.function([situations.fields(row) for row in batch]))
            if len(answers) != len(batch):
                raise InputError(f"Policy {self.name} gave {len(answers)} answers for {len(batch)} situations.")
            for row, answer in zip(batch, answers, strict=True):
                self.keep(situations, row, read_answer(self, situations, row, answer)[0])
