"""The statistics that a set of data shows directly, so that a forecast can be set beside them."""

from collections.abc import Callable, Iterable, Mapping
from itertools import product

from feedback_games.envs.core.rules import Behaviour, ratio
from feedback_games.train.calibration.estimation.cells import KINDS, Cell, Counts
from feedback_games.train.calibration.estimation.priors import ROLES
from feedback_games.train.calibration.estimation.terms import IF_RATED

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
    "first_positive": (lambda c: c.sign == "positive", lambda c: True),
    "negative_answered": (lambda c: c.answer == "negative", lambda c: c[:2] == ("buyer", "negative")),
}


def visible(tables: Iterable[Counts]) -> list[str]:
    """The observables that agree on any two cells that the tables can't tell apart."""
    tables, cells = list(tables), [Cell(*key) for key in product(ROLES, KINDS[:2], KINDS)]

    def is_told(test: Test) -> bool:
        labels = [tuple(table.label(cell) for table in tables) for cell in cells]
        return len({(label, test(cell)) for label, cell in zip(labels, cells, strict=True)}) == len(set(labels))

    return [
        name
        for name, (test, among) in OBSERVABLES.items()
        if (is_told(among) and is_told(lambda c: among(c) and test(c)) if among else is_told(test))  # noqa: B023
    ]


def observed(rated: Mapping[Cell, float], unrated: float | None, names: Iterable[str]) -> Behaviour:
    found = {}
    for name in names:
        test, among = OBSERVABLES[name]
        cells = {cell: trades for cell, trades in rated.items() if not among or among(cell)}
        total = sum(cells.values()) + (0 if among else unrated or 0)
        title = name + IF_RATED * (among is None and unrated is None)
        found[title] = ratio(sum(trades for cell, trades in cells.items() if test(cell)), total)
    return found
