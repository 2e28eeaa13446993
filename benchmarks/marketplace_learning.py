"""The default learner in the marketplace under each eBay protocol: relative gap, seconds and behaviour, over seeds."""

import argparse
from pathlib import Path
from statistics import median

from feedback_games.envs.stages import NAMES
from feedback_games.train.reporting.tables import table
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.jobs import Job
from feedback_games.train.sweeps.tasks import EXPERIMENT


def line(name, results):
    def span(values, digits):
        return " to ".join(dict.fromkeys(f"{end:.{digits}f}" for end in (min(values), max(values))))

    gaps = [100 * result["relative_gap"] for result in results]
    shown = [span([result["behaviour"][key] for result in results], 2) for key in ("cheating", "trade")]
    seconds = median(result["run"]["seconds"] for result in results)
    return [f"`{name}`", span(gaps, 1), f"{sum(gap <= 2 for gap in gaps)} of {len(gaps)}", f"{seconds:.0f}", *shown]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--protocol", action="append", choices=NAMES, help="only this one; repeatable")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/marketplace-learning"))
    arguments = parser.parse_args()
    names = arguments.protocol or [name for name in NAMES if name.startswith("ebay_")]
    jobs = {
        name: [Job("marketplace", EXPERIMENT, n, {"protocol": name}, learner="mmd") for n in range(arguments.seeds)]
        for name in names
    }
    ordered = sorted((job for seeds in jobs.values() for job in seeds), key=lambda job: job.seed)
    outputs = Workers(arguments.workers, progress=True).run(ordered, arguments.out)
    lines = [line(name, [outputs[job.key].result["results"][0] for job in seeds]) for name, seeds in jobs.items()]
    print(table(lines, ["protocol", "gap in %", "within 2%", "seconds", "cheating", "trade"], "pipe"))
