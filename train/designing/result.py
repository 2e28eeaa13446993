"""What `design` and a comparison of careers return, and the sentences and tables of their reports."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

from feedback_games.envs.factory import make_rules
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.words import protocol_in_words
from feedback_games.train.reporting.tables import number, number_range, paragraph, table, with_warnings
from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

Line = Mapping[str, Any]
RANGES = (
    "A range spans the equilibria that were found, and any learners' play that settled. There may be others. A dash "
    "means that none was found in time."
)
NOTICED = 0.005  # a loss for each sale
ENDS = ("worst", "best")


@dataclass(frozen=True, repr=False)
class Ranking(Tabular):
    """Rules for a career, in order of their worst case.

    Attributes:
        outcome: The statistic that they are ranked by.
        sought: "highest" or "lowest".
        ranking: A line for each, best first. It has the `rank`, the name under `rules`, the `parameters` for `career`,
            and the `worst` and `best` behaviour. `cases` has those two for each attack or kind of buyer, with the
            number of `equilibria` and the `learners`' figures.
        warnings: What a reader should know before trusting the figures.
        report: The file of the page, if there is one.
    """

    outcome: str
    sought: str
    ranking: list[dict[str, Any]]
    warnings: list[str]
    report: str | None

    def to_frame(self) -> "pd.DataFrame":
        """A line for each rule, with its outcome at worst and at best."""
        names = [{"rank": line["rank"], "rules": line["rules"]} for line in self.ranking]
        ends = [{end: self.value(line[end]) for end in ENDS} for line in self.ranking]
        return data_frame(list(map(dict.__or__, names, ends)))

    def value(self, behaviour: Line | None) -> float | None:
        return behaviour[self.outcome] if behaviour else None

    def answer(self) -> Iterator[str]:
        leaders = " and ".join(line["rules"] for line in self.ranking if line["rank"] == 1)
        yield f"In the worst case, {self.outcome} is {self.sought} under {leaders}."

    def tables(self, style: str = "simple") -> list[str]:
        """The ranking, and the learners' figures if there are any."""
        lines, learned, cases = [], [], list(self.ranking[0]["cases"])
        for line in self.ranking:
            ranges = (number_range((self.value(own[end]) for end in ENDS), 3) for own in line["cases"].values())
            lines.append([line["rank"], line["rules"], *ranges])
            for case, name, own in ((k, *pair) for k in cases for pair in line["cases"][k]["learners"].items()):
                figures = number(own["median"]), number_range((own["low"], own["high"]), 3)
                learned.append([line["rules"], case, name, *figures, "{settled} of {seeds}".format(**own)])
        titles = ["rules", "case", "learner", f"median {self.outcome}", "range", "seeds that settled"]
        return [table(lines, ["rank", "rules", *cases], style, 2), *[table(learned, titles, style, 3)] * bool(learned)]

    def __str__(self) -> str:
        legend = paragraph([f"Each figure is the {self.outcome}. {RANGES}"])
        return with_warnings(self.warnings, paragraph(self.answer()), *self.tables(), legend, *self._ending())

    def _ending(self) -> list[str]:
        return [f"The report is {self.report}."] * bool(self.report)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.ranking)} rules by {self.outcome}>"


@dataclass(frozen=True, repr=False)
class Design(Ranking):
    """The finalists of a search, as a `Ranking` whose cases are the attacks.

    Attributes:
        outcome: The statistic that they are ranked by.
        sought: "highest" or "lowest".
        ranking: A line for each, best first, as in a `Ranking`.
        warnings: What a reader should know before trusting the figures.
        report: The file of the page.
        judged_by: "worst" or "best": the equilibrium that counts under each attack.
        hardest: The attack under which the winner does worst.
        today: The line of today's rule.
        simplest: That of the rule with the fewest tiers that has nine tenths of the winner's gain over it.
        gains: Each party's surplus per sale without an attack, under today's rule and under the winner.
        assumptions: For each other market that was tried with that attack, the outcome `today` and under the
            `winner`, and whether that `reverses` the advice.
        rule: The winner's file, for the parameter `rule`.
        simplest_rule: That of the simplest.
        market: The flags that give the market.
    """

    judged_by: str
    hardest: str
    today: dict[str, Any]
    simplest: dict[str, Any]
    gains: dict[str, list[float]]
    assumptions: list[dict[str, Any]]
    rule: str
    simplest_rule: str
    market: str

    def figure(self, line: Line) -> str:
        """The one by which a rule is ranked."""
        values = [self.value(case[self.judged_by]) for case in line["cases"].values()]
        known = [value for value in values if value is not None]
        worst = number((min if self.sought == "highest" else max)(known, default=None))
        return worst if known == values else f"{worst} or worse"

    def answer(self) -> Iterator[str]:
        winner, attacks = self.ranking[0], " under the worst attack" * (len(self.today["cases"]) > 1)
        measure = f"In the {self.judged_by} equilibrium found{attacks}, {self.outcome} is {self.figure(winner)}"
        if winner == self.today:
            yield f"Keep today's rule, since the search found none that is better. {measure}."
            return
        yield f'The best rule found is "{winner["rules"]}". {measure}, against {self.figure(self.today)} today.'
        plain = (x for x in self.ranking if x != self.today and x["worst"] and not tiers_of(x["parameters"]))
        simpler = {line["rules"]: line for line in (self.simplest, *islice(plain, 1)) if line != winner}
        yield from (f'A simpler one, "{name}", gives {self.figure(line)}.' for name, line in simpler.items())
        old, new = self.gains.get("good apples", (0, 0))
        if old - new > NOTICED:
            yield f"Sellers who always deliver would lose {number(old - new)} a sale."
        verdicts = [(line["reverses"], line["assumption"]) for line in self.assumptions]
        if reversing := [words for reverses, words in verdicts if reverses]:
            yield f"Today's rule does better if {', or if '.join(reversing)}."
        elif holding := [words for reverses, words in verdicts if reverses is False]:
            yield f"The advice holds under {len(holding)} of {len(verdicts)} other assumptions."
        if unchecked := [words for reverses, words in verdicts if reverses is None]:
            yield f"There was no time to check it if {', or if '.join(unchecked)}."

    def _ending(self) -> list[str]:
        command = f"feedback-games solve career --set rule={self.rule} {self.market}".strip()
        return [paragraph(in_words(self.ranking[0]["parameters"])), f"The page is {self.report}. Try:\n{command}"]


def tiers_of(parameters: Line) -> int:
    return len(record["tiers"]) if isinstance(record := parameters.get("record"), dict) else 0


def in_words(parameters: Line) -> list[str]:
    rules = make_rules("career", **parameters)
    params, game = rules.params, rules.stage.game
    own = {
        f"Feedback follows the protocol {rules.stage.name or params.protocol}.": type(game) is not RatingGame,
        f"A seller may promise a rebate of {params.rebate:g} for a rating of any sign.": params.rebate,
        "A seller may promise to rate the buyer positive on payment.": params.automatic,
        "A rating counts in proportion to the item's value.": params.weights,
    }
    rating = protocol_in_words(game.params) if isinstance(game, RatingGame) else []
    return [*rating, *(sentence for sentence, holds in own.items() if holds), *rules.records.in_words()]


def doubts(ranking: Sequence[Line]) -> list[str]:
    found = list(dict.fromkeys(x for line in ranking for x in make_rules("career", **line["parameters"]).warnings))
    for line in ranking:
        if unsolved := [case for case, own in line["cases"].items() if not own["worst"]]:
            found.append(f"No equilibrium with a value was found for {line['rules']} with: {'; '.join(unsolved)}.")
        if near := [case for case, own in line["cases"].items() if own["worst"] and not own["equilibria"]]:
            found.append(f"The figures for {line['rules']} are only near an equilibrium with: {'; '.join(near)}.")
    return found
