"""Fit the rating game's motives to ratings, and predict behaviour under other rules."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
from scipy.special import chdtrc

from feedback_games.agents.files import check_json_file
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.envs.rating.motives import MotiveParameters
from feedback_games.envs.rating.paper import NOT_IN_TABLE
from feedback_games.envs.rating.saved_fit import FIT_NOISE, REJECTED
from feedback_games.equilibria.estimation.cells import KINDS, NOBODY
from feedback_games.equilibria.estimation.model import Model
from feedback_games.equilibria.estimation.posterior import Experiment, Posterior, Story
from feedback_games.equilibria.estimation.predictions import (
    DRAWS,
    Draw,
    Forecast,
    draws_of,
    forecast,
    outward,
    span,
    trades_to_tell,
)
from feedback_games.equilibria.estimation.priors import Prior
from feedback_games.equilibria.exact import Analysis
from feedback_games.train.calibration.check import checked
from feedback_games.train.calibration.data import Data
from feedback_games.train.calibration.games import (
    RATING_GAMES,
    RULE_KEYS,
    listed,
    pinned_parameters,
    predicted,
    without_rules,
)
from feedback_games.train.figures.style import check_picture
from feedback_games.train.reporting.log_text import log_report
from feedback_games.train.reporting.progress import progress_bar
from feedback_games.train.reporting.tables import with_warnings
from feedback_games.train.results.calibration import PREDICTED, Calibration, Fit
from feedback_games.train.results.log_check import LogCheck

MISFIT_CHANCE = 0.001
UNTIMED = (
    "The timing of the ratings didn't fit with the period that was guessed, so the fit rests on their order alone. "
    "Give --period-days to use the timing."
)
MOSTLY_PRIOR = 0.8  # of the prior's own interval


@overload
def calibrate(counts: None = None, *, check: Literal[True], **options: Any) -> LogCheck: ...
@overload
def calibrate(counts: Sequence[Any] | None = None, *, check: Literal[False] = False, **options: Any) -> Calibration: ...
def calibrate(
    counts: Sequence[Any] | None = None,
    *,
    log: Any = (),
    rules: Any = "ebay_classic",
    trades: int | Sequence[int] | None = None,
    arms: Mapping[Any, Any] | None = None,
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

    Without `counts` or a `log`, the data are eBay's of 1999. docs/calibration.md has the method.

    Args:
        counts: A table of nine counts of trades, by the rating that each side gave, or several such tables.
        log: A file or a pandas DataFrame of ratings, or several. docs/logs.md says what they may hold.
        rules: The rules in force: for all the data, or for each table and then each log.
        trades: The number of trades, rated or not, in each log or arm.
        arms: The rules in force for each value in a log's A/B column. None leaves an arm out.
        check: Whether only to read the logs, and to return what they show as a `LogCheck`.
        picture: With `check`, a new .png, .svg or .pdf file for the plot of the timing. It is under runs/ unless given.
        parameters: Parameters to hold fixed.
        protocols: The rules to predict. They are the eight eBay protocols unless given.
        noise: The temperature of the traders' logit play.
        starts: The number of points from which the fit starts.
        steps: The most steps that each start takes.
        seed: Makes the starts and the draws from the posterior repeatable.
        save: A .json file for the fit, whose name then works as the parameter `motives`.
        progress: Whether to show a progress bar.
        reading: How to read the logs: `columns`, `roles`, `missing`, `positive_from`, `dates`, `time_zone`, `sheet`,
            `period_days` and `settling_days`.
    """
    _check_outputs(check, log, save, picture)
    search = whole_number("starts", starts, 1, 10_000), whole_number("steps", steps, 1, 100_000)
    seed, noise = whole_number("seed", seed, 0), positive_number("noise", noise)
    pinned = pinned_parameters(parameters or {})
    others = predicted(list(RATING_GAMES) if protocols is None else listed(protocols), without_rules(pinned))
    data = Data(counts, log, rules, trades, arms or {}, pinned, reading)
    if check:
        return checked(data, picture)
    prior = Prior(pinned)
    # A guessed period may cut the ratings' timing where the game doesn't. If that fits badly, their order must do.
    for timed in (True, False):
        sets, logs = data.counted(timed)
        if progress and timed and logs:
            print(with_warnings(data.warnings, *map(log_report, logs)), end="\n\n", flush=True)
        posterior = Posterior([Experiment(Model(s.make, prior, noise), s.counts) for s in sets], prior, seed)
        with progress_bar("fitting", progress, total=search[0], leave=False) as bar:
            stories = posterior.stories(*search, bar.update)
        goodness = _goodness(posterior, stories, [each.name for each in sets])
        if goodness["fits_the_data"] or not timed or not data.period_is_guessed:
            break
        if progress:
            print("The timing doesn't fit with that period, so it is left out. Or give --period-days.\n", flush=True)
    with progress_bar("refitting", progress, total=DRAWS, leave=False) as bar:
        draws = draws_of(posterior, stories, bar.update)
    motives = [prior.motives(story.point, story.absent) for story in stories]
    bar = progress_bar("predicting", progress, iterable=others.items(), leave=False)
    forecasts = {name: forecast(Model(make, prior, noise), motives, draws) for name, make in bar}
    found = Calibration(
        observed=sets[0].counts.table().tolist()
        if counts is not None or not logs or "buyer" in logs[0]["sides"]
        else None,
        fits=[_fit(posterior, story, place, forecasts) for place, story in enumerate(stories)],
        held_out=dict(NOT_IN_TABLE) if data.is_ebays else {},
        noise=noise,
        rules=None if pinned.keys() & RULE_KEYS else sets[0].rules,
        log=logs[0] if logs else None,
        logs=logs,
        warnings=[REJECTED] * (not goodness["fits_the_data"]) + [UNTIMED] * (not timed) + data.warnings,
        **goodness,
        **_uncertainty(prior, motives[0], draws, forecasts),
        **_trials(stories, forecasts),
    )
    if save is not None:
        found.save(save)
    return found


def _check_outputs(check: bool, log: Any, save: str | Path | None, picture: str | Path | None) -> None:
    if check and (save is not None or log is None or not listed(log)):
        raise InputError("--check reads a log and fits nothing. Give it --log FILE, and no --save.")
    if picture is not None and not check:
        raise InputError("--picture is for the plot that --check draws. Add --check, or leave it out.")
    if save is not None:
        check_json_file(Path(save))
    if picture is not None:
        check_picture(Path(picture))


def _fit(posterior: Posterior, story: Story, place: int, forecasts: Mapping[str, Forecast]) -> Fit:
    first, play, prior = posterior.experiments[0], story.plays[0], posterior.prior
    model, motives = first.model, prior.motives(story.point, story.absent)
    model.check(motives)
    labels, shares = model.labelled(lambda cell: cell.by_role)
    cells = dict(zip(labels, (shares @ model.occurrences(play)).tolist(), strict=True))
    cells["none", "none"] = cells.get(NOBODY, 0.0)
    # The real rules and the exact check have the last word.
    analysis = Analysis(build_tables(model.make(**motives)))
    check = analysis.check(play.game.profile(play.game.softmax(play.point[:-1])))
    fearless = model.solve(motives | {"buyer_loss": 0.0}) if "buyer_loss" in motives else None
    chances, total = first.chances(play), first.counts.sum()
    factors = np.log2((chances * total + 0.5) / (first.counts + 0.5))
    return Fit(
        parameters=motives,
        table=[[cells.get((buyers, sellers), 0.0) for sellers in KINDS] for buyers in KINDS],
        misfit=float(max(np.abs(chances - first.counts / total).max() / 0.02, np.abs(factors).max())),
        relative_gap=check.relative_gap,
        behaviour=check.behaviour,
        deviance=story.deviance,
        weight=story.weight,
        motives=_held(prior) | motives,
        fearless=model.behaviour(fearless)["complaint_stands"] if fearless else None,
        predictions={name: found.stories[place] for name, found in forecasts.items()},
    )


def _held(prior: Prior) -> dict[str, Any]:
    return {key: value for key, value in prior.pinned.items() if key in MotiveParameters.model_fields}


def _goodness(posterior: Posterior, stories: Sequence[Story], names: Sequence[str]) -> dict[str, Any]:
    cells = [
        {"data": name, "cell": ", ".join(label), "observed": float(seen), "fitted": float(chance * e.counts.sum())}
        for name, e, play in zip(names, posterior.experiments, stories[0].plays, strict=True)
        for label, seen, chance in zip(e.labels, e.counts, e.chances(play), strict=True)
    ]
    chance = chdtrc(max(len(cells) - len(names), 1), min(story.deviance for story in stories))
    return {"cells": cells, "fits_the_data": bool(chance >= MISFIT_CHANCE)}


def _uncertainty(
    prior: Prior, best: Mapping[str, float], draws: Sequence[Draw], forecasts: Mapping[str, Forecast]
) -> dict[str, Any]:
    def spans(first: Mapping[str, Any], drawn: Sequence[Mapping[str, Any]], names: Iterable[str]) -> dict[str, Any]:
        return {name: span([values.get(name) for values in drawn], draws, first.get(name)) for name in names}

    motives = spans(best, [draw.motives for draw in draws], best)
    return {
        "parameters": motives,
        "predictions": {
            game: outward(spans(found.stories[0], found.draws, dict.fromkeys([*PREDICTED, *found.stories[0]])))
            for game, found in forecasts.items()
        },
        "unsettled": [name for name, s in motives.items() if prior.width(name, s["low"], s["high"]) > MOSTLY_PRIOR],
        "draws": [
            {"story": draw.story + 1, "weight": draw.weight, "motives": _held(prior) | draw.motives} for draw in draws
        ],
    }


def _trials(stories: Sequence[Story], forecasts: Mapping[str, Forecast]) -> dict[str, Any]:
    """Between the first story and the rival whose weight times its disagreement on complaints is greatest."""

    def stake(place: int) -> float:
        pairs = ([found.stories[n].get("complaint_stands") or 0 for n in (0, place)] for found in forecasts.values())
        return stories[place].weight * sum(abs(one - other) for one, other in pairs)

    if (rival := max(range(1, len(stories)), key=stake, default=None)) is None:
        return {"trials": {}, "rivals": []}
    trials = {game: trades_to_tell(found.cells[0], found.cells[rival]) for game, found in forecasts.items()}
    return {"trials": trials, "rivals": [1, rival + 1]}
