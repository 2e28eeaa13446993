"""Run jobs on local processes or a Dask cluster, and keep each result as soon as it arrives."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

from feedback_games.agents.progress import progress_bar
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.train.sweeps.cluster import on_dask
from feedback_games.train.sweeps.jobs import UNCHANGED, Job, Output
from feedback_games.train.sweeps.processes import on_processes
from feedback_games.train.sweeps.records import keep, on_record
from feedback_games.train.sweeps.timeouts import WAIT_SECONDS

BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"


@dataclass(frozen=True)
class Workers:
    """Who does a command's jobs. The fields are the arguments that `sweep` documents."""

    count: int | None = None
    scheduler: str | None = None
    wait: float = WAIT_SECONDS
    progress: bool = False
    timeout: float = inf

    def __post_init__(self) -> None:
        if self.count is not None:
            whole_number("workers", self.count, 1, 1024)
        if not self.wait >= 0:
            raise InputError(f"wait can't be {self.wait}: it must be a number of seconds from 0.")
        if self.timeout != inf:
            positive_number("timeout", self.timeout)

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
            finished = on_dask(due, self.scheduler, self.wait, self.timeout)
        else:
            finished = on_processes(due, self.count or usable_cores(), self.timeout)
        bar = progress_bar("", self.progress, total=sum(map(cost, due)), bar_format=BAR, smoothing=0)
        try:
            with closing(finished), bar:
                for done, (job, output) in enumerate(finished, start=len(unique) - len(due) + 1):
                    if output != UNCHANGED:
                        outputs[job.key] = output if output.result is None else keep(folder, job, output)
                        on_finish(job, outputs[job.key])
                    bar.set_description_str(f"{done}/{len(unique)} runs", refresh=False)
                    bar.update(cost(job))
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Finished runs are kept. Carry on with the same command.") from None
        return outputs


def usable_cores() -> int:
    """Those that this process may run on, which a batch system or `taskset` may limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
