"""What `benchmark` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

Line = dict[str, Any]
FINISHED, OVERSPENT, NAN, CRASHED, UNSUITED = "finished", "overspent", "nan", "crashed", "unsuited"
IDLE, HUNG = "idle", "hung"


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

    def to_frame(self) -> "pd.DataFrame":
        """A line for each run, as in runs.csv."""
        return data_frame(run_lines(self))

    def __repr__(self) -> str:
        return f"<Benchmark in {self.folder}: {len(self.tasks)} tasks, {len(self.failures)} runs failed>"


def entries(scored: Benchmark) -> list[tuple[Line, Line]]:
    """For each task and learner: the columns that name them, and the learner's figures."""
    return [
        ({"task": task["name"], "budget": task["decisions"], "learner": name, "stored": figures["stored"]}, figures)
        for task in scored.tasks
        for name, figures in task["learners"].items()
    ]


def run_lines(scored: Benchmark) -> list[Line]:
    return [names | run for names, figures in entries(scored) for run in figures["runs"]]


def learner_names(scored: Benchmark) -> list[str]:
    """Those that finished no run come last."""
    finished = {names["learner"] for names, figures in entries(scored) if FINISHED in figures["outcomes"]}
    named = dict.fromkeys(names["learner"] for names, _ in entries(scored))
    return sorted(named, key=lambda name: name not in finished)
