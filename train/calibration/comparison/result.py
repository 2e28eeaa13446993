"""What `compare` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

MARGIN = 0.01  # a smaller difference in the outcome counts as none
SURE = 0.9  # of the draws
BETTER, SAME, UNDECIDED = "better", "same", "can't separate"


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

    def to_frame(self) -> "pd.DataFrame":
        """A line for each set of rules."""
        return data_frame(self.ranking, columns=["rank", "rules", "mean", "low", "high", "equilibria"])

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.ranking)} sets of rules by {self.outcome}>"
