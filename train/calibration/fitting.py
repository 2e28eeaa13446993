"""One fit of some sets of data, and the figures that it gives."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from feedback_games.envs.rating.motives import MotiveParameters
from feedback_games.envs.rating.saved_fit import BY_CHANCE, REJECTED
from feedback_games.train.calibration.data import DataSet
from feedback_games.train.calibration.estimation.cells import KINDS, NOBODY
from feedback_games.train.calibration.estimation.experiment import Experiment
from feedback_games.train.calibration.estimation.intervals import (
    Allowance,
    Span,
    blurred,
    blurred_change,
    outward,
    span,
)
from feedback_games.train.calibration.estimation.model import Models, stated_periods
from feedback_games.train.calibration.estimation.posterior import Posterior, Story, side_by_side
from feedback_games.train.calibration.estimation.power import trial_plans
from feedback_games.train.calibration.estimation.predictions import Draw, Forecast, backtest, draws_of, forecast
from feedback_games.train.calibration.estimation.priors import EBAY_SATISFACTION, PERIODS, Prior
from feedback_games.train.calibration.games import Maker, rewards_of
from feedback_games.train.calibration.result import PREDICTED, Fit

MOSTLY_PRIOR = 0.75  # of the prior's mass, within a 90% interval
PRIOR_DRAWS = 400


def _complains_by_chance(fit: Fit) -> bool:
    return fit.with_less_noise is not None and fit.with_less_noise < (fit.behaviour["complaint_stands"] or 0) / 4


def _identity(make: Maker) -> str:
    rules = make()
    return repr((type(rules).__module__, type(rules).__qualname__, rules.params, stated_periods(make)))


class Fitting:
    """Call `search` and `draw`, and then ask for figures."""

    def __init__(self, sets: Sequence[DataSet], pinned: Mapping[str, Any], noise: float, seed: int, of_ebay: bool):
        self._sets, self._noise, self._seed = sets, noise, seed
        paid = max(max(rewards_of(each.make().params)) for each in sets)
        self._prior = Prior(pinned, EBAY_SATISFACTION if of_ebay else None, paid)
        self._satisfaction_given = of_ebay or "buyer_satisfied" in pinned
        periods = (None,) if any(stated_periods(each.make) for each in sets) else PERIODS
        self._experiments = [Experiment(self._models(each.make), each.tables, periods) for each in sets]
        self._posterior = Posterior(self._experiments, self._prior, periods, seed)
        self._stories: list[Story] = []
        self._draws: list[Draw] = []

    def _models(self, make: Maker) -> Models:
        return Models(make, self._prior, self._noise)

    def search(self, starts: int, steps: int, progress: Callable[[], object]) -> None:
        self._steps, self._stories = steps, self._posterior.stories(starts, steps, progress)
        self.fits_the_data = any(map(self._posterior.fits, self._stories))

    def draw(self, progress: Callable[[], object]) -> None:
        self._draws = draws_of(self._posterior, self._stories, progress)
        sharpening = [(story, self._steps) for story in self._stories]
        self._stories = side_by_side(self._posterior.sharpened, sharpening, int)

    def forecast(self, make: Maker) -> Forecast:
        return forecast(self._models(make), self._stories, self._draws)

    def warnings(self, fits: Sequence[Fit]) -> list[str]:
        if not self.fits_the_data:
            return [REJECTED]
        return [BY_CHANCE] * (sum(fit.weight for fit in fits if _complains_by_chance(fit)) > 0.5)

    def figures(
        self, forecasts: Mapping[str, Forecast], makers: Mapping[str, Maker], first: DataSet, unseen: DataSet | None
    ) -> dict[str, Any]:
        """The fields of a `Calibration` that come from the fit. Changes are from the rules of the `first` data."""
        best, draws, weights = self._stories[0].motives, self._draws, self._weights
        motives = {name: span([draw.motives[name] for draw in draws], weights, best[name]) for name in best}
        today = self.forecast(first.make)
        in_force = {_identity(each.make) for each in self._sets}
        untried = {game: _identity(makers[game]) not in in_force for game in forecasts}
        held_out = _identity(first.make) not in in_force
        new = {game: found for game, found in forecasts.items() if _identity(makers[game]) != _identity(first.make)}
        power = {game: trial_plans(today.draws, found.draws, weights) for game, found in new.items()}
        return {
            "fits": [self._fit(place, forecasts) for place in range(len(self._stories))],
            "cells": self._cells(),
            "fits_the_data": self.fits_the_data,
            "degrees_of_freedom": self._posterior.freedom(self._stories[0]),
            "parameters": motives,
            "money_value": motives.get("money_value"),
            "unsettled": self._unsettled(motives),
            "draws": [{"story": d.story + 1, "weight": d.weight, "motives": self._held | d.motives} for d in draws],
            "satisfaction_given": self._satisfaction_given,
            "predictions": {game: self._levels(found, untried[game]) for game, found in forecasts.items()},
            "changes": {game: self._changes(today, found, untried[game] or held_out) for game, found in new.items()},
            "power": power,
            "trials": {game: power.get(game, {}).get("buyer_negatives", {}).get("trades") for game in forecasts},
            "backtest": self._backtest(unseen) if unseen and self.fits_the_data else {},
        }

    @property
    def _weights(self) -> list[float]:
        return [draw.weight for draw in self._draws]

    @property
    def _allowance(self) -> Allowance:
        return Allowance(sum(story.weight for story in self._stories if story.strategic), self._satisfaction_given)

    @cached_property
    def _fearless(self) -> Models:
        """For motives without `buyer_loss`. A model can't vary it if it was held fixed."""
        if "buyer_loss" in self._prior.free:
            return self._experiments[0].models
        return self._models(partial(self._sets[0].make, buyer_loss=0.0))

    @property
    def _held(self) -> dict[str, Any]:
        return {
            key: value
            for key, value in self._prior.pinned.items()
            if key in {*MotiveParameters.model_fields, "periods"}
        }

    def _levels(self, found: Forecast, untried: bool) -> dict[str, Span]:
        def level(name: str) -> Span:
            error = self._allowance.total(name, untried)
            values = [blurred(draw.get(name), error) for draw in found.draws]
            return outward(span(values, self._weights, found.stories[0].get(name)))

        return {name: level(name) for name in dict.fromkeys([*PREDICTED, *found.stories[0]])}

    def _changes(self, before: Forecast, after: Forecast, untried: bool) -> dict[str, Span]:
        def change(name: str) -> Span:
            errors = self._allowance.hidden(name), self._allowance.new_rules(name) * untried
            pairs = zip(before.draws, after.draws, strict=True)
            values = [blurred_change(old.get(name), new.get(name), *errors) for old, new in pairs]
            best = blurred_change(before.stories[0].get(name), after.stories[0].get(name), 0, 0)
            return outward(span(values, self._weights, best))

        return {name: change(name) for name in dict.fromkeys([*PREDICTED, *after.stories[0]])}

    def _backtest(self, unseen: DataSet) -> dict[str, Span]:
        models = self._models(unseen.make)
        return backtest(models, unseen.tables, self._stories, self._draws, self._allowance, self._seed)

    def _fit(self, place: int, forecasts: Mapping[str, Forecast]) -> Fit:
        story = self._stories[place]
        play, motives = story.plays[0], story.motives
        model, table = self._experiments[0].models.of(play), np.zeros((3, 3))
        for cell, chance in model.cells(play).items():
            table[(2, 2) if cell == NOBODY else tuple(map(KINDS.index, cell.by_role))] += chance
        check = model.check(play)
        fearless = self._fearless.solve(motives | {"buyer_loss": 0.0})
        steadier = model.at_noise(motives, self._noise / 4)
        pairs = list(zip(self._experiments, story.plays, strict=True))
        expected = np.concatenate([experiment.expected(own) for experiment, own in pairs])
        counts, totals = (
            np.concatenate([getattr(e, part) for e in self._experiments]) for part in ("counts", "totals")
        )
        factors = np.log2((expected + 0.5) / (counts + 0.5))
        return Fit(
            parameters=motives,
            table=table.tolist(),
            misfit=float(max((np.abs(expected - counts) / totals).max() / 0.02, np.abs(factors).max())),
            relative_gap=check.relative_gap,
            behaviour=check.behaviour,
            deviance=float(sum(np.square(experiment.residuals(own, 0)).sum() for experiment, own in pairs)),
            weight=story.weight,
            motives=self._held | motives,
            fearless=self._fearless.of(fearless).behaviour(fearless)["complaint_stands"] if fearless else None,
            predictions={name: found.stories[place] for name, found in forecasts.items()},
            strategic=story.strategic,
            with_less_noise=model.behaviour(steadier)["complaint_stands"] if steadier else None,
            chi_square=float(((counts - expected) ** 2 / np.maximum(expected, 1e-9)).sum()),
        )

    def _cells(self) -> list[dict[str, Any]]:
        return [
            {"data": data.name, "cell": ", ".join(label), "observed": float(seen), "fitted": float(expected)}
            for data, experiment, play in zip(self._sets, self._experiments, self._stories[0].plays, strict=True)
            for label, seen, expected in zip(
                experiment.labels, experiment.counts, experiment.expected(play), strict=True
            )
        ]

    def _unsettled(self, motives: Mapping[str, Any]) -> list[str]:
        prior, random = self._prior, np.random.default_rng(0)
        drawn = [prior.motives(point) for point in random.normal(size=(PRIOR_DRAWS, len(prior.free)))]
        within = {
            name: np.mean([motives[name]["low"] <= d[name] <= motives[name]["high"] for d in drawn])
            for name in drawn[0]
        }
        return [name for name, share in within.items() if share > MOSTLY_PRIOR]
