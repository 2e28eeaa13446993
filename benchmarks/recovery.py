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
    """By outcome: if the interval holds the truth, which the prior gives; its width; and the best story's error."""
    prior = Prior({})
    truth = prior.motives(np.random.default_rng([7, seed]).normal(size=len(prior.free)), prior.absences[seed % 4])
    with TemporaryDirectory() as folder:
        logs = {name: Path(folder, f"{name}.csv") for name in rules}
        for place, (name, path) in enumerate(logs.items()):
            write_log(path, name, truth, TRADES, [seed, place])
        rules = [name for name in rules if len(logs[name].read_text().splitlines()) > 1]  # without those that are empty
        logs = [logs[name] for name in rules]
        found = calibrate(log=logs, rules=rules, trades=TRADES, protocols=["ebay_blind"], starts=starts, period_days=1)
    real, spans = solve("ebay_blind", parameters=truth, noise=0.05).behaviour, found.predictions["ebay_blind"]
    ends = [(spans[n]["low"], spans[n]["high"], spans[n]["best"], real[n]) for n in OUTCOMES]
    lines = [(low <= true <= high, high - low, abs(best - true)) for low, high, best, true in ends]
    print(seed, found.fits_the_data, len(found.fits), np.round(lines, 3).tolist(), flush=True)
    return lines


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--starts", type=int, default=8)
    parser.add_argument("--also", action="append", default=[], help="other rules, under which there is a second log")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.logs)
    found = np.array([trial(seed, ["ebay_classic", *arguments.also], arguments.starts) for seed in seeds])
    near = (found[..., 2] <= 0.05).mean(axis=0)
    for name, (covered, width, _), share in zip(OUTCOMES, found.mean(axis=0), near, strict=True):
        print(f"{name}: covered {covered:.0%}, mean width {width:.3f}, best story within 0.05 in {share:.0%}")
