"""How often `calibrate`'s 90% intervals for blind rating hold the truth, on logs simulated from known motives."""

import argparse
import runpy
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from feedback_games.equilibria.estimation.priors import Prior
from feedback_games.train import calibrate, solve

OUTCOMES = ("complaint_stands", "buyer_rates", "seller_rates", "buyer_positive", "informativeness")
TRADES = 30_000
write_log = runpy.run_path(str(Path(__file__).parents[1] / "tests/train/simulated_logs.py"))["write_log"]


def trial(seed, rules, starts):
    """By outcome: whether the interval holds the truth, and its width. The motives are drawn from the prior."""
    prior = Prior({})
    truth = prior.motives(np.random.default_rng([7, seed]).normal(size=len(prior.free)), prior.absences[seed % 4])
    with TemporaryDirectory() as folder:
        logs = [Path(folder, f"{name}.csv") for name in rules]
        for place, (path, name) in enumerate(zip(logs, rules, strict=True)):
            write_log(path, name, truth, TRADES, [seed, place])
        found = calibrate(log=logs, rules=rules, trades=TRADES, protocols=["ebay_blind"], starts=starts, period_days=1)
    real, spans = solve("ebay_blind", parameters=truth, noise=0.05).behaviour, found.predictions["ebay_blind"]
    lines = [(spans[n]["low"] <= real[n] <= spans[n]["high"], spans[n]["high"] - spans[n]["low"]) for n in OUTCOMES]
    print(seed, found.fits_the_data, len(found.fits), np.round(lines, 3).tolist(), flush=True)
    return lines


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=20)
    parser.add_argument("--starts", type=int, default=8)
    parser.add_argument("--also", action="append", default=[], help="other rules, under which there is a second log")
    arguments = parser.parse_args()
    found = np.array(
        [trial(seed, ["ebay_classic", *arguments.also], arguments.starts) for seed in range(arguments.logs)]
    )
    for name, (covered, width) in zip(OUTCOMES, found.mean(axis=0), strict=True):
        print(f"{name}: covered {covered:.0%}, mean width {width:.3f}")
