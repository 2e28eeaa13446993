"""Run jobs on local processes or a Dask cluster, and keep each result as soon as it arrives."""

import hashlib
import os
import shutil
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from queue import SimpleQueue

from feedback_games.agents.files import DamagedError, read_json, write_json, write_whole, writing
from feedback_games.agents.progress import progress_bar
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.train.runs.folder import LOCK
from feedback_games.train.runs.migration import todays_record
from feedback_games.train.scoring.fingerprints import code_digest
from feedback_games.train.sweeps.cluster import WAIT_SECONDS, on_dask
from feedback_games.train.sweeps.jobs import UNCHANGED, Job, Output
from feedback_games.train.sweeps.processes import WorkerProcess

MAX_NAME = 64  # so that the files of a run stay within Windows' 260 characters
RECORDS = "records"
# The file by which each command marks its folder.
OWNERS = {"sweep": "sweep.json", "compare": "data.json", "benchmark": "benchmark.json", "reproduce": None}


def run_folder(folder: Path, job: Job) -> Path:
    """The seeds of one setting lie together."""
    deepest = max([job.path_parts, *(len(Path(name).parts) for name in job.attachments)])
    labels = [replace(job, path_parts=parts).label for parts in (*range(1, deepest + 1), job.path_parts)]
    labels = list(map(folder_name, labels))
    # A run stays where it is, though an earlier release or another grid named its setting otherwise.
    places = [folder / "runs" / name / job.short_name for name in (labels[0][:150], *map(short_name, labels))]
    return next(filter(os.path.isdir, places), places[-1])


def folder_name(label: str) -> str:
    return "".join(c if c.isalnum() or c in "=,._-" else "_" for c in label)


def short_name(name: str) -> str:
    """A folder's name within `MAX_NAME`, which keeps both ends of a longer one and differs from any other."""
    if len(name.encode()) <= MAX_NAME:
        return name
    start, end = (part.decode(errors="ignore") for part in (name.encode()[:44], name.encode()[-12:]))
    return f"{start}~{hashlib.sha256(name.encode()).hexdigest()[:6]}~{end}"


def usable_cores() -> int:
    """Those that this process may run on, which a batch system or `taskset` may limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_workplace(command: str, folder: Path, workers: int | None, wait: float) -> None:
    """A folder belongs to the command that first worked in it, since they name their tables alike."""
    if not wait >= 0:
        raise InputError(f"wait can't be {wait}: it must be a number of seconds from 0.")
    if workers is not None:
        whole_number("workers", workers, 1, 1024)
    used = (folder / RECORDS).is_dir() and any((folder / RECORDS).iterdir())
    owner = next((name for name, file in OWNERS.items() if ((folder / file).is_file() if file else used)), command)
    if owner != command:
        raise InputError(f"{folder} holds the work of {owner}, and is never overwritten. Choose another with --out.")
    foreign = folder.is_file() or (folder.is_dir() and any(path.name != LOCK for path in folder.iterdir()))
    if foreign and not (folder / RECORDS).is_dir():
        raise InputError(f"{folder} holds other work, and is never overwritten. Choose another folder with --out.")


def run_jobs(
    jobs: Sequence[Job],
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
    costs: Sequence[float] | None = None,
    wait: float = WAIT_SECONDS,
    on_finish: Callable[[Job, Output], None] = lambda job, output: None,
) -> dict[str, Output]:
    """Every job's output by its key. Those on record are run again only if an input has changed. Failed ones are.

    `costs` are the jobs' rough relative durations, which make the time left more truthful.
    """
    (folder / RECORDS).mkdir(exist_ok=True)
    unique, cost = (
        {job.key: job for job in jobs},
        {job.key: c for job, c in zip(jobs, costs or [1.0] * len(jobs), strict=True)},
    )
    outputs = _on_record(folder, unique)
    due = [job for key, job in unique.items() if key not in outputs]
    # Only a worker can tell whether the user's code still does the same.
    due += [replace(unique[key], on_record=output.inputs) for key, output in outputs.items() if unique[key].may_change]
    if not due:
        return outputs
    finished = (
        on_dask(due, scheduler, wait) if scheduler else _on_processes(due, min(workers or usable_cores(), len(due)))
    )
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
    with (
        _resumable(),
        closing(finished),
        progress_bar("", progress, total=sum(cost[job.key] for job in due), bar_format=layout, smoothing=0) as bar,
    ):
        for done, (job, output) in enumerate(finished, start=len(unique) - len(due) + 1):
            if output != UNCHANGED:
                outputs[job.key] = output if output.result is None else _keep(folder, job, output)
                on_finish(job, outputs[job.key])
            bar.set_description_str(f"{done}/{len(unique)} runs", refresh=False)
            bar.update(cost[job.key])
    return outputs


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Finished runs are kept. Carry on with the same command.") from None


def _on_record(folder: Path, jobs: Mapping[str, Job]) -> dict[str, Output]:
    """Another version's runs count only where they fill a setting, so that no mean is over two versions."""
    found = {key: output for key, job in jobs.items() if (output := _recorded(folder, job))}
    renewed = {job.setting for key, job in jobs.items() if key not in found or not found[key].outdated}
    return {key: output for key, output in found.items() if not (output.outdated and jobs[key].setting in renewed)}


def _recorded(folder: Path, job: Job) -> Output | None:
    try:
        record = todays_record(read_json(folder / RECORDS / f"{job.key}.json"), folder, lambda: run_folder(folder, job))
    except (FileNotFoundError, DamagedError, KeyError, TypeError, AttributeError):
        record = None
    if record is None:
        return None
    outdated = record.get("code") != code_digest()
    return Output(record["result"], outdated=outdated, inputs=record["inputs"], folder=record["folder"])


def _keep(folder: Path, job: Job, output: Output) -> Output:
    """An earlier run of the job stays where it is, and so does a copy of its record. The new record goes last."""
    if output.files:
        partial, place = folder / RECORDS / f".{job.key}", _unused(run_folder(folder, job))
        shutil.rmtree(partial, ignore_errors=True)  # what a kill left
        for name, content in output.files.items():
            write_whole(partial / name, content)
        with writing(place):
            place.parent.mkdir(parents=True, exist_ok=True)
            partial.rename(place)
        output = output._replace(files={}, folder=place.relative_to(folder).as_posix())
    if (file := folder / RECORDS / f"{job.key}.json").exists():
        write_whole(_unused(folder / RECORDS / "earlier" / file.name), file.read_bytes())
    kept = {"result": output.result, "inputs": output.inputs, "folder": output.folder}
    write_json(file, {"job": job.label, "seed": job.seed, "code": code_digest(), **kept})
    return output


def _unused(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(place for place in chain([path], numbered) if not place.exists())


def _on_processes(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Output], None, None]:
    processes, idle = [WorkerProcess() for _ in range(workers)], SimpleQueue[WorkerProcess]()
    for process in processes:
        idle.put(process)

    def run(job: Job) -> tuple[Job, Output]:
        process = idle.get()
        try:
            return job, process.run(job)
        finally:
            idle.put(process)

    threads = ThreadPoolExecutor(workers)
    try:
        yield from (future.result() for future in as_completed(threads.submit(run, job) for job in jobs))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.close()
