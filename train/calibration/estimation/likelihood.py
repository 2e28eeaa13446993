"""The likelihood of one set of data, under the model of the rules that were in force.

The counts are taken to be multinomial. Where a cell has n trades and the model expects e, its deviance residual is

    sign(n - e) * sqrt(2 * (n * log(n / e) - n + e))

The squares add up to the deviance, so least squares on these residuals maximises the likelihood.

A table's deviance is the sum of three *levels*: that of the two sides' signs, that of their order given the signs, and
that of their timing given the order. Each level has its own model discrepancy: a relative error in every cell, beside
sampling error. Without it a large log puts all the weight on whichever posterior mode bends to its quirks.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import kl_div

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.equilibria.solvers.sequence_form import LogitModel, Play
from feedback_games.train.calibration.estimation.cells import Cell, Counts, Label, cell_shares
from feedback_games.train.calibration.estimation.intervals import CELL_ERRORS

LEVELS: tuple[Callable[[Cell], Hashable], ...] = (lambda cell: cell.by_role, lambda cell: cell[:3], lambda cell: cell)
Periods = int | None  # None leaves the rules their own
Place = tuple[int, Label]  # a table's number, and a label in it


class Likelihood:
    """Each of its `tables` counts the same trades in another way. They are taken to be independent."""

    def __init__(self, models: Mapping[Periods, LogitModel], tables: Sequence[Counts]) -> None:
        self.models, finest = models, [*models.values()][-1]
        by_model = {model: _cells_by_label(model, tables) for model in models.values()}
        cells = dict(sorted(by_model[finest].items()))
        for number, table in enumerate(tables):
            for label in (label for label, trades in table.by_label.items() if trades and (number, label) not in cells):
                raise InputError(
                    f"The data have trades ({', '.join(label)}) that can't happen under {finest.rules.name}. "
                    "Name the rules that were in force, with --rules or --arm."
                )
        self.labels, self._table = [label for _, label in cells], np.array([number for number, _ in cells])
        self.counts = np.array([tables[number].by_label.get(label, 0.0) for number, label in cells])
        self.totals = np.bincount(self._table, self.counts)[self._table]
        self._shares = {  # [label, outcome]
            model: np.array([sum(own[place].values(), np.zeros(len(model.game.outcomes))) for place in cells])
            for model, own in by_model.items()
        }
        self._groups, self._parents, self._errors = _levels(cells)
        self._seen, self._seen_parents = self._groups @ self.counts, self._parents @ self.counts
        self.size = len(self._errors)
        self.freedom = self.size - len(np.unique(self._parents, axis=0))

    def expected(self, play: Play) -> Floats:
        chances = self._shares[play.model] @ play.outcomes
        return np.asarray(self.totals * chances / np.bincount(self._table, chances)[self._table])

    def residuals(self, play: Play, discrepancy: float) -> Floats:
        """One for each group of each level. `discrepancy` scales the model's errors: 0 gives the plain deviance."""
        chances = self._shares[play.model] @ play.outcomes + 1e-300
        expected = np.maximum(self._seen_parents * (self._groups @ chances) / (self._parents @ chances), 1e-300)
        residuals = np.sign(self._seen - expected) * np.sqrt(2 * np.maximum(kl_div(self._seen, expected), 0))
        return np.asarray(residuals / np.sqrt(1 + self._seen * (discrepancy * self._errors) ** 2))


def _cells_by_label(model: LogitModel, tables: Sequence[Counts]) -> dict[Place, dict[Cell, Floats]]:
    """The labels that can occur, each with its cells and their shares of the outcomes."""
    found: dict[Place, dict[Cell, Floats]] = defaultdict(dict)
    for number, table in enumerate(tables):
        for cell, shares in cell_shares(model, table.periods).items():
            if label := table.label_of(cell):
                found[number, label][cell] = shares
    return found


def _levels(cells: dict[Place, dict[Cell, Floats]]) -> tuple[Floats, Floats, Floats]:
    """The labels of each group and of its parent one level up, both as [group, label], and each group's error."""
    paths: list[Any] = [(table, *(frozenset(map(level, own)) for level in LEVELS)) for (table, _), own in cells.items()]

    def labels(groups: Sequence[Any]) -> Floats:
        """A group is the start of some paths: a table, and then a place in each level down to its own."""
        return np.reshape([float(path[: len(g)] == g) for g in groups for path in paths], (-1, len(paths)))

    groups = [*dict.fromkeys(path[: level + 2] for level in range(len(LEVELS)) for path in paths)]
    groups = [group for group in groups if (labels([group]) != labels([group[:-1]])).any()]
    # A later table adds only its finest level, since the first has counted the others.
    finest = {group[0]: len(group) for group in groups}
    groups = [group for group in groups if group[0] == 0 or len(group) == finest[group[0]]]
    return labels(groups), labels([group[:-1] for group in groups]), np.array([CELL_ERRORS[len(g) - 2] for g in groups])
