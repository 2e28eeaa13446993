"""Count a log's trades for the fit, and say what they show without any model: who rates, who first, how, and when."""

from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.estimation.cells import ROLES, SIGNS, Cell, Counts, detail, timing
from feedback_games.train.calibration.logs.questions import Cells, LogOptions

SETTLED = 0.95  # of answers have come within the time that we leave a trade
WINDOW = 0.99  # of first ratings come within the game's periods


class Arm(NamedTuple):
    """The trades of a log that had one set of rules."""

    trades: pd.DataFrame
    unrated: int | None
    unrated_times: "Cells | None" = None


def counted(arm: Arm, whole: pd.DataFrame, periods: int, options: LogOptions) -> tuple[list[Counts], dict[str, Any]]:
    """The tables to fit, and an account of them. The `whole` log's trades set the period, so that its arms compare."""
    trades, period_days = arm.trades, None
    settling_days, latest = _settling(whole, options)
    if "traded" in trades and options.period_days != 0:
        period_days = options.period_days or float(_delays(whole).quantile(WINDOW)) / periods or None
        trades = trades.assign(period=(_delays(trades) / (period_days or 1) + 1e-6).clip(upper=periods - 1).astype(int))
    if (recent := trades.get("traded", trades["time"]) > latest).all():
        raise InputError(f"All the trades are within {settling_days:g} days of the end. Lower --settling-days.")
    unrated = None if arm.unrated is None else arm.unrated * float((~recent).mean())
    if arm.unrated_times is not None:
        unrated = float((arm.unrated_times <= latest).sum())
    ties, answers = int((trades["lag"] == 0).sum()), _answers(trades)
    ordered = bool(ties <= trades["lag"].count() / 2)
    tables = [Counts(partial(detail, roles="seller" in trades, order=ordered), _cells(trades[~recent]), unrated)]
    if period_days:
        tables.append(Counts(partial(timing, roles="seller" in trades and ordered), tables[0].rated, None, periods))
    facts = {"trades": len(trades), "answers": answers, "ties": ties, "ordered": ordered}
    facts |= {"too_recent": int(recent.sum()), "settling_days": settling_days, "period_days": period_days}
    return tables, facts | {"unrated": arm.unrated} | _summary(arm, answers)


def _settling(trades: pd.DataFrame, options: LogOptions) -> tuple[float, float]:
    """The days for which a trade may yet be answered, and so the latest time at which one that counts began.

    Trades are left out by when they began, and never by whether they were answered, which would bias the rest.
    """
    began, last = trades.get("traded", trades["time"]), trades["time"] + trades["lag"].fillna(0)
    if (days := options.settling_days) is None:
        usual = float(np.nan_to_num((last - began)[trades["answer"] != 0].quantile(SETTLED)))
        days = 0.0 if (began > last.max() - usual).mean() > 0.5 else usual  # a batch of trades is no stream
    return days, last.max() - days if days else np.inf


def _delays(trades: pd.DataFrame) -> Cells:
    return (trades["time"] - trades["traded"]).clip(lower=0)


def _cells(trades: pd.DataFrame) -> dict[Cell, float]:
    """Ratings with one time count half in each order."""
    columns = ["seller", "sign", "answer", "period", "tied"]
    cells: dict[Cell, float] = defaultdict(float)
    numbers = trades.assign(tied=trades["lag"] == 0).reindex(columns=columns, fill_value=0).value_counts()
    for key, number in numbers.sort_index().items():
        seller, sign, answer, period, tied = map(int, cast(Any, key))
        cells[Cell(ROLES[seller], SIGNS[sign], SIGNS[answer], period)] += number / (1 + tied)
        if tied:
            cells[Cell(ROLES[1 - seller], SIGNS[answer], SIGNS[sign], period)] += number / 2
    return cells


def _answers(trades: pd.DataFrame) -> dict[str, dict[str, float]]:
    answers: dict[str, dict[str, float]] = {sign: dict.fromkeys(SIGNS.values(), 0) for sign in ("positive", "negative")}
    for cell, number in _cells(trades).items():
        answers[cell.sign][cell.answer] += int(number) if number.is_integer() else number
    return answers


def _summary(arm: Arm, answers: dict[str, dict[str, float]]) -> dict[str, Any]:
    """Of all the arm's trades, the most recent too. docs/how-to/logs.md defines each figure."""
    total = len(arm.trades) + (arm.unrated or 0)
    sides, answered = {}, {}
    for side, own in by_side(arm.trades).items():
        sides[side] = {
            "ratings": len(own),
            "rates": len(own) / total / (1 if side in ROLES else 2),
            "first": _figure(own["first"], "mean") if side in ROLES else None,
            "positive": _figure(own["sign"] > 0, "mean"),
            "median_days": _figure(own["days"], "median"),
        }
    for sign, days in lags(arm.trades).items():
        first = sum(answers[sign].values())
        share = (first - answers[sign]["none"]) / first if first else None
        answered[sign] = {"share": share, "median_days": _figure(days, "median")}
    return {"sides": sides, "answered": answered}


def _figure(values: Cells, statistic: str) -> float | None:
    return float(values.agg(statistic)) if values.count() else None


def by_side(trades: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each rating's `sign` and `days` since its trade. Where both sides rated, `first` is 1, 0, or a half for a tie."""
    days, seller = trades["time"] - trades.get("traded", np.nan), trades.get("seller", False)
    first = (np.sign(trades["lag"]) + 1) / 2
    openings = pd.DataFrame({"seller": seller, "sign": trades["sign"], "days": days, "first": first})
    answers = pd.DataFrame({"sign": trades["answer"], "days": days + trades["lag"], "first": 1 - first})
    answers["seller"] = ~openings["seller"]
    ratings = pd.concat([openings, answers[answers["sign"] != 0]])
    if "seller" not in trades:
        return {"either": ratings}
    return {role: ratings[ratings["seller"] == (role == "seller")] for role in ROLES}


def lags(trades: pd.DataFrame) -> dict[str, Cells]:
    """By its sign, the days until each first rating's answer, or NaN. In a tie, neither answers the other."""
    return {SIGNS[sign]: trades["lag"][(trades["sign"] == sign) & (trades["lag"] != 0)] for sign in (1, -1)}
