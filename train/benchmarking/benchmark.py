"""Score learners on the suite, beside the stored baselines."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from feedback_games.agents.files import write_json
from feedback_games.agents.learners.registry import LEARNERS, learner_name
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.user_files import is_file_spec, without_code
from feedback_games.train.benchmarking import suite
from feedback_games.train.benchmarking.figures import write_figures
from feedback_games.train.benchmarking.result import Benchmark, write_tables
from feedback_games.train.benchmarking.suite import Line, record_of, task_figures
from feedback_games.train.runs.planning import Plan, budget_of, kind_of
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.records import MARKS, folder_name, short_name, workplace
from feedback_games.train.sweeps.timeouts import BENCHMARK_TIMEOUT, WAIT_SECONDS

OWNER = MARKS["benchmark"]
FAILED = {"overspent": "overspent the budget", "nan": "gave NaN", "idle": "played nothing"}  # or "crashed" or "hung"


def benchmark(
    learner: str | type | Sequence[str | type] = (),
    *,
    tier: str | Sequence[str] | None = None,
    quick: bool = False,
    decisions: int | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    timeout: float = BENCHMARK_TIMEOUT,
    device: str = "cpu",
    progress: bool = False,
) -> Benchmark:
    """Train learners on a tier's tasks, and set their gaps and equilibria beside those of our own learners.

    Workers are fresh processes, so a script must call this under `if __name__ == "__main__":`.

    Args:
        learner: A name, "file.py:Class" or a class, or a list of them. With none, it gives only the baselines.
        tier: "small", "medium" or "large", or a list of them. It is "small" unless given.
        quick: Whether to use two seeds, and a tenth of each budget.
        decisions: One budget for every task, in place of its own.
        settings: Settings for each of the learners that you name.
        out: The folder for the tables and figures. Runs that it already holds are kept, so a benchmark resumes.
        workers: The number of local processes. It is one for each core unless given.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        wait: The seconds to wait for new workers, once a cluster has lost all.
        timeout: The seconds that a learner may take for one step, such as an iteration, before its run fails.
        device: Where the learners work that can leave the CPU: "cpu", "cuda" or "cuda:K".
        progress: Whether to show a progress bar.
    """
    tiers, settings = _tiers(tier), without_code(settings or {})
    pool = Workers(workers, scheduler, wait, progress, timeout)
    decisions = None if decisions is None else budget_of(decisions)
    seeds, divisor = (suite.QUICK_SEEDS, suite.QUICK_DIVISOR) if quick else (suite.SEEDS, 1)
    budgets = [(task, decisions or task.decisions // divisor) for task in suite.TASKS if task.tier in tiers]
    specs = _specs(learner, settings, min(budget for _, budget in budgets))
    plan = [(task, name, seed, budget) for task, budget in budgets for name in specs for seed in range(seeds)]
    jobs = pool.on_device([task.job(specs[name], seed, n, settings) for task, name, seed, n in plan], device)
    folder = Path(out) if out is not None else _default_folder(tiers, quick, decisions, specs)
    with workplace("benchmark", folder):
        if not (folder / OWNER).exists():
            write_json(folder / OWNER, {})
        outputs = pool.run(jobs, folder, cost=lambda job: job.decisions or 0)
        records = [record_of(*run, outputs[job.key]) for run, job in zip(plan, jobs, strict=True)]
        tasks = [task_figures(task, budget, seeds, records) for task, budget in budgets]
        failures = [record for record in records if record["outcome"] not in (suite.FINISHED, "unsuited")]
        warnings = list(_warnings(tasks, failures, quick, decisions))
        scored = Benchmark(suite.VERSION, tasks, failures, str(folder), warnings)
        write_json(folder / OWNER, scored.to_json())
        write_tables(scored, folder)
        write_figures(scored, folder)
    return scored


def _tiers(tier: str | Sequence[str] | None) -> list[str]:
    chosen = [tier] if isinstance(tier, str) else list(tier or suite.TIERS[:1])
    for name in (name for name in chosen if name not in suite.TIERS):
        raise unknown("tier", name, suite.TIERS)
    return [name for name in suite.TIERS if name in chosen]


def _specs(learner: Any, settings: Mapping[str, Any], budget: int) -> dict[str, str]:
    """By the name that tables show: what a worker needs to find the learner. All are checked before any runs."""
    given = learner if isinstance(learner, list | tuple) else [learner]
    if settings and not given:
        raise InputError("Settings are for the learners that you name, and the baselines are fixed. Add --learner.")
    for one in given:
        if isinstance(one, Mapping):
            raise InputError(f"The benchmark is self-play, so it takes no learners by role. Give one, and not {one}.")
        Plan(one, settings, budget=budget).attempts(kind_of(one))
        if isinstance(one, type) and not is_file_spec(without_code(one)):
            raise InputError(f"Workers can't find {one.__name__} in a script or notebook. Move it to a file.")
    specs: list[str] = list(dict.fromkeys(map(without_code, given)))
    changed = "".join(f",{key}={value}" for key, value in settings.items())
    return {_shown_name(spec, specs) + changed: spec for spec in specs}


def _shown_name(spec: str, specs: Sequence[str]) -> str:
    """A user's learner goes by its class, with as much of its path as tells it from the others and from ours."""

    def names(one: str) -> list[str]:
        parts = Path(one).parts
        return [learner_name(one), *("/".join(parts[-length:]) for length in range(1, len(parts) + 1))]

    taken = {name for other in (*specs, *LEARNERS) if other != spec for name in names(other)}
    return next((name for name in names(spec) if name not in taken), spec)


def _default_folder(tiers: Sequence[str], quick: bool, decisions: int | None, specs: Mapping[str, str]) -> Path:
    """Another choice gets another folder, so that it overwrites no tables."""
    files = [spec for spec in specs.values() if is_file_spec(spec)]
    parts = ["benchmark", *tiers, *["quick"] * quick, *[str(decisions)] * bool(decisions), *specs]
    parts += [hashlib.sha256(repr(files).encode()).hexdigest()[:6]] * bool(files)
    return Path("runs", short_name(folder_name("-".join(parts))))


def _warnings(tasks: Sequence[Line], failures: Sequence[Line], quick: bool, decisions: int | None) -> Iterator[str]:
    if quick:
        yield "This is a quick run of two seeds, to see that all works. Its figures are not for citing."
    if decisions:
        yield f"The budget is {decisions:,} decisions, in place of the suite's."
    if alone := [task["name"] for task in tasks if not any(found["stored"] for found in task["learners"].values())]:
        yield f"No baseline is stored at this budget for {', '.join(alone)}. Name ours with --learner to run them."
    for (name, outcome), count in Counter((line["learner"], line["outcome"]) for line in failures).items():
        yield f"{name} {FAILED.get(outcome, outcome)} in {count} of its runs. Its means leave those out."
    for name in dict.fromkeys(n for task in tasks for n, found in task["learners"].items() if not found["exact"]):
        yield f"Some gaps of {name} are lower bounds or estimates, since its policies keep memory or mix. See runs.csv."
