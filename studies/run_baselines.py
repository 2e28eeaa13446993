"""Run our own learners on the benchmark, store the runs in the package, and write results/benchmark.

It takes about an hour and a half on two cores, and resumes from its folder. Then run `python docs/generate.py`.
"""

import argparse
import json
import shutil
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from feedback_games.agents.learners.registry import LEARNERS
from feedback_games.train import benchmark
from feedback_games.train.benchmarking.suite import (
    BASELINES,
    MILLION,
    QUICK_DIVISOR,
    QUICK_SEEDS,
    SEEDS,
    TASKS,
    TIERS,
    record_of,
)
from feedback_games.train.runs.folder import versions
from feedback_games.train.sweeps.dispatch import Workers

PUBLISHED = Path(__file__).parents[1] / "results/benchmark"
FILES = ("runs.csv", "gaps.csv", "curves.csv", "equilibria.csv", "gaps.png", "equilibria.png")
FAST = ("mmd", "ppo", "nfsp", "q-learning")
# The small tier also runs at other budgets. Stable-Baselines3 would take hours at those.
OTHER_BUDGETS = {10 * MILLION: FAST, 100 * MILLION: ("mmd", "q-learning")}


def plan():
    """Each run, as its task, learner, seed and budget."""
    for task, learner in product(TASKS, LEARNERS):
        small = task.tier == "small"
        seeds = {
            task.decisions: SEEDS,
            task.decisions // QUICK_DIVISOR: SEEDS if small and learner in FAST else QUICK_SEEDS,
        }
        seeds |= {budget: SEEDS for budget, learners in OTHER_BUDGETS.items() if small and learner in learners}
        yield from ((task, learner, seed, budget) for budget, count in seeds.items() for seed in range(count))


def rounded(value):
    """Six digits, which keeps the file small."""
    if isinstance(value, dict):
        return {key: rounded(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(rounded, value))
    return float(f"{value:.6g}") if isinstance(value, float) else value


def publish(records):
    lines = ",\n".join(json.dumps(rounded(record), separators=(",", ":")) for record in records)
    BASELINES.write_text(f'{{"format": 1, "versions": {json.dumps(versions())}, "runs": [\n{lines}\n]}}\n')
    PUBLISHED.mkdir(exist_ok=True)
    with TemporaryDirectory() as folder:
        benchmark(tier=TIERS, out=folder)
        for name in FILES:
            shutil.copy(Path(folder, name), PUBLISHED)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/baselines"))
    arguments = parser.parse_args()
    runs = list(plan())
    jobs = [task.job(learner, seed, budget, {}) for task, learner, seed, budget in runs]
    outputs = Workers(arguments.workers, progress=True).run(jobs, arguments.out)
    publish([record_of(*run, outputs[job.key]) for run, job in zip(runs, jobs, strict=True)])
