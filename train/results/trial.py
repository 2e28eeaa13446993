"""What `reproduce` returns."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feedback_games.train.claims.report import REPORT, claims_text
from feedback_games.train.reporting.tables import Tabular, data_frame, with_warnings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Trial(Tabular):
    folder: str
    provenance: dict[str, Any]
    claims: list[dict[str, Any]]
    experiments: dict[str, dict[str, Any]]
    failures: list[dict[str, Any]]

    @property
    def warnings(self) -> list[str]:
        quick = "This is a quick run, which shows that everything works. Its verdicts are not for citing."
        failed = f"{len(self.failures)} runs failed, so some verdicts rest on less than they should."
        return [quick] * self.provenance["quick"] + [failed] * bool(self.failures)

    def to_json(self) -> dict[str, Any]:
        return {"warnings": self.warnings, **asdict(self)}

    def to_frame(self) -> "pd.DataFrame":
        """A line for each claim."""
        return data_frame(self.claims, columns=["name", "kind", "source", "says", "verdict"])

    def __repr__(self) -> str:
        return f"<Trial in {self.folder}: {len(self.claims)} claims, {len(self.failures)} runs failed>"

    def __str__(self) -> str:
        failed = [f"FAILED {failure['job']}, seed {failure['seed']}: {failure['error']}" for failure in self.failures]
        return with_warnings(
            self.warnings, claims_text(self.claims), *failed, f"The report is {Path(self.folder, REPORT)}."
        )
