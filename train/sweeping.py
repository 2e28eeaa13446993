"""Train over a grid, and gather the results in tidy tables."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feedback_games.agents.files import read_json, write_json
from feedback_games.agents.learners.registry import LEARNERS, learner_class
from feedback_games.envs.core.errors import InputError
from feedback_games.train.reporting.tables import Tabular, data_frame, number, table, write_csv
from feedback_games.train.runs.folder import locked
from feedback_games.train.sweeps.cluster import WAIT_SECONDS
from feedback_games.train.sweeps.dispatch import RECORDS, check_workplace, run_jobs
from feedback_games.train.sweeps.grid_file import read_grid
from feedback_games.train.sweeps.jobs import SOLVER, Job
from feedback_games.train.sweeps.lines import Line, setting_lines

RESULTS, SUMMARY, OWNER = "results.csv", "summary.csv", "sweep.json"


if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Sweep(Tabular):
    """`runs` has a line for each run, and `summary` one for each setting, equilibrium and statistic."""

    folder: str
    runs: list[Line]
    summary: list[Line]
    failures: list[Line]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each run, as in results.csv."""
        return data_frame(self.runs)

    def __repr__(self) -> str:
        return f"<Sweep in {self.folder}: {len(self.runs)} runs, {len(self.failures)} failed>"

    def __str__(self) -> str:
        shown = (
            [
                line["setting"],
                line["equilibrium"] + f" ({line['seeds']} of {line['of_seeds']})" * bool(line["seeds"]),
                line["statistic"],
                _estimate(line),
            ]
            for line in self.summary
            if line["telling"]
        )
        failed = [f"FAILED {line['setting']}, seed {line['seed']}: {line['error']}" for line in self.failures]
        where = f"{RESULTS} and {SUMMARY} are in {self.folder}."
        if any(line["learner"] != SOLVER for line in self.runs):
            where += f" See the runs with: tensorboard --logdir {self.folder}"
        return "\n\n".join(
            [table(shown, ["setting", "equilibrium", "statistic", "mean (95%)"], text_columns=3), *failed, where]
        )


def sweep(
    file: str | Path,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    progress: bool = False,
) -> Sweep:
    """Run every combination in a sweep's file. Runs that `out` already holds are kept, so a sweep resumes.

    Workers are fresh processes, so a script must call this under `if __name__ == "__main__":`.
    """
    jobs, folder = read_grid(Path(file)), Path("runs", Path(file).stem) if out is None else Path(out)
    check_workplace(folder, workers, wait)
    with locked(folder):
        versions = _claim(folder, Path(file).resolve(), jobs)
        jobs = [replace(job, learner_version=versions.get(job.learner)) for job in jobs]
        outputs = run_jobs(jobs, folder, workers, scheduler, progress, wait=wait)
        settings: dict[str, list[Job]] = {}
        for job in jobs:
            settings.setdefault(repr((job.environment, job.policies, job.label)), []).append(job)
        runs, summary = list[Line](), list[Line]()
        for seeds in settings.values():
            each, together = setting_lines(seeds, outputs, folder)
            runs += each
            summary += together
        write_csv(folder / RESULTS, runs)
        write_csv(
            folder / SUMMARY, [{key: value for key, value in line.items() if key != "telling"} for line in summary]
        )
    return Sweep(str(folder), runs, summary, [line for line in runs if line["error"]])


def _claim(folder: Path, file: Path, jobs: Sequence[Job]) -> dict[str, int]:
    """A folder's tables belong to one file, which may be edited or moved. Its learners keep their first versions."""
    stored: dict[str, Any] = read_json(folder / OWNER) if (folder / OWNER).exists() else {"file": file, "learners": {}}
    if (owner := Path(stored["file"])) != file and owner.exists():
        raise InputError(f"{folder} holds the sweep of {owner}, and is never overwritten. Choose another with --out.")
    versions = {name: learner_class(name).version for name in {job.learner for job in jobs} & LEARNERS.keys()}
    versions |= stored.get("learners", dict.fromkeys(LEARNERS, 0))
    (folder / RECORDS).mkdir(exist_ok=True)
    write_json(folder / OWNER, {"file": str(file), "learners": versions})
    return versions


def _estimate(line: Line) -> str:
    if line["mean"] is None:
        return f"{number(line['low'], 4)} to {number(line['high'], 4)}"
    span = "" if line["low"] is None else f" ({number(line['low'], 4)} to {number(line['high'], 4)})"
    return number(line["mean"], 4) + span
