"""What `calibrate` returns."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feedback_games.agents.files import check_json_file, write_json
from feedback_games.envs.core.rules import Behaviour
from feedback_games.envs.rating.saved_fit import FIT_FORMAT
from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

Span = dict[str, float | None]  # best, low and high
FEAR = 0.15  # buyers are afraid if this many more complaints would stand without the fear of a negative
OUTSPOKEN = 0.4  # otherwise they are outspoken if this many stand, and else reluctant
PREDICTED = ("buyer_rates", "buyer_positive", "complaint_stands", "informativeness")  # the main statistics


def story_kind(behaviour: Behaviour, fearless: float | None) -> str:
    stands = behaviour.get("complaint_stands") or 0
    return "afraid" if (fearless or 0) > stands + FEAR else "outspoken" if stands > OUTSPOKEN else "reluctant"


@dataclass(frozen=True)
class Fit:
    """One story, which is a posterior mode: motives at which the likelihood times the prior is locally highest."""

    parameters: dict[str, float]  # those that were fitted
    table: list[list[float]]
    misfit: float  # the worst cell, in units of 2 percentage points and of a factor of 2
    relative_gap: float | None  # of its logit equilibrium
    behaviour: Behaviour
    deviance: float
    weight: float
    motives: dict[str, Any]  # with those that were held fixed
    fearless: float | None  # `complaint_stands` if a negative cost the buyer nothing
    predictions: dict[str, Behaviour]


@dataclass(frozen=True, repr=False)
class Calibration(Tabular):
    """`fits` are the distinct stories, weightiest first. A span has the first's value and a 90% interval over all."""

    observed: list[list[float]] | None  # None for a log without roles
    fits: list[Fit]
    predictions: dict[str, dict[str, Span]]
    held_out: dict[str, float]
    """What Resnick and Zeckhauser's text adds to their table. Empty for other data."""
    parameters: dict[str, Span]
    cells: list[dict[str, Any]]
    fits_the_data: bool
    unsettled: list[str]  # the motives that are mostly the prior's
    trials: dict[str, int | None]  # by protocol: the trades that would tell the `rivals` apart
    rivals: list[int]  # the two stories that differ most, numbered from 1
    noise: float
    rules: str | None  # in force for the first set of data, unless parameters changed them
    draws: list[dict[str, Any]]
    log: dict[str, Any] | None  # the first of the `logs`
    logs: list[dict[str, Any]]
    warnings: list[str] = field(default_factory=list)  # a saved fit hands them on to whatever uses it

    def to_json(self) -> dict[str, Any]:
        return {"warnings": self.warnings, **asdict(self)}

    def save(self, path: str | Path) -> None:
        """Write a .json file, whose name then works as the parameter `motives`.

        Args:
            path: A new .json file.
        """
        check_json_file(Path(path))
        write_json(Path(path), self.to_json() | {"format": FIT_FORMAT})

    def to_frame(self) -> "pd.DataFrame":
        """A line for each protocol and predicted statistic."""
        spans = ((game, name, span) for game, found in self.predictions.items() for name, span in found.items())
        return data_frame([{"protocol": game, "statistic": name, **span} for game, name, span in spans])

    def __repr__(self) -> str:
        return f"<Calibration: {len(self.fits)} fits, predictions for {len(self.predictions)} protocols>"
