"""What `calibrate` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feedback_games.agents.files import check_json_file, write_json
from feedback_games.envs.core.rules import Behaviour
from feedback_games.envs.rating.saved_fit import FIT_FORMAT
from feedback_games.train.calibration.estimation.intervals import Interval
from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

FEAR = 0.15  # buyers are afraid if this many more complaints would stand without the fear of a negative
OUTSPOKEN = 0.4  # otherwise they are outspoken if this many stand, and else reluctant
PREDICTED = ("buyer_rates", "buyer_positive", "complaint_stands", "informativeness")  # the main statistics
# Never forecast. The model's periods are days long and answers come within hours, so it failed on a real trial.
TIMING = {
    *("buyer_period", "seller_period", "simultaneous", "last_minute_negatives"),
    *("buyer_first", "seller_first", "buyer_earlier", "seller_earlier"),
}


def without_timing(figures: Behaviour) -> Behaviour:
    return {name: value for name, value in figures.items() if name not in TIMING}


def held_out_name(measured: Sequence[Mapping[str, Any]]) -> str:
    return next((each["data"] for each in measured if each["held_out"]), "")


def is_missed(tested: Interval) -> bool:
    low, seen, high = tested["low"], tested["observed"], tested["high"]
    return not (low is None or seen is None or high is None or low <= seen <= high)


def kind_of_buyers(behaviour: Behaviour, without_fear: float | None, strategic: bool) -> str:
    if not strategic:
        return "unstrategic"
    stands = behaviour.get("complaint_stands") or 0
    return "afraid" if (without_fear or 0) > stands + FEAR else "outspoken" if stands > OUTSPOKEN else "reluctant"


@dataclass(frozen=True)
class Fit:
    """One posterior mode: motives at which the likelihood times the prior is locally highest."""

    parameters: dict[str, float]  # those that were fitted
    table: list[list[float]]
    misfit: float  # the worst cell of all the data, in units of 2 percentage points and of a factor of 2
    relative_gap: float | None  # of its logit equilibrium
    behaviour: Behaviour
    deviance: float
    weight: float  # its posterior probability
    motives: dict[str, Any]  # with those that were held fixed
    fearless: float | None  # `complaint_stands` if a negative cost the buyer nothing
    predictions: dict[str, Behaviour]
    strategic: bool = True  # whether anyone cares how the partner rates
    with_less_noise: float | None = None  # `complaint_stands` at a quarter of the noise
    chi_square: float | None = None  # Pearson's, over all the cells


@dataclass(frozen=True, repr=False)
class Calibration(Tabular):
    """The motives that fit some ratings, and what they predict.

    An interval has the first mode's value as `best`, and the ends of a 90% credible interval as `low` and `high`.

    Attributes:
        observed: The first set of data's table of ratings. It is None for a log without roles.
        fits: The posterior modes, most probable first.
        predictions: An interval for each protocol and statistic.
        held_out: What Resnick and Zeckhauser's text adds to their table. It is empty for other data.
        parameters: An interval for each fitted motive.
        cells: Each cell of the data, beside the fit's.
        fits_the_data: Whether some mode passes its test. If none does, there are no predictions.
        unsettled: The motives that are mostly the prior's.
        trials: For each protocol, the trades in each arm that `power` asks for, to see a change in buyers' negatives.
        noise: The temperature of the traders' logit play.
        rules: Those in force for the first set of data, unless parameters changed them.
        draws: Motives drawn from the posterior, which `compare` uses.
        log: The first of the `logs`.
        logs: What was read from each log.
        warnings: What a reader should know before trusting the figures. A saved fit hands them on.
        changes: As `predictions`, for the change from the rules of the first set of data, draw by draw.
        power: For each protocol and metric, the size of a trial against those rules.
        backtest: For the arm that was held out, an interval for each share that it shows, with the `observed` value.
        degrees_of_freedom: Those of the first mode: the free cells, less the parameters that the data settle.
        money_value: An interval of what a unit of the rewards is worth to traders. None if no arm paid any.
        measured: For each set of `data`, its `rules`, whether it was `held_out`, its `shares` and its two `rewards`.
        satisfaction_given: Whether the share of satisfied buyers came from outside the ratings.
    """

    observed: list[list[float]] | None
    fits: list[Fit]
    predictions: dict[str, dict[str, Interval]]
    held_out: dict[str, float]
    parameters: dict[str, Interval]
    cells: list[dict[str, Any]]
    fits_the_data: bool
    unsettled: list[str]
    trials: dict[str, int | None]
    noise: float
    rules: str | None
    draws: list[dict[str, Any]]
    log: dict[str, Any] | None
    logs: list[dict[str, Any]]
    warnings: list[str] = field(default_factory=list)
    changes: dict[str, dict[str, Interval]] = field(default_factory=dict)
    power: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict)
    backtest: dict[str, Interval] = field(default_factory=dict)
    degrees_of_freedom: float | None = None
    money_value: Interval | None = None
    measured: list[dict[str, Any]] = field(default_factory=list)
    satisfaction_given: bool = False

    def save(self, path: str | Path) -> None:
        """Write a .json file, whose name then works as the parameter `motives`.

        Args:
            path: A new .json file.
        """
        check_json_file(Path(path))
        write_json(Path(path), self.to_json() | {"format": FIT_FORMAT})

    def to_frame(self) -> "pd.DataFrame":
        """A line for each protocol and predicted statistic."""
        lines = ((game, name, ends) for game, found in self.predictions.items() for name, ends in found.items())
        return data_frame([{"protocol": game, "statistic": name, **ends} for game, name, ends in lines])

    def __repr__(self) -> str:
        return f"<Calibration: {len(self.fits)} fits, predictions for {len(self.predictions)} protocols>"
