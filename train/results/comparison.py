"""What `compare` returns."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

MARGIN = 0.01  # a smaller difference in the outcome counts as none
SURE = 0.9  # of the fits
BETTER, SAME, UNDECIDED = "better", "same", "can't separate"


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
