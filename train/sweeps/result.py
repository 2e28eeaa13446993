"""What `sweep` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

RESULTS, SUMMARY, BOARD = "results.csv", "summary.csv", "tensorboard"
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
