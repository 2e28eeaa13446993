"""Split written dates into their fields.

pandas and dateutil guess a format from an example, and then drop an "am", a weekday or an offset that they don't
expect. Here a cell must match one grammar from end to end. A cell's *shape* is its text with 0 for each digit. A
million cells have few shapes, so each shape is matched once, and NumPy reads the digits of all its cells.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

MONTHS = "january february march april may june july august september october november december"
WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
# Hours east of Greenwich. CST, BST and IST are left out, since each names several zones.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9}
ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11}

_WEEKDAY = r"(?:(?P<weekday>[a-z]{3,9})\.?,? +)??"
_BETWEEN = r"(?:t|:|_|-|,|,? +(?:(?:at|on|[-\u2013@·|]) +)?|(?<=日))"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>0000|00)"
_CLOCK = (
    r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r"(?: ?(?P<zone>z|utc|(?!sat)[a-z]{2,4}t))?"  # the names of zones end in "time"
    r"(?: ?(?P<sign>[+-])(?P<zone_hours>00?)(?::?(?P<zone_minutes>00))?(?: ?\(.*\)| ?\[.*\]| [a-z]{3,5})?)?"
)
_DATES = (
    r"(?P<year>0000)[-/._ 年] ?(?P<month>00?)[-/._ 月] ?(?P<day>00?)[.日]?",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
    rf"(?P<first>00?)[-/. ] ?(?P<other>00?)[-/. ] ?{_YEAR}",
    rf"{_DAY}(?:[-/ ]| of )?{_NAME}[-/ ,]{{0,2}}{_YEAR}",
    rf"{_NAME}[-/ ]+{_DAY}[-/ ,]{{1,2}}{_YEAR}",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
GRAMMAR = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:{_BETWEEN}{_CLOCK})?{_ZONE}") for date in _DATES),
    *(re.compile(rf"{_CLOCK}{_ZONE}{_BETWEEN}{_WEEKDAY}{date}") for date in _DATES),
    *(re.compile(rf"{_WEEKDAY}{_CLOCK}{_BETWEEN}{date}{_ZONE}") for date in _DATES),
    re.compile(rf"{_DATES[-1]}[t _-]?(?P<hour>00)(?P<minute>00)(?P<second>00)?(?:\.0+)?{_ZONE}"),
    re.compile(rf"{_DATES[-1]}\.0"),  # as pandas writes it in a column that has a gap
    re.compile(rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>0000)"),  # as Unix's `date` writes it
]
_SHAPE = str.maketrans("123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", "000000000abcdefghijklmnopqrstuvwxyz")
LONGEST = 100
CHUNK = 100_000
FIELDS = ("year", "month", "day", "first", "other", "weekday", "seconds", "offset", "short_year", "unknown_zone")


def date_fields(texts: NDArray[Any]) -> pd.DataFrame:
    """A row for each text, with NaN for what it doesn't state. One that is no date has no `year`.

    `first` and `other` are the day and the month, in an order that isn't known yet. `seconds` run from midnight, and
    `offset` is in seconds too. `unknown_zone` numbers the names of zones whose offset we don't know.
    """
    fields = {name: np.full(len(texts), np.nan, float if name == "seconds" else np.float32) for name in FIELDS}
    zones: list[str] = []
    for start in range(0, len(texts), CHUNK):
        chunk, shapes = _with_shapes(texts[start : start + CHUNK])
        for shape, rows in _rows_by_shape(shapes):
            if match := _matched(shape):
                for name, values in _read(match, chunk[rows], zones).items():
                    fields[name][start + rows] = values
    return pd.DataFrame(fields, copy=False)


def _with_shapes(texts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """All at once, which is quicker."""
    joined = "\n".join(texts)
    if joined.count("\n") >= len(texts):
        joined = "\n".join(text.replace("\n", " ") for text in texts)
    joined = unicodedata.normalize("NFKC", joined)
    return np.array(joined.split("\n"), object), np.array(joined.translate(_SHAPE).split("\n"), object)


def _rows_by_shape(shapes: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    codes, distinct = pd.factorize(shapes)
    return zip(distinct, np.split(np.argsort(codes), np.bincount(codes).cumsum()[:-1]), strict=True)


@lru_cache(2**14)
def _matched(shape: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(shape) for form in GRAMMAR)), None) if len(shape) < LONGEST else None


def _read(match: re.Match[str], texts: NDArray[Any], zones: list[str]) -> dict[str, Any]:
    stated = {name: text for name, text in match.groupdict().items() if text}
    characters = texts.astype(f"U{len(match.string)}").view(np.uint32).reshape(len(texts), -1)
    numbers = {
        name: (characters[:, slice(*match.span(name))] - ord("0")) @ 10 ** np.arange(len(text))[::-1]
        for name, text in stated.items()
        if text.isdigit()
    }
    found: dict[str, Any] = {name: numbers[name] for name in FIELDS if name in numbers}
    for field, group, names in (("month", "name", MONTHS), ("weekday", "weekday", WEEKDAYS)):
        if group in stated:
            places = [place for place, name in enumerate(names.split(), start=1) if name.startswith(stated[group])]
            if not places:
                return {}
            found[field] = places[0]
    if len(stated["year"]) == 2:
        found |= {"year": found["year"] + np.where(found["year"] < 69, 2000, 1900), "short_year": 1}
    if "hour" in stated:
        found["seconds"] = _seconds(stated, numbers)
        found["year"] = np.where(np.isnan(found["seconds"]), np.nan, found["year"])
    return found | _zone(stated, numbers, zones)


def _seconds(stated: dict[str, str], numbers: dict[str, Any]) -> Any:
    hour, minute, second = (numbers.get(name, 0) for name in ("hour", "minute", "second"))
    valid = ((hour < 24) | (3600 * hour + 60 * minute + second == 86_400)) & (minute < 60) & (second <= 60)
    if "half" in stated:
        afternoon = stated["half"] == "p"
        valid &= hour <= (23 if afternoon else 12)
        hour = hour % 12 + 12 * afternoon
    fraction = numbers.get("fraction", 0) / 10 ** len(stated.get("fraction", ""))
    return np.where(valid, 3600 * hour + 60 * minute + second + fraction, np.nan)


def _zone(stated: dict[str, str], numbers: dict[str, Any], zones: list[str]) -> dict[str, Any]:
    name = stated.get("zone")
    if "sign" in stated:
        east = 3600 * numbers["zone_hours"] + 60 * numbers.get("zone_minutes", 0)
        if "hour" not in stated or ZONES.get(name or "utc") != 0 or east.max() > 14 * 3600:
            return {"year": np.nan}
        return {"offset": east if stated["sign"] == "+" else -east}
    if name is None or name in ZONES:
        return {} if name is None else {"offset": 3600 * ZONES[name]}
    if "hour" not in stated:
        return {"year": np.nan}
    zones += [name] * (name not in zones)
    return {"unknown_zone": zones.index(name)}
