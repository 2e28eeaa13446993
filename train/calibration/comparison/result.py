"""What `compare` returns, and its report."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import pandas as pd

from feedback_games.train.calibration.result import POWER_METHOD, backtest_table, meaning
from feedback_games.train.reporting.tables import number, number_range, paragraph, table, with_warnings
from feedback_games.train.results.base import Tabular

MARGIN = 0.01  # a smaller difference in the outcome counts as none
SURE = 0.9  # of the draws
BETTER, SAME, UNDECIDED = "better", "same", "can't separate"
RANGES = (
    "A draw is one set of the traders' motives. A range spans the draws and all the equilibria found, under the rules "
    "in force too. For draws from a fit it also holds a 90% interval with model discrepancy: the model's own error, "
    f"above all on who was dissatisfied. Rules are surely ahead if they lead by over {MARGIN} in {SURE:.0%} of "
    "the draws, whichever equilibria are played. Their ranges may still overlap, since they meet on the same draws."
)
SHARES = {
    "first_better": "{first} is ahead",
    "second_better": "{second} is ahead",
    "same": "they tie",
    "by_equilibrium": "there are several equilibria, and neither is ahead in all of them",
}
SHOWN_SHARE = 0.005


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """Sets of rating rules, ranked.

    Attributes:
        outcome: The statistic or payoff that they are ranked by.
        sought: "highest" or "lowest".
        ranking: A line for each set of rules, best first.
        pairs: For each two, whether the data tell them apart.
        fits: The number of draws, by kind of buyer. A named set of motives counts as one, under its name.
        fits_the_data: Always true, since `compare` refuses a fit that its test rejects.
        table: The file of all figures.
        picture: The file of the plot.
        observed: The rules in force, and the outcome's range where play under them matches the data.
        warnings: What a reader should know before trusting the figures.
        trial: The next experiment: the `rules` to try `against` others, and the `power` calculation for each metric.
        cells: The data behind the draws, observed and fitted, as a `Calibration` has them.
        backtest: That of the fit, if it held an arm out.
        measured: What each set of those data shows, as a `Calibration` has it.
        report: The file of the page, if one was asked for.
        data: The name of the published figures that were fitted, if any.
    """

    outcome: str
    sought: str
    ranking: list[dict[str, Any]]
    pairs: list[dict[str, Any]]
    fits: dict[str, int]
    fits_the_data: bool
    table: str
    picture: str
    observed: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)
    trial: dict[str, Any] | None = None
    cells: list[dict[str, Any]] = field(default_factory=list)
    backtest: dict[str, dict[str, float | None]] = field(default_factory=dict)
    measured: list[dict[str, Any]] = field(default_factory=list)
    report: str | None = None
    data: str | None = None

    def to_frame(self) -> pd.DataFrame:
        """A line for each set of rules."""
        return pd.DataFrame(self.ranking, columns=["rank", "rules", "mean", "low", "high", "equilibria"])

    def __str__(self) -> str:
        lines = []
        for line in self.ranking:
            ranges = (number_range((own["low"], own["high"]), 2) for own in line["stories"].values())
            lines.append([line["rank"], line["rules"], number(line["mean"], 2), *ranges, ranks_behind(line, self)])
        kinds = [kind + f" ({draws} draws)" * (draws > 1) for kind, draws in self.fits.items()]
        return with_warnings(
            self.warnings,
            paragraph(answer(self)),
            table(lines, ["rank", "rules", "mean", *kinds, "surely ahead of"], text_columns=2),
            paragraph([RANGES, *_remarks(self)]),
            backtest_table(self.backtest, self.measured),
            paragraph(trial_advice(self)),
            f"The plot is {self.picture}, and every figure is in {self.table}.",
            f"The report is {self.report}." if self.report else "",
        )

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.ranking)} sets of rules by {self.outcome}>"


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
            f"The share of {meaning(name)} should be about {plan['today']:.2%} under {found.trial['against']}. To "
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
