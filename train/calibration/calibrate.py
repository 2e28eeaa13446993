"""Fit the rating game's motives to ratings, and predict behaviour under other rules."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, overload

from feedback_games.agents.files import check_json_file
from feedback_games.agents.progress import progress_bar
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.envs.rating.paper import NOT_IN_TABLE
from feedback_games.envs.rating.saved_fit import FIT_NOISE
from feedback_games.train.calibration.checking.check import checked
from feedback_games.train.calibration.checking.report import log_report
from feedback_games.train.calibration.checking.result import LogCheck
from feedback_games.train.calibration.data import Data, DataSet, held_out
from feedback_games.train.calibration.estimation.observables import observed, visible
from feedback_games.train.calibration.estimation.predictions import DRAWS
from feedback_games.train.calibration.fitting import Fitting
from feedback_games.train.calibration.games import (
    RATING_GAMES,
    RULE_KEYS,
    check_rewards,
    listed,
    pinned_parameters,
    predicted,
    rewards_of,
    without_rules,
)
from feedback_games.train.calibration.result import Calibration, is_missed
from feedback_games.train.figures.style import check_picture
from feedback_games.train.reporting.tables import with_warnings

UNTIMED = (
    "The timing of the ratings didn't fit with the period that was guessed, so the fit rests on their order alone. "
    "Give --period-days to use the timing."
)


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
    docs/how-to/calibration.md has the method.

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
    search = whole_number("starts", starts, 1, 10_000), whole_number("steps", steps, 1, 100_000)
    seed, noise = whole_number("seed", seed, 0), positive_number("noise", noise)
    pinned = pinned_parameters(parameters or {})
    others = predicted(list(RATING_GAMES) if protocols is None else listed(protocols), without_rules(pinned))
    given = Data(counts, log, rules, trades, arms or {}, pinned, reading, data)
    if check:
        held_out(given.counted()[0], hold_out)
        return checked(given, picture)
    given.check_rules()
    # A guessed period may cut the ratings' timing where the game doesn't. If that fits badly, their order must do.
    for timed in (True, False):
        every, logs = given.counted(timed)
        sets, unseen = held_out(every, hold_out)
        for name, make in (others | ({unseen.rules: unseen.make} if unseen else {})).items():
            check_rewards(name, make().params, [rewards_of(each.make().params) for each in sets])
        if progress and timed and logs:
            print(with_warnings(given.warnings, *map(log_report, logs)), end="\n\n", flush=True)
        fitting = Fitting(sets, pinned, noise, seed, of_ebay=given.published == "ebay_1999")
        with progress_bar("fitting", progress, total=search[0], leave=False) as bar:
            fitting.search(*search, bar.update)
        if fitting.fits_the_data or not timed or not given.period_is_guessed:
            break
        if progress:
            print("The timing doesn't fit with that period, so it is left out. Or give --period-days.\n", flush=True)
    with progress_bar("refitting", progress, total=DRAWS, leave=False) as bar:
        fitting.draw(bar.update)
    bar = progress_bar("predicting", progress, iterable=others.items() if fitting.fits_the_data else (), leave=False)
    forecasts = {name: fitting.forecast(make) for name, make in bar}
    has_table = counts is not None or given.published == "ebay_1999" or (logs and "buyer" in logs[0]["sides"])
    figures = fitting.figures(forecasts, others, every[0], unseen)
    misses = _misses(figures["backtest"], unseen.name) if unseen else []
    found = Calibration(
        observed=sets[0].tables[0].table().tolist() if has_table else None,
        held_out=dict(NOT_IN_TABLE) if given.published == "ebay_1999" else {},
        noise=noise,
        rules=None if pinned.keys() & RULE_KEYS else sets[0].rules,
        log=logs[0] if logs else None,
        logs=logs,
        measured=[_measured(each, each is unseen) for each in every],
        **figures,
        warnings=[UNTIMED] * (not timed) + fitting.warnings(figures["fits"]) + misses + given.warnings,
    )
    if save is not None:
        found.save(save)
    return found


def _measured(data: DataSet, is_held_out: bool) -> dict[str, Any]:
    table = data.tables[0]
    shares = observed(table.rated, table.unrated, visible(data.tables))
    rewards = rewards_of(data.make().params)
    return {"data": data.name, "rules": data.rules, "held_out": is_held_out, "shares": shares, "rewards": rewards}


def _misses(backtest: Mapping[str, Any], name: str) -> list[str]:
    """One miss among several 90% intervals is to be expected."""
    missed = sum(map(is_missed, backtest.values()))
    warning = f"The forecast for {name}, which was held out, missed {missed} of {len(backtest)} figures."
    return [f"{warning} So trust the other forecasts less than their intervals say."] if missed > 1 else []


def _check_outputs(check: bool, log: Any, save: str | Path | None, picture: str | Path | None) -> None:
    if check and (save is not None or log is None or not listed(log)):
        raise InputError("--check reads a log and fits nothing. Give it --log FILE, and no --save.")
    if picture is not None and not check:
        raise InputError("--picture is for the plot that --check draws. Add --check, or leave it out.")
    if save is not None:
        check_json_file(Path(save))
    if picture is not None:
        check_picture(Path(picture))
