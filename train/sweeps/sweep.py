"""Train over a grid, and gather the results in two tidy tables."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from feedback_games.agents.files import read_json, write_json
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.user_files import is_file_spec
from feedback_games.envs.factory import make_rules
from feedback_games.train.reporting.tables import number, table, with_warnings, write_csv
from feedback_games.train.results.base import Tabular
from feedback_games.train.scoring.across_seeds import (
    Record,
    closest,
    columns,
    counted_warnings,
    equilibria,
    figures,
    grouped,
    has_arrived,
    interval,
    without_equilibrium,
)
from feedback_games.train.scoring.catalogue import catalogue_of
from feedback_games.train.scoring.status import settled
from feedback_games.train.sweeps.board import BOARD, Board
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.grid_file import read_grid
from feedback_games.train.sweeps.jobs import Job, Output
from feedback_games.train.sweeps.records import MARKS, workplace
from feedback_games.train.sweeps.timeouts import SWEEP_TIMEOUT, WAIT_SECONDS

RESULTS, SUMMARY = "results.csv", "summary.csv"
COSTS = ("decisions", "seconds")
Line = dict[str, Any]
OWNER = MARKS["sweep"]
OUTDATED = "Another version of this library made the result, which is kept. Use a new --out to make it again."
STATISTICS_SHOWN = 5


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

    def to_frame(self) -> pd.DataFrame:
        """A line for each run, as in results.csv."""
        return pd.DataFrame(self.runs)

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


def sweep(
    file: str | Path,
    *,
    out: str | Path | None = None,
    decisions: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    timeout: float = SWEEP_TIMEOUT,
    device: str = "cpu",
    progress: bool = False,
) -> Sweep:
    """Run every combination in a sweep's file.

    Workers are fresh processes, so a script must call this under `if __name__ == "__main__":`.

    Args:
        file: The sweep's TOML file.
        out: The folder for the runs and tables. Runs that it already holds are kept, so a sweep resumes.
        decisions: One budget of decisions for every run, in place of the file's.
        workers: The number of local processes. It is one for each core unless given.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        wait: The seconds to wait for new workers, once a cluster has lost all.
        timeout: The seconds that a learner may take for one step, such as an iteration, before its run fails.
        device: Where the learners work that can leave the CPU: "cpu", "cuda" or "cuda:K".
        progress: Whether to show a progress bar.
    """
    jobs, folder = read_grid(Path(file), decisions), Path("runs", Path(file).stem) if out is None else Path(out)
    pool = Workers(workers, scheduler, wait, progress, timeout)
    jobs = pool.on_device(jobs, device)
    with workplace("sweep", folder):
        _claim(folder, Path(file).resolve())
        board = Board(folder, jobs)
        outputs = pool.run(jobs, folder, on_finish=board.add)
        board.complete(outputs)
        runs, summary = tables(jobs, outputs)
        write_csv(folder / RESULTS, runs)
        write_csv(folder / SUMMARY, [{key: line[key] for key in line if key != "telling"} for line in summary])
    return Sweep(str(folder), runs, summary, [line for line in runs if line["error"]], _warnings(outputs.values()))


def _warnings(outputs: Collection[Output]) -> list[str]:
    counts = {"The run failed.": sum(not o.result for o in outputs), OUTDATED: sum(o.outdated for o in outputs)}
    return counted_warnings([output.result or {} for output in outputs], counts)


def _claim(folder: Path, file: Path) -> None:
    """A folder's tables belong to one file, which may be edited or moved."""
    owner = Path(read_json(folder / OWNER)["file"]) if (folder / OWNER).exists() else file
    if owner != file and owner.exists():
        raise InputError(f"{folder} holds the sweep of {owner}, and is never overwritten. Choose another with --out.")
    write_json(folder / OWNER, {"file": str(file)})


@dataclass
class _Play:
    """A run's result, or one of the equilibria that the solver found."""

    result: Record
    at: str = ""  # the name or number of its equilibrium
    nearest: str | None = None  # None where no equilibrium is known


def tables(jobs: Sequence[Job], outputs: Mapping[str, Output]) -> tuple[list[Line], list[Line]]:
    """The lines of results.csv and summary.csv. Within one game, an equilibrium has one name or number throughout."""
    results = {key: output.result for key, output in outputs.items() if output.result}
    plays = {key: list(map(_Play, result.get("equilibria", [result]))) for key, result in results.items()}
    for in_one_game in grouped((job for job in jobs if job.key in plays), _game).values():
        _name(in_one_game, plays)
    runs, summary = list[Line](), list[Line]()
    for seeds in grouped(jobs, lambda job: job.setting).values():
        runs += [line for job in seeds for line in _run_lines(job, outputs[job.key], plays.get(job.key, []))]
        first, finished = seeds[0], [play for job in seeds for play in plays.get(job.key, [])]
        if finished:
            lines = _across_seeds(finished, len(seeds)) if first.learner else _solved(finished, results[first.key])
            main = list(_signature(first) or finished[0].result["behaviour"])[:STATISTICS_SHOWN]
            telling = {"relative_gap", *main, *COSTS}  # those that the report shows
            summary += [_setting(first) | line | {"telling": line["statistic"] in telling} for line in lines]
    return runs, summary


def _game(job: Job) -> str:
    return json.dumps([job.environment, job.parameters, job.policies, _noises(job)], sort_keys=True)


def _noises(job: Job) -> dict[str, float]:
    return {key: value for key, value in job.settings.items() if key.rpartition(".")[2] == "noise" and value}


def _signature(job: Job) -> list[str]:
    return list(make_rules(job.environment, **job.acting_parameters).signature)


def _name(jobs: Sequence[Job], plays: Mapping[str, list[_Play]]) -> None:
    """A catalogue's names are for play in which nobody is frozen or meant to make mistakes."""
    first, example = jobs[0], plays[jobs[0].key][0].result
    catalogue = catalogue_of(example["environment"], example["parameters"])
    if not catalogue or first.policies or _noises(first) or is_file_spec(first.environment):
        _number(jobs, plays, _signature(first))
        return
    for play in (play for job in jobs for play in plays[job.key]):
        place = catalogue.place(play.result["status"], play.result["behaviour"])
        play.at, play.nearest = place["name"], place["nearest"]


def _number(jobs: Sequence[Job], plays: Mapping[str, list[_Play]], signature: Sequence[str]) -> None:
    """The solver's longest list is numbered first, and learners who reach one of its equilibria take that number."""
    solved = sorted((plays[job.key] for job in jobs if not job.learner), key=len, reverse=True)
    lists = [[[play] for play in listed if settled(play.result)] for listed in solved]
    trained = [plays[job.key][0] for job in jobs if job.learner]
    arrived = [play for play in trained if has_arrived(play.result, jobs[0].policies)]
    lists.append([[arrived[i] for i in group] for group in equilibria([play.result for play in arrived], signature)])
    known: list[Record] = []
    for groups in lists:
        earlier = list(known)  # the equilibria of one list are distinct, however close
        for group in groups:
            place, matches = closest([play.result for play in group], earlier, signature) if earlier else (0, False)
            if not matches:
                known.append(group[0].result)
            for play in group:
                play.at = play.nearest = str(place + 1 if matches else len(known))
    for play in (play for job in jobs for play in plays[job.key] if not play.at):
        play.at = without_equilibrium(play.result)
        play.nearest = str(closest([play.result], known, signature)[0] + 1) if known else None


def _setting(job: Job) -> Line:
    sections = {"parameter": job.parameters, "setting": job.settings, "policy": job.policies}
    chosen = {f"{section}.{key}": value for section, values in sections.items() for key, value in values.items()}
    chosen |= {"budget": job.decisions} if job.decisions else {}
    return {"setting": job.label, "environment": job.environment, "learner": job.method, **chosen}


def _run_lines(job: Job, output: Output, plays: Sequence[_Play]) -> Iterator[Line]:
    head = _setting(job) | {"seed": job.seed if job.learner else None, "error": output.error, "equilibrium": None}
    if not plays:
        yield head
    for place, play in enumerate(plays, start=1):
        result = play.result
        line = head | {"equilibrium": play.at, "status": result["status"]}
        line |= {"warnings": " ".join(result["warnings"]), "exact": result["exact"]}
        if job.learner:
            searched = result.get("nearest") or {}  # by the run itself, for the nearest exact equilibrium
            line |= {"folder": output.folder, **_with_costs(result), "nearest": play.nearest}
            yield line | {f"nearest.{key}": searched.get(key) for key in ("reached", "distance", "credible")}
        else:
            line |= {key: result[key] for key in ("continuum", "credible", "residual") if key in result}
            yield line | {"strategies": f"{output.folder}/{place}.json"} | figures(result)


def _with_costs(result: Record) -> dict[str, float | None]:
    return figures(result) | {key: result["run"][key] for key in COSTS}


def _across_seeds(plays: Sequence[_Play], seeds: int) -> Iterator[Line]:
    in_order = sorted(plays, key=lambda play: play.at.rjust(9))  # so that 10 comes after 9
    for name, group in grouped(in_order, lambda play: play.at).items():
        counts = {"equilibrium": name, "seeds": len(group), "of_seeds": seeds}
        nearest = ", ".join(sorted({play.nearest or "" for play in group})) or None
        for statistic, values in columns([_with_costs(play.result) for play in group]).items():
            yield counts | {"statistic": statistic, **interval(values), "nearest": nearest}


def _solved(plays: Sequence[_Play], result: Record) -> Iterator[Line]:
    """Each figure's value. Over a list of equilibria there is no mean, and `low` and `high` are its range."""
    is_list = "equilibria" in result
    counts = {"equilibrium": f"range of {len(plays)}" if is_list else plays[0].at, "seeds": None, "of_seeds": None}
    for statistic, values in columns([figures(play.result) for play in plays]).items():
        span = {"mean": None, "low": min(values), "high": max(values)} if is_list else interval(values)
        yield counts | {"statistic": statistic, **span}
