"""Cells that name something: a trader, a trade, a role, an arm, or nothing."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feedback_games.train.calibration.logs.problems import Cells, Problems, about, quoted, refuse
from feedback_games.train.calibration.logs.titles import ROLE_OF, rater_in, words

# Case counts, since Nan is also a name.
MISSING = frozenset(["", "NULL", "Null", "null", "(null)", "NA", "N/A", "n/a", "#N/A", "<NA>", "\\N"]) | frozenset(
    ["NaN", "nan", "NaT", "None", "none", "NONE", "undefined", "\\\\N"]
)
NO_ARM = "NULL"
MOST_ARMS = 10  # a column with more values holds something else
WHOLE_FLOAT = re.compile(r"(-?\d+)(\.0+|,00?)")  # but 8,000 is eight thousand
# A float holds 15 digits, and a spreadsheet shows fewer.
LOST_DIGITS = re.compile(r"\d([.,]\d+)?[eE]\+\d+|\d{16,}\.0+")
ERRORS = ("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!")
NUMBER = re.compile(r"'?0*(\d+|\d{1,3}(,\d{3})+)")
TRUSTED = {"trader": "rater", "trade": "trade"}  # the kind of column
INITIALS = {"b": "buyer", "s": "seller"}


def whole(text: str) -> str:
    """pandas writes 8.0 or 8,0 for 8, in a column that has a gap."""
    return match[1] if text.endswith("0") and (match := WHOLE_FLOAT.fullmatch(text)) else text


def arm_name(value: object) -> str:
    return whole(str(value).strip()) or NO_ARM


def is_among(cells: Cells, values: Iterable[object]) -> Cells:
    """However a whole number or a date is written."""
    given = {whole(str(value)).removesuffix(" 00:00:00") for value in values}
    spellings = cells.unique() if given else ()
    return cells.isin([cell for cell in spellings if whole(cell).removesuffix(" 00:00:00") in given])


def blanked(cells: Cells, placeholders: Iterable[object]) -> Cells:
    """With an empty cell for each that means nothing."""
    empty = cells.isin(MISSING - {""}) | is_among(cells, placeholders)
    cells = cells.mask(empty, "") if empty.any() else cells
    fix = f"Mend its formula, or give --missing {cells.name}=VALUE if it stands for an empty cell"
    refuse(cells, cells.isin(ERRORS), f"is a spreadsheet's error. {fix}")
    return cells


def numbered(cells: Cells, kind: str, ignore_case: bool, problems: Problems) -> NDArray[Any]:
    """One number for each name of a trader or a trade, and -1 for an empty cell."""
    codes, spellings = pd.factorize(cells.to_numpy())
    if re.search("[.+]", "".join(spellings)):
        rounded = np.array([bool(LOST_DIGITS.fullmatch(name)) for name in spellings])
        refuse(cells, rounded[codes], f"has lost the digits that tell {kind}s apart. Export the names again as text")
    merged, names = pd.factorize(np.array(list(map(_name, spellings)), object))
    caseless = pd.factorize(np.fromiter((hash(name.casefold()) for name in names), np.int64))[0]
    if not ignore_case and (again := pd.Index(caseless).duplicated()).any():
        one, other = names[caseless == caseless[again][0]][:2]
        doubt = about(cells, (names == other)[merged][codes], f"differs from {quoted(one)} only in its case")
        problems.ask(TRUSTED[kind], f"{doubt} If they are one {kind}, give --ignore-case. If they are two,")
    return np.where(spellings == "", -1, caseless[merged] if ignore_case else merged)[codes]


def _name(text: str) -> str:
    """A spreadsheet writes the number 007 as 7, '007 or 7.0."""
    if text[:1] in "0'" or "," in text or "." in text:
        text = match[1].replace(",", "") if (match := NUMBER.fullmatch(whole(text))) else whole(text)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def sellers(cells: Cells, given: Mapping[str, str]) -> Cells:
    """Which ratings a seller gave."""
    named = {whole(str(value)).casefold(): role for value, role in given.items()}
    roles = cells.map({cell: named.get(whole(cell).casefold()) or _role(words(cell)) for cell in cells.unique()})
    fix = "Say whose it is with --role VALUE=buyer or --role VALUE=seller, or do without roles with --column role="
    refuse(cells, roles.isna(), f"is no role. {fix}")
    return roles == "seller"


def _role(phrase: list[str]) -> str | None:
    """ "Host review" could be by the host or of her, so it is none."""
    if len(phrase) == 1:
        return ROLE_OF.get(phrase[0]) or INITIALS.get(phrase[0])
    return rater_in(phrase) if {"to", "by", "from", "of", "as"} & set(phrase) else None
