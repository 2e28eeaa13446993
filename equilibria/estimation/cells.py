"""Observed trades, counted in cells as fine as the data can tell apart.

The counts are taken to be multinomial. Where a cell has n trades and the model expects e, its deviance residual is

    sign(n - e) * sqrt(2 * (n * log(n / e) - n + e))

The squares add up to the deviance, which is twice the log likelihood ratio of a perfect fit to the model's. So least
squares on these residuals maximises the likelihood.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import kl_div

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.rating.paper import ORDERED_1999, TABLE_1999
from feedback_games.envs.rating.statistics import Outcome

SIGNS = {1: "positive", -1: "negative", 0: "none"}  # a neutral counts as a negative
KINDS = ("negative", "positive", "none")  # the order of a three-by-three table
NOBODY = ("nobody",)
Label = tuple[Any, ...]


class Cell(NamedTuple):
    """A rated trade, as the most detailed log shows it."""

    first: str  # the role that rated first
    sign: str
    answer: str
    period: int = 0  # of the first rating

    @property
    def by_role(self) -> tuple[str, str]:
        return (self.sign, self.answer) if self.first == "buyer" else (self.answer, self.sign)


@dataclass(frozen=True)
class Counts:
    """`label` merges the cells that the data can't tell apart. Without `unrated`, we condition on a rating."""

    label: Callable[[Cell], Label]
    rated: Mapping[Cell, float]
    unrated: float | None

    @cached_property
    def by_label(self) -> dict[Label, float]:
        totals: dict[Label, float] = defaultdict(float)
        for cell, trades in self.rated.items():
            totals[self.label(cell)] += trades
        return {**totals, **({} if self.unrated is None else {NOBODY: self.unrated})}

    def table(self) -> Floats:
        """Shares by the buyer's rating and the seller's."""
        table = np.zeros((3, 3))
        table[2, 2] = self.unrated or 0
        for cell, trades in self.rated.items():
            table[tuple(map(KINDS.index, cell.by_role))] += trades
        return np.asarray(table / table.sum())


def detail(cell: Cell, roles: bool = True, order: bool = True, timing: bool = False) -> Label:
    when = (f"in period {cell.period}",) * timing
    if order:
        return (f"{cell.first if roles else 'first'} {cell.sign}", f"then {cell.answer}", *when)
    buyers, sellers = cell.by_role
    return (*((f"buyer {buyers}", f"seller {sellers}") if roles else sorted(cell.by_role)), *when)


def from_table(table: Floats) -> Counts:
    rated = {
        Cell("buyer", buyers, sellers) if buyers != "none" else Cell("seller", sellers, buyers): float(trades)
        for (buyers, sellers), trades in zip(product(KINDS, KINDS), table.ravel()[:8], strict=False)
    }
    return Counts(partial(detail, order=False), rated, float(table.ravel()[8]))


def ebay_counts() -> Counts:
    def label(cell: Cell) -> Label:
        return detail(cell, order=cell.by_role != ("positive", "negative"))

    return Counts(label, {Cell(*key): trades for key, trades in ORDERED_1999.items()}, TABLE_1999[2][2])


def cells_of(outcome: Outcome, last_period: int) -> Iterator[tuple[Cell, float]]:
    """With their shares: two ratings of one period reach a log in either order. None, if nobody rated."""
    sides = [
        ("buyer", outcome.buyer_sign, outcome.buyer_period),
        ("seller", outcome.seller_sign, outcome.seller_period),
    ]
    for (role, sign, period), (_, answer, later) in (sides, sides[::-1]):
        if sign and (not answer or period <= later):
            cell = Cell(role, SIGNS[sign], SIGNS[answer], min(max(period, 0), last_period))
            yield cell, 0.5 if answer and period == later else 1.0


def deviance_residuals(counts: Floats, chances: Floats) -> Floats:
    expected = np.maximum(counts.sum() * chances, 1e-300)
    return np.asarray(np.sign(counts - expected) * np.sqrt(2 * np.maximum(kl_div(counts, expected), 0)))
