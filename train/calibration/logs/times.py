"""Put all of a log's times on one clock, in days."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feedback_games.train.calibration.logs.options import DATE_ORDERS, LogOptions
from feedback_games.train.calibration.logs.problems import Cells, Problems, about, refuse
from feedback_games.train.calibration.logs.spellings import date_fields

DAY, YEAR = 86_400, 365.25
EPOCH_UNITS = (
    (1e17, 1e9, "nanoseconds"),
    (1e14, 1e6, "microseconds"),
    (1e11, 1e3, "milliseconds"),
    (1e8, 1, "seconds"),
)
MOST_DAYS = 1e5  # a larger count is of seconds
EXCEL_1970, EXCEL_1990 = 25_569, 32_874
COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?(\.0)?")
ROUNDED = re.compile(r"\d([.,]\d{1,7})?[eE]\+\d+")
PROBED = 1000
UTC, LOCAL, NO_CLOCK = -1, -2, -3  # and from 0 up, the zones whose offset we don't know


class Times(NamedTuple):
    days: NDArray[Any]  # since 1970, unless the log counts from a start of its own
    clocks: NDArray[Any]  # which clock each is on
    form: str  # how they were read, in words


def read_times(columns: Mapping[str, Cells], options: LogOptions, problems: Problems) -> dict[str, Times]:
    """By kind of column. Those that can't be read are left in `problems`."""
    counted: dict[str, Cells] = {}
    written: dict[str, pd.DataFrame] = {}
    for kind, cells in ((kind, cells) for kind, cells in columns.items() if len(cells)):
        with problems.gathered():
            if _are_counts(cells):
                counted[kind] = _numbers(cells)
            else:
                written[kind] = _fields(cells, kind)
    found = _counted(counted, beside_dates=bool(written))
    with problems.gathered():
        order = options.dates or _date_order(written, columns)
        found |= {kind: _dated(fields, columns[kind], order) for kind, fields in written.items()}
    found = {kind: _in_zone(times, options.time_zone) for kind, times in found.items()}
    for kind, times in found.items():
        with problems.gathered():
            _check_range(columns[kind], times, kind, problems)
    with problems.gathered():
        _check_clocks(found, columns)
    return found


def _as_numbers(cells: Cells) -> Cells:
    found = pd.to_numeric(cells, errors="coerce").astype(float)
    if (others := found.isna().to_numpy()).any():
        found[others] = pd.to_numeric(cells[others].str.replace(",", "."), errors="coerce").to_numpy(float)
    return found.where(np.isfinite(found))


def _are_counts(cells: Cells) -> bool:
    some = cells.iloc[:: 1 + len(cells) // PROBED]
    compact = sum(bool(COMPACT_DATE.fullmatch(cell)) for cell in some)
    return bool(_as_numbers(some).notna().sum() - compact > len(some) / 2)


def _numbers(cells: Cells) -> Cells:
    found = _as_numbers(cells)
    refuse(cells, found.isna(), "is no number, as the other times are. Give them all in one form")
    # An exact time is round now and then, and pandas writes it in the same way.
    rounded = np.array([bool(ROUNDED.fullmatch(cell)) for cell in cells.iloc[:PROBED]])
    if rounded.mean() > 0.5:
        refuse(cells.iloc[:PROBED], rounded, "has lost its digits in a spreadsheet. Export the times again as text")
    return found


def _counted(columns: Mapping[str, Cells], beside_dates: bool) -> dict[str, Times]:
    """A count since 1970 shows its unit by its size. Smaller counts all share one unit."""
    found, small = {}, {}
    for kind, numbers in columns.items():
        typical = numbers[numbers > 0].median() if (numbers > 0).any() else 0
        if unit := next(((per, name) for least, per, name in EPOCH_UNITS if typical >= least), None):
            found[kind] = Times(numbers.to_numpy() / unit[0] / DAY, np.full(len(numbers), UTC), unit[1])
        else:
            small[kind] = numbers.to_numpy()
    in_seconds = any(numbers.max() >= MOST_DAYS for numbers in small.values())
    beside_dates = beside_dates or bool(found)
    for kind, days in small.items():
        clocks = np.full(len(days), NO_CLOCK if (days % 1 == 0).all() and not in_seconds else LOCAL)
        if in_seconds:
            found[kind] = Times(days / DAY, clocks, "seconds")
        elif beside_dates and np.median(days) >= EXCEL_1990:
            found[kind] = Times(days - EXCEL_1970, clocks, "a spreadsheet's days")
        else:
            found[kind] = Times(days, clocks, "days")
    return found


def _placeholder_fix(kind: str) -> str:
    return f"Correct it, or if it stands for an empty cell, give --missing {kind}=VALUE"


def _fields(cells: Cells, kind: str) -> pd.DataFrame:
    fields = date_fields(cells.to_numpy())
    fix = f"Write it as 2024-01-31 14:05, or join two columns with --column {kind}=DATE+CLOCK"
    refuse(cells, fields["year"].isna(), f"is no date that we can read. {fix}. {_placeholder_fix(kind)}")
    return fields


def _calendar_days(year: Any, month: Any, day: Any) -> NDArray[Any]:
    """Since 1970, and NaN where there is no such day."""
    year, month, day = (np.asarray(part, np.int32) for part in (year, month, day))
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    start, end = (each.astype("datetime64[D]").astype(np.int32) for each in (months, months + 1))
    return np.where((month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start), start + day - 1, np.nan)


def _days(fields: pd.DataFrame, order: str | None) -> NDArray[Any]:
    """NaN also where the weekday is wrong."""
    day, month = ("other", "first") if order == "month-first" else ("first", "other")
    years, days = fields["year"], fields["day"].fillna(fields[day])
    if order == "year-first":
        turned = fields["first"].notna()
        years, days = years.mask(turned, 2000 + fields["first"]), days.mask(turned, years % 100 * fields["short_year"])
    dates = _calendar_days(years, fields["month"].fillna(fields[month]), days.fillna(0))
    weekday = fields["weekday"].to_numpy()
    return np.where(np.isnan(weekday) | ((dates + 3) % 7 + 1 == weekday), dates, np.nan)  # 1970 began on a Thursday


def _date_order(written: Mapping[str, pd.DataFrame], columns: Mapping[str, Cells]) -> str | None:
    """Whether dates such as 01/02/2024 have the day first. A number above 12 settles that, and so may a weekday."""
    open_ = {kind: fields["first"].notna().to_numpy() for kind, fields in written.items()}
    if not any(rows.any() for rows in open_.values()):
        return None
    calendar = ["year", "month", "day", "first", "other", "weekday", "short_year"]
    dates = {kind: written[kind].loc[rows, calendar].drop_duplicates() for kind, rows in open_.items()}
    fields, cells = pd.concat(dates.values()), pd.concat([columns[kind].iloc[own.index] for kind, own in dates.items()])
    day_first, month_first = (_days(fields, order) for order in DATE_ORDERS[:2])
    only_day, only_month = np.isnan(month_first) & ~np.isnan(day_first), np.isnan(day_first) & ~np.isnan(month_first)
    fix = "Say which, with --dates day-first or --dates month-first"
    if only_day.any() and only_month.any():
        fewer = min(only_day, only_month, key=np.sum)
        refuse(cells, fewer, "has its day and its month in another order than other dates. Write them all one way")
    if not (only_day.any() or only_month.any()):
        refuse(cells, np.abs(day_first - month_first) > 0, f"could have its day or its month first. {fix}")
    days = month_first if only_month.any() else day_first
    if np.ptp(_days(fields, "year-first")) < np.ptp(days):
        refuse(cells, ~np.isnan(days), "could have its year first. Give --dates year-first, day-first or month-first")
    return DATE_ORDERS[int(only_month.any())]


def _dated(fields: pd.DataFrame, cells: Cells, order: str | None) -> Times:
    days, has_order = _days(fields, order), fields["first"].notna().any()
    wrong = f"is no {order} date. Give another order with --dates"
    problem = wrong if has_order else "is not in the calendar, or not on that weekday"
    refuse(cells, np.isnan(days), f"{problem}. {_placeholder_fix(str(cells.name))}")
    seconds = DAY * days + fields["seconds"].fillna(0).to_numpy()
    offsets = fields["offset"].to_numpy(float)
    clocks = np.where(np.isnan(offsets), fields["unknown_zone"].fillna(LOCAL), UTC).astype(int)
    # A database writes a date as its midnight.
    clocks[fields["seconds"].isna().to_numpy() | (fields["seconds"].max() == 0)] = NO_CLOCK
    offsets = np.where(clocks == NO_CLOCK, 0, np.nan_to_num(offsets))
    return Times((seconds - offsets) / DAY, clocks, f"{order} dates" if has_order else "dates")


def _in_zone(times: Times, zone: str | None) -> Times:
    """With the local times and dates moved to UTC. The hour that autumn repeats is read as summer time."""
    if zone is None or len(np.setdiff1d(times.clocks, [UTC, NO_CLOCK])) > 1:
        return times
    wall = pd.DatetimeIndex((DAY * times.days.clip(0, 200 * YEAR)).round().astype("datetime64[s]"))
    moments = wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")
    offsets = np.where(times.clocks == UTC, 0, (wall - moments.tz_convert(None)).total_seconds())
    days = np.where(offsets == 0, times.days, ((DAY * times.days).round(6) - offsets) / DAY)
    return Times(days, np.where(times.clocks == NO_CLOCK, NO_CLOCK, UTC), times.form)


def _check_range(cells: Cells, times: Times, kind: str, problems: Problems) -> None:
    if times.form != "days":
        years = 1970 + times.days / YEAR
        wrong = (years > 2099) | ((years < 1971) & ((years > 1980) & (years <= 2099)).any())
        refuse(cells, wrong, f"is no real time, but falls before 1971 or after 2098. {_placeholder_fix(kind)}")
    early, late = np.quantile(times.days, [0.05, 0.95], method="nearest")
    margin = max(3 * (late - early), YEAR)
    if (far := (times.days < early - margin) | (times.days > late + margin)).any():
        doubt = about(cells, far, f"lies far from the other times. {_placeholder_fix(kind)}")
        problems.ask(kind, f"{doubt} If it is right,")


def _check_clocks(found: Mapping[str, Times], columns: Mapping[str, Cells]) -> None:
    """Hours decide who rated first, and in which period."""
    clocks = Counter[int]()
    for times in found.values():
        clocks.update(dict(zip(*np.unique(times.clocks[times.clocks != NO_CLOCK], return_counts=True), strict=True)))
    problem = "is not on the clock of the other times. Name the local zone, as in --time-zone UTC or Europe/Berlin"
    for main, _ in clocks.most_common(1):
        for kind, times in found.items():
            refuse(columns[kind], ~np.isin(times.clocks, [main, NO_CLOCK]), f"{problem}, or give each time an offset")
