"""What `compare` returns."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from feedback_games.train.comparison.ranking import MARGIN, SAME, SURE, UNDECIDED
from feedback_games.train.reporting.tables import (
    Tabular,
    data_frame,
    number,
    number_range,
    paragraph,
    table,
    with_warnings,
)

if TYPE_CHECKING:
    import pandas as pd


SHARES = {
    "first_better": "{first} is ahead",
    "second_better": "{second} is ahead",
    "same": "they tie",
    "by_equilibrium": "it turns on the equilibrium",
}


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """`ranking` has a line for each set of rules, best first, and `pairs` says which the data tell apart."""

    outcome: str
    sought: str  # highest or lowest
    ranking: list[dict[str, Any]]
    pairs: list[dict[str, Any]]
    fits: dict[str, int]  # their number, by story
    fits_the_data: bool
    table: str  # the files of all figures, and of the plot
    picture: str
    observed: dict[str, Any] | None = None  # the rules in force, and the outcome's range where play matches the data
    warnings: list[str] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return {"warnings": self.warnings, **asdict(self)}

    def to_frame(self) -> "pd.DataFrame":
        """A line for each set of rules."""
        return data_frame(self.ranking, columns=["rank", "rules", "mean", "low", "high", "equilibria"])

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.ranking)} sets of rules by {self.outcome}>"

    def __str__(self) -> str:
        ranks = {line["rules"]: line["rank"] for line in self.ranking}
        lines = (
            [
                line["rank"],
                line["rules"],
                number(line["mean"], 2),
                *(number_range((span["low"], span["high"]), 2) for span in line["stories"].values()),
                ", ".join(dict.fromkeys(f"#{ranks[name]}" for name in line["ahead_of"])) or "-",
            ]
            for line in self.ranking
        )
        stories = [story + f" ({n} fits)" * (n > 1) for story, n in self.fits.items()]
        return with_warnings(
            self.warnings,
            f"{self.outcome}, {self.sought} first",
            table(lines, ["rank", "rules", "mean", *stories, "surely ahead of"], text_columns=2),
            paragraph(self._remarks()),
            f"The plot is {self.picture}, and every figure is in {self.table}.",
        )

    def _remarks(self) -> Iterator[str]:
        yield (
            "Every candidate, the rules in force too, counts with all the equilibria found for it. Ranges span those "
            "and the fits, and the mean is over all fits. Rules are compared fit by fit, so one can be surely ahead "
            f"though ranges overlap: by over {MARGIN} in {SURE:.0%} of the fits, whichever equilibria are played."
        )
        if seen := self.observed:
            today = number_range((seen["low"], seen["high"]), 2)
            yield f"In the equilibrium of {seen['rules']} that matches the data, {self.outcome} is {today}."
        pairs = {(pair["first"], pair["second"]): pair for pair in self.pairs}
        for pair in (pairs[one["rules"], other["rules"]] for one, other in pairwise(self.ranking)):
            if pair["verdict"] == SAME:
                yield "{first} and {second} come out the same.".format(**pair)
            if pair["verdict"] == UNDECIDED:
                shares = "; ".join(
                    f"{words.format(**pair)} in {pair[key]:.0%}" for key, words in SHARES.items() if pair[key] > 0.005
                )
                yield f"The data can't separate {pair['first']} from {pair['second']} for sure. Of the fits, {shares}."
