"""A ranking of rules, in plain words."""

from collections.abc import Iterator
from itertools import pairwise

from feedback_games.train.calibration.comparison.result import MARGIN, SAME, SURE, UNDECIDED, Comparison
from feedback_games.train.calibration.report import METRICS, backtest_table, power_method
from feedback_games.train.reporting.tables import number, number_range, paragraph, table, with_warnings
from feedback_games.train.results.base import text_of

SHARES = {
    "first_better": "{first} is ahead",
    "second_better": "{second} is ahead",
    "same": "they tie",
    "by_equilibrium": "there are several equilibria, and neither is ahead in all of them",
}
SHOWN_SHARE = 0.005


@text_of.register
def comparison_report(found: Comparison) -> str:
    ranks = {line["rules"]: line["rank"] for line in found.ranking}
    lines = (
        [
            line["rank"],
            line["rules"],
            number(line["mean"], 2),
            *(number_range((span["low"], span["high"]), 2) for span in line["stories"].values()),
            ", ".join(dict.fromkeys(f"#{ranks[name]}" for name in line["ahead_of"])) or "-",
        ]
        for line in found.ranking
    )
    stories = [story + f" ({n} fits)" * (n > 1) for story, n in found.fits.items()]
    return with_warnings(
        found.warnings,
        paragraph([conclusion_of(found), *whose_traders(found)]),
        table(lines, ["rank", "rules", "mean", *stories, "surely ahead of"], text_columns=2),
        paragraph(_remarks(found)),
        backtest_table(found.backtest, found.measured),
        paragraph(trial_advice(found)),
        f"The plot is {found.picture}, and every figure is in {found.table}.",
        f"The report is {found.report}." if found.report else "",
    )


def conclusion_of(found: Comparison) -> str:
    first, *others = found.ranking
    leaders = [line["rules"] for line in found.ranking if line["rank"] == 1]
    lead = f"On average, {found.outcome} is {found.sought} under {' and '.join(leaders)}."
    if len(leaders) > 1 or not others:
        return lead
    unsure = [line["rules"] for line in others if line["rules"] not in first["ahead_of"]]
    return f"{lead} It is not surely ahead of {', '.join(unsure)}." if unsure else f"{lead} It is surely ahead of all."


def whose_traders(found: Comparison) -> Iterator[str]:
    if found.data:
        yield f"These traders were fitted to published figures, {found.data}. To fit your own, give a log."


def trial_advice(found: Comparison) -> Iterator[str]:
    if not (found.trial and found.trial["power"]):
        return
    yield "To test this, give {rules} to some trades at random, and {against} to as many others.".format(**found.trial)
    for name, plan in found.trial["power"].items():
        yield (
            f"The share of {METRICS[name]} should be about {plan['today']:.2%} under {found.trial['against']}. To "
            f"detect a change of {100 * plan['effect']:+.2f} points takes {plan['trades']:,} trades in each arm."
        )
    yield power_method(plan)


def _remarks(found: Comparison) -> Iterator[str]:
    yield (
        "A fit is one set of the traders' motives. A range spans the fits and all the equilibria found, under the "
        "rules in force too. With draws from a fit, it is widened to a 90% interval that allows for the model's error. "
        f"Rules are surely ahead if they lead by over {MARGIN} in {SURE:.0%} of the fits, "
        "whichever equilibria are played. That can be so though their ranges overlap."
    )
    if seen := found.observed:
        today = number_range((seen["low"], seen["high"]), 2)
        yield f"In the equilibrium of {seen['rules']} that matches the data, {found.outcome} is {today}."
    pairs = {(pair["first"], pair["second"]): pair for pair in found.pairs}
    for pair in (pairs[one["rules"], other["rules"]] for one, other in pairwise(found.ranking)):
        if pair["verdict"] == SAME:
            yield "{first} and {second} come out the same.".format(**pair)
        if pair["verdict"] == UNDECIDED:
            shown = ((pair[key], words.format(**pair)) for key, words in SHARES.items() if pair[key] > SHOWN_SHARE)
            shares = " ".join(f"In {share:.0%} of the fits {words}." for share, words in shown)
            yield f"The data can't separate {pair['first']} from {pair['second']} for sure. {shares}"
