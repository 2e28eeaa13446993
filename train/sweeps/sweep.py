"""Train over a grid, and gather the results in tidy tables."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from feedback_games.agents.files import read_json, write_json
from feedback_games.envs.core.errors import InputError
from feedback_games.train.reporting.tables import write_csv
from feedback_games.train.sweeps.board import Board
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.grid_file import read_grid
from feedback_games.train.sweeps.jobs import Output
from feedback_games.train.sweeps.records import MARKS, workplace
from feedback_games.train.sweeps.result import RESULTS, SUMMARY, Sweep
from feedback_games.train.sweeps.tables import tables
from feedback_games.train.sweeps.timeouts import SWEEP_TIMEOUT, WAIT_SECONDS

OWNER = MARKS["sweep"]
OUTDATED = "Another version of this library made the result, which is kept. Use a new --out to make it again."


def sweep(
    file: str | Path,
    *,
    out: str | Path | None = None,
    decisions: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    timeout: float = SWEEP_TIMEOUT,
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
        progress: Whether to show a progress bar.
    """
    jobs, folder = read_grid(Path(file), decisions), Path("runs", Path(file).stem) if out is None else Path(out)
    pool = Workers(workers, scheduler, wait, progress, timeout)
    with workplace("sweep", folder):
        _claim(folder, Path(file).resolve())
        board = Board(folder, jobs)
        outputs = pool.run(jobs, folder, on_finish=board.add)
        board.complete(outputs)
        runs, summary = tables(jobs, outputs)
        write_csv(folder / RESULTS, runs)
        write_csv(folder / SUMMARY, [{key: line[key] for key in line if key != "telling"} for line in summary])
    return Sweep(str(folder), runs, summary, [line for line in runs if line["error"]], _warnings(outputs))


def _warnings(outputs: Mapping[str, Output]) -> list[str]:
    """Each warning of the runs once, by its first sentence, since the others may hold a run's own figures."""
    failed, outdated = (sum(bool(getattr(o, key)) for o in outputs.values()) for key in ("error", "outdated"))
    counts = Counter({"The run failed.": failed, OUTDATED: outdated})
    for result in (output.result for output in outputs.values() if output.result):
        counts.update({f"{warning.partition('. ')[0].removesuffix('.')}.": 1 for warning in result["warnings"]})
    return [f"In {count} of {len(outputs)} runs: {warning}" for warning, count in counts.items() if count]


def _claim(folder: Path, file: Path) -> None:
    """A folder's tables belong to one file, which may be edited or moved."""
    owner = Path(read_json(folder / OWNER)["file"]) if (folder / OWNER).exists() else file
    if owner != file and owner.exists():
        raise InputError(f"{folder} holds the sweep of {owner}, and is never overwritten. Choose another with --out.")
    write_json(folder / OWNER, {"file": str(file)})
