"""Fit the rating game's motives to ratings, and predict behaviour under other rules."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import chdtrc

from feedback_games.agents.files import check_json_file
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.core.errors import InputError, positive_number, unknown, whole_number
from feedback_games.envs.core.user_files import without_code
from feedback_games.envs.factory import make_rules
from feedback_games.envs.rating.motives import MotiveParameters
from feedback_games.envs.rating.named_motives import with_motives
from feedback_games.envs.rating.paper import NOT_IN_TABLE
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.saved_fit import FIT_NOISE, REJECTED
from feedback_games.envs.registry import PROTOCOLS
from feedback_games.equilibria.estimation.cells import KINDS, NOBODY, Counts, ebay_counts, from_table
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
from feedback_games.train.reporting.calibration_text import log_report
from feedback_games.train.reporting.progress import progress_bar
from feedback_games.train.results.calibration import PREDICTED, Calibration, Fit

RATING_GAMES = {name: entry for name, entry in PROTOCOLS.items() if entry.rules is RatingGame}
RULE_KEYS = {key for entry in RATING_GAMES.values() for key in entry.preset}
MISFIT_CHANCE = 0.001
UNTIMED = (
    "The timing of the ratings didn't fit with the period that was guessed, so the fit rests on their order alone. "
    "Give --period-days to use the timing."
)
MOSTLY_PRIOR = 0.8  # of the prior's own interval


def calibrate(
    counts: Sequence[Any] | None = None,
    *,
    log: str | Path | Sequence[str | Path] = (),
    rules: Any = "ebay_classic",
    trades: int | Sequence[int] | None = None,
    parameters: Mapping[str, Any] | None = None,
    protocols: Sequence[Any] | None = None,
    noise: float = FIT_NOISE,
    starts: int = 18,
    steps: int = 90,
    seed: int = 0,
    save: str | Path | None = None,
    progress: bool = False,
    **reading: Any,
) -> Calibration:
    """Fit traders' motives to ratings, and predict their play under other rules.

    Without `counts` or a `log`, the data are eBay's of 1999. docs/calibration.md has the method.

    Args:
        counts: A table of nine counts of trades, by the rating that each side gave, or several such tables.
        log: A CSV file of ratings, or several.
        rules: The rules in force: for all the data, or for each table and then each log.
        trades: The number of each log's trades, rated or not.
        parameters: Parameters to hold fixed.
        protocols: The rules to predict. They are the eight eBay protocols unless given.
        noise: The temperature of the traders' logit play.
        starts: The number of points from which the fit starts.
        steps: The most steps that each start takes.
        seed: Makes the starts and the draws from the posterior repeatable.
        save: A .json file for the fit, whose name then works as the parameter `motives`.
        progress: Whether to show a progress bar.
        reading: How to read the logs: `columns`, `positive_from`, `dates`, `period_days` and `settling_days`.
    """
    if save is not None:
        check_json_file(Path(save))
    search = whole_number("starts", starts, 1, 10_000), whole_number("steps", steps, 1, 100_000)
    seed, noise, pinned = whole_number("seed", seed, 0), positive_number("noise", noise), _pinned(parameters or {})
    carried = without_rules(pinned)
    others = _predicted(list(RATING_GAMES) if protocols is None else listed(protocols), carried)
    tables = [ebay_counts()] if counts is None and not log else _tables(counts)
    makers = [rating_maker(game, pinned)[1] for game in _each("--rules", rules, len(tables) + len(listed(log)))]
    prior = Prior(pinned)
    # A guessed period may cut the ratings' timing where the game doesn't. If that fits badly, their order must do.
    for options in (reading, reading | {"period_days": 0}):
        read = _logs(listed(log), makers[len(tables) :], trades, options, progress)
        data, logs = [*tables, *(found for found, _ in read)], [facts for _, facts in read]
        experiments = [Experiment(Model(make, prior, noise), seen) for make, seen in zip(makers, data, strict=True)]
        posterior = Posterior(experiments, prior, seed)
        with progress_bar("fitting", progress, total=search[0], leave=False) as bar:
            stories = posterior.stories(*search, bar.update)
        goodness = _goodness(posterior, stories, ["table"] * len(tables) + [Path(each["file"]).name for each in logs])
        if goodness["fits_the_data"] or options.get("period_days") or not any(each["period_days"] for each in logs):
            break
        if progress:
            print("The timing doesn't fit with that period, so it is left out. Or give --period-days.\n", flush=True)
    with progress_bar("refitting", progress, total=DRAWS, leave=False) as bar:
        draws = draws_of(posterior, stories, bar.update)
    motives = [prior.motives(story.point, story.absent) for story in stories]
    bar = progress_bar("predicting", progress, iterable=others.items(), leave=False)
    forecasts = {name: forecast(Model(make, prior, noise), motives, draws) for name, make in bar}
    found = Calibration(
        observed=data[0].table().tolist() if tables or "role" in logs[0]["columns"] else None,
        fits=[_fit(posterior, story, place, forecasts) for place, story in enumerate(stories)],
        held_out=dict(NOT_IN_TABLE) if counts is None and not log else {},
        noise=noise,
        rules=None if pinned.keys() & RULE_KEYS else makers[0]().name,
        log=logs[0] if logs else None,
        logs=logs,
        warnings=[REJECTED] * (not goodness["fits_the_data"]) + [UNTIMED] * (options is not reading),
        **goodness,
        **_uncertainty(prior, motives[0], draws, forecasts),
        **_trials(stories, forecasts),
    )
    if save is not None:
        found.save(save)
    return found


def rating_maker(game: Any, parameters: Mapping[str, Any]) -> tuple[str, Callable[..., RatingGame]]:
    """A rating game's name, and what makes it from motives. It may be a name, `file.py:Class` or a class."""
    make: Any = partial(make_rules, game, **parameters) if isinstance(game, str) else game
    if isinstance(game, type) and issubclass(game, RatingGame):
        make = partial(game, **parameters)
    if not isinstance(make, partial) or not isinstance(made := make(), RatingGame):
        raise InputError(f"{without_code(game)} is no rating game. Name an ebay_ game, or a subclass of RatingGame.")
    return made.name, make


def _predicted(games: Sequence[Any], parameters: Mapping[str, Any]) -> dict[str, Callable[..., RatingGame]]:
    """Each game under its own name, or as the user gave it where two share a name."""
    makers = [rating_maker(game, parameters) for game in games]
    made = dict(zip(games, makers, strict=True))
    counts, named = Counter(name for name, _ in made.values()), {}
    for game, (name, make) in made.items():
        title = name if counts[name] == 1 else game if isinstance(game, str) else str(without_code(game))
        if title in named:
            raise InputError(f"Two of the protocols are called {name}. Give one of them another `name`.")
        named[title] = make
    return named


def without_rules(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Data may come from other rules than the classic ones, but each prediction keeps the rules of its name."""
    return {key: value for key, value in parameters.items() if key not in RULE_KEYS}


def _pinned(parameters: Mapping[str, Any]) -> dict[str, Any]:
    given = with_motives(parameters)
    given.pop("motives", None)
    motives = {key: value for key, value in given.items() if key in MotiveParameters.model_fields}
    parsed = MotiveParameters.parse(motives | {"botched": 0})
    for name in (name for name in motives.keys() - {"botched"} if getattr(parsed, name) is None):
        raise InputError(f"{name} can't be held at none. Give a number, or leave it out.")
    return given | {name: getattr(parsed, name) for name in motives.keys() - {"botched"}}


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _each(flag: str, value: Any, number: int) -> list[Any]:
    values = listed(value)
    if len(values) not in (1, number):
        raise InputError(f"{flag} is given {len(values)} times for {number} sets of data. Give it once, or for each.")
    return values * number if len(values) == 1 else values


def _tables(counts: Sequence[Any] | None) -> list[Counts]:
    if counts is None:
        return []
    try:
        tables = np.array(counts, float).reshape(-1, 9)
    except (TypeError, ValueError):
        tables = np.zeros((1, 9))
    if not (tables.size and np.isfinite(tables).all() and tables.min() >= 0 and tables.sum(axis=1).min() >= 2):
        raise InputError(
            f"The table can't be {counts!r}: it must be nine counts of trades, not shares, each at least 0 and "
            "without thousands separators."
        )
    return [from_table(table) for table in tables]


def _logs(
    paths: Sequence[Any], makers: Sequence[Any], trades: Any, reading: Mapping[str, Any], show: bool
) -> list[tuple[Counts, dict[str, Any]]]:
    from feedback_games.train.calibration.logs.trades import LogOptions, read_log  # only now is pandas worth its import

    for key in reading.keys() - LogOptions.__dataclass_fields__.keys():
        raise unknown("argument", key, LogOptions.__dataclass_fields__)
    if not paths and (trades is not None or any(reading.values())):
        raise InputError("Those options say how to read a log. Name one with --log, or leave them out.")
    read = []
    for path, make, total in zip(paths, makers, _each("--trades", trades, len(paths)), strict=True):
        total = None if total is None else whole_number("trades", total, 1)
        read.append(read_log(Path(path), LogOptions(**reading), make().params.periods, total))
        if show:
            print(log_report(read[-1][1]), end="\n\n", flush=True)
    return read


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
