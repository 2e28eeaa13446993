"""Pair a log's ratings into trades."""

from typing import Any

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.problems import Problems, quoted

MANY_REPEATS = 0.05
PAIRED_BY = {"trade": "trade", "seller": "role", "traded": "trade_time"}  # each with its kind of column


def distinct(ratings: pd.DataFrame, titles: dict[str, str], problems: Problems) -> tuple[pd.DataFrame, dict[str, int]]:
    """In order of time, without ratings of oneself, and with only each side's first rating of a trade."""
    others = ratings[ratings["rater"] != ratings["ratee"]].sort_values("time", kind="stable")
    if others.empty:
        raise InputError("Every rater in it is her own ratee. Check the columns.")
    same = ["rater", "ratee", "trade"] if "trade" in others else ["rater", "ratee", "time"]
    kept = others.drop_duplicates() if others.duplicated(same).any() else others
    if "trade" in kept:
        again = kept.duplicated(same) & (kept["trade"] >= 0)
        if again.mean() > MANY_REPEATS:
            problems.ask(
                "trade",
                f"{_first(kept[again])}, the rater has rated that trade before. If {quoted(titles.get('trade', ''))} "
                "doesn't name single trades, give --column trade=TITLE, or --column trade= for none. To count each "
                "side's first rating,",
            )
        kept = kept[~again]
    return kept, {"of oneself": len(ratings) - len(others), "repeated": len(others) - len(kept)}


def _first(rows: pd.DataFrame) -> str:
    return f"On {rows.index.name} {rows.index.min()}" + f" (the first of {len(rows):,})" * (len(rows) > 1)


def paired(ratings: pd.DataFrame, keep_arms_apart: bool = False) -> pd.DataFrame:
    """A row for each trade: its first rating, and the partner's next if no later one of the rater's came before it."""
    ends = ratings[["rater", "ratee"]].to_numpy()
    keys = [ends.min(axis=1), ends.max(axis=1), *([ratings["trade"].to_numpy()] if "trade" in ratings else [])]
    if "seller" in ratings:  # the same two may trade both ways
        keys.append(np.where(ratings["seller"], ends[:, 0], ends[:, 1]))
    if "traded" in ratings:
        keys.append(np.where(ratings.get("trade", -1) < 0, ratings["traded"], 0))
    order = np.lexsort(keys)  # stable, so each pair's stay in order of time
    ratings, place = ratings.iloc[order], np.arange(len(order))
    same = np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])
    follows = np.append(False, same & (np.diff(ends[order, 0]) != 0))
    is_answer = (place - np.maximum.accumulate(place * ~follows)) % 2 == 1
    answered, later = np.append(is_answer[1:], False), ratings.iloc[np.minimum(place + 1, place[-1])]
    if keep_arms_apart and "arm" in ratings:
        _check_arms(ratings[answered], later[answered])
    trades = ratings.assign(
        sign=np.where(ratings["positive"], 1, -1),
        answer=np.where(later["positive"], 1, -1) * answered,
        lag=np.where(answered, _lags(ratings, later), np.nan),
    )
    return pd.DataFrame(trades[~is_answer])


def _lags(first: pd.DataFrame, later: pd.DataFrame) -> Any:
    """A date without a clock is neither before nor after a time on that day."""
    lags = later["time"].to_numpy() - first["time"].to_numpy()
    return np.where(first["day_only"].to_numpy() & ~later["day_only"].to_numpy() & (lags < 1), 0, lags)


def _check_arms(first: pd.DataFrame, answers: pd.DataFrame) -> None:
    if (apart := first["arm"].to_numpy() != answers["arm"].to_numpy()).any():
        lines = f"{first.index.name}s {first.index[apart][0]} and {answers.index[apart][0]}"
        raise InputError(
            f"The two ratings of a trade are in different arms, on {lines}. Give each trade the arm whose rules it had."
        )


def check_pairs(ratings: pd.DataFrame, trades: pd.DataFrame, titles: dict[str, str], problems: Problems) -> None:
    """A column that isn't what it seems keeps ratings from finding their answers."""
    answers = trades["lag"].count()
    for column, kind in PAIRED_BY.items():
        if "rater" in titles and column in ratings and 4 * answers < len(ratings):
            without = paired(ratings.drop(columns=column))["lag"].count()
            if without > 2 * answers + 1:
                problems.ask(
                    kind,
                    f"Only {answers:,} ratings were answered, and {without:,} would be without {quoted(titles[kind])}. "
                    f"If it doesn't hold the {kind}, give --column {kind}=TITLE, or --column {kind}= for none. "
                    "If it does,",
                )
                return
    if "rater" in titles and "trade" in ratings:
        _check_trades(ratings, trades, problems)


def _check_trades(ratings: pd.DataFrame, trades: pd.DataFrame, problems: Problems) -> None:
    """Whether two ratings that were left apart may be of one trade."""
    apart, named = "If they are of different trades,", trades["trade"] >= 0
    if ratings["trade"][ratings["trade"] >= 0].value_counts().max() == 2 and len(
        split := trades[trades["trade"].duplicated() & named]
    ):
        problems.ask(
            "trade",
            f"{_first(split)}, a trade's two ratings don't mirror each other's rater, ratee and role. To pair them by "
            f"trade and role alone, give --column rater= --column ratee=. {apart}",
        )
    if not named.all():
        alone = trades["answer"] == 0
        partners = pd.MultiIndex.from_frame(trades.loc[alone & named, ["ratee", "rater"]])
        nameless = trades[alone & ~named]
        if len(answers := nameless[pd.MultiIndex.from_frame(nameless[["rater", "ratee"]]).isin(partners)]):
            problems.ask(
                "trade",
                f"{_first(answers)}, a rating names no trade, and its ratee's rating names one. To pair ratings by "
                f"their traders alone, give --column trade=. {apart}",
            )
