"""Cells that name something: a trader, a trade, a role, an arm, or nothing."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feedback_games.train.calibration.logs.questions import Cells, LogOptions, quoted, refuse
from feedback_games.train.calibration.logs.titles import OF_THE_RATEE, ROLE_OF, rater_in, says, words

# Case counts, since Nan is also a name.
MISSING = {"", "NULL", "Null", "null", "(null)", "NA", "N/A", "n/a", "#N/A", "<NA>", "\\N", "\\\\N"}
MISSING |= {"NaN", "nan", "NaT", "None", "none", "NONE", "undefined"}
ERRORS = ("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!")
MOST_ARMS = 10  # a column with more values holds something else
WHOLE_FLOAT = re.compile(r"(-?\d+)(\.0+|,00?)")  # but 8,000 is eight thousand
LOST_DIGITS = re.compile(r"\d([.,]\d+)?[eE]\+\d+|\d{16,}\.0+")  # a float holds 15, and a spreadsheet shows fewer
NUMBER = re.compile(r"'?0*(\d+|\d{1,3}(,\d{3})+)")


def whole(text: str) -> str:
    """pandas writes 8.0 or 8,0 for 8, in a column that has a gap."""
    return match[1] if text.endswith("0") and (match := WHOLE_FLOAT.fullmatch(text)) else text


def arm_name(value: object) -> str:
    return whole(str(value).strip()) or "NULL"


def is_among(cells: Cells, values: Iterable[object]) -> Cells:
    """However a whole number or a date is written."""
    given = {whole(str(value)).removesuffix(" 00:00:00") for value in values}
    spellings = cells.dropna().unique() if given else ()
    return cells.isin([cell for cell in spellings if whole(cell).removesuffix(" 00:00:00") in given])


def blanked(cells: Cells, kind: str, options: LogOptions) -> Cells:
    """With NaN for each cell that means nothing."""
    empty = cells.isin(MISSING) | is_among(cells, options.placeholders(kind))
    fix = f"Mend its formula, or give --missing {kind}=VALUE if it stands for an empty cell"
    refuse(cells, cells.isin(ERRORS) & ~empty, f"is a spreadsheet's error. {fix}")
    return cells.mask(empty) if empty.any() else cells


def numbered(cells: Cells, kind: str, options: LogOptions) -> NDArray[Any]:
    """One number for each name of a rater or a trade, and -1 for an empty cell."""
    codes, spellings = pd.factorize(cells.to_numpy())
    things, rounded = "trades" if kind == "trade" else "traders", list(filter(LOST_DIGITS.fullmatch, spellings))
    refuse(cells, cells.isin(rounded), f"has lost the digits that tell {things} apart. Export the names again as text")
    merged, names = pd.factorize(np.fromiter(map(_name, spellings), object))
    caseless = pd.factorize(np.fromiter((hash(name.casefold()) for name in names), np.int64))[0]
    if not options.ignore_case and (again := pd.Index(caseless).duplicated()).any():
        one, other = names[caseless == caseless[again][0]][:2]
        doubt = f"differs from {quoted(one)} only in its case. If they are one, give --ignore-case. If they are two,"
        options.ask(kind, cells, cells.isin(spellings[names[merged] == other]), doubt)
    return np.append(caseless[merged] if options.ignore_case else merged, -1).take(codes)


def _name(text: str) -> str:
    """A spreadsheet writes the number 007 as 7, '007 or 7.0."""
    if text[0] in "0'" or "," in text or "." in text:
        text = match[1].replace(",", "") if (match := NUMBER.fullmatch(whole(text))) else whole(text)
    return unicodedata.normalize("NFC", text)


def sellers(cells: Cells, title: str, options: LogOptions) -> Cells:
    """Which ratings a seller gave, by a column of roles with this title."""
    named = {whole(str(value)).casefold(): role for value, role in options.roles.items()}
    roles = cells.map({cell: named.get(whole(cell).casefold()) or _role(cell) for cell in cells.unique()})
    fix = "Say whose it is with --role VALUE=buyer or --role VALUE=seller, or do without roles with --column role="
    refuse(cells, roles.isna(), f"is no role. {fix}")
    return roles == ("buyer" if says(OF_THE_RATEE, title) else "seller")


def _role(cell: str) -> str | None:
    """The words "host review" could mean one by the host or of her, so they are no role."""
    if len(phrase := words(cell)) == 1:
        return (ROLE_OF | {"b": "buyer", "s": "seller"}).get(phrase[0])
    return rater_in(cell) if {"to", "by", "from", "of", "as"} & set(phrase) else None
