"""How often `calibrate`'s 90% intervals hold the truth, on logs from platforms that aren't our model.

Each platform gives one log under open rules, from which sealed and blind rating are forecast. The script writes
results/coverage.json, in about 20 minutes.
"""

import argparse
import json
import runpy
from pathlib import Path
from tempfile import TemporaryDirectory

from feedback_games.train import calibrate, compare

PLATFORMS = runpy.run_path(str(Path(__file__).with_name("platforms.py")))
PUBLISHED = Path(__file__).parents[1] / "results/coverage.json"
OPEN, OTHERS = "ebay_deadline", {"sealed": "ebay_sealed,ending=deadline", "blind": "ebay_blind,unveil=end"}
OUTCOMES = ("complaint_stands", "buyer_rates", "seller_rates", "buyer_positive")


def trial(seed):
    platform = PLATFORMS["platform"](seed)
    log = PLATFORMS["simulate"](platform, "open", platform.trades, seed)
    with TemporaryDirectory() as folder:
        saved = Path(folder, "fit.json")
        fit = calibrate(log=log, rules=OPEN, protocols=list(OTHERS.values()), save=saved)
        compared = compare([OPEN, *OTHERS.values()], motives=saved, out=Path(folder, "compared"), workers=2)
    truth = {rules: PLATFORMS["truth"](platform, rules) for rules in ("open", *OTHERS)}
    change = {rules: truth[rules]["complaint_stands"] - truth["open"]["complaint_stands"] for rules in OTHERS}
    return {
        "seed": seed,
        "kind": "placebo" if platform.placebo else "strong" if platform.strong else "weak",
        "fits_the_data": fit.fits_the_data,
        "timed": fit.log["period_days"] is not None,
        "strategic": sum(story.weight for story in fit.fits if story.strategic),
        "surely_ahead": {line["rules"]: line["ahead_of"] for line in compared.ranking if line["ahead_of"]},
        "forecasts": {
            rules: {name: fit.predictions[game][name] | {"truth": truth[rules][name]} for name in OUTCOMES}
            | {"change": fit.changes[game]["complaint_stands"] | {"truth": change[rules]}}
            for rules, game in OTHERS.items()
        },
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platforms", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=200, help="earlier ones were used to choose the model")
    parser.add_argument("--out", type=Path, default=PUBLISHED)
    arguments, trials = parser.parse_args(), []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.platforms):
        trials.append(trial(seed))
        print(json.dumps(trials[-1]), flush=True)
    arguments.out.write_text(json.dumps(trials, indent=1) + "\n")
