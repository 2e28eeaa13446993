"""Figures in the claims' notes and the findings are read from the results, so that none is typed."""

import re
from collections.abc import Mapping
from typing import Any

from feedback_games.train.claims.definitions import FACTS, FIGURE
from feedback_games.train.claims.paper_figures import facts

SMALL_PERCENT = 15  # below this, a single percentage has a decimal


def with_figures(text: str, experiments: Mapping[str, Any]) -> str:
    """Each {EXPERIMENT:FIGURE} becomes its range over the equilibria. A closing % shows it as a percentage.

    A figure may also be `theory.KEY`, `learned.STATISTIC` for where learners settled, or `millions` for their budget.
    """

    def quoted(found: re.Match[str]) -> str:
        ends = _ends(found[1], found[2], experiments)
        words = [_percent(end, ends, found[1] == FACTS) if found[3] else _plain(end) for end in ends]
        return " to ".join(dict.fromkeys(words)) or "(not found)"

    return FIGURE.sub(quoted, text)


def _ends(label: str, figure: str, experiments: Mapping[str, Any]) -> list[float]:
    if label == FACTS:
        return [facts()[figure]]
    experiment = experiments[label]
    if figure.startswith("theory."):
        return [experiment["exact"]["theory"][figure.removeprefix("theory.")]] if experiment["exact"] else []
    if figure.startswith("learned."):
        means = [group["behaviour"][figure.removeprefix("learned.")]["mean"] for group in experiment["equilibria"]]
        return [min(means), max(means)] if means else []
    if figure == "millions":
        return [experiment["decisions"] / 1e6]
    return list(experiment["ranges"].get(figure, ()))


def _percent(share: float, ends: list[float], precise: bool) -> str:
    decimals = int(precise or (100 * share < SMALL_PERCENT and max(ends) - min(ends) < 0.001))
    return f"{round(100 * share, decimals) + 0:g}%"


def _plain(value: float) -> str:
    return f"{round(value, 0 if abs(value) >= 100 else 2) + 0:g}".replace("-", "\N{MINUS SIGN}")
