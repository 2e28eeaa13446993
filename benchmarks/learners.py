"""Every learner on every environment at its default settings: relative gap and seconds of training, over seeds."""

import argparse
from pathlib import Path
from statistics import median

from feedback_games.agents.learners.registry import LEARNERS
from feedback_games.envs.factory import GAMES
from feedback_games.train.reporting.tables import table
from feedback_games.train.sweeps.dispatch import run_jobs
from feedback_games.train.sweeps.jobs import Job, Task

SEEDS = {"mmd": 5, "ppo": 5, "sb3-dqn": 2}
UNTUNED = [  # chosen after the defaults were fixed
    ("ebay_blind_withdrawal", {"periods": 4, "busy": 0.2, "seller_loss": 1}),
    ("ebay_classic", {"motives": "ebay_1999"}),
    ("confess", {"committed": 0.2}),
    ("effort", {"effort_cost": 0.55, "periods": 3}),
    ("rebate", {"periods": 4, "prior": 0.3}),
]


def cell(outputs):
    if any(output.error for output in outputs):
        return "refused" if all("can't train" in (output.error or "") for output in outputs) else "error"
    results = [output.result for output in outputs]
    seconds = f"{median(result['run']['seconds'] for result in results):.0f} s"
    if results[0]["relative_gap"] is None:  # the market: a deviator's gain, as a share of the payoff
        gaps = [
            max(gain / abs(result["payoffs"][agent]) for agent, gain in result["gains"].items()) for result in results
        ]
    else:
        gaps = [result["relative_gap"] for result in results]
    return " to ".join(f"{100 * gap:.2f}" for gap in sorted({min(gaps), max(gaps)})) + f", {seconds}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--learner", action="append", choices=LEARNERS, help="only this one; repeatable")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/learners"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    learners, games = arguments.learner or list(LEARNERS), [*((name, {}) for name in GAMES), *UNTUNED]
    grid = [
        [
            [
                Job(name, Task.TRAIN, seed, changes, learner=learner)
                for seed in range(1 if changes or name.startswith("market") else SEEDS.get(learner, 1))
            ]
            for learner in learners
        ]
        for name, changes in games
    ]
    jobs = sorted((job for line in grid for seeds in line for job in seeds), key=lambda job: job.seed)
    outputs = run_jobs(jobs, arguments.out, arguments.workers, None, progress=True)
    lines = (
        [
            f"`{name}` " + ", ".join(f"{key}={value}" for key, value in changes.items()),
            *(cell([outputs[job.key] for job in seeds]) for seeds in line),
        ]
        for (name, changes), line in zip(games, grid, strict=True)
    )
    print(table(lines, ["gap in %", *learners], "pipe"))
