"""The tables of docs/calibration.md, from results/fits.json and results/coverage.json."""

import json
from functools import cache
from pathlib import Path
from statistics import fmean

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


def spans(trials, names):
    return [found[name] for each in trials for found in each["forecasts"].values() for name in names]


def coverage_table():
    trials = published("coverage")

    def cell(kinds, names):
        own = spans([each for each in trials if each["kind"] in kinds], names)
        return f"{fmean(map(covers, own)):.0%}, {fmean(span['high'] - span['low'] for span in own):.2f}"

    lines = {f"`{name}`": [name] for name in OUTCOMES} | {"all four": OUTCOMES, "the change in complaints": ["change"]}
    columns = [KINDS, *([kind] for kind in KINDS)]
    cells = [[title, *(cell(kinds, names) for kinds in columns)] for title, names in lines.items()]
    return markdown(cells, ["covered, width", "all", *KINDS])


def verdict_table():
    trials = published("coverage")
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
    return markdown(cells, ["", *KINDS])


def backtest_table():
    def line(name, span):
        missed = ", missed" * (not span["low"] <= span["observed"] <= span["high"])
        return [f"`{name}`", f"{span['observed']:.3f}", f"{span['best']:.2f} ({interval(span)}){missed}"]

    spans = published("fits")["airbnb_open"]["backtest"]
    return markdown([line(name, spans[name]) for name in BACKTESTED], ["sealed arm", "observed", "from the open arm"])


def fits_table():
    def line(title, fit):
        unstrategic = sum(story["weight"] for story in fit["stories"] if not story["strategic"])
        motives = (interval(fit["parameters"][name]) for name in ("buyer_satisfied", "seller_curiosity", "reminder"))
        return [title, f"{fit['stories'][0]['chi_square']:.1f}", f"{unstrategic:.0%}", *motives]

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
