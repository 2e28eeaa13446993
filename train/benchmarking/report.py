"""A benchmark's two tables, for the terminal and for LaTeX: gaps, and which equilibrium each learner reaches."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from statistics import fmean
from typing import NamedTuple

from tabulate import tabulate

from feedback_games.train.benchmarking.result import FINISHED, Benchmark, Line, learner_names
from feedback_games.train.reporting.tables import paragraph, table, with_warnings
from feedback_games.train.results.base import text_of

FAILURES_SHOWN = 5
LINE_END = r"\\"


class Layout(NamedTuple):
    label: str
    caption: str
    headers: list[str]
    lines: list[list[str]]
    text_columns: int

    def text(self, style: str = "simple") -> str:
        return table(self.lines, self.headers, style, self.text_columns)


@text_of.register
def benchmark_report(scored: Benchmark) -> str:
    layouts = (*gap_tables(scored), equilibria_table(scored))
    tables = [f"{paragraph([layout.caption])}\n\n{layout.text()}" for layout in layouts]
    distinct = {(line["learner"], line["outcome"]): line for line in reversed(scored.failures)}
    failed = [
        f"FAILED ({line['outcome']}) {line['learner']} in {line['task']}, seed {line['seed']}: {line['error']}"
        for line in list(distinct.values())[:FAILURES_SHOWN]
    ]
    where = f"The CSV files, figures and LaTeX tables are in {scored.folder}."
    return with_warnings(scored.warnings, *tables, paragraph(failed), where)


def gap_tables(scored: Benchmark) -> Iterator[Layout]:
    """One for each tier, so that each fits a page."""
    for tier, grouped in groupby(scored.tasks, itemgetter("tier")):
        tasks = list(grouped)
        lines = [[name, *(gap_cell(task["learners"].get(name)) for task in tasks)] for name in learner_names(scored)]
        caption = (
            f"Suite {scored.suite}, {tier} tier: the relative gap in percent at the end of the budget. "
            f"It is the mean of {tasks[0]['seeds']} seeds, with its 95% interval."
        )
        budgets = ["(decisions)", *(f"{task['decisions']:,}" for task in tasks)]
        yield Layout(f"gaps-{tier}", caption, ["learner", *(task["name"] for task in tasks)], [budgets, *lines], 1)


def equilibria_table(scored: Benchmark) -> Layout:
    names, lines = learner_names(scored), []
    for task in scored.tasks:
        found = {name: reached(figures) for name, figures in task["learners"].items()}
        for place, equilibrium in enumerate(equilibria_of(task)):
            known = task["catalogue"].get(equilibrium)
            span = welfare_range(known) if known else ""
            cells = (found.get(name, {}).get(equilibrium) for name in names)
            counts = (_seeds_cell(*cell) if cell else "-" for cell in cells)
            lines.append([task["name"] * (place == 0), equilibrium, span, *counts])
    caption = "The seeds that end at each equilibrium, with their mean welfare in brackets."
    caption += " A seed is at none if its gap is above 1%, or if it plays like no named equilibrium."
    return Layout("equilibria", caption, ["task", "equilibrium", "its welfare", *names], lines, 2)


def equilibria_of(task: Line) -> list[str]:
    """All those of its catalogue, and then any other way in which a run ended."""
    met = {name for figures in task["learners"].values() for name in reached(figures)}
    return [*task["catalogue"], *sorted(met - task["catalogue"].keys(), reverse=True)]


def reached(figures: Line) -> dict[str, tuple[int, float | None]]:
    """By equilibrium: how many of a learner's seeds end there, and their mean welfare. Failures go by their outcome."""
    found: dict[str, tuple[int, float | None]] = {}
    for name, seeds in figures["equilibria"].items():
        welfares = [run["welfare"] for run in figures["runs"] if run["equilibrium"] == name]
        found[name] = (seeds, None if None in welfares else fmean(welfares))
    return found | {outcome: (seeds, None) for outcome, seeds in figures["outcomes"].items() if outcome != FINISHED}


def latex(layout: Layout, warnings: Sequence[str]) -> str:
    """A table for `\\input`, which shrinks to the page's width. `tabulate` escapes the text."""
    caption = tabulate([[" ".join([*warnings, layout.caption])]], tablefmt="latex").splitlines()[2]
    lines = [
        "% It needs the packages booktabs and graphicx.",
        r"\begin{table}\centering\small",
        rf"\caption{{{caption.removesuffix(LINE_END).strip()}}}\label{{tab:{layout.label}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        layout.text("latex_booktabs") + "}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def gap_cell(figures: Line | None) -> str:
    if figures is None:
        return "-"
    failed = [f"{count} {outcome}" for outcome, count in figures["outcomes"].items() if outcome != FINISHED]
    if figures["relative_gap"] is None:
        return ", ".join(failed)
    ends = figures["relative_gap_interval"]
    span = f" ({_percent(ends[0])} to {_percent(ends[1])})" if ends else ""
    return ", ".join([_percent(figures["relative_gap"]) + span, *failed])


def _seeds_cell(seeds: int, welfare: float | None) -> str:
    return str(seeds) if welfare is None else f"{seeds} ({_welfare(welfare)})"


def _percent(gap: float) -> str:
    return f"{100 * gap:.{2 if gap < 0.00995 else 1}f}"


def welfare_range(family: Line) -> str:
    return " to ".join(dict.fromkeys(map(_welfare, family["welfare"])))


def _welfare(value: float) -> str:
    return f"{round(value, 2) + 0:.{0 if abs(value) >= 100 else 2}f}"
