"""What a log shows without any model: who rates, who first, how, and when."""

from typing import Any

import numpy as np
import pandas as pd

from feedback_games.train.calibration.estimation.cells import ROLES
from feedback_games.train.calibration.logs.counting import Arm
from feedback_games.train.calibration.logs.problems import Cells

SIGNS = {"positive": 1, "negative": -1}


def summary(arm: Arm) -> dict[str, Any]:
    """Of all the arm's trades, the most recent too. docs/how-to/logs.md defines each figure."""
    trades, total = arm.trades, len(arm.trades) + (arm.unrated or 0)
    sides = {
        side: {
            "ratings": len(own),
            "rates": len(own) / total / (1 if side in ROLES else 2),
            "first": _number(own["first"].mean()) if side in ROLES else None,
            "positive": _number((own["sign"] > 0).mean()),
            "median_days": _number(own["days"].median()) if "traded" in trades else None,
        }
        for side, own in by_side(trades).items()
    }
    answered = {
        sign: {"share": _share_answered(trades, value), "median_days": _number(lags(trades)[sign].dropna().median())}
        for sign, value in SIGNS.items()
    }
    return {"sides": sides, "answered": answered}


def by_side(trades: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each rating's `sign` and `days` since its trade. Where both sides rated, `first` is 1, 0, or a half for a tie."""
    days, seller = trades["time"] - trades.get("traded", np.nan), trades.get("seller", False)
    first = (np.sign(trades["lag"]) + 1) / 2
    openings = pd.DataFrame({"seller": seller, "sign": trades["sign"], "days": days, "first": first})
    answers = pd.DataFrame(
        {"seller": ~openings["seller"], "sign": trades["answer"], "days": days + trades["lag"], "first": 1 - first}
    )
    ratings = pd.concat([openings, answers[answers["sign"] != 0]])
    if "seller" not in trades:
        return {"either": ratings}
    return {role: ratings[ratings["seller"] == (role == "seller")] for role in ROLES}


def lags(trades: pd.DataFrame) -> dict[str, Cells]:
    """The days until the answer to each first rating of this sign, or NaN. In a tie, neither answers the other."""
    return {name: trades["lag"][(trades["sign"] == sign) & (trades["lag"] != 0)] for name, sign in SIGNS.items()}


def _share_answered(trades: pd.DataFrame, sign: int) -> float | None:
    """A tie counts half in each order, as in the fit."""
    tied = (trades["lag"] == 0) / 2
    first = (trades["sign"] == sign) * (1 - tied) + (trades["answer"] == sign) * tied
    return float((first * (trades["answer"] != 0)).sum() / first.sum()) if first.any() else None


def _number(value: Any) -> float | None:
    return None if pd.isna(value) else float(value)
