"""A log's ratings, roles and times, from text."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from math import ceil
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from feedback_games.envs.core.errors import look_up
from feedback_games.train.calibration.logs.csv_file import refuse

WORDS = dict.fromkeys(("positive", "pos", "+", "good", "up", "yes", "true", "👍"), True) | dict.fromkeys(
    ("negative", "neg", "-", "bad", "down", "no", "false", "👎", "neutral", "problematic"), False
)
DAY = 86_400
DATE_ORDERS = ("day-first", "month-first")
NUMERIC_DATE = r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d),?"
MAX_SPELLINGS, MAX_ODD_DATES = 12, 20_000
Cells: TypeAlias = "pd.Series[Any]"


def numbers(cells: Cells) -> Cells:
    found = pd.to_numeric(cells, errors="coerce").astype(float)
    if (others := cells[found.isna()]).size:
        found[found.isna()] = pd.to_numeric(
            others.str.replace(",", ".").str.replace("\N{MINUS SIGN}", "-"), errors="coerce"
        )
    return found.where(np.isfinite(found))


def positives(cells: Cells, positive_from: float | None) -> tuple[Cells, str]:
    """Which ratings are positive, and that rule in words."""
    kinds = pd.Series(cells.unique(), dtype=object)
    plain = kinds.str.normalize("NFKC").str.casefold().str.rstrip(".")
    stars = plain.str.count("[★⭐*]").where(plain.str.fullmatch("[★⭐*☆\ufe0f]+"))
    scores = numbers(plain.str.replace(r"\s*(stars?|★|/\s*\d+|out of \d+)$", "", regex=True)).fillna(stars)
    problem = "is no rating. Give a number, stars, or positive, neutral or negative"
    refuse(cells, cells.isin(kinds[scores.isna() & ~plain.isin(WORDS)]), problem)
    if positive_from is None and scores.notna().any():
        top = next((top for top in (1, 5, 10, 100) if scores.max() <= top), None)
        if top is None and scores.min() >= 0:
            refuse(
                cells, cells.isin(kinds[scores > 100]), "is on no usual scale. Say where to cut with --positive-from"
            )
        signed = scores.min() < 0 or top == 1
        positive_from = min(scores[scores > 0], default=1) if signed else ceil(0.7 * (top or 0))
    verdicts = (scores >= (positive_from or 0)).where(scores.notna(), plain.map(WORDS))
    rule = f"ratings from {positive_from:g} up" if scores.notna().any() else "positive words, and not neutral ones,"
    return cells.isin(kinds[verdicts.astype(bool)]), rule


def sellers(cells: Cells) -> Cells:
    known = {"buyer": False, "b": False, "guest": False, "seller": True, "s": True, "host": True}
    roles = cells.map(
        {cell: known.get(unicodedata.normalize("NFKC", cell).casefold().rstrip(".")) for cell in cells.unique()}
    )
    refuse(cells, roles.isna(), "is no role. Give buyer or seller")
    return roles.astype(bool)


def date_order(columns: Sequence[Cells], given: str | None) -> str | None:
    """Whether dates such as 01/02/2024 have the day first. One with a number above 12 settles that."""
    if given is not None:
        return look_up("order of dates", given, dict(zip(DATE_ORDERS, DATE_ORDERS, strict=True)))
    cells = pd.concat(columns)
    cells = cells[cells.str.match(NUMERIC_DATE)]
    parts = pd.Series(cells.str[:10].unique(), dtype=object).str.extract(NUMERIC_DATE).astype(float)
    possible = [order for order, month in zip(DATE_ORDERS, (1, 0), strict=True) if not (parts[month] > 12).any()]
    if len(possible) != 1 and (parts[0] != parts[1]).any():
        doubt = (
            "could have its day or its month first" if possible else "begins dates that disagree on which is the day"
        )
        refuse(cells, np.ones(len(cells), bool), f"{doubt}. Say which, with --dates day-first or --dates month-first")
    return possible[0] if len(parts) else None


def days(cells: Cells, order: str | None) -> tuple[Cells, str]:
    """Days since 1970, and how they were read."""
    if numbers(cells.iloc[:50]).notna().mean() > 0.5:
        found = numbers(cells)
        refuse(cells, found.isna(), "is no number, as the other times are. Give them all in one form")
        if not (found.between(19_000_101, 21_001_231) & (found % 100).between(1, 31)).all():
            return _counted(cells, found)
    cells_in_order = cells
    if order:
        month_day = r"\2/\1/\3" if order == "day-first" else r"\1/\2/\3"
        cells_in_order = cells.str.replace(NUMERIC_DATE, month_day, regex=True)
        wrong = cells_in_order.str.match(r"(1[3-9]|[2-9]\d)/\d\d?/")
        refuse(cells, wrong, f"is no {order} date. Correct it, or give the other order with --dates")
    dates = _dates(cells_in_order)
    refuse(cells, dates.isna(), "is no date that we can read. Write it as 2024-01-31 14:05")
    return dates, f"{order} dates" if order else "dates"


def _counted(cells: Cells, found: Cells) -> tuple[Cells, str]:
    units = ((1e17, 1e9, "nanoseconds"), (1e14, 1e6, "microseconds"), (1e11, 1e3, "milliseconds"), (1e5, 1, "seconds"))
    rounded = cells.iloc[:1000].str.fullmatch(r"\d[.,]\d{1,5}E\+\d+")
    refuse(cells.iloc[:1000], rounded, "has lost its digits in a spreadsheet. Export the times again as text")
    per_day, unit = next(((DAY * per, unit) for least, per, unit in units if found.max() >= least), (1, "days"))
    return found / per_day, unit


def _dates(cells: Cells) -> Cells:
    """One fast pass for each spelling, and a slow one for what is left."""

    def parsed(part: Cells, spelling: str) -> Cells:
        moments = pd.to_datetime(part, format=spelling, errors="coerce", utc=True)
        return (moments - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)

    found = pd.Series(np.nan, cells.index)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for attempt in range(MAX_SPELLINGS):
            if (left := cells[found.isna()]).empty:
                return found
            example = left.iloc[attempt % len(left)]
            spelling = (
                "ISO8601" if re.match(r"\d{4}-\d\d-", example) and not attempt else guess_datetime_format(example)
            )
            if spelling and not re.match(r"%Y.?%d|%d.%m", spelling):
                found[found.isna()] = parsed(left, spelling)
        left = cells[found.isna()].iloc[:MAX_ODD_DATES]
        left = (
            left[left.str.count(r"\d+|[A-Za-z]{3,}") >= 3].str.replace("[年月]", "-", regex=True).str.replace("日", "")
        )
        return found.fillna(parsed(left, "mixed"))
