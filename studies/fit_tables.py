"""The tables of docs/methods/estimation.md, from results/fits.json and results/coverage.json."""

import json
from functools import cache
from pathlib import Path
from statistics import fmean

from scipy.special import betaincinv
from tabulate import tabulate

RESULTS = Path(__file__).parents[1] / "results"
OUTCOMES = ("complaint_stands", "buyer_rates", "seller_rates", "buyer_positive")
KINDS = ("placebo", "weak", "strong")
BACKTESTED = ("buyer_rates", "seller_rates", "buyer_earlier", "seller_earlier", "buyer_positive", "negative_answered")


@cache
def published(name):
    return json.loads((RESULTS / f"{name}.json").read_text("utf-8"))


def markdown(lines, titles):
    return tabulate(lines, titles, "github", disable_numparse=True)


def interval(span):
    return f"{span['low']:.2f} to {span['high']:.2f}"


def covers(span):
    return span["low"] <= span["truth"] <= span["high"]


def spans(trials, names, rules=("sealed", "blind")):
    return [own[name] for each in trials for key, own in each["forecasts"].items() if key in rules for name in names]


def plausible(share, platforms):
    """The Clopper-Pearson 95% interval. A platform's forecasts tend to miss together, so each counts only once."""
    held, missed = share * platforms, (1 - share) * platforms
    return betaincinv(held, missed + 1, 0.025) if held else 0, betaincinv(held + 1, missed, 0.975) if missed else 1


def coverage_table():
    def cells(kinds, *wanted):
        trials = [each for each in published("coverage") if each["kind"] in kinds and each["fits_the_data"]]
        own = spans(trials, *wanted)
        share = fmean(map(covers, own))
        low, high = plausible(share, len(trials))
        return [f"{share:.0%} ({low:.0%} to {high:.0%})", f"{fmean(span['high'] - span['low'] for span in own):.2f}"]

    lines = {f"`{name}`": [[name]] for name in OUTCOMES} | {
        "`complaint_stands` under the open rules": [["complaint_stands"], ["open"]],
        "its change": [["change"]],
        "its range in `compare`": [["compared"]],
    }
    rows = [[title, *cells(["strong"], *wanted), *cells(KINDS[:2], *wanted)] for title, wanted in lines.items()]
    return markdown(rows, ["", "held, on strong platforms", "width", "on the others", "width"])


def verdict_table():
    tests = {
        "platforms": lambda each: True,
        "the model fits": lambda each: each["fits_the_data"],
        "some rules are surely ahead": lambda each: bool(each["surely_ahead"]),
        "and one such pair is in the wrong order": lambda each: any(p["true_lead"] <= 0 for p in each["surely_ahead"]),
    }
    cells = [
        [title, *(sum(test(each) for each in published("coverage") if each["kind"] == kind) for kind in KINDS)]
        for title, test in tests.items()
    ]
    return markdown(cells, ["", *KINDS])


def backtest_table():
    def line(name, span):
        missed = ", missed" * (not span["low"] <= span["observed"] <= span["high"])
        return [f"`{name}`", f"{span['observed']:.3f}", f"{span['best']:.2f} ({interval(span)}){missed}"]

    spans = published("fits")["airbnb_open"]["backtest"]
    return markdown([line(name, spans[name]) for name in BACKTESTED], ["sealed arm", "observed", "from the open arm"])


def fits_table():
    def line(title, fit):
        unstrategic = sum(mode["weight"] for mode in fit["modes"] if not mode["strategic"])
        motives = (interval(fit["parameters"][name]) for name in ("buyer_satisfied", "seller_curiosity", "reminder"))
        return [title, f"{fit['modes'][0]['chi_square']:.1f}", f"{unstrategic:.0%}", *motives]

    titles = {
        "ebay": "eBay, 12 cells",
        "airbnb": "both arms of Airbnb, 20 cells",
        "airbnb_open": "its open arm, 10 cells",
    }
    lines = [line(title, published("fits")[name]) for name, title in titles.items()]
    return markdown(
        lines, ["data", "chi-square", "unstrategic", "`buyer_satisfied`", "`seller_curiosity`", "`reminder`"]
    )


TABLES = {
    "coverage": coverage_table,
    "verdicts": verdict_table,
    "backtest": backtest_table,
    "fits": fits_table,
}
