"""What `benchmark` returns, with its tables: for the terminal, for a paper and as CSV."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import pandas as pd
from tabulate import tabulate

from feedback_games.agents.files import write_whole
from feedback_games.train.benchmarking.suite import FINISHED, Line
from feedback_games.train.reporting.tables import number, paragraph, table, with_warnings, write_csv
from feedback_games.train.results.base import Tabular
from feedback_games.train.scoring.across_seeds import grouped

FAILURES_SHOWN = 5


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


def write_tables(scored: Benchmark, folder: Path) -> None:
    """CSV for analysis, and LaTeX for a paper."""
    for name, lines in _csv_lines(scored).items():
        write_csv(folder / f"{name}.csv", lines)
    for name, tables in (("gaps", _gap_tables(scored)), ("equilibria", [equilibria_table(scored)])):
        write_whole(folder / f"{name}.tex", "\n".join(table.latex(scored.warnings) for table in tables).encode())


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
            for name, seeds in endings(figures).items():
                counts = {"equilibrium": name, "seeds": seeds, "of_seeds": task["seeds"]}
                files["equilibria"].append(head | counts | {"welfare": _welfare_at(name, figures)})
    return files


def learner_names(scored: Benchmark) -> list[str]:
    """Those that finished no run come last."""
    entries = [entry for task in scored.tasks for entry in task["learners"].items()]
    finished = {name for name, figures in entries if FINISHED in figures["outcomes"]}
    return sorted(dict(entries), key=lambda name: name not in finished)


def endings(figures: Line) -> dict[str, int]:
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
        known, met = task["catalogue"], {name for figures in task["learners"].values() for name in endings(figures)}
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
    if figures is None or equilibrium not in endings(figures):
        return "-"
    seeds, welfare = endings(figures)[equilibrium], _welfare_at(equilibrium, figures)
    return str(seeds) if welfare is None else f"{seeds} ({_welfare(welfare)})"


def _percent(gap: float) -> str:
    return f"{100 * gap:.{2 if gap < 0.00995 else 1}f}"


def welfare_range(family: Line) -> str:
    return " to ".join(dict.fromkeys(map(_welfare, family["welfare"])))


def _welfare(value: float) -> str:
    return number(float(value), 0 if abs(value) >= 100 else 2)
