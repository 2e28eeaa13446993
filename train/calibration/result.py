"""What `calibrate` returns, and its report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import fill
from typing import Any

import pandas as pd

from feedback_games.agents.files import check_json_file, write_json
from feedback_games.envs.core.rules import Behaviour
from feedback_games.envs.rating.saved_fit import FIT_FORMAT
from feedback_games.train.calibration.estimation.cells import IF_RATED
from feedback_games.train.calibration.estimation.intervals import CELL_ERRORS, Interval
from feedback_games.train.calibration.estimation.power import LEVEL, POWER
from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import Tabular

FEAR = 0.15  # buyers are afraid if this many more complaints would stand without the fear of a negative
OUTSPOKEN = 0.4  # otherwise they are outspoken if this many stand, and else reluctant
PREDICTED = ("buyer_rates", "buyer_positive", "complaint_stands", "informativeness")  # the main statistics
# Never forecast. The model's periods are days long and answers come within hours, so it failed on a real trial.
TIMING = {
    *("buyer_period", "seller_period", "simultaneous", "last_minute_negatives"),
    *("buyer_first", "seller_first", "buyer_earlier", "seller_earlier"),
}
MEANINGS = {
    "buyer_negatives": "trades that get a buyer's negative",
    "buyer_rates": "trades that the buyer rates",
    "seller_rates": "trades that the seller rates",
    "both_rate": "trades that both rate",
    "buyer_earlier": "trades that the buyer rates first, or alone",
    "seller_earlier": "trades that the seller rates first, or alone",
    "buyer_positive": "buyers' ratings that are positive",
    "seller_positive": "sellers' ratings that are positive",
    "first_positive": "first ratings that are positive",
    "negative_answered": "buyers' first negatives that are answered in kind",
}
WITHIN_ERRORS = (
    "within sampling error and a model discrepancy of about {:.0%} of each count for the signs, {:.0%} for their order "
    "and {:.0%} for the timing"
).format(*CELL_ERRORS)
POWER_METHOD = (
    f"A trial of that size has {POWER:.0%} power in a two-sided test at the {LEVEL:.0%} level, if its trades are "
    "independent. The effect is the draws' median change, but never too small to matter, and never so large that the "
    "trial would miss a modest one."
)


def without_timing(figures: Behaviour) -> Behaviour:
    return {name: value for name, value in figures.items() if name not in TIMING}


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

    def to_frame(self) -> pd.DataFrame:
        """A line for each protocol and predicted statistic."""
        lines = ((game, name, ends) for game, found in self.predictions.items() for name, ends in found.items())
        return pd.DataFrame([{"protocol": game, "statistic": name, **ends} for game, name, ends in lines])

    def __str__(self) -> str:
        motives = [[name, number(own["best"]), _ends(own)] for name, own in self.parameters.items()]
        today = self.measured[0]["rules"]
        return with_warnings(
            self.warnings,
            cells_table(self.cells),
            fill(_verdict(self), 100),
            _modes(self),
            table([line for line in motives if line[0] != "periods"], ["motive", "mode 1", "90% interval"]),
            _forecasts("prediction, 90%", self.predictions),
            _forecasts(f"change from {today}, 90%", self.changes),
            backtest_table(self.backtest, self.measured),
            _trials(self.power, today),
            fill(" ".join(_limits(self)), 100),
        )

    def __repr__(self) -> str:
        return f"<Calibration: {len(self.fits)} fits, predictions for {len(self.predictions)} protocols>"


def meaning(name: str) -> str:
    return MEANINGS.get(name.removesuffix(IF_RATED), name) + ", among rated trades" * name.endswith(IF_RATED)


def cells_table(cells: Sequence[Mapping[str, Any]], style: str = "simple") -> str:
    lines = ([cell["data"], cell["cell"], f"{cell['observed']:,.0f}", f"{cell['fitted']:,.1f}"] for cell in cells)
    return table(lines, ["data", "trades", "observed", "fitted"], style, text_columns=2)


def backtest_table(backtest: Mapping[str, Interval], measured: Sequence[Any], style: str = "simple") -> str:
    lines = [
        [meaning(name), number(own["best"]), _ends(own), number(own["observed"]), "missed" * is_missed(own)]
        for name, own in backtest.items()
    ]
    unseen = next((each["data"] for each in measured if each["held_out"]), "")
    return table(lines, [f"held out: {unseen}", "forecast", "90%", "observed", ""], style) if lines else ""


def _ends(interval: Interval) -> str:
    return f"{number(interval['low'])} to {number(interval['high'])}"


def _modes(found: Calibration) -> str:
    lines = []
    for place, fit in enumerate(found.fits, start=1):
        kind = kind_of_buyers(fit.behaviour, fit.fearless, fit.strategic)
        specification = [fit.motives.get("periods", "-"), "yes" if fit.motives.get("reminder") else "no"]
        complaints = map(number, (fit.behaviour["complaint_stands"], fit.fearless, fit.with_less_noise))
        lines.append([place, kind, *specification, f"{fit.weight:.0%}", number(fit.chi_square, 1), *complaints])
    titles = ["mode", "buyers are", "periods", "reminder", "weight", "chi-square"]
    return table(lines, [*titles, "complaint_stands", "without fear", "less noise"], text_columns=2)


def _forecasts(title: str, intervals: Mapping[str, Any]) -> str:
    lines = [[game, *(_ends(own[name]) for name in PREDICTED)] for game, own in intervals.items()]
    return table(lines, [title, *PREDICTED]) if lines else ""


def _trials(power: Mapping[str, Any], today: str) -> str:
    lines = [
        [game, MEANINGS[name], f"{plan['today']:.2%}", f"{100 * plan['effect']:+.2f}", f"{plan['trades']:,}"]
        for game, plans in power.items()
        for name, plan in plans.items()
    ]
    titles = [f"trial against {today}", "metric", "today", "effect, points", "trades in each arm"]
    return f"{table(lines, titles, text_columns=2)}\n\n{fill(POWER_METHOD, 100)}" if lines else ""


def _verdict(found: Calibration) -> str:
    size = (
        f"The first posterior mode has a chi-square of {number(found.fits[0].chi_square, 1)} over these "
        f"{len(found.cells)} cells, and its motives leave {found.degrees_of_freedom or 0:.1f} degrees of freedom."
    )
    if not found.fits_the_data:
        return (
            f"{size} The model does not fit these data, even with model discrepancy. So it predicts nothing, and "
            "the intervals below are too narrow. Check --rules and any --set, or try more --starts."
        )
    flexible = " With so many motives that is a fit, and no test of the model."
    return f"{size} It fits, {WITHIN_ERRORS}.{flexible * (2 * len(found.parameters) >= len(found.cells))}"


def _limits(found: Calibration) -> Iterator[str]:
    yield f"The probability that nobody is strategic is {sum(f.weight for f in found.fits if not f.strategic):.0%}."
    if found.unsettled:
        yield f"The data say little about {', '.join(found.unsettled)}: those are mostly the prior's."
    main = {f"{name} under {game}": own[name] for game, own in found.predictions.items() for name in PREDICTED}
    widths = {title: (own["high"] or 0) - (own["low"] or 0) for title, own in main.items()}
    if widths and widths[widest := max(widths, key=widths.__getitem__)] > 0.1:
        yield f"The data can't settle {widest}, which may be {_ends(main[widest])}."
    if found.predictions and not found.satisfaction_given:
        yield "No log shows who was dissatisfied, so complaint_stands and informativeness have wide intervals."
    if money := found.money_value:
        yield f"A unit of the rewards is worth {money['low']:.3g} to {money['high']:.3g} in the motives' unit."
    yield f"These traders choose with a noise of {found.noise:g}."
