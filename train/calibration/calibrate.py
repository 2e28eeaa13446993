"""Fit the rating game's motives to ratings, and predict behaviour under other rules."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, overload

from feedback_games.agents.files import check_json_file
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.envs.rating.paper import NOT_IN_TABLE
from feedback_games.envs.rating.priors import Prior
from feedback_games.envs.rating.saved_fit import BY_CHANCE, FIT_NOISE, REJECTED
from feedback_games.train.calibration import games
from feedback_games.train.calibration.checking.check import LogCheck, checked, log_report
from feedback_games.train.calibration.data import Data, DataSet, held_out
from feedback_games.train.calibration.estimation.cells import observed, table_of
from feedback_games.train.calibration.estimation.posterior import Posterior
from feedback_games.train.calibration.games import RULE_KEYS, check_rewards, listed, rewards_of
from feedback_games.train.calibration.result import Calibration, Fit, held_out_name, is_missed
from feedback_games.train.calibration.summary import Summary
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
    given.check_rules()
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
        if (fits_the_data := any(mode.fits() for mode in modes)) or not timed or not given.period_is_guessed:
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
    found.warnings.extend([UNTIMED] * (not timed) + [*_doubts(found), *given.warnings])
    if save is not None:
        found.save(save)
    return found


def _measured(data: DataSet, is_held_out: bool) -> dict[str, Any]:
    shares, rewards = observed(data.tables, data.tables[0].trades), rewards_of(data.make().params)
    return {"data": data.name, "rules": data.rules, "held_out": is_held_out, "shares": shares, "rewards": rewards}


def _doubts(found: Calibration) -> Iterator[str]:
    if not found.fits_the_data:
        yield REJECTED
    elif sum(fit.weight for fit in found.fits if _complains_by_chance(fit)) > 0.5:
        yield BY_CHANCE
    if (missed := sum(map(is_missed, found.backtest.values()))) > 1:  # among 90% intervals, one is to be expected
        yield (
            f"The forecast for {held_out_name(found.measured)}, which was held out, missed {missed} of "
            f"{len(found.backtest)} figures. So trust the other forecasts less than their intervals say."
        )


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
