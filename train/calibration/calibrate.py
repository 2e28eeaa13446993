"""Fit the rating game's motives to ratings, and predict behaviour under other rules."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from math import ceil, floor
from pathlib import Path
from typing import Any, Literal, NamedTuple, overload

import numpy as np
import pandas as pd

from feedback_games.agents.files import check_json_file
from feedback_games.agents.progress import progress_bar
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.envs.core.rules import Behaviour
from feedback_games.envs.rating.motives import MotiveParameters
from feedback_games.envs.rating.paper import NOT_IN_TABLE
from feedback_games.envs.rating.priors import Prior
from feedback_games.envs.rating.saved_fit import BY_CHANCE, FIT_NOISE, REJECTED
from feedback_games.equilibria.solvers.sequence_form import LogitModel, Play
from feedback_games.train.calibration import games
from feedback_games.train.calibration.check import LogCheck, checked, log_report
from feedback_games.train.calibration.data import Data, DataSet, held_out
from feedback_games.train.calibration.estimation.cells import UNRATED, cell_chances, observed, table_of
from feedback_games.train.calibration.estimation.intervals import Discrepancy, Interval, change, interval, with_error
from feedback_games.train.calibration.estimation.posterior import Mode, Motives, Posterior, on_threads
from feedback_games.train.calibration.estimation.power import trial_plans
from feedback_games.train.calibration.games import RULE_KEYS, Maker, check_rewards, listed, rewards_of, stated_periods
from feedback_games.train.calibration.result import PREDICTED, Calibration, Fit, is_missed, without_timing
from feedback_games.train.figures.style import check_picture
from feedback_games.train.reporting.tables import with_warnings

UNTIMED = (
    "The timing of the ratings didn't fit with the period that was guessed, so the fit rests on their order alone. "
    "Give --period-days to use the timing."
)
MOSTLY_PRIOR = 0.75  # of the prior's mass, within a 90% interval
PRIOR_DRAWS = 400


@overload
def calibrate(counts: None = None, *, check: Literal[True], **options: Any) -> LogCheck: ...
@overload
def calibrate(counts: Sequence[Any] | None = None, *, check: Literal[False] = False, **options: Any) -> Calibration: ...
def calibrate(
    counts: Sequence[Any] | None = None,
    *,
    log: Any = (),
    data: str | None = None,
    rules: Any = None,
    trades: int | Sequence[int] | None = None,
    arms: Mapping[Any, Any] | None = None,
    hold_out: Any = None,
    check: bool = False,
    picture: str | Path | None = None,
    parameters: Mapping[str, Any] | None = None,
    protocols: Sequence[Any] | None = None,
    noise: float = FIT_NOISE,
    starts: int = 18,
    steps: int = 90,
    seed: int = 0,
    save: str | Path | None = None,
    progress: bool = False,
    **reading: Any,
) -> Calibration | LogCheck:
    """Fit traders' motives to ratings, and predict their play under other rules.

    Without `counts`, a `log` or `data`, the data are eBay's of 1999. A fit that its test rejects predicts nothing.
    docs/methods/estimation.md has the method.

    Args:
        counts: A table of nine counts of trades, by the rating that each side gave, or several such tables.
        log: A file or a pandas DataFrame of ratings, or several. docs/how-to/logs.md says what they may hold.
        data: The name of published figures: "ebay_1999" or "airbnb_2014".
        rules: The rules in force: for all the data, or for each table and then each log. By default `ebay_classic`.
        trades: The number of trades, rated or not, in each log or arm.
        arms: The rules in force for each value in a log's A/B column. None leaves an arm out.
        hold_out: An arm, or a log's file, to leave out of the fit. Its forecast is in `backtest`.
        check: Whether only to read the logs, and to return what they show as a `LogCheck`.
        picture: With `check`, a new .png, .svg or .pdf file for the plot of the timing. It is under runs/ unless given.
        parameters: Parameters to hold fixed.
        protocols: The rules to predict, by default the eight eBay protocols. Rewards must be in the data's range.
        noise: The temperature of the traders' logit play, which sets the unit of their payoffs.
        starts: The number of random points from which the fit starts, beside the prior's centre.
        steps: The most steps that each start takes.
        seed: Makes the starts and the draws from the posterior repeatable.
        save: A .json file for the fit, whose name then works as the parameter `motives`.
        progress: Whether to show a progress bar.
        reading: How to read the logs: `columns`, `roles`, `missing`, `scale`, `positive_from`, `dates`, `time_zone`,
            `sheet`, `period_days`, `settling_days`, `ignore_case` and `trust`.
    """
    _check_outputs(check, log, save, picture)
    starts, steps = whole_number("starts", starts, 1, 10_000), whole_number("steps", steps, 1, 100_000)
    seed, noise = whole_number("seed", seed, 0), positive_number("noise", noise)
    pinned = games.pinned_parameters(parameters or {})
    others = games.predicted(protocols, pinned)
    given = Data(counts, log, rules, trades, arms or {}, pinned, reading, data)
    if check:
        held_out(given.counted()[0], hold_out)
        return checked(given, picture)
    if contradictions := given.contradictions():  # a log's own figures don't depend on its rules, but a fit does
        raise InputError(" ".join(contradictions))
    of_ebay = given.published == "ebay_1999"
    # A guessed period may cut the ratings' timing where the game doesn't. If that fits badly, their order must do.
    for timed in (True, False):
        every, logs = given.counted(timed)
        sets, unseen = held_out(every, hold_out)
        paid = [rewards_of(each.make().params) for each in sets]
        for name, make in (others | ({unseen.rules: unseen.make} if unseen else {})).items():
            check_rewards(name, make(), paid)
        if progress and timed and logs:
            print(with_warnings(given.warnings, *map(log_report, logs)), end="\n\n", flush=True)
        prior = Prior(pinned, of_ebay, reward=max(map(max, paid)))
        posterior = Posterior([(each.make, each.tables) for each in sets], prior, noise, steps, seed)
        modes = posterior.modes(starts, progress)
        fits_the_data = any(mode.fits() for mode in modes)
        if fits_the_data or not (timed and given.period_is_guessed):
            break
        if progress:
            print("The timing doesn't fit with that period, so it is left out. Or give --period-days.\n", flush=True)
    summary = Summary(sets, posterior, posterior.with_draws(modes, progress))
    has_table = counts is not None or of_ebay or (logs and "buyer" in logs[0]["sides"])
    found = Calibration(
        observed=table_of(sets[0].tables[0].trades) if has_table else None,
        held_out=dict(NOT_IN_TABLE) if of_ebay else {},
        fits_the_data=fits_the_data,
        noise=noise,
        rules=None if pinned.keys() & RULE_KEYS else sets[0].rules,
        log=logs[0] if logs else None,
        logs=logs,
        measured=[_measured(each, each is unseen) for each in every],
        backtest=summary.backtest(unseen) if unseen and fits_the_data else {},
        **summary.figures(others if fits_the_data else {}, every[0].make, progress),
    )
    found.warnings.extend([UNTIMED] * (not timed) + [*_doubts(found, unseen), *given.warnings])
    if save is not None:
        found.save(save)
    return found


def _measured(data: DataSet, is_held_out: bool) -> dict[str, Any]:
    shares, rewards = observed(data.tables, data.tables[0].trades), rewards_of(data.make().params)
    return {"data": data.name, "rules": data.rules, "held_out": is_held_out, "shares": shares, "rewards": rewards}


def _doubts(found: Calibration, unseen: DataSet | None) -> Iterator[str]:
    if not found.fits_the_data:
        yield REJECTED
    elif sum(fit.weight for fit in found.fits if _complains_by_chance(fit)) > 0.5:
        yield BY_CHANCE
    missed = sum(map(is_missed, found.backtest.values()))
    if unseen and missed > 1:  # among 90% intervals, one is to be expected
        score = f"The forecast for {unseen.name}, which was held out, missed {missed} of {len(found.backtest)} figures"
        yield f"{score}. So trust the other forecasts less than their intervals say."


def _complains_by_chance(fit: Fit) -> bool:
    return fit.with_less_noise is not None and fit.with_less_noise < (fit.behaviour["complaint_stands"] or 0) / 4


def _check_outputs(check: bool, log: Any, save: str | Path | None, picture: str | Path | None) -> None:
    if check and (save is not None or log is None or not listed(log)):
        raise InputError("--check reads a log and fits nothing. Give it --log FILE, and no --save.")
    if picture is not None and not check:
        raise InputError("--picture is for the plot that --check draws. Add --check, or leave it out.")
    if save is not None:
        check_json_file(Path(save))
    if picture is not None:
        check_picture(Path(picture))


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
        drawn = pd.DataFrame(map(prior.motives, random.normal(size=(PRIOR_DRAWS, len(prior.free)))))
        within = {name: drawn[name].between(motives[name]["low"], motives[name]["high"]) for name in drawn.columns}
        return [name for name in within if within[name].mean() > MOSTLY_PRIOR]
