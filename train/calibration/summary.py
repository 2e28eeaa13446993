"""The figures that a posterior gives: of its modes, of the motives, and of play under other rules."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np

from feedback_games.agents.progress import progress_bar
from feedback_games.envs.core.rules import Behaviour
from feedback_games.envs.rating.motives import MotiveParameters
from feedback_games.equilibria.solvers.sequence_form import LogitModel, Play
from feedback_games.train.calibration.data import DataSet
from feedback_games.train.calibration.estimation.cells import UNRATED, cell_chances, observed, table_of
from feedback_games.train.calibration.estimation.intervals import Discrepancy, Interval, change, interval, with_error
from feedback_games.train.calibration.estimation.posterior import Mode, Motives, Posterior, on_threads
from feedback_games.train.calibration.estimation.power import trial_plans
from feedback_games.train.calibration.games import Maker, stated_periods
from feedback_games.train.calibration.result import PREDICTED, Fit, without_timing

MOSTLY_PRIOR = 0.75  # of the prior's mass, within a 90% interval
PRIOR_DRAWS = 400


class Forecast(NamedTuple):
    """The figures of each mode and of each draw under some rules. There are none where no equilibrium was found."""

    rules: str  # as `_identity` gives them
    modes: list[Behaviour]
    draws: list[Behaviour]


def _identity(make: Maker) -> str:
    rules = make()
    return repr((type(rules).__module__, type(rules).__qualname__, rules.params, stated_periods(make)))


class Summary:
    """Of the posterior of some `sets` of data, from its `modes` with their draws."""

    def __init__(self, sets: Sequence[DataSet], posterior: Posterior, modes: Sequence[Mode]) -> None:
        self._sets, self._posterior, self._modes, prior = sets, posterior, modes, posterior.prior
        self._held = {key: v for key, v in prior.pinned.items() if key in {*MotiveParameters.model_fields, "periods"}}
        self._drawn = [motives for mode in modes for motives in mode.draws]
        self._weights = [mode.weight / len(mode.draws) for mode in modes for _ in mode.draws]
        self._discrepancy = Discrepancy(sum(mode.weight for mode in modes if mode.strategic), prior.satisfaction_given)
        self._tried = {_identity(each.make) for each in sets}

    def figures(self, protocols: Mapping[str, Maker], baseline: Maker, progress: bool) -> dict[str, Any]:
        """The fields of a `Calibration` that come from the fit. Changes are from the `baseline`."""
        bar = progress_bar("predicting", progress, iterable=protocols.items(), leave=False)
        forecasts, today = {game: self._forecast(make) for game, make in bar}, self._forecast(baseline)
        new = {game: found for game, found in forecasts.items() if found.rules != today.rules}
        power = {game: trial_plans(today.draws, found.draws, self._weights) for game, found in new.items()}
        best = self._modes[0].motives
        motives = {name: interval([draw[name] for draw in self._drawn], self._weights, best[name]) for name in best}
        no_fear = {"buyer_loss": 0.0}  # the rules get it too, since a model can't vary a motive that was held fixed
        without_fear = self._plays(partial(self._sets[0].make, **no_fear), [m.motives | no_fear for m in self._modes])
        return {
            "fits": [self._fit(place, play, forecasts) for place, play in enumerate(without_fear)],
            "cells": self._cells(),
            "degrees_of_freedom": self._modes[0].freedom,
            "parameters": motives,
            "money_value": motives.get("money_value"),
            "unsettled": self._unsettled(motives),
            "draws": [
                {"story": number, "weight": mode.weight / len(mode.draws), "motives": self._held | draw}
                for number, mode in enumerate(self._modes, start=1)
                for draw in mode.draws
            ],
            "satisfaction_given": self._discrepancy.satisfaction_given,
            "predictions": {game: self._levels(found) for game, found in forecasts.items()},
            "changes": {game: self._changes(today, found) for game, found in new.items()},
            "power": power,
            "trials": {game: power.get(game, {}).get("buyer_negatives", {}).get("trades") for game in forecasts},
        }

    def backtest(self, unseen: DataSet) -> dict[str, Interval]:
        """The forecast of what some data show that had no part in the fit. It has their sampling error too."""
        data, random = unseen.tables[0], np.random.default_rng([self._posterior.seed, 2])

        def shown(play: Play, sampled: bool = True) -> Behaviour:
            cells = {cell: p for cell, p in cell_chances(play).items() if cell != UNRATED or data.unrated is not None}
            chances = np.array(list(cells.values())) / sum(cells.values())
            counts = random.multinomial(round(sum(data.by_label.values())), chances) if sampled else chances
            return observed(unseen.tables, dict(zip(cells, counts.tolist(), strict=True)))

        first, *plays = self._plays(unseen.make, [self._modes[0].motives, *self._drawn])
        best, drawn = shown(first, sampled=False) if first else {}, [shown(play) if play else {} for play in plays]
        found = {}
        for name, seen in observed(unseen.tables, data.trades).items():
            values = [with_error(each.get(name), self._discrepancy.new_rules(name)) for each in drawn]
            found[name] = self._interval(values, best.get(name)) | {"observed": seen}
        return found

    def _plays(self, make: Maker, motives: Sequence[Motives]) -> list[Play | None]:
        models = self._posterior.models(make, {each.get("periods") for each in motives})
        return on_threads(LogitModel.solve, [(models[each.get("periods")], each) for each in motives])

    def _forecast(self, make: Maker) -> Forecast:
        plays = self._plays(make, [*(mode.motives for mode in self._modes), *self._drawn])
        figures = [without_timing(play.behaviour()) if play else {} for play in plays]
        return Forecast(_identity(make), figures[: len(self._modes)], figures[len(self._modes) :])

    def _levels(self, forecast: Forecast) -> dict[str, Interval]:
        found, best = {}, forecast.modes[0]
        for name in (*PREDICTED, *best):
            error = self._discrepancy.total(name, untried=forecast.rules not in self._tried)
            found[name] = self._interval([with_error(draw.get(name), error) for draw in forecast.draws], best.get(name))
        return found

    def _changes(self, before: Forecast, after: Forecast) -> dict[str, Interval]:
        found, untried = {}, not {before.rules, after.rules} <= self._tried
        pairs = [(before.modes[0], after.modes[0]), *zip(before.draws, after.draws, strict=True)]
        for name in (*PREDICTED, *after.modes[0]):
            errors = self._discrepancy.hidden(name), self._discrepancy.new_rules(name) * untried
            best, *drawn = ((old.get(name), new.get(name)) for old, new in pairs)
            found[name] = self._interval([change(*shares, *errors) for shares in drawn], change(*best))
        return found

    def _interval(self, values: Sequence[Any], best: float | None) -> Interval:
        """Rounded outward to the three decimals that a fit is good for."""
        found = interval(values, self._weights, best)
        for end, outward in (("low", floor), ("high", ceil)):
            found[end] = None if (value := found[end]) is None else outward(round(value * 1000, 6)) / 1000
        return found

    def _fit(self, place: int, without_fear: Play | None, forecasts: Mapping[str, Forecast]) -> Fit:
        mode = self._modes[place]
        play, pairs = mode.plays[0], list(zip(self._posterior.likelihoods, mode.plays, strict=True))
        check = play.model.check(play)
        steadier = play.model.solve(mode.motives, noise=play.model.noise / 4)
        counts, totals, expected = np.hstack([[each.counts, each.totals, each.expected(own)] for each, own in pairs])
        factors = np.log2((expected + 0.5) / (counts + 0.5))
        return Fit(
            parameters=mode.motives,
            table=table_of(cell_chances(play)),
            misfit=float(max((np.abs(expected - counts) / totals).max() / 0.02, np.abs(factors).max())),
            relative_gap=check.relative_gap,
            behaviour=check.behaviour,
            deviance=float(sum(np.square(each.residuals(own, 0)).sum() for each, own in pairs)),
            weight=mode.weight,
            motives=self._held | mode.motives,
            fearless=without_fear.behaviour()["complaint_stands"] if without_fear else None,
            predictions={game: found.modes[place] for game, found in forecasts.items()},
            strategic=mode.strategic,
            with_less_noise=steadier.behaviour()["complaint_stands"] if steadier else None,
            chi_square=float(((counts - expected) ** 2 / np.maximum(expected, 1e-9)).sum()),
        )

    def _cells(self) -> list[dict[str, Any]]:
        return [
            {"data": data.name, "cell": ", ".join(label), "observed": float(seen), "fitted": float(expected)}
            for data, each, play in zip(self._sets, self._posterior.likelihoods, self._modes[0].plays, strict=True)
            for label, seen, expected in zip(each.labels, each.counts, each.expected(play), strict=True)
        ]

    def _unsettled(self, motives: Mapping[str, Any]) -> list[str]:
        prior, random = self._posterior.prior, np.random.default_rng(0)
        drawn = [prior.motives(point) for point in random.normal(size=(PRIOR_DRAWS, len(prior.free)))]

        def share_within(name: str) -> float:
            return float(np.mean([motives[name]["low"] <= each[name] <= motives[name]["high"] for each in drawn]))

        return [name for name in drawn[0] if share_within(name) > MOSTLY_PRIOR]
