"""Train on eBay's classic rules and on blind rating, and set what is learned beside the equilibrium.

This is what `make run` runs. Each time, it makes a new folder under `runs/`.
"""

import argparse
import shlex
import sys
from datetime import datetime
from pathlib import Path

from feedback_games.envs import InputError, make_rules
from feedback_games.train import train
from feedback_games.train.figures import comparison_figure, save
from feedback_games.train.reporting import behaviour_table, conclusion, sources

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("runs", f"compare-{datetime.now():%Y%m%d-%H%M%S}"))
parser.add_argument("--iterations", type=int, help="fewer than the default, for a quick look")
arguments = parser.parse_args()
settings = {"iterations": arguments.iterations} if arguments.iterations else {}
statistics = make_rules("ebay_classic").headline

panels = {}
for name in ("ebay_classic", "ebay_blind"):
    try:
        result = train(name, out=arguments.out / name, settings=settings, progress=True)
    except InputError as error:
        sys.exit(str(error))
    panels[name] = sources(result)
    print(f"\n{name}\n\n{behaviour_table(result, statistics)}\n\n{conclusion(result)}\n")

plot = arguments.out / "comparison.png"
save(comparison_figure(panels, statistics), plot)
print("Learners and the solver can settle on different profiles, each close to equilibrium: see docs/rating.md.")
print(f"The plot is in {plot}. To see the runs:\n")
print(f"    {shlex.join([str(Path(sys.executable).with_name('tensorboard')), '--logdir', str(arguments.out)])}")
