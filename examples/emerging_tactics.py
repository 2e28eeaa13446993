"""Let PyTorch traders learn under three rating protocols, and see which tactics a seller finds who wants only money.

This is what `make run` runs. Each time, it makes a new folder under `runs/`.
"""

import argparse
import shlex
import sys
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from functools import partial, reduce
from multiprocessing import get_context
from operator import getitem
from pathlib import Path

from tabulate import tabulate

from feedback_games.envs import InputError
from feedback_games.train import train

PROTOCOLS = {
    "ebay_blind": "Neither trader sees the other's rating in time to answer it.",
    "ebay_classic": "Ratings show at once, and can always be answered.",
    "ebay_withdrawal": "The same, but the two may agree to withdraw their ratings.",
}
TACTICS = {
    "praising_first": "praises before he hears from her",
    "holding_back": "waits for her rating",
    "retaliation": "answers a negative with a negative",
    "bargaining": "then offers to withdraw both",
}
OUTCOMES = {
    "complaint_stands": "let-down buyers whose complaint stands",
    "cheating": "sales in which the seller cheats",
}


def train_all(arguments):
    """Each protocol in a process of its own. Only the last, which takes longest, shows its progress."""
    settings = {"iterations": arguments.iterations} if arguments.iterations else {}
    start = partial(train, "career", learner="ppo", seeds=arguments.seeds, settings=settings)
    with ProcessPoolExecutor(len(PROTOCOLS), get_context("spawn")) as pool:
        running = []
        for protocol, story in PROTOCOLS.items():
            print(f"{protocol}: {story}", flush=True)
            own = {"parameters": {"protocol": protocol}, "out": arguments.out / protocol}
            running.append(pool.submit(start, **own, progress=protocol == "ebay_withdrawal"))
        return [job.result() for job in running]


def table(results):
    def line(words, form, *keys):
        """For each protocol, the lowest and the highest seed's figure."""
        by_protocol = ([reduce(getitem, keys, run) for run in result.runs] for result in results)
        ends = ([] if None in figures else [min(figures), max(figures)] for figures in by_protocol)
        return [words, *(" to ".join(dict.fromkeys(format(end, form) for end in own)) or "-" for own in ends)]

    lines = [
        line("gap from equilibrium (random play: 100%)", ".1%", "relative_gap"),
        *(line(f"he {words}", ".0%", "tactics", name, "use") for name, words in TACTICS.items()),
        *(line(words, ".0%", "behaviour", name) for name, words in OUTCOMES.items()),
        line("price, where sound goods are worth 1", ".2f", "behaviour", "price"),
    ]
    return tabulate(lines, ["", *PROTOCOLS], colalign=["left"] + ["right"] * len(PROTOCOLS), disable_numparse=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs", f"tactics-{datetime.now():%Y%m%d-%H%M%S}"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--iterations", type=int, help="fewer than the default, for a quick look")
    arguments = parser.parse_args()
    try:
        results = train_all(arguments)
    except InputError as error:
        sys.exit(str(error))
    print("\nNothing pays the seller for a tactic, and each rating costs him a little.")
    print(f"This is what he learned, from the lowest of {arguments.seeds} seeds to the highest.\n")
    for protocol, result in zip(PROTOCOLS, results, strict=True):
        print(*(f"Warning for {protocol}: {warning}\n" for warning in result.warnings), sep="", end="")
    print(table(results))
    print("\nA tactic's figure is the share of its occasions on which he plays it. A dash means that there are none.")
    print("To watch the tactics rise and fall, open the section tactic_use in:\n")
    print(f"    {shlex.join([str(Path(sys.executable).with_name('tensorboard')), '--logdir', str(arguments.out)])}")
