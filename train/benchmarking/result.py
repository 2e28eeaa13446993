"""What `benchmark` returns, with its tables and figures: for the terminal, for a paper and as CSV."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from math import ceil
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullFormatter
from tabulate import tabulate

from feedback_games.agents.files import write_whole
from feedback_games.train.benchmarking.suite import FINISHED, Line
from feedback_games.train.figures.colours import GREY, PALETTE, YELLOW
from feedback_games.train.figures.style import add_title, literal, save
from feedback_games.train.reporting.tables import number, paragraph, table, with_warnings, write_csv
from feedback_games.train.results.base import Tabular
from feedback_games.train.sweeps.across_seeds import grouped

FAILURES_SHOWN = 5
LEAST_GAP = 1e-4  # the foot of the logarithmic axis, where smaller gaps are drawn
COLOURS = [colour for colour in PALETTE if colour not in (GREY, YELLOW)]
OWN_STYLES = ("-", "--", ":", "-.")
HATCHES = ("//", "xx", "..", "\\\\", "oo")  # for failures


@dataclass(frozen=True, repr=False)
class Benchmark(Tabular):
    """The scores of some learners, beside the stored baselines. docs/how-to/suite.md lists the keys.

    Attributes:
        suite: The version of the suite of tasks.
        tasks: For each task, its size and budget, and under `learners` each learner's figures by name.
        failures: A line for each of your runs that overspent, gave NaN, crashed, hung or played nothing.
        folder: Where the tables and figures are.
        warnings: What a reader should know before trusting the figures.
    """

    suite: int
    tasks: list[Line]
    failures: list[Line]
    folder: str
    warnings: list[str] = field(default_factory=list)

    def to_frame(self) -> pd.DataFrame:
        """A line for each run, as in runs.csv."""
        return pd.DataFrame(_csv_lines(self)["runs"])

    def __repr__(self) -> str:
        return f"<Benchmark in {self.folder}: {len(self.tasks)} tasks, {len(self.failures)} runs failed>"

    def __str__(self) -> str:
        tables = [f"{paragraph([one.caption])}\n\n{one.text()}" for one in (*_gap_tables(self), equilibria_table(self))]
        distinct = {(line["learner"], line["outcome"]): line for line in reversed(self.failures)}
        shown = list(distinct.values())[:FAILURES_SHOWN]
        failed = ["FAILED ({outcome}) {learner} in {task}, seed {seed}: {error}".format(**line) for line in shown]
        where = f"The CSV files, figures and LaTeX tables are in {self.folder}."
        return with_warnings(self.warnings, *tables, paragraph(failed), where)


class Table(NamedTuple):
    label: str
    caption: str
    headers: list[str]
    lines: list[list[str]]
    text_columns: int

    def text(self, style: str = "simple") -> str:
        return table(self.lines, self.headers, style, self.text_columns)

    def latex(self, warnings: Sequence[str]) -> str:
        """For `\\input`. It shrinks to the page's width. `tabulate` escapes the text."""
        row = tabulate([[" ".join([*warnings, self.caption])]], tablefmt="latex").splitlines()[2]
        caption = row.removesuffix(r"\\").strip()
        lines = [
            "% It needs the packages booktabs and graphicx.",
            r"\begin{table}\centering\small",
            rf"\caption{{{caption}}}\label{{tab:{self.label}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            self.text("latex_booktabs") + "}",
        ]
        return "\n".join([*lines, r"\end{table}", ""])


def write_files(scored: Benchmark, folder: Path) -> None:
    """CSV for analysis, and LaTeX tables and figures for a paper."""
    for name, lines in _csv_lines(scored).items():
        write_csv(folder / f"{name}.csv", lines)
    for name, tables in (("gaps", _gap_tables(scored)), ("equilibria", [equilibria_table(scored)])):
        write_whole(folder / f"{name}.tex", "\n".join(table.latex(scored.warnings) for table in tables).encode())
    for name, figure in (("gaps", _gap_figure(scored)), ("equilibria", _equilibria_figure(scored))):
        save(figure, folder / f"{name}.png")
        save(figure, folder / f"{name}.pdf")


def _csv_lines(scored: Benchmark) -> dict[str, list[Line]]:
    """By the name of their file."""
    files: dict[str, list[Line]] = {"runs": [], "gaps": [], "curves": [], "equilibria": []}
    for task in scored.tasks:
        for learner, figures in task["learners"].items():
            head = {"task": task["name"], "budget": task["decisions"], "learner": learner, "stored": figures["stored"]}
            files["runs"] += [head | run for run in figures["runs"]]
            files["curves"] += [head | point for point in figures["curve"]]
            gaps = head | {"seeds": task["seeds"], "finished": figures["outcomes"].get(FINISHED, 0)}
            for key in ("relative_gap", "welfare"):
                low, high = figures[f"{key}_interval"] or (None, None)
                gaps |= {key: figures[key], f"{key}.low": low, f"{key}.high": high}
            files["gaps"].append(gaps | {"exact": figures["exact"], "seconds": figures["seconds"]})
            for name, seeds in _endings(figures).items():
                counts = {"equilibrium": name, "seeds": seeds, "of_seeds": task["seeds"]}
                files["equilibria"].append(head | counts | {"welfare": _welfare_at(name, figures)})
    return files


def learner_names(scored: Benchmark) -> list[str]:
    """Those that finished no run come last."""
    entries = [entry for task in scored.tasks for entry in task["learners"].items()]
    finished = {name for name, figures in entries if FINISHED in figures["outcomes"]}
    return sorted(dict(entries), key=lambda name: name not in finished)


def _endings(figures: Line) -> dict[str, int]:
    """How many of a learner's seeds end at each equilibrium. Failures go by their outcome."""
    return {**figures["equilibria"], **_failures(figures)}


def _failures(figures: Line) -> dict[str, int]:
    return {outcome: seeds for outcome, seeds in figures["outcomes"].items() if outcome != FINISHED}


def _welfare_at(equilibrium: str, figures: Line) -> float | None:
    welfares = [run["welfare"] for run in figures["runs"] if run["equilibrium"] == equilibrium]
    return fmean(welfares) if welfares and None not in welfares else None


def _gap_tables(scored: Benchmark) -> Iterator[Table]:
    """One for each tier, so that each fits a page."""
    for tier, tasks in grouped(scored.tasks, lambda task: task["tier"]).items():
        lines = [[name, *(gap_cell(task["learners"].get(name)) for task in tasks)] for name in learner_names(scored)]
        caption = f"Suite {scored.suite}, {tier} tier: the relative gap in percent at the end of the budget."
        caption += f" It is the mean of {tasks[0]['seeds']} seeds, with its 95% interval."
        budgets = ["(decisions)", *(f"{task['decisions']:,}" for task in tasks)]
        yield Table(f"gaps-{tier}", caption, ["learner", *(task["name"] for task in tasks)], [budgets, *lines], 1)


def equilibria_table(scored: Benchmark) -> Table:
    """A task has all the equilibria of its catalogue, and then any other way in which a run ended."""
    names, lines = learner_names(scored), []
    for task in scored.tasks:
        known, met = task["catalogue"], {name for figures in task["learners"].values() for name in _endings(figures)}
        for place, equilibrium in enumerate([*known, *sorted(met - known.keys(), reverse=True)]):
            span = welfare_range(known[equilibrium]) if equilibrium in known else ""
            cells = (_seeds_cell(equilibrium, task["learners"].get(name)) for name in names)
            lines.append([task["name"] * (place == 0), equilibrium, span, *cells])
    caption = "The seeds that end at each equilibrium, with their mean welfare in brackets."
    caption += " A seed is at none if its gap is above 1%, or if it plays like no named equilibrium."
    return Table("equilibria", caption, ["task", "equilibrium", "its welfare", *names], lines, 2)


def gap_cell(figures: Line | None) -> str:
    if figures is None:
        return "-"
    failed = [f"{seeds} {outcome}" for outcome, seeds in _failures(figures).items()]
    if figures["relative_gap"] is None:
        return ", ".join(failed)
    ends = figures["relative_gap_interval"]
    span = f" ({_percent(ends[0])} to {_percent(ends[1])})" if ends else ""
    return ", ".join([_percent(figures["relative_gap"]) + span, *failed])


def _seeds_cell(equilibrium: str, figures: Line | None) -> str:
    if figures is None or equilibrium not in _endings(figures):
        return "-"
    seeds, welfare = _endings(figures)[equilibrium], _welfare_at(equilibrium, figures)
    return str(seeds) if welfare is None else f"{seeds} ({_welfare(welfare)})"


def _percent(gap: float) -> str:
    return f"{100 * gap:.{2 if gap < 0.00995 else 1}f}"


def welfare_range(family: Line) -> str:
    return " to ".join(dict.fromkeys(map(_welfare, family["welfare"])))


def _welfare(value: float) -> str:
    return number(float(value), 0 if abs(value) >= 100 else 2)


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
        counts = list(map(_endings, learners.values()))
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
