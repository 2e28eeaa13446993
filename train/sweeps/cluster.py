"""Run jobs on a Dask cluster."""

import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Generator, Sequence
from queue import Empty, SimpleQueue
from typing import Any

from feedback_games.envs.core.errors import InputError
from feedback_games.train.scoring.fingerprints import code_digest
from feedback_games.train.sweeps.jobs import Job, Output
from feedback_games.train.sweeps.processes import WorkerProcess

CONNECT_SECONDS = 15
POLL_SECONDS = 2.0
MAX_STARTS = 5  # Dask blames no job for a worker that retires, and would start one that outlasts them all for ever
OUTLASTED = (
    f"It was started {MAX_STARTS} times, and each worker left before it ended. Raise the workers' --lifetime, or "
    "shorten the run."
)
_thread = threading.local()  # of a Dask worker


def on_dask(
    jobs: Sequence[Job], address: str, wait: float, timeout: float
) -> Generator[tuple[Job, Output], None, None]:
    with _connect(address) as client:
        topic, starts = f"feedback-games-{uuid.uuid4()}", Counter[str]()
        client.subscribe_topic(topic, lambda event: starts.update([event[1]]))
        # The scheduler itself hands a lost worker's job to another.
        futures = {client.submit(_on_worker, job, code_digest(), topic, timeout, pure=False): job for job in jobs}
        finished: SimpleQueue[Any] = SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        watch = _Watch(client, address, wait)
        while futures:
            watch.look()
            for future in [future for future, job in futures.items() if starts[job.key] > MAX_STARTS]:
                future.cancel()
                yield futures.pop(future), Output(None, OUTLASTED)
            try:
                future = finished.get(timeout=POLL_SECONDS)
                output = future.result(timeout=CONNECT_SECONDS)
            except Empty:
                continue
            except TimeoutError:  # its worker went before handing it over, so it runs again
                future.add_done_callback(finished.put)
                continue
            except Exception as error:
                output = Output(None, f"The cluster lost it: {error}")
            if future in futures:
                yield futures.pop(future), output


def _on_worker(job: Job, code: str, topic: str, timeout: float) -> Output:
    from distributed import get_worker

    if code != code_digest():
        return Output(None, "Its worker has another version of feedback-games. Install the same one everywhere.")
    get_worker().log_event(topic, job.key)
    # Threads would share PyTorch's random numbers, and can't be stopped. Each command starts with fresh modules.
    if getattr(_thread, "topic", None) != topic:
        _thread.topic, _thread.process = topic, WorkerProcess(timeout)  # the last one ends when its pipe closes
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
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Check the address, or leave it out."
        ) from None


class _Watch:
    """Says when the cluster has no workers. The first may queue for any time, and their successors for `wait`."""

    def __init__(self, client: Any, address: str, wait: float) -> None:
        self.client, self.address, self.wait = client, address, wait
        self.last_worker: float | None = None
        self.told = False

    def look(self) -> None:
        if self.client.status != "running":  # the scheduler has gone, and the futures say so
            return
        if self.client.nthreads():
            self.last_worker, self.told = time.monotonic(), False
        elif self.last_worker is not None and time.monotonic() - self.last_worker > self.wait:
            raise InputError(
                f"The cluster at {self.address} has had no workers for {self.wait:g} seconds. Finished runs are kept. "
                "Start workers and run this again, or allow longer with --wait."
            )
        elif not self.told:
            limit = "" if self.last_worker is None else f" for up to {self.wait:g} seconds"
            print(f"The cluster at {self.address} has no workers. Waiting{limit}.", file=sys.stderr, flush=True)
            self.told = True
