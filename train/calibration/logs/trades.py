"""Pair a log's ratings into trades, and count them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError, positive_number, unknown
from feedback_games.equilibria.estimation.cells import SIGNS, Cell, Counts, detail
from feedback_games.equilibria.estimation.priors import ROLES
from feedback_games.train.calibration.logs.csv_file import COLUMNS, NEEDED, Columns, read_columns, refuse
from feedback_games.train.calibration.logs.values import Cells, date_order, days, positives, sellers

SETTLED = 0.95  # of answers have come within the time that we leave a trade
WINDOW = 0.99  # of first ratings come within the game's periods


@dataclass(frozen=True)
class LogOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    positive_from: float | None = None
    dates: str | None = None
    period_days: float | None = None  # 0 leaves the timing out
    settling_days: float | None = None

    def __post_init__(self) -> None:
        for name in self.columns.keys() - COLUMNS.keys():
            raise unknown("kind of column", name, COLUMNS)
        if self.positive_from is not None and not isfinite(self.positive_from):
            raise InputError(f"positive_from can't be {self.positive_from}: it must be a number.")
        for name, value in (("period_days", self.period_days), ("settling_days", self.settling_days)):
            if value not in (None, 0):
                positive_number(name, value)


def read_log(path: Path, options: LogOptions, periods: int, total: int | None) -> tuple[Counts, dict[str, Any]]:
    """The counts to fit, and an account of what was read. `total` counts the trades, rated or not."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a CSV file of ratings.")
    try:
        ratings, facts = _ratings(read_columns(path, options.columns), options)
        trades = _paired(ratings)
        counts, more = _counted(trades, options, periods, total)
    except InputError as error:
        raise InputError(f"Can't use {path}. {error}") from None
    return counts, {"file": str(path), **facts, **more}


def _ratings(columns: Columns, options: LogOptions) -> tuple[pd.DataFrame, dict[str, Any]]:
    cells = columns.cells[[name for name in columns.cells if name in NEEDED or (columns.cells[name] != "").any()]]
    lines, cells = len(cells), cells[(cells["rating"] != "") | (cells["ratee"] == "")]
    if cells.empty:
        raise InputError("It has no ratings. Give a line for each.")
    for name in cells:
        refuse(cells["rater"], cells[name] == "", f"begins a line without its {name}. Fill it in, or delete the line")
    order = date_order([cells[name] for name in ("time", "trade_time") if name in cells], options.dates)
    (positive, rule), (time, unit) = positives(cells["rating"], options.positive_from), days(cells["time"], order)
    rater, ratee = np.split(pd.factorize(pd.concat([cells["rater"], cells["ratee"]]))[0], 2)
    ratings = pd.DataFrame({"rater": rater, "ratee": ratee, "positive": positive, "time": time})
    if "trade" in cells:
        ratings["trade"] = pd.factorize(cells["trade"])[0]
    if "role" in cells:
        ratings["seller"] = sellers(cells["role"])
    if "trade_time" in cells:
        ratings["traded"] = days(cells["trade_time"], order)[0]
        refuse(cells["time"], ratings["time"] < ratings["traded"] - 1, "is before the time of its trade. Correct one")
    others = ratings[rater != ratee].sort_values("time", kind="stable")
    kept = others.drop_duplicates(["rater", "ratee", "trade"] if "trade" in cells else None)
    if kept.empty:
        raise InputError("Every rater in it is her own ratee. Check the columns.")
    dropped = {
        "without a rating": lines - len(cells),
        "of oneself": len(cells) - len(others),
        "repeated": len(others) - len(kept),
    }
    titles = {str(name): columns.titles[str(name)] for name in cells}
    return kept, {"ratings": len(kept), "columns": titles, "positive": rule, "times": unit, "dropped": dropped}


def _paired(ratings: pd.DataFrame) -> pd.DataFrame:
    """A line for each trade: its first rating, and the partner's next if no later one of the rater's came before it."""
    ends = ratings[["rater", "ratee"]].to_numpy()
    keys = [ends.min(axis=1), ends.max(axis=1), *([ratings["trade"].to_numpy()] if "trade" in ratings else [])]
    if "seller" in ratings:  # the same two may trade both ways
        keys.append(np.where(ratings["seller"], ends[:, 0], ends[:, 1]))
    if "traded" in ratings and "trade" not in ratings:
        keys.append(ratings["traded"].to_numpy())
    order = np.lexsort(keys)  # stable, so each pair's stay in order of time
    ratings, place = ratings.iloc[order], np.arange(len(order))
    same = np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])
    follows = np.append(False, same & (np.diff(ends[order, 0]) != 0))
    is_answer = (place - np.maximum.accumulate(place * ~follows)) % 2 == 1
    answered, later = np.append(is_answer[1:], False), ratings.iloc[np.minimum(place + 1, place[-1])]
    trades = ratings.assign(
        sign=np.where(ratings["positive"], 1, -1),
        answer=np.where(later["positive"], 1, -1) * answered,
        lag=np.where(answered, later["time"].to_numpy() - ratings["time"].to_numpy(), np.nan),
    )
    return pd.DataFrame(trades[~is_answer])


def _counted(
    trades: pd.DataFrame, options: LogOptions, periods: int, total: int | None
) -> tuple[Counts, dict[str, Any]]:
    if total is not None and total < len(trades):
        raise InputError(f"It has {len(trades):,} rated trades, so --trades can't be {total:,}. Count them all.")
    ordered, timed = bool((trades["lag"] == 0).sum() <= trades["lag"].count() / 2), "traded" in trades
    period_days = None
    if timed and options.period_days != 0:
        delays = (trades["time"] - trades["traded"]).clip(lower=0)
        period_days = options.period_days or float(delays.quantile(WINDOW)) / periods or None
        trades = trades.assign(period=(delays / (period_days or 1) + 1e-6).clip(upper=periods - 1).astype(int))
    settling, recent = _too_recent(trades, options.settling_days)
    if recent.all():
        raise InputError(f"All its trades are within {settling:g} days of its end. Lower --settling-days.")
    unrated = None if total is None else (total - len(trades)) * float((~recent).mean())
    label = partial(detail, roles="seller" in trades, order=ordered, timing=period_days is not None)
    answers: dict[str, dict[str, float]] = {sign: dict.fromkeys(SIGNS.values(), 0) for sign in ("positive", "negative")}
    for cell, number in _cells(trades).items():
        answers[cell.sign][cell.answer] += int(number) if number.is_integer() else number
    facts = {"trades": len(trades), "answers": answers, "ties": int((trades["lag"] == 0).sum()), "ordered": ordered}
    facts |= {"too_recent": int(recent.sum()), "settling_days": settling, "period_days": period_days}
    return Counts(label, _cells(trades[~recent]), unrated), facts | {"unrated": total and total - len(trades)}


def _too_recent(trades: pd.DataFrame, given: float | None) -> tuple[float, Cells]:
    """Trades are left out by when they began, and never by whether they were answered, which would bias the rest."""
    began = trades["traded" if "traded" in trades else "time"]
    last = trades["time"] + trades["lag"].fillna(0)
    settling = float(np.nan_to_num((last - began)[trades["answer"] != 0].quantile(SETTLED))) if given is None else given
    recent = began > last.max() - settling
    if given is None and recent.mean() > 0.5:  # the log is a batch of trades, and no stream
        return 0.0, recent & False
    return settling, recent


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
