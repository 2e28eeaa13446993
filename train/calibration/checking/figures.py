"""When a log's ratings and answers came, with a row of panels for each arm."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from feedback_games.train.calibration.logs.counting import by_side, lags
from feedback_games.train.calibration.logs.questions import Cells
from feedback_games.train.figures.colours import BLUE, GREEN, ORANGE, RED
from feedback_games.train.figures.style import add_title, literal

COLOURS = {"buyer": BLUE, "seller": ORANGE, "either": BLUE, "positive": GREEN, "negative": RED}
SHOWN = 0.99  # of the times; the slowest would squeeze the rest into a corner
BINS = 30


def timing_figure(arms: Sequence[tuple[str, pd.DataFrame]], warnings: Sequence[str]) -> Figure:
    """Each arm is a name and its trades."""
    delays = [{side: own["days"].dropna() for side, own in by_side(trades).items()} for _, trades in arms]
    answers, timed = [lags(trades) for _, trades in arms], any("traded" in trades for _, trades in arms)
    figure = Figure(figsize=(10 if timed else 7, 0.6 + 2.8 * len(arms)), layout="constrained")
    panels = figure.subplots(len(arms), 1 + timed, sharex="col", sharey="col", squeeze=False)
    for row, (name, _) in enumerate(arms):
        if timed:
            _draw_delays(panels[row, 0], name, delays[row], _end(delays))
        _draw_answers(panels[row, -1], name, answers[row], _end(answers))
    for axes in panels.flat:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.spines[["top", "right"]].set_visible(False)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize=9)
    add_title(figure, "", warnings)
    return figure


def _end(arms: Sequence[Mapping[str, Cells]]) -> float:
    days = np.concatenate([[0.0], *(own for arm in arms for own in arm.values())])
    return 1.08 * float(np.nanquantile(days, SHOWN)) or 1.0


def _draw_delays(axes: Axes, name: str, delays: Mapping[str, Cells], end: float) -> None:
    # Whole days go in whole bins, or dates without a clock would look like a comb.
    width = np.ceil(end / BINS) if all((days % 1 == 0).all() for days in delays.values()) else end / BINS
    edges = np.arange(0, end + width, width)
    for side, days in delays.items():
        if len(days):
            shares = np.histogram(days.clip(0), edges)[0] / len(days)
            axes.stairs(shares, edges, color=COLOURS[side], linewidth=1.5, label=f"{side} ({len(days):,} ratings)")
    axes.set(xlabel="days since the trade", ylabel=f"share of ratings, by {width:.2g} days")
    axes.set_title(literal(f"{name}\nwhen each side rates"), fontsize=10)


def _draw_answers(axes: Axes, name: str, answers: Mapping[str, Cells], end: float) -> None:
    grid = np.linspace(0, end, 400)
    for sign, days in answers.items():
        if len(days):
            shares = np.searchsorted(np.sort(days), grid, side="right") / len(days)
            axes.plot(grid, shares, color=COLOURS[sign], label=f"{sign} first ({len(days):,} trades)", clip_on=False)
    axes.set(xlabel="days since the first rating", ylabel="share answered so far", ylim=(0, 1))
    axes.set_title(literal(f"{name}\nhow soon a rating is answered"), fontsize=10)
