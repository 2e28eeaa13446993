"""How often the 90% intervals of `calibrate` and `compare` hold the truth, on logs from platforms unlike our model.

Each platform gives one log under open rules, from which sealed and blind rating are forecast. The script writes
results/coverage.json, in about 20 minutes of one core.
"""

import argparse
import json
import runpy
from pathlib import Path
from tempfile import TemporaryDirectory

from feedback_games.train import calibrate, compare

PLATFORMS = runpy.run_path(str(Path(__file__).with_name("platforms.py")))
PUBLISHED = Path(__file__).parents[1] / "results/coverage.json"
GAMES = {"open": "ebay_deadline", "sealed": "ebay_sealed,ending=deadline", "blind": "ebay_blind,unveil=end"}
OUTCOMES = ("complaint_stands", "buyer_rates", "seller_rates", "buyer_positive")
# The model and its discrepancy were chosen on seeds below 400. Strong platforms are the hard case, so most are those.
SEEDS = (*range(401, 448, 4), 403, 407, 400, 402)


def trial(seed):
    platform, games = PLATFORMS["platform"](seed), list(GAMES.values())
    kind = "placebo" if platform.placebo else "strong" if platform.strong else "weak"
    log = PLATFORMS["simulate"](platform, "open", platform.trades, seed)
    with TemporaryDirectory() as folder:
        saved = Path(folder, "fit.json")
        fit = calibrate(log=log, rules=GAMES["open"], protocols=games, save=saved)
        if not fit.fits_the_data:
            return {"seed": seed, "kind": kind, "fits_the_data": False, "surely_ahead": [], "forecasts": {}}
        ranking = compare(games, motives=saved, out=Path(folder, "compared"), workers=1).ranking
    truth = {game: PLATFORMS["truth"](platform, rules) for rules, game in GAMES.items()}
    stands = {game: found["complaint_stands"] for game, found in truth.items()}

    def forecasts(game):
        spans = {name: fit.predictions[game][name] | {"truth": truth[game][name]} for name in OUTCOMES}
        if game in fit.changes:
            spans["change"] = fit.changes[game]["complaint_stands"] | {"truth": stands[game] - stands[GAMES["open"]]}
        for line in (line for line in ranking if line["rules"] == game):
            spans["compared"] = {"low": line["low"], "high": line["high"], "truth": stands[game]}
        return spans

    return {
        "seed": seed,
        "kind": kind,
        "fits_the_data": True,
        "strategic": sum(mode.weight for mode in fit.fits if mode.strategic),
        "surely_ahead": [
            {"first": line["rules"], "second": other, "true_lead": stands[line["rules"]] - stands[other]}
            for line in ranking
            for other in line["ahead_of"]
        ],
        "forecasts": {rules: forecasts(game) for rules, game in GAMES.items()},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS)
    parser.add_argument("--out", type=Path, default=PUBLISHED)
    arguments, trials = parser.parse_args(), []
    for seed in arguments.seeds:
        trials.append(trial(seed))
        print(json.dumps(trials[-1]), flush=True)
    arguments.out.write_text(json.dumps(trials, indent=1) + "\n")
