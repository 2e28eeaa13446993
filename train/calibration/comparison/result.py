"""What `compare` returns, its report, and the same as a web page."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from html import escape
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.words import protocol_in_words
from feedback_games.train.calibration.games import rewards_of
from feedback_games.train.calibration.result import POWER_METHOD, WITHIN_ERRORS, backtest_table, cells_table, meaning
from feedback_games.train.reporting.tables import number, number_range, paragraph, table, warning_lines, with_warnings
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
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 54em; margin: 2em auto; }
body { padding: 0 1em; }
table { border-collapse: collapse; margin: 1em 0; }
th, td { padding: 0.25em 0.7em; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top; }
td[style] { white-space: nowrap; }
.warnings p { border-left: 4px solid #D55E00; background: #fdf1e8; padding: 0.5em 1em; }
"""
KINDS = {
    "unstrategic buyers": "Nobody cares how the partner rates, so hiding a rating removes no fear.",
    "afraid buyers": "Many buyers hold back a complaint, for fear of a negative in return.",
    "reluctant buyers": "Traders answer each other in kind, but most complaints go unmade for other reasons than fear.",
    "outspoken buyers": "Traders answer each other in kind, but many buyers complain all the same.",
}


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
            lines.append([line["rank"], line["rules"], number(line["mean"], 2), *ranges, _ranks_behind(line, self)])
        kinds = [kind + f" ({draws} draws)" * (draws > 1) for kind, draws in self.fits.items()]
        return with_warnings(
            self.warnings,
            paragraph(_answer(self)),
            table(lines, ["rank", "rules", "mean", *kinds, "surely ahead of"], text_columns=2),
            paragraph([RANGES, *_remarks(self)]),
            backtest_table(self.backtest, self.measured),
            paragraph(_trial_advice(self)),
            f"The plot is {self.picture}, and every figure is in {self.table}.",
            f"The report is {self.report}." if self.report else "",
        )

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.ranking)} sets of rules by {self.outcome}>"


def _ranks_behind(line: dict[str, Any], found: Comparison) -> str:
    ranks = (f"#{other['rank']}" for other in found.ranking if other["rules"] in line["ahead_of"])
    return ", ".join(dict.fromkeys(ranks)) or "-"


def _answer(found: Comparison) -> Iterator[str]:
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


def _trial_advice(found: Comparison) -> Iterator[str]:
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


def comparison_page(found: Comparison, rules: Mapping[str, RatingGame]) -> str:
    """One page that needs no other file, for a reader who hasn't seen the manual."""
    outcome = next(iter(rules.values())).statistics.get(found.outcome, "That trader's average payoff from a trade.")
    kinds = ([kind, KINDS.get(kind, "A set of motives that was named."), draws] for kind, draws in found.fits.items())
    picture, advice = b64encode(Path(found.picture).read_bytes()).decode(), _paragraphs(_trial_advice(found))
    return f"""<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>Rating rules compared</title><style>{STYLE}</style>
<h1>Which rating rules would work best?</h1>
<div class="warnings">{_paragraphs(warning_lines(found.warnings))}</div>
<h2>The answer</h2>
<p style="font-size: 1.15em">{escape(" ".join(_answer(found)))}</p>
<p>The rules are ranked by {escape(found.outcome)}. {escape(outcome)} The {found.sought} is best.</p>
{_ranking(found, rules)}
<img alt="The outcome under each set of rules" style="max-width: 100%" src="data:image/png;base64,{picture}">
{_measured(found) if found.measured else ""}
<h2>How sure is that?</h2>
<p>The answer is a model's forecast, even for rules that were tried. The model gives buyers and sellers motives, such as
the effort of rating and the fear of a negative. It then finds the equilibria, or stable ways of rating, under each set
of rules. Many sets of motives may explain the same data, and {sum(found.fits.values())} were tried.</p>
<p>{escape(RANGES)}</p>
{table(kinds, ["kind of draw", "what it says", "draws"], "html", text_columns=2)}
<p>The model knows single trades. It leaves out what new rules would do to the quality of service, and to who trades at
all, and what rewards cost you. Real traders may also have motives that it lacks.</p>
{advice and "<h2>The next experiment</h2>"}{advice}
<h2>Does the model match the data?</h2>
{_data(found)}
</html>
"""


def _paragraphs(texts: Iterable[str]) -> str:
    return "\n".join(f"<p>{escape(text)}</p>" for text in texts)


def _ranking(found: Comparison, rules: Mapping[str, RatingGame]) -> str:
    lines = []
    for line in found.ranking:
        figures = number(line["mean"], 2), number_range((line["low"], line["high"]), 2), _ranks_behind(line, found)
        lines.append([f"#{line['rank']}", f"{line['rules']}. {_in_words(rules[line['rules']])}", *figures])
    return table(lines, ["", "rules", "average", "range", "surely ahead of"], "html", text_columns=2)


def _in_words(rules: RatingGame) -> str:
    sentences, rewards = list(protocol_in_words(rules.params)), zip(rules.roles, rewards_of(rules.params), strict=True)
    sentences += [f"The {role} is paid {paid:g} for a rating." for role, paid in rewards if paid]
    if type(rules) is not RatingGame:
        sentences.append(f"{type(rules).__name__} then changes these rules in its own code.")
    return " ".join(sentences)


def _measured(found: Comparison) -> str:
    names = dict.fromkeys(name for each in found.measured for name in each["shares"])
    lines = ([meaning(name), *(number(each["shares"].get(name)) for each in found.measured)] for name in names)
    titles = [f"{each['data']} ({each['rules'].replace(',', ', ')})" for each in found.measured]
    shares = table(lines, ["share of", *titles], "html")
    return f"<h2>What was measured</h2>\n<p>These shares come straight from the data, without any model.</p>\n{shares}"


def _data(found: Comparison) -> str:
    if not found.cells:
        return "<p>These motives came without the data that they were fitted to, so there is nothing to check here.</p>"
    test = backtest_table(found.backtest, found.measured, "html")
    return f"""{test and "<p>One part of the data was kept from the model. Its forecast for that part is a test.</p>"}
{test}
<p>The most probable motives match the data that they were fitted to, {WITHIN_ERRORS}. A model with this many motives
can match much, so a match doesn't prove it right. Each line below counts one kind of trade. The time for rating is cut
into equal periods, numbered from 0.</p>
{cells_table(found.cells, "html")}"""
