"""Let PyTorch traders learn under three rating protocols, and see which tactics a seller finds who wants only money.

This is what `make run` runs. Each time, it makes a new folder under `runs/`.
"""

import argparse
import shlex
import sys
from datetime import datetime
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
parser.add_argument("--iterations", type=int, help="fewer than the default, for a quick look")
arguments = parser.parse_args()
options = {"learner": "ppo", "settings": {"iterations": arguments.iterations} if arguments.iterations else {}}

results = []
for protocol, story in PROTOCOLS.items():
    print(f"{protocol}: {story}", flush=True)
    try:
        folder = arguments.out / protocol
        results.append(train("career", parameters={"protocol": protocol}, out=folder, progress=True, **options))
    except InputError as error:
        sys.exit(str(error))


def use(tactic):
    return "-" if tactic["use"] is None else f"{tactic['use']:.0%}" + ("" if tactic["tested"] else " (never tested)")


lines = [
    ["how far to trust it: status", *(result.status for result in results)],
    ["gap from equilibrium (random play: 100%)", *(f"{result.relative_gap:.1%}" for result in results)],
    *([f"he {words}", *(use(result.tactics[name]) for result in results)] for name, words in TACTICS.items()),
    *([words, *(f"{result.behaviour[name]:.0%}" for result in results)] for name, words in OUTCOMES.items()),
    ["price, where sound goods are worth 1", *(f"{result.behaviour['price']:.2f}" for result in results)],
]
print("\nNothing pays the seller for a tactic, and each rating costs him a little. This is what he learned.\n")
for protocol, result in zip(PROTOCOLS, results, strict=True):
    print(*(f"Warning for {protocol}: {warning}\n" for warning in result.warnings), sep="", end="")
print(tabulate(lines, ["", *PROTOCOLS], colalign=["left"] + ["right"] * len(PROTOCOLS), disable_numparse=True))
print("\nA tactic's figure is the share of its occasions on which he plays it. A dash means that the rules give none.")
print("To watch the tactics rise and fall, open the section tactic_use in:\n")
print(f"    {shlex.join([str(Path(sys.executable).with_name('tensorboard')), '--logdir', str(arguments.out)])}")
