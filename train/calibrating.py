"""Fit the rating game to an observed table, and predict behaviour under the other protocols."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.core.errors import InputError, look_up, whole_number
from feedback_games.envs.core.rules import Behaviour
from feedback_games.envs.rating.paper import NOT_IN_TABLE, TABLE_1999
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.registry import PROTOCOLS
from feedback_games.equilibria.estimation.search import Search, effect_cells, misfit
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.solvers.one import solve_profile
from feedback_games.train.reporting.progress import progress_bar
from feedback_games.train.reporting.tables import Tabular, data_frame, number, table

RATING_GAMES = {name: entry for name, entry in PROTOCOLS.items() if entry.rules is RatingGame}
KINDS = ("problematic", "positive", "none")
PREDICTED = ("buyer_rates", "buyer_positive", "complaint_stands", "informativeness")
MAX_GAP = 1e-3  # a solution that is further from equilibrium supports no fit and no prediction
ABOUT_AS_GOOD = 0.25  # how much more misfit than the aim, or than the best fit's if that misses it


@dataclass(frozen=True)
class Fit:
    parameters: dict[str, float]
    table: list[list[float]]
    misfit: float  # the worst cell, in units of the aim: 2 percentage points, and a factor of 2
    relative_gap: float
    behaviour: Behaviour


if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Calibration(Tabular):
    """`fits` are about equally good, best first. `predictions[protocol][statistic]` spans them."""

    observed: list[list[float]]
    fits: list[Fit]
    predictions: dict[str, dict[str, dict[str, float | None]]]
    held_out: dict[str, float]
    """What eBay's data also show, which the fit never saw. Empty for another table."""

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each protocol and predicted statistic."""
        spans = ((game, name, span) for game, found in self.predictions.items() for name, span in found.items())
        return data_frame([{"protocol": game, "statistic": name, **span} for game, name, span in spans])

    def __repr__(self) -> str:
        return f"<Calibration: {len(self.fits)} fits, predictions for {len(self.predictions)} protocols>"

    def __str__(self) -> str:
        best = self.fits[0]
        cells = (
            [f"{KINDS[line]}, {KINDS[column]}", f"{self.observed[line][column]:.3%}", f"{best.table[line][column]:.3%}"]
            for line, column in np.ndindex(3, 3)
        )
        spans = ([name, *_span([fit.parameters[name] for fit in self.fits])] for name in best.parameters)
        held_out = (
            [name, number(seen), *_span([f.behaviour[name] for f in self.fits])] for name, seen in self.held_out.items()
        )
        predicted = ([game, *(_range(found[name]) for name in PREDICTED)] for game, found in self.predictions.items())
        aim = "meets" if best.misfit <= 1 else "misses"
        return "\n\n".join(
            [
                table(cells, ["buyer's rating, seller's", "observed", "best fit"]),
                f"The best fit {aim} the aim of 2 points and a factor of 2 in every cell: "
                f"its worst is {best.misfit:.2f} of that.\n"
                f"The ranges below span {len(self.fits)} fits that are about as good.",
                table(spans, ["parameter", "best fit", "range"]),
                *([table(held_out, ["not fitted", "observed", "best fit", "range"])] if self.held_out else []),
                table(predicted, ["prediction", *PREDICTED]),
            ]
        )


def calibrate(
    counts: Sequence[Any] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    protocols: Sequence[str] | None = None,
    starts: int = 18,
    steps: int = 90,
    seed: int = 0,
    progress: bool = False,
) -> Calibration:
    """Fit `ebay_classic` to nine counts, or to eBay's of 1999, from `starts` searches of `steps` steps each.

    The counts run over the buyer's rating and then the seller's, each problematic, positive, none.
    `parameters` are held fixed. `protocols` are those to predict, by default all the rating games.
    """
    observed, pinned = _counts(TABLE_1999 if counts is None else counts), dict(parameters or {})
    games = {
        name: look_up("rating game", name, RATING_GAMES) for name in (RATING_GAMES if protocols is None else protocols)
    }
    # A table may come from other rules than the classic ones, but each prediction keeps the rules of its name.
    carried = {key: value for key, value in pinned.items() if not any(key in e.preset for e in RATING_GAMES.values())}
    for name, entry in games.items():
        entry.make(name, carried)  # so that a clash shows before the search
    total = whole_number("starts", starts, 1, 10_000) * whole_number("steps", steps, 1, 100_000)
    search = Search(observed, pinned)
    with progress_bar("fitting", progress, total=total, leave=False) as bar:
        children = np.random.SeedSequence(whole_number("seed", seed, 0)).spawn(starts)
        climbs = (search.climb(steps, np.random.default_rng(c), i % 3 == 2, bar.update) for i, c in enumerate(children))
        found = [search.parameters(candidate) for candidate in climbs]
    fits = _about_as_good([fit for fitted in found if (fit := _verified(fitted, pinned, observed))])
    predictions = {}
    for name in progress_bar("predicting", progress, iterable=games, leave=False):
        solved = [_solved(games[name].make(name, carried | fit.parameters)) for fit in fits]
        predictions[name] = _spans(
            [analysis.behaviour(profile) if gap <= MAX_GAP else {} for analysis, profile, gap in solved]
        )
    shares = (observed / observed.sum()).reshape(3, 3).tolist()
    return Calibration(shares, fits, predictions, dict(NOT_IN_TABLE) if counts is None else {})


def _counts(counts: Sequence[Any]) -> Floats:
    try:
        cells = np.array(counts, float).ravel()
    except (TypeError, ValueError):
        cells = np.zeros(0)
    if len(cells) != 9 or not np.isfinite(cells).all() or cells.min() < 0 or cells.sum() < 2:
        raise InputError(
            f"The table can't be {counts!r}: it must be nine counts of trades, not shares, each at least 0 and "
            "without thousands separators."
        )
    return cells


def _solved(rules: RatingGame) -> tuple[Analysis, Floats, float]:
    analysis = Analysis(build_tables(rules))
    profile = solve_profile(analysis, tolerance=1e-5)
    return analysis, profile, analysis.relative_gap(analysis.nash_conv(profile)) or 0.0


def _verified(fitted: Mapping[str, float], pinned: Mapping[str, Any], observed: Floats) -> Fit | None:
    """The search solves roughly. What is reported comes from the real rules and the real solver."""
    rounded = {name: float(f"{value * (1 - 1e-4 * (name == 'botched')):.6g}") for name, value in fitted.items()}
    analysis, profile, gap = _solved(RatingGame(**pinned, **rounded))
    cells = analysis.occurrences(profile) @ effect_cells(analysis.tables)
    fit = Fit(rounded, cells.reshape(3, 3).tolist(), misfit(cells, observed), gap, analysis.behaviour(profile))
    return fit if gap <= MAX_GAP else None


def _about_as_good(fits: list[Fit]) -> list[Fit]:
    if not fits:
        raise InputError("The solver reached no equilibrium at any fit. Try more starts, or another seed.")
    limit = max(1.0, min(fit.misfit for fit in fits)) + ABOUT_AS_GOOD
    return sorted((fit for fit in fits if fit.misfit <= limit), key=lambda fit: fit.misfit)


def _spans(behaviours: list[Behaviour]) -> dict[str, dict[str, float | None]]:
    spans = {}
    for name in dict.fromkeys([*PREDICTED, *(name for behaviour in behaviours for name in behaviour)]):
        known = [value for behaviour in behaviours if (value := behaviour.get(name)) is not None]
        spans[name] = {
            "best": behaviours[0].get(name),
            "low": min(known, default=None),
            "high": max(known, default=None),
        }
    return spans


def _span(values: Sequence[float | None]) -> list[str]:
    known = [value for value in values if value is not None]
    return [number(values[0]), _range({"low": min(known, default=None), "high": max(known, default=None)})]


def _range(span: Mapping[str, float | None]) -> str:
    return f"{number(span['low'])} to {number(span['high'])}"
