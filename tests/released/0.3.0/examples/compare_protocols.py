"""Train traders who were fitted to eBay's data of 1999, and see what each story about them says of blind rating.

Each time, it makes a new folder under `runs/`.
"""

import argparse
import shlex
import sys
from datetime import datetime
from pathlib import Path

from feedback_games.envs import InputError
from feedback_games.train import solve, train
from feedback_games.train.figures import comparison_figure, save
from feedback_games.train.reporting import behaviour_table, sources

NOISE = 0.05  # with which they were fitted
STORIES = {
    "ebay_1999_fear": "Buyers keep quiet because they fear retaliation.",
    "ebay_1999_reluctance": "Buyers are busy, and dislike giving negatives anyway.",
}
STATISTICS = (
    *("buyer_rates", "seller_rates", "buyer_earlier", "seller_earlier", "buyer_positive", "seller_positive"),
    *("negative_answered", "rating_correlation", "complaint_stands"),
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("runs", f"compare-{datetime.now():%Y%m%d-%H%M%S}"))
parser.add_argument("--iterations", type=int, help="fewer than the default, for a quick look")
arguments = parser.parse_args()
settings = {"iterations": arguments.iterations} if arguments.iterations else {}

panels, forecasts = {}, []
for motives, story in STORIES.items():
    traders = {"parameters": {"motives": motives}, "noise": NOISE}
    try:
        result = train("ebay_classic", out=arguments.out / motives, settings=settings, progress=True, **traders)
    except InputError as error:
        sys.exit(str(error))
    panels[motives] = sources(result)
    print(f"\n{motives}, under eBay's classic rules. {story}\n\n{behaviour_table(result, STATISTICS)}\n")
    before, after = result.equilibrium["behaviour"], solve("ebay_blind", **traders).behaviour
    changes = (f"{name} from {before[name]:.0%} to {after[name]:.0%}" for name in ("complaint_stands", "buyer_rates"))
    forecasts.append(f"  {motives}: {', and '.join(changes)}")

plot = arguments.out / "comparison.png"
save(comparison_figure(panels, STATISTICS), plot)
print("Both stories fit the data. They disagree on what blind rating (ebay_blind) would change:", *forecasts, sep="\n")
print(f"\nThe plot is in {plot}. To see the runs:\n")
print(f"    {shlex.join([str(Path(sys.executable).with_name('tensorboard')), '--logdir', str(arguments.out)])}")
