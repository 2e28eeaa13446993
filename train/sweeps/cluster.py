"""Run jobs on a Dask cluster."""

import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from feedback_games.envs.core.errors import InputError
from feedback_games.train.scoring.fingerprints import code_digest
from feedback_games.train.sweeps.jobs import Finished, Job, Output
from feedback_games.train.sweeps.processes import WorkerProcess

CONNECT_SECONDS = 15
POLL_SECONDS = 0.5
MAX_STARTS = 5  # Dask blames no job for a worker that retires, and would start one that outlasts them all for ever
OUTLASTED = (
    f"It was started {MAX_STARTS} times, and each worker left before it ended. Raise the workers' --lifetime, or "
    "shorten the run."
)
_thread = threading.local()  # of a Dask worker


def on_dask(jobs: Sequence[Job], address: str, wait: float, timeout: float) -> Finished:
    with _connect(address) as client:
        topic, starts = f"feedback-games-{uuid.uuid4()}", Counter[str]()
        client.subscribe_topic(topic, lambda event: starts.update([event[1]]))
        # The scheduler itself hands a lost worker's job to another.
        futures = {client.submit(_on_worker, job, code_digest(), topic, timeout, pure=False): job for job in jobs}
        for _ in _polls(client, address, wait):
            for future in list(futures):
                if output := _output(future, starts[futures[future].key]):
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


def _polls(client: Any, address: str, wait: float) -> Iterator[None]:
    """Say when the cluster has no workers. The first may queue for any time, and their successors for `wait`."""
    last_worker, told = None, False
    while True:
        if client.status != "running" or client.nthreads():  # if the scheduler has gone, the futures say so
            last_worker, told = time.monotonic(), False
        elif last_worker is not None and time.monotonic() - last_worker > wait:
            raise InputError(
                f"The cluster at {address} has had no workers for {wait:g} seconds. Finished runs are kept. "
                "Start workers and run this again, or allow longer with --wait."
            )
        elif not told:
            limit = "" if last_worker is None else f" for up to {wait:g} seconds"
            print(f"The cluster at {address} has no workers. Waiting{limit}.", file=sys.stderr, flush=True)
            told = True
        time.sleep(POLL_SECONDS)
        yield
