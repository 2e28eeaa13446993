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
    """`label` merges the cells that the data can't tell apart, and gives None for those that they don't count.

    Without `unrated`, we condition on a rating.
    """

    label: Callable[[Cell], Label | None]
    rated: Mapping[Cell, float]
    unrated: float | None
    periods: int = 1  # into which the time of the first rating is cut

    @cached_property
    def by_label(self) -> dict[Label, float]:
        totals: dict[Label, float] = defaultdict(float)
        for cell, trades in self.rated.items():
            if label := self.label(cell):
                totals[label] += trades
        return {**totals, **({} if self.unrated is None else {NOBODY: self.unrated})}

    def table(self) -> Floats:
        """Shares by the buyer's rating and the seller's."""
        table = np.zeros((3, 3))
        table[2, 2] = self.unrated or 0
        for cell, trades in self.rated.items():
            table[tuple(map(KINDS.index, cell.by_role))] += trades
        return np.asarray(table / table.sum())


def detail(cell: Cell, roles: bool = True, order: bool = True) -> Label:
    if order:
        return f"{cell.first if roles else 'first'} {cell.sign}", f"then {cell.answer}"
    buyers, sellers = cell.by_role
    return (f"buyer {buyers}", f"seller {sellers}") if roles else tuple(sorted(cell.by_role))


def timing(cell: Cell, roles: bool = True) -> Label:
    """Signs are left out, since a complaint may take longer to write for many reasons."""
    return f"{cell.first} first" if roles else "first rating", f"in period {cell.period}"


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


def cells_of(outcome: Outcome, periods: int, bins: int) -> Iterator[tuple[Cell, float]]:
    """With their shares, or none if nobody rated. Two ratings of one period reach a log in either order.

    The log's time is cut into `bins`, which needn't be the game's `periods`. Each bin gets its share of a period.
    """
    sides = [
        ("buyer", outcome.buyer_sign, outcome.buyer_period),
        ("seller", outcome.seller_sign, outcome.seller_period),
    ]
    for (role, sign, period), (_, answer, later) in (sides, sides[::-1]):
        if sign and (not answer or period <= later):
            start, share = min(max(period, 0), periods - 1) * bins, 0.5 if answer and period == later else 1.0
            for place in range(bins):
                if (overlap := min(start + bins, (place + 1) * periods) - max(start, place * periods)) > 0:
                    yield Cell(role, SIGNS[sign], SIGNS[answer], place), share * overlap / bins


def deviance_residuals(counts: Floats, expected: Floats) -> Floats:
    expected = np.maximum(expected, 1e-300)
    return np.asarray(np.sign(counts - expected) * np.sqrt(2 * np.maximum(kl_div(counts, expected), 0)))
