"""A process that does one job at a time, so that a job can be stopped and shares no random state with another."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from tqdm import tqdm

from feedback_games.train.sweeps.jobs import Finished, Job, Output
from feedback_games.train.sweeps.worker import execute

MAX_CRASHES = 3  # a job that was running when this many workers died is blamed for it
DIED = f'Its worker died {MAX_CRASHES} times. It may lack memory, or your script an `if __name__ == "__main__":`.'
TIMED_OUT = "It timed out"
LONGEST = 2e6  # seconds, since `poll` counts milliseconds in 32 bits


def on_processes(jobs: Sequence[Job], count: int, timeout: float) -> Finished:
    processes = [WorkerProcess(timeout) for _ in range(count)]
    idle = list(processes)  # there is one for each thread

    def run(job: Job) -> tuple[Job, Output]:
        process = idle.pop()
        output = process.run(job)
        idle.append(process)
        return job, output

    threads = ThreadPoolExecutor(count)
    try:
        yield from (future.result() for future in as_completed(threads.submit(run, job) for job in jobs))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.close()


class WorkerProcess:
    """It starts with its first job, and again after a crash or a timeout."""

    def __init__(self, timeout: float) -> None:
        self._timeout = None if timeout > LONGEST else timeout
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
        limit = None  # the clock starts with the learner, since tables and language models may take any time
        while self._pipe.poll(limit):
            if isinstance(output := self._pipe.recv(), Output):
                return output
            limit = self._timeout
        self._stop()
        return Output(None, f"{TIMED_OUT}: a step took over {limit:g} seconds. If it is only slow, raise --timeout.")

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
