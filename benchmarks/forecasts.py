"""How often `calibrate`'s 90% intervals hold the truth, on logs from platforms that aren't our model.

Each platform gives one log under open rules, from which sealed and blind rating are forecast. The script writes
results/coverage.json, and prints the tables of docs/calibration.md.
"""

import argparse
import json
import runpy
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

from tabulate import tabulate

from feedback_games.train import calibrate, compare

PLATFORMS = runpy.run_path(str(Path(__file__).with_name("platforms.py")))
PUBLISHED = Path(__file__).parents[1] / "results/coverage.json"
OPEN, OTHERS = "ebay_deadline", {"sealed": "ebay_sealed,ending=deadline", "blind": "ebay_blind"}
OUTCOMES = ("complaint_stands", "buyer_rates", "seller_rates", "buyer_positive")
KINDS = ("placebo", "weak", "strong")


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


def covers(span):
    return span["low"] <= span["truth"] <= span["high"]


def spans(trials, names):
    return [found[name] for each in trials for found in each["forecasts"].values() for name in names]


def coverage_table(trials):
    def cell(kinds, names):
        own = spans([each for each in trials if each["kind"] in kinds], names)
        return f"{fmean(map(covers, own)):.0%}, {fmean(span['high'] - span['low'] for span in own):.2f}"

    lines = {f"`{name}`": [name] for name in OUTCOMES} | {"all four": OUTCOMES, "the change in complaints": ["change"]}
    columns = [KINDS, *([kind] for kind in KINDS)]
    cells = [[title, *(cell(kinds, names) for kinds in columns)] for title, names in lines.items()]
    return tabulate(cells, ["covered, width", "all", *KINDS], "github")


def verdict_table(trials):
    tests = {
        "platforms": lambda each: True,
        "the model fits": lambda each: each["fits_the_data"],
        "strategic stories have 90% of the weight": lambda each: each["strategic"] >= 0.9,
        "the interval for sealing's gain is above 0": lambda each: each["forecasts"]["sealed"]["change"]["low"] > 0,
        "some rules are surely ahead": lambda each: bool(each["surely_ahead"]),
    }
    cells = [
        [title, *(sum(test(each) for each in trials if each["kind"] == kind) for kind in KINDS)]
        for title, test in tests.items()
    ]
    return tabulate(cells, ["", *KINDS], "github")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platforms", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--out", type=Path, default=PUBLISHED)
    arguments, trials = parser.parse_args(), []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.platforms):
        trials.append(trial(seed))
        print(json.dumps(trials[-1]), flush=True)
    arguments.out.write_text(json.dumps(trials, indent=1) + "\n")
    print(coverage_table(trials), verdict_table(trials), sep="\n\n")
