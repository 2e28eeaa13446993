"""When a log's ratings and answers came, with a row of panels for each arm."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from feedback_games.envs.batch.compiled import Floats
from feedback_games.train.figures.colours import BLUE, GREEN, ORANGE, RED
from feedback_games.train.figures.style import add_title, literal

COLOURS = {"buyer": BLUE, "seller": ORANGE, "either": BLUE, "positive": GREEN, "negative": RED}
SHOWN = 0.99  # of the times; the slowest would squeeze the rest into a corner
BINS = 30


class Timing(NamedTuple):
    name: str
    delays: Mapping[str, Floats]  # by side, the days from the trade to each rating; empty if they are unknown
    lags: Mapping[str, Floats]  # by sign, the days from each first rating to its answer, or NaN for none


def timing_figure(arms: Sequence[Timing], warnings: Sequence[str]) -> Figure:
    timed = any(arm.delays for arm in arms)
    figure = Figure(figsize=(10 if timed else 7, 0.6 + 2.8 * len(arms)), layout="constrained")
    rows = figure.subplots(len(arms), 1 + timed, sharex="col", sharey="col", squeeze=False)
    last_delay = _end(days for arm in arms for days in arm.delays.values())
    last_lag = _end(days for arm in arms for days in arm.lags.values())
    for row, arm in zip(rows, arms, strict=True):
        if timed:
            _draw_delays(row[0], arm, last_delay)
        _draw_answers(row[-1], arm, last_lag)
        for axes in row:
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.spines[["top", "right"]].set_visible(False)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(frameon=False, fontsize=9)
    add_title(figure, "", warnings)
    return figure


def _end(parts: Iterable[Floats]) -> float:
    days = np.concatenate([[0.0], *parts])
    return 1.08 * float(np.nanquantile(days, SHOWN)) or 1.0


def _draw_delays(axes: Axes, arm: Timing, end: float) -> None:
    # Whole days go in whole bins, or dates without a clock would look like a comb.
    by_day = all((days % 1 == 0).all() for days in arm.delays.values())
    width = np.ceil(end / BINS) if by_day else end / BINS
    edges = np.arange(0, end + width, width)
    for side, days in arm.delays.items():
        if len(days):
            shares = np.histogram(days.clip(0), edges)[0] / len(days)
            axes.stairs(shares, edges, color=COLOURS[side], linewidth=1.5, label=f"{side} ({len(days):,} ratings)")
    axes.set(xlabel="days since the trade", ylabel=f"share of ratings, by {width:.2g} days")
    axes.set_title(literal(f"{arm.name}\nwhen each side rates"), fontsize=10)


def _draw_answers(axes: Axes, arm: Timing, end: float) -> None:
    grid = np.linspace(0, end, 400)
    for sign, days in arm.lags.items():
        if len(days):
            shares = np.searchsorted(np.sort(days), grid, side="right") / len(days)
            axes.plot(grid, shares, color=COLOURS[sign], label=f"{sign} first ({len(days):,} trades)", clip_on=False)
    axes.set(xlabel="days since the first rating", ylabel="share answered so far", ylim=(0, 1))
    axes.set_title(literal(f"{arm.name}\nhow soon a rating is answered"), fontsize=10)
