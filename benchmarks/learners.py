"""Every learner on every environment at its default settings: relative gap and seconds of training, over seeds."""

import argparse
from pathlib import Path
from statistics import median

from feedback_games.agents.learners.registry import LEARNERS
from feedback_games.envs.factory import GAMES
from feedback_games.train.reporting.tables import table
from feedback_games.train.sweeps.dispatch import run_jobs
from feedback_games.train.sweeps.jobs import Job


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
    return f"{100 * min(gaps):.2f} to {100 * max(gaps):.2f}, {seconds}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="the default learner gets at least 5")
    parser.add_argument("--out", type=Path, default=Path("runs/learners"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    grid = {
        (name, learner): [Job(name, learner, seed) for seed in range(max(arguments.seeds, 5 * (learner == "mmd")))]
        for name in GAMES
        for learner in LEARNERS
    }
    outputs = run_jobs([job for jobs in grid.values() for job in jobs], arguments.out, None, None, progress=True)
    lines = (
        [f"`{name}`", *(cell([outputs[job.key] for job in grid[name, learner]]) for learner in LEARNERS)]
        for name in GAMES
    )
    print(table(lines, ["gap in %", *LEARNERS], "pipe"))
