"""What `calibrate` returns when it only reads."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class LogCheck(Tabular):
    """How some logs were understood, and the plain facts in them.

    Attributes:
        log: The first of the `logs`.
        logs: What was read from each log, as in a `Calibration`. docs/how-to/logs.md lists the keys.
        picture: The file with the plot of the timing.
        warnings: Stray quotation marks, and what a fit would refuse because the rules can't have given it.
    """

    log: dict[str, Any]
    logs: list[dict[str, Any]]
    picture: str
    warnings: list[str]

    def to_frame(self) -> "pd.DataFrame":
        """A line for each log, arm and side."""
        arms = ((log["file"], *arm) for log in self.logs for arm in (log["arms"] or {None: log}).items())
        return data_frame(
            [
                {"log": file, "arm": arm, "side": side, **figures}
                for file, arm, facts in arms
                for side, figures in facts["sides"].items()
            ]
        )

    def __repr__(self) -> str:
        return f"<LogCheck: {sum(log['ratings'] for log in self.logs):,} ratings>"
