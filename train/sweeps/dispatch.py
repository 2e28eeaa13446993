"""Run jobs on local processes or a Dask cluster, and keep each result as soon as it arrives."""

import hashlib
import multiprocessing
import os
import shutil
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor
from concurrent.futures import wait as wait_for
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from feedback_games.agents.files import DamagedError, read_json, write_json, write_whole
from feedback_games.agents.progress import progress_bar
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.train.runs.folder import LOCK
from feedback_games.train.runs.migration import with_status
from feedback_games.train.scoring.fingerprints import code_digest
from feedback_games.train.sweeps.cluster import WAIT_SECONDS, on_dask
from feedback_games.train.sweeps.jobs import Job, Output
from feedback_games.train.sweeps.worker import execute

MAX_CRASHES = 3  # a job that was running when this many workers died is blamed for it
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
    on_finish: Callable[[Job], None] = lambda job: None,
) -> dict[str, Output]:
    """Every job's output by its key. Those on record are not run again; failed ones are.

    `costs` are the jobs' rough relative durations, which make the time left more truthful.
    """
    (folder / RECORDS).mkdir(exist_ok=True)
    unique, cost = (
        {job.key: job for job in jobs},
        {job.key: c for job, c in zip(jobs, costs or [1.0] * len(jobs), strict=True)},
    )
    outputs = {key: output for key in unique if (output := recorded(folder, key))}
    due = [job for key, job in unique.items() if key not in outputs]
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
        for job, output in finished:
            if output.result is not None:
                _keep(folder, job, output)
                on_finish(job)
            outputs[job.key] = output._replace(files={})
            bar.set_description_str(f"{len(outputs)}/{len(unique)} runs", refresh=False)
            bar.update(cost[job.key])
    return outputs


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Finished runs are kept. Carry on with the same command.") from None


def recorded(folder: Path, key: str) -> Output | None:
    try:
        record = read_json(folder / RECORDS / f"{key}.json")
        result = with_status(record["result"]) if "payoffs" in record["result"] else record["result"]
        return Output(result, outdated=record.get("code") != code_digest())
    except (FileNotFoundError, DamagedError, KeyError, TypeError):
        return None


def _keep(folder: Path, job: Job, output: Output) -> None:
    """The record goes last, so that a job with a record is whole."""
    if output.files:
        shutil.rmtree(run_folder(folder, job), ignore_errors=True)  # what a kill left of this same job
    for name, content in output.files.items():
        path = run_folder(folder, job) / name
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, content)
    record = {"job": job.label, "seed": job.seed, "code": code_digest(), "result": output.result}
    write_json(folder / RECORDS / f"{job.key}.json", record)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and don't outlive it."""

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()


def _on_processes(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Output], None, None]:
    queue, crashes = deque(jobs), Counter[str]()
    context = multiprocessing.get_context("spawn")
    # A pool for each worker, so that one's death costs only its own job.
    idle = [ProcessPoolExecutor(1, context, _start_worker) for _ in range(workers)]
    running: dict[Future[Output], tuple[Job, ProcessPoolExecutor]] = {}
    try:
        while queue or running:
            while queue and idle:
                job, pool = queue.popleft(), idle.pop()
                try:
                    running[pool.submit(execute, job)] = (job, pool)
                except BrokenProcessPool:  # it died while idle
                    queue.appendleft(job)
                    idle.append(ProcessPoolExecutor(1, context, _start_worker))
            for future in wait_for(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                idle.append(pool)
                crashes[job.key] += future.exception() is not None
                if future.exception() is None:
                    yield job, future.result()
                elif crashes[job.key] < MAX_CRASHES:
                    queue.appendleft(job)
                else:
                    yield job, Output(None, f"Its worker died {MAX_CRASHES} times, perhaps for lack of memory.")
    finally:
        for _, pool in running.values():
            for process in list(pool._processes.values()):
                process.kill()
        for pool in (*idle, *(pool for _, pool in running.values())):
            pool.shutdown(cancel_futures=True)
