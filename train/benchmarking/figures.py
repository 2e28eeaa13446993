"""The benchmark's two figures, for a paper."""

from collections.abc import Iterator
from itertools import cycle
from math import ceil
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullFormatter

from feedback_games.train.benchmarking.result import Benchmark, endings, learner_names
from feedback_games.train.benchmarking.suite import Line
from feedback_games.train.figures.colours import GREY, PALETTE, YELLOW
from feedback_games.train.figures.style import add_title, literal, save

LEAST_GAP = 1e-4  # the foot of the logarithmic axis, where smaller gaps are drawn
COLOURS = [colour for colour in PALETTE if colour not in (GREY, YELLOW)]
OWN_STYLES = ("-", "--", ":", "-.")
HATCHES = ("//", "xx", "..", "\\\\", "oo")  # for failures


def write_figures(scored: Benchmark, folder: Path) -> None:
    for name, figure in (("gaps", _gap_figure(scored)), ("equilibria", _equilibria_figure(scored))):
        save(figure, folder / f"{name}.png")
        save(figure, folder / f"{name}.pdf")


def _gap_figure(scored: Benchmark) -> Figure:
    figure = Figure(layout="constrained")
    names, lines = learner_names(scored), {}
    stored = [name for name in names if any(t["learners"].get(name, {}).get("stored") for t in scored.tasks)]
    own = [name for name in names if name not in stored]
    # Beside baselines, the user's own learners are black. Without any, the colours are free.
    styles: dict[str, Line] = {name: {"color": c, "lw": 1.2} for name, c in zip(stored or own, cycle(COLOURS))}
    if stored:
        styles |= {name: {"color": "black", "lw": 2, "ls": style} for name, style in zip(own, cycle(OWN_STYLES))}
    for axes, task in _panels(figure, scored, 2.9):
        for name, figures in task["learners"].items():
            if curve := figures["curve"]:
                x, mean, low, high = (_column(curve, key) for key in ("decisions", "relative_gap", "low", "high"))
                (lines[name],) = axes.plot(x, mean, marker="o" if len(x) == 1 else "", **styles[name])
                axes.fill_between(x, low, high, color=styles[name]["color"], alpha=0.13, lw=0)
        _gap_axes(axes, task)
    figure.legend(lines.values(), map(literal, lines), loc="outside lower center", ncols=4, frameon=False)
    add_title(figure, "The gap during training: mean over seeds, with its 95% interval", scored.warnings)
    return figure


def _equilibria_figure(scored: Benchmark) -> Figure:
    figure = Figure(layout="constrained")
    for axes, task in _panels(figure, scored, 1.9 + 0.25 * len(learner_names(scored))):
        learners, left = task["learners"], np.zeros(len(task["learners"]))
        counts = list(map(endings, learners.values()))
        colours = dict(zip(task["catalogue"], cycle(COLOURS))) | {"unnamed": COLOURS[0], "none": "#DDDDDD"}
        for name in dict.fromkeys([*colours, *(name for own in counts for name in own)]):
            if (widths := np.array([own.get(name, 0) for own in counts])).any():
                look = {"color": colours[name]} if name in colours else {"fill": False, "hatch": HATCHES[len(name) % 5]}
                shown = np.flatnonzero(widths)
                axes.barh(shown, widths[shown], left=left[shown], label=name, **look)
                left += widths
        axes.set_yticks(range(len(learners)), list(map(literal, learners)))
        axes.set(xlim=(0, task["seeds"]), xlabel="seeds", ylim=(len(learners) - 0.4, -0.6))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if left.any():
            axes.legend(loc="upper center", bbox_to_anchor=(0.45, -0.2), ncols=3, fontsize=8, frameon=False)
    add_title(figure, "The equilibrium at which each seed ends", scored.warnings)
    return figure


def _panels(figure: Figure, scored: Benchmark, height: float) -> Iterator[tuple[Axes, Line]]:
    rows = ceil(len(scored.tasks) / 2)
    figure.set_size_inches(9, 0.8 + height * rows)
    for place, task in enumerate(scored.tasks, start=1):
        axes = figure.add_subplot(rows, 2, place)
        axes.set_title(f"{task['name']}: {task['information_sets']:,} information sets", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        yield axes, task


def _column(curve: list[Line], key: str) -> np.ndarray:
    return np.maximum([point["relative_gap"] if point[key] is None else point[key] for point in curve], LEAST_GAP)


def _gap_axes(axes: Axes, task: Line) -> None:
    """The means set the range, since a wide interval reaches down to 0."""
    gaps = [point["relative_gap"] for figures in task["learners"].values() for point in figures["curve"]]
    means = [max(gap, LEAST_GAP) for gap in gaps or [1]]
    axes.set(yscale="log", ylim=(min(min(means) / 1.5, 0.1), max(1.5 * max(means), 1.1)), xlim=(0, task["decisions"]))
    axes.set(xlabel="decisions", ylabel="relative gap")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: f"{'≤' if gap <= LEAST_GAP else ''}{100 * gap:g}%"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(axis="y", lw=0.3)
