"""Observed trades, counted in cells as fine as the data can tell apart, and the shares that they show directly."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.rules import Behaviour, ratio
from feedback_games.envs.rating.paper import ORDERED_1999, TABLE_1999
from feedback_games.envs.rating.statistics import Outcome
from feedback_games.equilibria.solvers.sequence_form import LogitModel, Play

ROLES = ("buyer", "seller")
SIGNS = {1: "positive", -1: "negative", 0: "none"}  # a neutral counts as a negative
KINDS = ("negative", "positive", "none")  # the order of a three-by-three table
NOBODY = ("nobody",)  # the label of trades that nobody rated
IF_RATED = "_if_rated"  # ends the name of a share of the rated trades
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


UNRATED = Cell("nobody", "none", "none")
Trades = Mapping[Cell, float]
Test = Callable[[Cell], bool]
# Each is the share of some trades that pass a test. None stands for all trades.
OBSERVABLES: dict[str, tuple[Test, Test | None]] = {
    "buyer_rates": (lambda c: c.by_role[0] != "none", None),
    "seller_rates": (lambda c: c.by_role[1] != "none", None),
    "both_rate": (lambda c: c.answer != "none", None),
    "buyer_earlier": (lambda c: c.first == "buyer", None),
    "seller_earlier": (lambda c: c.first == "seller", None),
    "buyer_positive": (lambda c: c.by_role[0] == "positive", lambda c: c.by_role[0] != "none"),
    "seller_positive": (lambda c: c.by_role[1] == "positive", lambda c: c.by_role[1] != "none"),
    "first_positive": (lambda c: c.sign == "positive", lambda c: c != UNRATED),
    "negative_answered": (lambda c: c.answer == "negative", lambda c: c[:2] == ("buyer", "negative")),
}


@dataclass(frozen=True)
class Counts:
    """`label` merges the cells that the data can't tell apart, and gives None for those that they don't count.

    Without `unrated`, we condition on a rating.
    """

    label: Callable[[Cell], Label | None]
    rated: Trades
    unrated: float | None
    periods: int = 1  # into which the time of the first rating is cut

    @property
    def trades(self) -> Trades:
        return self.rated if self.unrated is None else {**self.rated, UNRATED: self.unrated}

    def label_of(self, cell: Cell) -> Label | None:
        if cell != UNRATED:
            return self.label(cell)
        return None if self.unrated is None else NOBODY

    @cached_property
    def by_label(self) -> dict[Label, float]:
        totals: dict[Label, float] = defaultdict(float)
        for cell, trades in self.trades.items():
            if label := self.label_of(cell):
                totals[label] += trades
        return dict(totals)


def table_of(trades: Trades) -> list[list[float]]:
    """Shares by the buyer's rating and the seller's."""
    table = np.zeros((3, 3))
    for cell, number in trades.items():
        table[tuple(map(KINDS.index, cell.by_role))] += number
    return list((table / table.sum()).tolist())


def observed(tables: Sequence[Counts], trades: Trades) -> Behaviour:
    """The observables of some trades, if they agree on any two cells that the tables can't tell apart."""
    cells = [Cell(*key) for key in product(ROLES, KINDS[:2], KINDS)]
    labels = {cell: tuple(table.label(cell) for table in tables) for cell in cells}

    def is_shown(passing: list[Cell]) -> bool:
        return {labels[cell] for cell in passing}.isdisjoint(labels[cell] for cell in cells if cell not in passing)

    found = {}
    for name, (test, condition) in OBSERVABLES.items():
        among = list(filter(condition, cells))
        if is_shown(among) and is_shown(list(filter(test, among))):
            counted = {cell: trades[cell] for cell in filter(condition, trades)}
            title = name + IF_RATED * (condition is None and tables[0].unrated is None)
            found[title] = ratio(sum(counted[cell] for cell in filter(test, counted)), sum(counted.values()))
    return found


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


def cell_chances(play: Play) -> dict[Cell, float]:
    """The chance of each cell of a log without timing."""
    return {cell: float(shares @ play.outcomes) for cell, shares in cell_shares(play.model, 1).items()}


def cell_shares(model: LogitModel, bins: int) -> dict[Cell, Floats]:
    """The cells that can occur in a log whose time is cut into `bins`, each with its share of every outcome."""
    shares: dict[Cell, Floats] = defaultdict(lambda: np.zeros(len(model.game.outcomes)))
    for place, events in enumerate(model.game.outcomes):
        for outcome in (event for event, _ in events if isinstance(event, Outcome)):
            for cell, share in _cells_of(outcome, model.rules.params.periods, bins):
                shares[cell][place] += share
    return shares


def _cells_of(outcome: Outcome, periods: int, bins: int) -> Iterator[tuple[Cell, float]]:
    """The cells of an outcome, with their shares. Two ratings of one period reach a log in either order.

    The log's time is cut into `bins`, which needn't be the game's `periods`. Each bin gets its share of a period.
    """
    if not (outcome.buyer_sign or outcome.seller_sign):
        yield UNRATED, 1.0
    buyer = "buyer", outcome.buyer_sign, outcome.buyer_period
    seller = "seller", outcome.seller_sign, outcome.seller_period
    for (role, sign, period), (_, answer, later) in ((buyer, seller), (seller, buyer)):
        if sign and (not answer or period <= later):
            start, share = min(max(period, 0), periods - 1) * bins, 0.5 if answer and period == later else 1.0
            for place in range(bins):
                if (overlap := min(start + bins, (place + 1) * periods) - max(start, place * periods)) > 0:
                    yield Cell(role, SIGNS[sign], SIGNS[answer], place), share * overlap / bins
