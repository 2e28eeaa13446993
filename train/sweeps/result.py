"""What `sweep` returns, and its main statistics as one table."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

RESULTS, SUMMARY, BOARD = "results.csv", "summary.csv", "tensorboard"
COSTS = ("decisions", "seconds")
Line = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Sweep(Tabular):
    """The figures of a sweep's runs.

    Attributes:
        folder: Where the runs and tables are.
        runs: A line for each run.
        summary: A line for each setting, equilibrium and statistic.
        failures: A line for each run that failed.
        warnings: What a reader should know before trusting the figures.
    """

    folder: str
    runs: list[Line]
    summary: list[Line]
    failures: list[Line]
    warnings: list[str] = field(default_factory=list)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each run, as in results.csv."""
        return data_frame(self.runs)

    def __repr__(self) -> str:
        return f"<Sweep in {self.folder}: {len(self.runs)} runs, {len(self.failures)} failed>"

    def __str__(self) -> str:
        shown, last = [], None
        for line in (line for line in self.summary if line["telling"]):
            seeds = f" ({line['seeds']} of {line['of_seeds']})" * bool(line["seeds"])
            group = [line["setting"], line["equilibrium"] + seeds, line.get("nearest") or ""]
            shown.append([*(group if group != last else [""] * len(group)), line["statistic"], _estimate(line)])
            last = group
        failed = [f"FAILED {line['setting']}, seed {line['seed']}: {line['error']}" for line in self.failures]
        where = f"{RESULTS} and {SUMMARY} are in {self.folder}."
        if any("folder" in line for line in self.runs):
            where += f" See the runs with: tensorboard --logdir {Path(self.folder, BOARD)}"
        headers = ["setting", "equilibrium", "nearest", "statistic", "mean (95%)"]
        return with_warnings(self.warnings, table(shown, headers, text_columns=4), *failed, where)


def _estimate(line: Line) -> str:
    if line["statistic"] in COSTS:
        return f"{line['mean']:,.{int(line['statistic'] == 'seconds')}f}"
    span = f"{number(line['low'], 4)} to {number(line['high'], 4)}"
    if line["mean"] is None:
        return span
    return number(line["mean"], 4) + ("" if line["low"] is None else f" ({span})")
