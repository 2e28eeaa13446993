"""Let PyTorch traders learn under three rating protocols, and see which tactics a seller finds who wants only money.

This is what `make run` runs. Each time, it makes a new folder under `runs/`.
"""

import argparse
import shlex
import sys
from datetime import datetime
from functools import reduce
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

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("runs", f"tactics-{datetime.now():%Y%m%d-%H%M%S}"))
parser.add_argument("--seeds", type=int, default=4)
parser.add_argument("--iterations", type=int, default=610, help="of 8,192 decisions each; ppo's own default is 1,220")
arguments = parser.parse_args()
options = {
    "learner": "ppo",
    "seeds": arguments.seeds,
    "settings": {"iterations": arguments.iterations},
    "progress": True,
}

results = []
for protocol, story in PROTOCOLS.items():
    print(f"{protocol}: {story}", flush=True)
    try:
        results.append(train("career", parameters={"protocol": protocol}, out=arguments.out / protocol, **options))
    except InputError as error:
        sys.exit(str(error))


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
print("\nNothing pays the seller for a tactic, and each rating costs him a little.")
print(f"This is what he learned, from the lowest of {arguments.seeds} seeds to the highest.\n")
for protocol, result in zip(PROTOCOLS, results, strict=True):
    print(*(f"Warning for {protocol}: {warning}\n" for warning in result.warnings), sep="", end="")
print(tabulate(lines, ["", *PROTOCOLS], colalign=["left"] + ["right"] * len(PROTOCOLS), disable_numparse=True))
print("\nA tactic's figure is the share of its occasions on which he plays it. A dash means that the rules give none.")
print("To watch the tactics rise and fall, open the section tactic_use in:\n")
print(f"    {shlex.join([str(Path(sys.executable).with_name('tensorboard')), '--logdir', str(arguments.out)])}")
