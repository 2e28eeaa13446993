"""Train traders who were fitted to eBay's data of 1999, under its classic rules and under blind rating.

Each time, it makes a new folder under `runs/`.
"""

import argparse
import shlex
import sys
from datetime import datetime
from pathlib import Path

from feedback_games.envs import InputError
from feedback_games.train import train
from feedback_games.train.figures import comparison_figure, save
from feedback_games.train.reporting import behaviour_table, sources

TRADERS = {"motives": "ebay_1999_fear"}  # buyers who fear retaliation
STATISTICS = (
    *("buyer_rates", "seller_rates", "buyer_earlier", "seller_earlier", "buyer_positive", "seller_positive"),
    *("negative_answered", "rating_correlation", "complaint_stands"),
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("runs", f"compare-{datetime.now():%Y%m%d-%H%M%S}"))
parser.add_argument("--iterations", type=int, help="fewer than the default, for a quick look")
arguments = parser.parse_args()
settings = {"iterations": arguments.iterations} if arguments.iterations else {}

results = {}
for game in ("ebay_classic", "ebay_blind"):
    try:
        results[game] = train(game, parameters=TRADERS, out=arguments.out / game, settings=settings, progress=True)
    except InputError as error:
        sys.exit(str(error))
    print(f"\n{game}\n\n{behaviour_table(results[game], STATISTICS)}\n")

before, after = (result.equilibrium["behaviour"] for result in results.values())
changes = (f"{name} from {before[name]:.0%} to {after[name]:.0%}" for name in ("complaint_stands", "buyer_rates"))
print(f"What blind rating changes for ebay_1999_fear: {', and '.join(changes)}.")
print("Other traders fit the same data, and would answer otherwise. `feedback-games compare` ranks rules across many.")

plot = arguments.out / "comparison.png"
save(comparison_figure({game: sources(result) for game, result in results.items()}, STATISTICS), plot)
print(f"\nThe plot is in {plot}. To see the runs:\n")
print(f"    {shlex.join([str(Path(sys.executable).with_name('tensorboard')), '--logdir', str(arguments.out)])}")
