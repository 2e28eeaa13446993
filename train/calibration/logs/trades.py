"""Read a log from end to end, and pair its ratings into trades."""

from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.names import MOST_ARMS
from feedback_games.train.calibration.logs.questions import LogOptions, quoted, refuse
from feedback_games.train.calibration.logs.ratings import read_ratings
from feedback_games.train.calibration.logs.table import read_table

MANY_REPEATS = 0.05
PAIRED_BY = {"trade": "trade", "seller": "role", "traded": "trade_time"}  # each with its kind of column


class Log(NamedTuple):
    trades: pd.DataFrame  # each rated one's first rating, with its `sign`, the `answer`'s or 0, and the `lag` in days
    unrated: pd.DataFrame | None  # if the log lists them
    arms: list[str]  # those of its A/B column, if it has one
    facts: dict[str, Any]  # what was read
    warnings: list[str]


def read_log(log: Any, options: LogOptions, arms: Collection[str] = ()) -> Log:
    """`log` is a path or a DataFrame. The `arms` that the user named help to find their column."""
    name = str(log) if isinstance(log, str | PathLike) else "the DataFrame"
    try:
        ratings, unrated, facts, strays = read_ratings(read_table(log, options, arms), options)
        kept = _distinct(ratings, facts, options)
        trades = _paired(kept, keep_arms_apart=bool(arms))
        if "rater" in facts["columns"]:
            _check_pairs(kept, trades, facts["columns"], options)
        found = sorted({*pd.concat([trades, unrated])["arm"].unique()}) if "arm" in trades else []
        if not arms and len(found) > 1:
            doubt = f"{quoted(facts['columns']['arm'])} looks like the arms of a trial: {quoted(*found[:MOST_ARMS])}"
            fix = "If they had different rules, give --arm VALUE=RULES for each. If not, give --column arm="
            raise InputError(f"{doubt}. {fix}.")
    except InputError as error:
        raise InputError(f"Can't use {name}. {error}") from None
    stray = f"has a stray quotation mark, which was read as text. Lines with one: {len(strays):,}."
    warnings = [f"In {name}: Line {line} {stray}" for line in strays[:1]]
    facts = {"file": name, "ratings": len(kept), **facts, "dropped": dict(facts["dropped"])}
    return Log(trades, unrated, found, facts, warnings)


def _distinct(ratings: pd.DataFrame, facts: dict[str, Any], options: LogOptions) -> pd.DataFrame:
    """In order of time, without ratings of oneself or a side's later ratings of a trade, which `facts` count."""
    others = ratings[ratings["rater"] != ratings["ratee"]].sort_values("time", kind="stable")
    if others.empty:
        raise InputError("Every rater in it is her own ratee. Check the columns.")
    same = ["rater", "ratee", "trade" if "trade" in others else "time"]
    kept = others.drop_duplicates() if others.duplicated(same).any() else others
    if "trade" in kept and (again := kept.duplicated(same) & (kept["trade"] >= 0)).any():
        doubt = f"the rater has rated that trade before. If {quoted(facts['columns']['trade'])} names no single trades"
        fix = "give --column trade=TITLE, or --column trade= for none. To count each side's first rating,"
        options.ask("trade", kept, again & (again.mean() > MANY_REPEATS), f"{doubt}, {fix}")
        kept = kept[~again]
    facts["dropped"].update({"of oneself": len(ratings) - len(others), "repeated": len(others) - len(kept)})
    return kept


def _paired(ratings: pd.DataFrame, keep_arms_apart: bool = False) -> pd.DataFrame:
    """A row for each trade: its first rating, and the partner's next if no later one of the rater's came before it."""
    ends = ratings[["rater", "ratee"]].to_numpy()
    keys = [ends.min(axis=1), ends.max(axis=1), *([ratings["trade"].to_numpy()] if "trade" in ratings else [])]
    if "seller" in ratings:  # the same two may trade both ways
        keys.append(np.where(ratings["seller"], ends[:, 0], ends[:, 1]))
    if "traded" in ratings:
        keys.append(np.where(ratings.get("trade", -1) < 0, ratings["traded"], 0))
    order = np.lexsort(keys)  # stable, so each pair's stay in order of time
    first, place = ratings.iloc[order], np.arange(len(order))
    same = np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])
    follows = np.append(False, same & (np.diff(ends[order, 0]) != 0))
    is_answer = (place - np.maximum.accumulate(place * ~follows)) % 2 == 1
    answered, later = np.append(is_answer[1:], False), first.iloc[np.roll(place, -1)].set_axis(first.index)
    if keep_arms_apart and "arm" in first:
        problem = "a rating and its answer are in different arms. Give each trade the arm whose rules it had"
        refuse(first, answered & (first["arm"] != later["arm"]), problem)
    lags = (later["time"] - first["time"]).where(answered)
    lags = lags.mask(first["day_only"] & ~later["day_only"] & (lags < 1), 0)  # a date ties with that day's times
    signs = {"sign": np.where(first["positive"], 1, -1), "answer": np.where(later["positive"], 1, -1) * answered}
    return pd.DataFrame(first.assign(**signs, lag=lags)[~is_answer])


def _check_pairs(ratings: pd.DataFrame, trades: pd.DataFrame, titles: Mapping[str, str], options: LogOptions) -> None:
    """A column that isn't what it seems keeps ratings from finding their answers."""
    alone, answers = trades["answer"] == 0, trades["lag"].count()
    for column, kind in PAIRED_BY.items():
        is_suspect = column in ratings and 4 * answers < len(ratings)
        if is_suspect and (without := _paired(ratings.drop(columns=column))["lag"].count()) > 2 * answers + 1:
            doubt = f"Only {answers:,} have one, and {without:,} would without {quoted(titles[kind])}"
            fix = f"If that isn't the {kind}, give --column {kind}=TITLE, or --column {kind}= for none. If it is,"
            options.ask(kind, trades, alone, f"a rating has no answer. {doubt}. {fix}")
            return
    if "trade" not in ratings:
        return
    named, apart = trades["trade"] >= 0, "If they are of different trades,"
    if ratings["trade"][ratings["trade"] >= 0].value_counts().max() == 2:
        doubt = "a trade's two ratings don't mirror each other's rater, ratee and role"
        fix = "To pair them by trade and role alone, give --column rater= --column ratee="
        options.ask("trade", trades, trades["trade"].duplicated() & named, f"{doubt}. {fix}. {apart}")
    if len(nameless := trades[alone & ~named]):
        partners = pd.MultiIndex.from_frame(trades.loc[alone & named, ["ratee", "rater"]])
        answer = pd.MultiIndex.from_frame(nameless[["rater", "ratee"]]).isin(partners)
        doubt = "a rating names no trade, and its ratee's does. To pair them by their traders, give --column trade="
        options.ask("trade", nameless, answer, f"{doubt}. {apart}")
