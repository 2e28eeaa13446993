"""Run jobs on local processes or a Dask cluster, and keep each result as soon as it arrives."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from math import ceil, inf
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from tqdm import tqdm

from feedback_games.agents.devices import device_of, usable_cores
from feedback_games.agents.learners.registry import STACKING
from feedback_games.agents.progress import progress_bar
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.train.scoring.across_seeds import grouped
from feedback_games.train.scoring.fingerprints import code_digest
from feedback_games.train.sweeps.jobs import UNCHANGED, Job, Output, execute
from feedback_games.train.sweeps.records import keep, on_record
from feedback_games.train.sweeps.timeouts import WAIT_SECONDS

BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
MAX_CRASHES = 3  # a job that was running when this many workers died is blamed for it
DIED = f'Its worker died {MAX_CRASHES} times. It may lack memory, or your script an `if __name__ == "__main__":`.'
TIMED_OUT = "It timed out"
LONGEST = 2e6  # seconds, since `poll` counts milliseconds in 32 bits
CPU_GROUP, GPU_GROUP = 8, 128  # the most seeds in one job. More would gain little speed, and a kill would lose more.
CONNECT_SECONDS = 15
POLL_SECONDS = 0.5
MAX_STARTS = 5  # Dask blames no job for a worker that retires, and would start one that outlasts them all for ever
OUTLASTED = f"Its worker left {MAX_STARTS} times before it ended. Raise the workers' --lifetime, or shorten the run."
_thread = threading.local()  # of a Dask worker
Finished = Generator[tuple[Job, Output], None, None]  # jobs as they end; closing it stops the rest


@dataclass(frozen=True)
class Workers:
    """Who does a command's jobs. The fields are the arguments that `sweep` documents."""

    count: int | None = None
    scheduler: str | None = None
    wait: float = WAIT_SECONDS
    progress: bool = False
    timeout: float = inf
    _command: str = field(default_factory=lambda: uuid.uuid4().hex, init=False)  # for which a cluster keeps processes
    _processes: list["WorkerProcess"] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        if self.count is not None:
            whole_number("workers", self.count, 1, 1024)
        if not self.wait >= 0:
            raise InputError(f"wait can't be {self.wait}: it must be a number of seconds from 0.")
        if self.timeout != inf:
            positive_number("timeout", self.timeout)

    @property
    def size(self) -> int:
        return self.count or usable_cores()

    @contextmanager
    def started(self) -> Iterator[None]:
        """Local processes last for the block, so that several calls of `run` needn't wait for new ones."""
        own = [] if self._processes else [WorkerProcess(self.timeout) for _ in range(self.size)]
        self._processes.extend(own)
        try:
            yield
        finally:
            for process in own:
                self._processes.remove(process)
                process.close()

    def on_device(self, jobs: Sequence[Job], name: str) -> list[Job]:
        """The jobs, with the device for those whose learner can use it. Only a cluster's workers know their own."""
        if name == "cpu":
            return list(jobs)
        from feedback_games.train.runs.planning import kind_of  # only now is PyTorch worth its import

        device = device_of(name, here=not self.scheduler)
        able = [bool(job.learner) and not kind_of(job.learner)._needs_cpu for job in jobs]
        if not any(able):
            raise InputError("No learner here can leave the CPU. Name ppo or one of your own, or leave out --device.")
        return [replace(job, device=device) if can else job for job, can in zip(jobs, able, strict=True)]

    def run(
        self,
        jobs: Sequence[Job],
        folder: Path,
        cost: Callable[[Job], float] = lambda job: 1,
        on_finish: Callable[[Job, Output], None] = lambda job, output: None,
    ) -> dict[str, Output]:
        """Every job's output by its key. Those on record are run again only if an input has changed. Failed ones are.

        `cost` gives a job's rough relative duration, which makes the time left more truthful.
        """
        unique = {job.key: job for job in jobs}
        outputs = on_record(folder, unique)
        due = [job for key, job in unique.items() if key not in outputs]
        # Only a worker can tell whether the user's code still does the same.
        due += [replace(unique[key], on_record=kept.inputs) for key, kept in outputs.items() if unique[key].may_change]
        if not due:
            return outputs
        if self.scheduler:
            finished = on_dask(_in_groups(due, 1), self.scheduler, self.wait, self.timeout, self._command)
        else:
            finished = on_processes(_in_groups(due, self.size), self._processes)
        bar = progress_bar("", self.progress, total=sum(map(cost, due)), bar_format=BAR, smoothing=0)
        try:
            with self.started(), closing(finished), bar:
                for done, (job, output) in enumerate(_by_seed(finished), start=len(unique) - len(due) + 1):
                    if output != UNCHANGED:
                        outputs[job.key] = output if output.result is None else keep(folder, job, output)
                        on_finish(job, outputs[job.key])
                    bar.set_description_str(f"{done}/{len(unique)} runs", refresh=False)
                    bar.update(cost(job))
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Finished runs are kept. Carry on with the same command.") from None
        return outputs


def _in_groups(jobs: Sequence[Job], workers: int) -> list[Job]:
    """Join the seeds of one setting where their learner stacks them, but leave a job for each worker."""

    def kin(job: Job) -> object:
        joins = job.task.for_groups and job.learner in STACKING and not job.may_change
        return (job.task, job.setting) if joins else job.key

    joined = []
    for seeds in grouped(jobs, kin).values():
        most = min(CPU_GROUP, ceil(len(jobs) / workers)) if seeds[0].device == "cpu" else GPU_GROUP
        parts = ceil(len(seeds) / most)
        joined += [replace(seeds[k], companions=tuple(j.seed for j in seeds[k + parts :: parts])) for k in range(parts)]
    return joined


def _by_seed(finished: Finished) -> Iterator[tuple[Job, Output]]:
    """A worker that died or hung gives one error for all the seeds of its job."""
    for job, output in finished:
        others = output.companions or [output] * len(job.companions)
        yield from zip(job.alone, [output._replace(companions=()), *others], strict=True)


def on_processes(jobs: Sequence[Job], processes: Sequence["WorkerProcess"]) -> Finished:
    idle = list(processes)  # there is one for each thread

    def run(job: Job) -> tuple[Job, Output]:
        process = idle.pop()
        output = process.run(job)
        idle.append(process)
        return job, output

    threads = ThreadPoolExecutor(len(processes))
    try:
        yield from (future.result() for future in as_completed(threads.submit(run, job) for job in jobs))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


class WorkerProcess:
    """It does one job at a time, so that a job can be stopped and shares no random state with another.

    It starts with its first job, and again after a crash or a timeout.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._process: BaseProcess | None = None
        self._lock, self._closed = threading.Lock(), False

    def run(self, job: Job) -> Output:
        for _ in range(MAX_CRASHES):
            try:
                return self._attempt(job)
            except (EOFError, ConnectionError):
                self._stop()
        return Output(None, DIED)

    def close(self) -> None:
        """From any thread. A job that is running fails."""
        self._closed = True
        self._stop()

    def _attempt(self, job: Job) -> Output:
        self._start()
        self._pipe.send(job)
        # The clock starts with the learner, since tables and language models may take any time.
        deadline, whole = inf, job.task.timed_whole
        while self._pipe.poll(None if (left := deadline - time.monotonic()) > LONGEST else max(left, 0)):
            if isinstance(output := self._pipe.recv(), Output):
                return output
            if left < 0:
                break
            if deadline == inf or not whole:
                deadline = time.monotonic() + self._timeout * (len(job.alone) if whole else 1)
        self._stop()
        slow = f"{'the run' if whole else 'a step'} took over {self._timeout:g} seconds"
        return Output(None, f"{TIMED_OUT}: {slow}. If it is only slow, raise --timeout.")

    def _start(self) -> None:
        with self._lock:
            if self._closed:
                raise EOFError
            if self._process is None:
                # Python forbids children to a daemon, such as Dask's worker, lest they be orphaned. Ours follow it.
                multiprocessing.current_process().daemon = False
                self._pipe, theirs = multiprocessing.Pipe()
                process = multiprocessing.get_context("spawn").Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
                theirs.close()
                self._process = process

    def _stop(self) -> None:
        with self._lock:
            if self._process:
                self._process.kill()
                self._process.join()
            self._process = None


def _serve(pipe: Connection) -> None:
    """Leave Ctrl-C to the parent, and don't outlive it."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    multiprocessing.current_process().daemon = False  # so that the user's code may start processes
    tqdm.set_lock(threading.RLock())  # its own is a semaphore of the system's, which a kill would leak
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):
        while True:
            output = execute(pipe.recv(), lambda: pipe.send(None))
            sys.stdout.flush()  # what the user's code printed, since the process ends by a kill
            pipe.send(output)


def on_dask(jobs: Sequence[Job], address: str, wait: float, timeout: float, command: str) -> Finished:
    with _connect(address) as client:
        topic, starts = f"feedback-games-{uuid.uuid4()}", Counter[str]()
        client.subscribe_topic(topic, lambda event: starts.update([event[1]]))
        # The scheduler itself hands a lost worker's job to another.
        given = (code_digest(), topic, timeout, command)
        futures = {client.submit(_on_worker, job, *given, pure=False): job for job in jobs}
        for _ in _polls(client, address, wait):
            for future, job in list(futures.items()):
                if output := _output(future, starts[job.key]):
                    yield futures.pop(future), output
            if not futures:
                return


def _output(future: Any, starts: int) -> Output | None:
    """None while the job is still to be done."""
    if starts > MAX_STARTS:
        future.cancel()
        return Output(None, OUTLASTED)
    try:
        return future.result(timeout=CONNECT_SECONDS) if future.done() else None
    except TimeoutError:  # its worker went before handing it over, so it runs again
        return None
    except Exception as error:
        return Output(None, f"The cluster lost it: {error}")


def _on_worker(job: Job, code: str, topic: str, timeout: float, command: str) -> Output:
    from distributed import get_worker

    if code != code_digest():
        return Output(None, "Its worker has another version of feedback-games. Install the same one everywhere.")
    get_worker().log_event(topic, job.key)
    # Threads would share PyTorch's random numbers, and can't be stopped. Each command starts with fresh modules.
    if getattr(_thread, "command", None) != command:
        _thread.command, _thread.process = command, WorkerProcess(timeout)  # the last one ends when its pipe closes
    process: WorkerProcess = _thread.process
    return process.run(job)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install ".[dask]", in the checkout.') from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}. Check it, or leave it out.") from None


def _polls(client: Any, address: str, wait: float) -> Iterator[None]:
    """Say when the cluster has no workers. The first may queue for any time, and their successors for `wait`."""
    had_workers, deadline = False, None
    while True:
        if client.status != "running" or client.nthreads():  # if the scheduler has gone, the futures say so
            had_workers, deadline = True, None
        elif deadline is None:  # counted from now, since asking a lost worker for a result may have taken long
            deadline = time.monotonic() + (wait if had_workers else inf)
            limit = f" for up to {wait:g} seconds" if had_workers else ""
            print(f"The cluster at {address} has no workers. Waiting{limit}.", file=sys.stderr, flush=True)
        elif time.monotonic() > deadline:
            raise InputError(
                f"The cluster at {address} has had no workers for {wait:g} seconds. Finished runs are kept. "
                "Start workers and run this again, or allow longer with --wait."
            )
        time.sleep(POLL_SECONDS)
        yield
