"""What `reproduce` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

QUICK_RUN = "This is a quick run, which shows that everything works. Its verdicts are not for citing."


@dataclass(frozen=True, repr=False)
class Trial(Tabular):
    """The verdicts on the papers' claims.

    Attributes:
        folder: Where the report is.
        provenance: How the figures were made.
        claims: Each claim, with its verdict.
        experiments: The figures behind the verdicts.
        failures: A line for each run that failed.
    """

    folder: str
    provenance: dict[str, Any]
    claims: list[dict[str, Any]]
    experiments: dict[str, dict[str, Any]]
    failures: list[dict[str, Any]]

    @property
    def warnings(self) -> list[str]:
        failed = f"{len(self.failures)} runs failed, so some verdicts rest on less than they should."
        return [QUICK_RUN] * self.provenance["quick"] + [failed] * bool(self.failures)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each claim."""
        return data_frame(self.claims, columns=["name", "kind", "source", "says", "verdict"])

    def __repr__(self) -> str:
        return f"<Trial in {self.folder}: {len(self.claims)} claims, {len(self.failures)} runs failed>"
