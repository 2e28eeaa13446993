"""Put all of a log's times on one clock, in days.

pandas reads the dates, by formats that we state. Left to guess, it swaps a day and a month, turns GMT+2 round, and
ignores a weekday. So a cell must match one grammar from end to end, which says where its date, clock and zone are.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from feedback_games.train.calibration.logs.questions import DATE_ORDERS, Cells, LogOptions, refuse

DAY, YEAR = 86_400, 365.25
PER_SECOND = {"nanoseconds": 1e9, "microseconds": 1e6, "milliseconds": 1e3, "seconds": 1}
LEAST_EPOCH, MOST_DAYS = 1e8, 1e5  # a count between them is of seconds from the log's own start
EXCEL_1970, EXCEL_1990 = 25_569, 32_874
PROBED, CHUNK = 1000, 100_000  # cells
UTC, LOCAL, NO_CLOCK = -1, -2, -3  # any other clock stands for a zone whose offset we don't know
PLACEHOLDER = "Correct it, or if it stands for an empty cell, give --missing {}=VALUE"

FORMATS = {
    "any": ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y"),
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
    "year-first": ("%y %m %d",),
}
MONTHS = "january february march april may june july august september october november december"
SHORT_MONTHS = {name[:end]: name[:3] for name in MONTHS.split() for end in range(3, 10)}
WEEKDAYS = {"mon": 0, "tue": 1, "wed": 2, "thu": 3, "fri": 4, "sat": 5, "sun": 6}
# Hours east of Greenwich. CST, BST and IST are left out, since each names several zones.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9}
ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11}
# The grammar is of a cell's shape, which is its text with 0 for each digit.
_WEEKDAY = rf"(?:(?P<weekday>{'|'.join(WEEKDAYS)})[a-z]*\.?,? +)?"
_PART = r"(?:0000|00?|[a-z]{3,9})"
_GAP = r"(?:(?:st|nd|rd|th)?(?:[-/._, 年月]{1,3}| of )|(?<=0)(?=[a-z])|(?<=[a-z])(?=0))"
_DATE = rf"(?P<date>{_PART}{_GAP}{_PART}{_GAP}{_PART}|0{{8}})[.日]?"
_BETWEEN = r"(?:[t:_,-]|,? +(?:(?:at|on|[-\u2013@·|]) +)?|(?<=日))"
_CLOCK = r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?|(?= ?[ap]\.?m))"
_CLOCK += r"(?: ?(?P<half>[ap])\.?m\.?)?"
_ZONE = r"(?: ?(?P<zone>z|utc|(?!sat)[a-z]{2,4}t))?"  # the names of zones end in "time"
_ZONE += r"(?: ?(?P<sign>[+-])(?P<zone_hours>00?):?(?P<zone_minutes>00)?(?: ?[(\[].*[)\]]| [a-z]{3,5})?)?"
GRAMMAR = (
    rf"{_WEEKDAY}{_DATE}(?:{_BETWEEN}{_CLOCK})?{_ZONE}",
    rf"{_CLOCK}{_ZONE}{_BETWEEN}{_WEEKDAY}{_DATE}",
    rf"{_WEEKDAY}{_CLOCK}{_BETWEEN}{_DATE}{_ZONE}",
    rf"(?P<date>0{{8}})(?:[t _-]?(?P<hour>00)(?P<minute>00)(?P<second>00)?)?(?:\.0+)?{_ZONE}",
    rf"{_WEEKDAY}(?P<date>[a-z]+ +00?) {_CLOCK}{_ZONE}(?P<year> 0000)",  # as Unix's `date` writes it
)
LAST_HOUR = {"a": 12, "p": 23, None: 24}  # by a clock's am or pm
COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?(\.0)?")
ROUNDED = re.compile(r"\d([.,]\d{1,7})?[eE]\+\d+")


def read_times(columns: Mapping[str, Cells], options: LogOptions) -> dict[str, pd.DataFrame]:
    """For each kind of column: each `cell`, its `time` in days, its `clock`, and the `form` in which it was read."""
    counts = {kind: _counts(cells) for kind, cells in columns.items() if _are_counts(cells)}
    dates = {kind: _dates(cells, kind) for kind, cells in columns.items() if kind not in counts}
    order = options.dates or _date_order(list(dates.values()))
    found = _counted(counts, bool(dates)) | {kind: _dated(dates.pop(kind), kind, order) for kind in list(dates)}
    found = {kind: _in_zone(found[kind], options.time_zone).assign(cell=cells) for kind, cells in columns.items()}
    for kind, times in found.items():
        _check_range(times, kind, options)
    # Hours decide who rated first, and in which period.
    clocked = pd.concat(times.loc[times["clock"] != NO_CLOCK, ["cell", "clock"]] for times in found.values())
    problem = "is not on the clock of the other times. Name the local zone, as in --time-zone UTC or Europe/Berlin"
    for usual in clocked["clock"].value_counts().index[:1]:
        refuse(clocked["cell"], clocked["clock"] != usual, f"{problem}, or give each time an offset")
    return found


def _numbers(cells: Cells) -> Cells:
    return pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float).where(np.isfinite)


def _are_counts(cells: Cells) -> bool:
    some = cells.iloc[:: 1 + len(cells) // PROBED]
    return bool((_numbers(some).notna() & ~some.str.fullmatch(COMPACT_DATE)).mean() > 0.5)


def _counts(cells: Cells) -> Cells:
    numbers, some = _numbers(cells), cells.iloc[:PROBED]
    refuse(cells, numbers.isna(), "is no number, as the other times are. Give them all in one form")
    if (rounded := some.str.fullmatch(ROUNDED)).mean() > 0.5:  # an exact time is round now and then
        refuse(some, rounded, "has lost its digits in a spreadsheet. Export the times again as text")
    return numbers


def _counted(columns: Mapping[str, Cells], beside_dates: bool) -> dict[str, pd.DataFrame]:
    """A count since 1970 shows its unit by its size. Smaller counts all share one unit."""
    typical = {kind: numbers[numbers > 0].median() for kind, numbers in columns.items()}
    small = [numbers for kind, numbers in columns.items() if not typical[kind] >= LEAST_EPOCH]
    found = {}
    for kind, numbers in columns.items():
        days, clock, form = numbers, NO_CLOCK if (numbers % 1 == 0).all() else LOCAL, "days"
        if units := [unit for unit, per in PER_SECOND.items() if typical[kind] >= LEAST_EPOCH * per]:
            days, clock, form = numbers / PER_SECOND[units[0]] / DAY, UTC, units[0]
        elif any(each.max() >= MOST_DAYS for each in small):
            days, clock, form = numbers / DAY, LOCAL, "seconds"
        elif (beside_dates or len(small) < len(columns)) and numbers.median() >= EXCEL_1990:
            days, form = numbers - EXCEL_1970, "a spreadsheet's days"
        found[kind] = _times(days, clock, form)
    return found


def _dates(cells: Cells, kind: str) -> pd.DataFrame:
    """Each cell's `_fields`, and its day by each of the `FORMATS`, or NaN."""
    chunks = (cells.iloc[start : start + CHUNK] for start in range(0, len(cells), CHUNK))
    dates = pd.concat(_fields(match, texts) for chunk in chunks for match, texts in _by_shape(chunk)).sort_index()
    fix = f"Write it as 2024-01-31 14:05, or join two columns with --column {kind}=DATE+CLOCK"
    refuse(cells, dates["date"] == "", f"is no date that we can read. {fix}. {PLACEHOLDER.format(kind)}")
    codes, spellings = pd.factorize(dates.pop("date"))  # of which even a long log has few
    texts, weekdays = list(map(_three_parts, spellings)), dates.pop("weekday")
    for order, formats in FORMATS.items():
        read = [pd.to_datetime(texts, format=form, errors="coerce").to_numpy("M8[D]") for form in formats]
        days = ((np.fmax.reduce(read) - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))[codes]  # a Thursday
        dates[order] = np.where(weekdays.isna() | ((days + 3) % 7 == weekdays), days, nan).astype(np.float32)
    return dates.assign(cell=cells)


def _by_shape(cells: Cells) -> Iterable[tuple[Any, Cells]]:
    """A million cells have few shapes, so each shape is matched once, and NumPy reads the digits of all its cells."""
    joined = unicodedata.normalize("NFKC", "\n".join([cell.replace("\n", " ") for cell in cells.to_numpy()])).lower()
    matches = np.fromiter(map(_matched, joined.translate(str.maketrans("123456789", "0" * 9)).split("\n")), object)
    return pd.Series(joined.split("\n"), cells.index, object).groupby(matches, sort=False, dropna=False)


@lru_cache(2**14)
def _matched(shape: str) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(form, shape) for form in GRAMMAR)), None)


def _fields(match: re.Match[str] | float, texts: Cells) -> pd.DataFrame:
    """The `date` as text, the `weekday`, the `seconds` since midnight, the `clock`, and its `offset` in seconds."""
    if not isinstance(match, re.Match):
        return pd.DataFrame({"date": ""}, texts.index)
    characters = texts.to_numpy().astype(f"U{len(match.string)}").view(np.uint32).reshape(len(texts), -1)
    stated = {name: text for name, text in match.groupdict().items() if text}
    found = {name: characters[:, slice(*match.span(name))] for name in stated}
    number: dict[str, Any] = defaultdict(int)
    for name in (name for name, text in stated.items() if text.isdigit()):
        number[name] = (found[name] - ord("0")) @ 10 ** np.arange(len(stated[name]))[::-1]
    half, zone = stated.get("half"), stated.get("zone", "utc" if "sign" in stated else "")
    hour = number["hour"] % 12 + 12 * (half == "p") if half else number["hour"]
    seconds = 3600 * hour + 60 * number["minute"] + number["second"]
    east = 3600 * number["zone_hours"] + 60 * number["zone_minutes"]
    is_real = (number["hour"] <= LAST_HOUR[half]) & (number["minute"] < 60) & (number["second"] <= 60)
    is_real &= (seconds <= DAY) & (east <= 14 * 3600)
    is_real &= "sign" not in stated or ("hour" in stated and ZONES.get(zone) == 0)
    date = np.hstack([found[name] for name in ("date", "year") if name in found])
    fields = {  # by way of categories, equal dates share one string
        "date": pd.Categorical(np.where(is_real, date.view(f"U{date.shape[1]}").ravel(), "")).astype(object),
        "weekday": WEEKDAYS.get(stated.get("weekday", ""), nan),
        "seconds": seconds + number["fraction"] / 10 ** len(stated.get("fraction", "")) if "hour" in stated else nan,
        "clock": UTC if zone in ZONES else abs(hash(zone)) if zone else LOCAL,
        "offset": 3600 * ZONES.get(zone, 0) + (-east if stated.get("sign") == "-" else east),
    }
    return pd.DataFrame(fields, texts.index)


def _three_parts(date: str) -> str:
    parts = re.findall(r"\d+|[a-z]{3,}", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", date))
    text = " ".join(SHORT_MONTHS.get(part, part) for part in parts)
    return re.sub(r"[3-9]\d{3}", "2200", text)  # pandas 2 has no year 9999, and `_check_range` refuses both


def _date_order(columns: list[pd.DataFrame]) -> str:
    """Whether dates such as 01/02/2024 have the day first. A number above 12 settles that, and so may a weekday."""
    unordered = [dates[["cell", *DATE_ORDERS]].drop_duplicates(DATE_ORDERS).dropna(thresh=2) for dates in columns]
    if not any(map(len, unordered)):
        return "any"
    cells, day_first, month_first, year_first = (column for _, column in pd.concat(unordered).items())
    only_day, only_month = day_first.notna() & month_first.isna(), month_first.notna() & day_first.isna()
    fewer = min(only_day, only_month, key=np.sum)
    refuse(cells, fewer, "has its day and its month in another order than other dates. Write them all one way")
    if not (only_day | only_month).any():
        fix = "Say which, with --dates day-first or --dates month-first"
        refuse(cells, (day_first - month_first).abs() > 0, f"could have its day or its month first. {fix}")
    order, days = ("month-first", month_first) if only_month.any() else ("day-first", day_first)
    if np.ptp(year_first.to_numpy()) < np.ptp(days.to_numpy()):
        refuse(cells, days.notna(), "could have its year first. Give --dates year-first, day-first or month-first")
    return order


def _dated(dates: pd.DataFrame, kind: str, order: str) -> pd.DataFrame:
    days, seconds = dates["any"].fillna(dates[order]).astype(float), dates["seconds"]
    has_order = dates[list(DATE_ORDERS)].notna().any(axis=None)
    wrong = f"no {order} date. Give another --dates" if has_order else "not in the calendar, or not on that weekday"
    refuse(dates["cell"], days.isna(), f"is {wrong}. {PLACEHOLDER.format(kind)}")
    has_clock = seconds.notna() & (seconds.max() != 0)  # a database writes a date as its midnight
    time = (DAY * days + seconds.fillna(0) - dates["offset"] * has_clock) / DAY
    return _times(time, dates["clock"].where(has_clock, NO_CLOCK), f"{order} dates" if has_order else "dates")


def _times(days: Cells, clocks: "Cells | int", form: str) -> pd.DataFrame:
    return pd.DataFrame({"time": days, "clock": clocks, "form": pd.Series(form, days.index, "category")})


def _in_zone(times: pd.DataFrame, zone: str | None) -> pd.DataFrame:
    """With the local times and dates moved to UTC. The hour that autumn repeats is read as summer time."""
    days, clocks = times["time"], times["clock"]
    if zone is None or len(set(clocks.unique()) - {UTC, NO_CLOCK}) > 1:
        return times
    wall = pd.DatetimeIndex((DAY * days.clip(0, 200 * YEAR)).round().to_numpy().astype("datetime64[s]"))
    moments = wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")
    offsets = np.where(clocks == UTC, 0, (wall - moments.tz_convert(None)).total_seconds())
    days = days.where(offsets == 0, ((DAY * days).round(6) - offsets) / DAY)
    return times.assign(time=days, clock=clocks.where(clocks == NO_CLOCK, UTC))


def _check_range(times: pd.DataFrame, kind: str, options: LogOptions) -> None:
    days, fix = times["time"], PLACEHOLDER.format(kind)
    years = 1970 + days / YEAR
    wrong = (times["form"] != "days") & ((years > 2099) | ((years < 1971) & any(years.between(1980, 2099))))
    refuse(times["cell"], wrong, f"is no real time, but falls before 1971 or after 2098. {fix}")
    early, late = np.quantile(days, [0.05, 0.95], method="nearest")
    margin = max(3 * (late - early), YEAR)
    far = ~days.between(early - margin, late + margin)
    options.ask(kind, times["cell"], far, f"lies far from the other times. {fix} If it is right,")
