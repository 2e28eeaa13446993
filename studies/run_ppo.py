"""Measure how reliably `ppo` reaches an equilibrium, and what each of its parts is worth. Writes results/ppo.json.

It takes about 40 minutes on two cores, and resumes from its folder. Then run `python docs/generate.py`.
"""

import argparse
import json
from pathlib import Path

from feedback_games.train.runs.folder import versions
from feedback_games.train.scoring.across_seeds import welfare_of
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.jobs import Job
from feedback_games.train.sweeps.tasks import EXPERIMENT

PUBLISHED = Path(__file__).parents[1] / "results/ppo.json"
# The settings were chosen on seeds from 100 up, and on none of these parameters but the games' defaults.
OTHER_MARKET = {"patience": 0.96, "bad_apples": 0.35, "accidents": 0.12}
# Each has its game, parameters and number of seeds, and gets the default 10 million decisions.
RELIABILITY = {
    "`career`, classic": ("career", OTHER_MARKET, 16),
    "`career`, blind": ("career", OTHER_MARKET | {"protocol": "ebay_blind"}, 16),
    "`career`, withdrawal": ("career", OTHER_MARKET | {"protocol": "ebay_withdrawal"}, 16),
    "`career`, `memory=52`": ("career", {"memory": 52}, 16),
    **{f"`{name}`": (name, {}, 20) for name in ("ebay_classic", "ebay_deadline", "ebay_blind_withdrawal", "confess")},
    "`effort`, `effort_cost=0.6`": ("effort", {"effort_cost": 0.6}, 20),
}
# Each has its game, parameters, decisions and seeds.
ABLATED = {
    "`effort`": ("effort", {"effort_cost": 0.6}, 3_000_000, 8),
    "`ebay_deadline`": ("ebay_deadline", {}, 2_000_000, 8),
    "`career`": ("career", OTHER_MARKET, 5_000_000, 8),
    "`memory=52`": ("career", {"memory": 52}, None, 16),
}
ABLATIONS = {
    "nothing": {},
    "action values": {"action_values": False},
    "the magnet": {"magnet": 0},
    "that, and averaging": {"magnet": 0, "averaging": 0},
    "the barrier": {"barrier": 0},
    "balance": {"balance": 0},
}
ON_LONG_RECORDS = list(ABLATIONS)[:2]  # a run there takes much longer


def plan():
    """Each job, under its case and what it leaves out."""
    for case, (name, parameters, seeds) in RELIABILITY.items():
        yield from ((case, None, Job(name, EXPERIMENT, seed, parameters, learner="ppo")) for seed in range(seeds))
    for case, (name, parameters, decisions, seeds) in ABLATED.items():
        for without in ON_LONG_RECORDS if "memory" in parameters else ABLATIONS:
            for seed in range(seeds):
                settings = ABLATIONS[without]
                yield case, without, Job(name, EXPERIMENT, seed, parameters, settings, {}, "ppo", decisions=decisions)


def line(case, without, result):
    figures = {"gap": result["relative_gap"], "welfare": welfare_of(result["payoffs"], result["behaviour"])}
    figures = {name: round(value, 5) for name, value in (figures | {"seconds": result["run"]["seconds"]}).items()}
    return {"case": case, "without": without, "seed": result["run"]["seed"], **figures}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/ppo"))
    arguments = parser.parse_args()
    runs = list(plan())
    outputs = Workers(arguments.workers, progress=True).run([job for *_, job in runs], arguments.out)
    lines = (line(case, without, outputs[job.key].result["results"][0]) for case, without, job in runs)
    text = ",\n".join(map(json.dumps, lines))
    PUBLISHED.write_text(f'{{"format": 1, "versions": {json.dumps(versions())}, "runs": [\n{text}\n]}}\n')
