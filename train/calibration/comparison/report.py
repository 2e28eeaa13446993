"""A ranking of rules, in plain words."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from feedback_games.train.calibration.comparison.result import MARGIN, SAME, SURE, UNDECIDED, Comparison
from feedback_games.train.calibration.report import MEANINGS, POWER_METHOD, backtest_table
from feedback_games.train.reporting.tables import number, number_range, paragraph, table, with_warnings
from feedback_games.train.results.base import text_of

RANGES = (
    "A draw is one set of the traders' motives. A range spans the draws and all the equilibria found, under the rules "
    "in force too. For draws from a fit it also holds a 90% interval with model discrepancy, which is above all the "
    f"error of not knowing who was dissatisfied. Rules are surely ahead if they lead by over {MARGIN} in {SURE:.0%} of "
    "the draws, whichever equilibria are played. Their ranges may still overlap, since they meet on the same draws."
)
SHARES = {
    "first_better": "{first} is ahead",
    "second_better": "{second} is ahead",
    "same": "they tie",
    "by_equilibrium": "there are several equilibria, and neither is ahead in all of them",
}
SHOWN_SHARE = 0.005


@text_of.register
def comparison_report(found: Comparison) -> str:
    lines = []
    for line in found.ranking:
        ranges = (number_range((own["low"], own["high"]), 2) for own in line["stories"].values())
        lines.append([line["rank"], line["rules"], number(line["mean"], 2), *ranges, ranks_behind(line, found)])
    kinds = [kind + f" ({draws} draws)" * (draws > 1) for kind, draws in found.fits.items()]
    return with_warnings(
        found.warnings,
        paragraph(answer(found)),
        table(lines, ["rank", "rules", "mean", *kinds, "surely ahead of"], text_columns=2),
        paragraph([RANGES, *_remarks(found)]),
        backtest_table(found.backtest, found.measured),
        paragraph(trial_advice(found)),
        f"The plot is {found.picture}, and every figure is in {found.table}.",
        f"The report is {found.report}." if found.report else "",
    )


def ranks_behind(line: dict[str, Any], found: Comparison) -> str:
    ranks = (f"#{other['rank']}" for other in found.ranking if other["rules"] in line["ahead_of"])
    return ", ".join(dict.fromkeys(ranks)) or "-"


def answer(found: Comparison) -> Iterator[str]:
    first, *others = found.ranking
    leaders = [line["rules"] for line in found.ranking if line["rank"] == 1]
    yield f"On average, {found.outcome} is {found.sought} under {' and '.join(leaders)}."
    if others and not any(line["ahead_of"] for line in found.ranking):
        yield "But the data don't show that any of these rules is better than another."
    elif others and len(leaders) == 1:
        unsure = [line["rules"] for line in others if line["rules"] not in first["ahead_of"]]
        yield f"It is not surely ahead of {', '.join(unsure)}." if unsure else "It is surely ahead of all."
    if found.data:
        yield f"These traders were fitted to published figures, {found.data}. To fit your own, give a log."


def trial_advice(found: Comparison) -> Iterator[str]:
    if not (found.trial and found.trial["power"]):
        return
    yield "To test this, give {rules} to some trades at random, and {against} to as many others.".format(**found.trial)
    for name, plan in found.trial["power"].items():
        yield (
            f"The share of {MEANINGS[name]} should be about {plan['today']:.2%} under {found.trial['against']}. To "
            f"detect a change of {100 * plan['effect']:+.2f} points takes {plan['trades']:,} trades in each arm."
        )
    yield POWER_METHOD


def _remarks(found: Comparison) -> Iterator[str]:
    if seen := found.observed:
        today = number_range((seen["low"], seen["high"]), 2)
        yield f"In the equilibrium of {seen['rules']} that matches the data, {found.outcome} is {today}."
    pairs = {(pair["first"], pair["second"]): pair for pair in found.pairs}
    for pair in (pairs[one["rules"], other["rules"]] for one, other in pairwise(found.ranking)):
        if pair["verdict"] == SAME:
            yield "{first} and {second} come out the same.".format(**pair)
        if pair["verdict"] == UNDECIDED:
            shown = ((pair[key], words.format(**pair)) for key, words in SHARES.items() if pair[key] > SHOWN_SHARE)
            shares = " ".join(f"In {share:.0%} of the draws {words}." for share, words in shown)
            yield f"The data can't separate {pair['first']} from {pair['second']} for sure. {shares}"
