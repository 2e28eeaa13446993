"""One set of data, beside the model of the rules under which it arose.

The deviance of a table is the sum of three: that of the two sides' signs, that of their order given the signs, and
that of their timing given the order. No model of people is exact, so each of these *levels* is allowed a relative error
in every cell, beside sampling error. Without it a large log puts all the weight on whichever story bends to its quirks.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.estimation.cells import NOBODY, Cell, Counts, deviance_residuals
from feedback_games.train.calibration.estimation.model import Model, Models, Play
from feedback_games.train.calibration.estimation.terms import MODEL_ERRORS

LEVELS: tuple[Callable[[Cell], Hashable], ...] = (lambda cell: cell.by_role, lambda cell: cell[:3], lambda cell: cell)


class Experiment:
    """Each of its `tables` counts the same trades in another way. They are taken to be independent."""

    def __init__(self, models: Models, tables: Sequence[Counts], periods: Sequence[int | None]) -> None:
        self.models, self.tables = models, tables
        by_table = [(table, _labels(models[periods[-1]], table)) for table in tables]
        self.labels = [label for _, labels in by_table for label in labels]
        self.counts = np.array([table.by_label.get(label, 0.0) for table, labels in by_table for label in labels])
        self._table = np.array([place for place, (_, labels) in enumerate(by_table) for _ in labels])
        self.totals = np.bincount(self._table, self.counts)[self._table]
        self._shares = {models[n]: np.vstack([_shares(models[n], *each) for each in by_table]) for n in periods}
        self._groups, self._parents, self._errors = _levels(by_table)
        self._seen, self._seen_parents = self._groups @ self.counts, self._parents @ self.counts
        self.size = len(self._errors)
        self.freedom = self.size - len(np.unique(self._parents, axis=0))

    def expected(self, play: Play) -> Floats:
        chances = self._shares[self.models.of(play)] @ play.outcomes
        return np.asarray(self.totals * chances / np.bincount(self._table, chances)[self._table])

    def residuals(self, play: Play, allowance: float) -> Floats:
        """One for each group of each level. `allowance` scales the model's errors: 0 gives the plain deviance."""
        chances = self._shares[self.models.of(play)] @ play.outcomes + 1e-300
        expected = self._seen_parents * (self._groups @ chances) / (self._parents @ chances)
        spread: Floats = np.sqrt(1 + self._seen * (allowance * self._errors) ** 2)
        return deviance_residuals(self._seen, expected) / spread


def _labels(model: Model, table: Counts) -> dict[Any, set[Cell]]:
    """Those that can occur, each with its cells."""
    cells = defaultdict(set)
    for cell in model.labelled(lambda cell: cell, table.periods)[0]:
        if cell != NOBODY and (label := table.label(cell)):
            cells[label].add(cell)
        elif cell == NOBODY and table.unrated is not None:
            cells[NOBODY] = set()
    for label in (label for label, trades in table.by_label.items() if trades and label not in cells):
        raise InputError(
            f"The data have trades ({', '.join(label)}) that can't happen under {model.rules.name}. "
            "Name the rules that were in force, with --rules or --arm."
        )
    return dict(sorted(cells.items()))


def _shares(model: Model, table: Counts, wanted: dict[Any, set[Cell]]) -> Floats:
    """[label, outcome]"""
    labels, shares = model.labelled(table.label, table.periods)
    lines = dict(zip(labels, shares.toarray(), strict=True))
    return np.array([lines.get(label, np.zeros(shares.shape[1])) for label in wanted])


class _Group(NamedTuple):
    table: int
    level: int
    labels: list[bool]
    parents: list[bool]  # the labels of the group that it is a part of, one level up


def _levels(by_table: Sequence[tuple[Counts, dict[Any, set[Cell]]]]) -> tuple[Floats, Floats, Floats]:
    """The labels of each group and of its parent, both as [group, label], and each group's error."""
    paths: list[tuple[Any, ...]] = [
        (place, *(frozenset(map(level, cells)) for level in LEVELS))
        for place, (_, labels) in enumerate(by_table)
        for cells in labels.values()
    ]
    groups = [
        _Group(key[0], level, *([path[:n] == key[:n] for path in paths] for n in (level + 2, level + 1)))
        for level in range(len(LEVELS))
        for key in dict.fromkeys(path[: level + 2] for path in paths)
    ]
    groups = [group for group in groups if group.labels != group.parents]
    # A later table adds only its finest level, since the first has counted the others.
    finest = {group.table: group.level for group in groups}
    groups = [group for group in groups if group.table == 0 or group.level == finest[group.table]]
    labels, parents = (np.reshape([group[part] for group in groups], (-1, len(paths))).astype(float) for part in (2, 3))
    return labels, parents, np.array([MODEL_ERRORS[group.level] for group in groups])
