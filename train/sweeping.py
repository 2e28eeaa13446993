"""Train over a grid, and gather the results in tidy tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feedback_games.agents.files import read_json, write_json
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.factory import make_rules
from feedback_games.train.reporting.tables import Tabular, data_frame, number, table, write_csv
from feedback_games.train.runs.folder import locked
from feedback_games.train.sweeps.across_seeds import Record, converged, equilibria, figures, interval
from feedback_games.train.sweeps.cluster import WAIT_SECONDS
from feedback_games.train.sweeps.dispatch import RECORDS, check_workplace, run_folder, run_jobs
from feedback_games.train.sweeps.grid_file import read_grid
from feedback_games.train.sweeps.jobs import Job, Output

RESULTS, SUMMARY, OWNER = "results.csv", "summary.csv", "sweep.json"
STATISTICS_SHOWN = 5
Line = dict[str, Any]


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
                f"{line['equilibrium']} ({line['seeds']} of {line['of_seeds']})",
                line["statistic"],
                _estimate(line),
            ]
            for line in self.summary
            if line["telling"]
        )
        failed = [f"FAILED {line['setting']}, seed {line['seed']}: {line['error']}" for line in self.failures]
        where = f"{RESULTS} and {SUMMARY} are in {self.folder}. See the runs with: tensorboard --logdir {self.folder}"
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
        _claim(folder, Path(file).resolve())
        outputs = run_jobs(jobs, folder, workers, scheduler, progress, wait=wait)
        settings: dict[str, list[Job]] = {}
        for job in jobs:
            settings.setdefault(repr((job.environment, job.policies, job.label)), []).append(job)
        runs, summary = list[Line](), list[Line]()
        for seeds in settings.values():
            groups = _groups(seeds, outputs)
            runs += _run_lines(seeds, groups, outputs, folder)
            summary += _summary_lines(seeds, groups, outputs)
        write_csv(folder / RESULTS, runs)
        write_csv(
            folder / SUMMARY, [{key: value for key, value in line.items() if key != "telling"} for line in summary]
        )
    return Sweep(str(folder), runs, summary, [line for line in runs if line["error"]])


def _claim(folder: Path, file: Path) -> None:
    """A folder's tables belong to one file. It may be edited or moved, but another must not replace them."""
    owner = Path(read_json(folder / OWNER)["file"]) if (folder / OWNER).exists() else file
    if owner != file and owner.exists():
        raise InputError(f"{folder} holds the sweep of {owner}, and is never overwritten. Choose another with --out.")
    (folder / RECORDS).mkdir(exist_ok=True)
    write_json(folder / OWNER, {"file": str(file)})


def _signature(job: Job) -> Sequence[str]:
    signature: Sequence[str] = make_rules(job.environment, **job.parameters).signature
    return signature


def _groups(seeds: Sequence[Job], outputs: Mapping[str, Output]) -> dict[str, list[Job]]:
    """The finished seeds by the equilibrium that they reached. Against a frozen role there is no such test."""
    results: dict[str, Record] = {job.key: result for job in seeds if (result := outputs[job.key].result)}
    settled = [job for job in seeds if job.key in results and (job.policies or converged(results[job.key]))]
    found = equilibria([results[job.key] for job in settled], _signature(seeds[0]))
    groups = {str(place): [settled[index] for index in group] for place, group in enumerate(found, start=1)}
    astray = [job for job in seeds if job.key in results and job not in settled]
    checked = any(results[job.key]["gains"] for job in astray)
    return groups | ({"not converged" if checked else "not checked": astray} if astray else {})


def _setting(job: Job) -> Line:
    sections = {"parameter": job.parameters, "setting": job.settings, "policy": job.policies}
    chosen = {f"{section}.{key}": value for section, values in sections.items() for key, value in values.items()}
    return {"setting": job.label, "environment": job.environment, "learner": job.learner, **chosen}


def _run_lines(
    seeds: Sequence[Job], groups: Mapping[str, list[Job]], outputs: Mapping[str, Output], folder: Path
) -> Iterator[Line]:
    for job in seeds:
        result, error, _ = outputs[job.key]
        reached = next((name for name, group in groups.items() if job in group), None)
        line = _setting(job) | {"seed": job.seed, "error": error, "equilibrium": reached}
        if result:
            line |= {"exact": result["exact"], "folder": run_folder(folder, job).relative_to(folder).as_posix()}
        yield line | (figures(result) if result else {})


def _summary_lines(
    seeds: Sequence[Job], groups: Mapping[str, list[Job]], outputs: Mapping[str, Output]
) -> Iterator[Line]:
    for name, group in groups.items():
        results = [outputs[job.key].result or {} for job in group]
        numbers = [figures(result) for result in results]
        telling = ["relative_gap", *list(_signature(seeds[0]) or results[0]["behaviour"])[:STATISTICS_SHOWN]]
        for statistic in numbers[0]:
            if values := [value for found in numbers if (value := found[statistic]) is not None]:
                counts = {"equilibrium": name, "seeds": len(group), "of_seeds": len(seeds)}
                yield (
                    _setting(seeds[0])
                    | counts
                    | {"statistic": statistic, **interval(values), "telling": statistic in telling}
                )


def _estimate(line: Line) -> str:
    span = "" if line["low"] is None else f" ({number(line['low'], 4)} to {number(line['high'], 4)})"
    return number(line["mean"], 4) + span
