"""Count a log's trades for the fit, arm by arm."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.estimation.cells import ROLES, SIGNS, Cell, Counts, detail, timing
from feedback_games.train.calibration.logs.options import LogOptions
from feedback_games.train.calibration.logs.problems import Cells
from feedback_games.train.calibration.logs.reading import Log

SETTLED = 0.95  # of answers have come within the time that we leave a trade
WINDOW = 0.99  # of first ratings come within the game's periods


class Arm(NamedTuple):
    """The trades of a log that had one set of rules."""

    trades: pd.DataFrame
    unrated: int | None
    unrated_times: "Cells | None"


def arm_of(log: Log, name: str | None, total: int | None) -> Arm:
    """The whole log, if `name` is None. `total` counts the trades, rated or not."""
    trades, listed = (
        frame if frame is None or name is None else frame[frame["arm"] == name] for frame in (log.trades, log.unrated)
    )
    assert trades is not None
    whose = log.facts["file"] if name is None else f"The arm {name!r} of {log.facts['file']}"
    if trades.empty:
        raise InputError(f"{whose} has no ratings. Leave it out with --arm {name}=.")
    if listed is not None:
        if total not in (None, len(trades) + len(listed)):
            raise InputError(f"{whose} lists {len(trades) + len(listed):,} trades, not {total:,}. Leave out --trades.")
        return Arm(trades, len(listed), listed.get("traded"))
    if total is not None and total < len(trades):
        raise InputError(f"{whose} has {len(trades):,} rated trades, so --trades can't be {total:,}. Count them all.")
    return Arm(trades, None if total is None else total - len(trades), None)


def pooled(arms: Sequence[Arm]) -> Arm:
    known = [arm.unrated for arm in arms if arm.unrated is not None]
    return Arm(pd.concat([arm.trades for arm in arms]), sum(known) if len(known) == len(arms) else None, None)


class TradeCounter:
    """Decides once for a whole log what a period is and which trades are too recent, so that its arms compare."""

    def __init__(self, trades: pd.DataFrame, options: LogOptions) -> None:
        self._options = options
        self._window = float(delays(trades).quantile(WINDOW)) if "traded" in trades else None
        # Trades are left out by when they began, and never by whether they were answered, which would bias the rest.
        last = trades["time"] + trades["lag"].fillna(0)
        usual = float(np.nan_to_num((last - _began(trades))[trades["answer"] != 0].quantile(SETTLED)))
        self._settling = usual if options.settling_days is None else options.settling_days
        if options.settling_days is None and (_began(trades) > last.max() - usual).mean() > 0.5:
            self._settling = 0.0  # the log is a batch of trades, and no stream
        self._latest = last.max() - self._settling if self._settling else np.inf

    def counts(self, arm: Arm, periods: int) -> tuple[list[Counts], dict[str, Any]]:
        """The tables to fit, and an account of them."""
        trades, period_days = arm.trades, None
        if self._window is not None and self._options.period_days != 0:
            period_days = self._options.period_days or self._window / periods or None
            period = (delays(trades) / (period_days or 1) + 1e-6).clip(upper=periods - 1).astype(int)
            trades = trades.assign(period=period)
        recent = _began(trades) > self._latest
        if recent.all():
            raise InputError(f"All the trades are within {self._settling:g} days of the end. Lower --settling-days.")
        unrated = None if arm.unrated is None else arm.unrated * float((~recent).mean())
        if arm.unrated_times is not None:
            unrated = float((arm.unrated_times <= self._latest).sum())
        ties = int((trades["lag"] == 0).sum())
        ordered = bool(ties <= trades["lag"].count() / 2)
        label = partial(detail, roles="seller" in trades, order=ordered)
        facts = {"trades": len(trades), "answers": _answers(_cells(trades)), "ties": ties, "ordered": ordered}
        facts |= {"too_recent": int(recent.sum()), "settling_days": self._settling, "period_days": period_days}
        tables = [Counts(label, _cells(trades[~recent]), unrated)]
        if period_days:
            tables.append(Counts(partial(timing, roles="seller" in trades and ordered), tables[0].rated, None, periods))
        return tables, facts | {"unrated": arm.unrated}


def delays(trades: pd.DataFrame) -> Cells:
    """The days from each trade to its first rating."""
    return (trades["time"] - trades["traded"]).clip(lower=0)


def _began(trades: pd.DataFrame) -> Cells:
    return trades["traded" if "traded" in trades else "time"]


def _answers(cells: Mapping[Cell, float]) -> dict[str, dict[str, float]]:
    answers: dict[str, dict[str, float]] = {sign: dict.fromkeys(SIGNS.values(), 0) for sign in ("positive", "negative")}
    for cell, number in cells.items():
        answers[cell.sign][cell.answer] += int(number) if number.is_integer() else number
    return answers


def _cells(trades: pd.DataFrame) -> dict[Cell, float]:
    """Ratings with one time count half in each order."""
    columns = trades.assign(tied=trades["lag"] == 0).reindex(
        columns=["seller", "sign", "answer", "period", "tied"], fill_value=0
    )
    cells: dict[Cell, float] = defaultdict(float)
    for key, number in columns.value_counts().sort_index().items():
        seller, sign, answer, period, tied = map(int, cast(Any, key))
        cells[Cell(ROLES[seller], SIGNS[sign], SIGNS[answer], period)] += number / (1 + tied)
        if tied:
            cells[Cell(ROLES[1 - seller], SIGNS[answer], SIGNS[sign], period)] += number / 2
    return cells
