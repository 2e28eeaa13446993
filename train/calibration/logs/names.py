"""Cells that name something: a trader, a trade, a role, an arm, or nothing."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feedback_games.train.calibration.logs.problems import Cells, Problems, quoted, refuse
from feedback_games.train.calibration.logs.titles import ROLE_OF, rater_in, words

# Case counts, since Nan is also a name.
MISSING = frozenset(["", "NULL", "Null", "null", "(null)", "NA", "N/A", "n/a", "#N/A", "<NA>", "\\N"]) | frozenset(
    ["NaN", "nan", "NaT", "None", "none", "NONE", "undefined", "\\\\N"]
)
NO_ARM = "NULL"
MOST_ARMS = 10  # a column with more values holds something else
WHOLE_FLOAT = re.compile(r"(-?\d+)\.0+")
# A float holds 15 digits, and a spreadsheet shows fewer.
LOST_DIGITS = re.compile(r"\d([.,]\d+)?[eE]\+\d+|\d{16,}\.0+")
INITIALS = {"b": "buyer", "s": "seller"}


def whole(text: str) -> str:
    """pandas writes 8.0 for 8, in a column that has a gap."""
    return match[1] if text.endswith("0") and (match := WHOLE_FLOAT.fullmatch(text)) else text


def arm_name(value: object) -> str:
    return whole(str(value).strip()) or NO_ARM


def blanked(cells: Cells, placeholders: Iterable[object]) -> Cells:
    """With an empty cell for each that means nothing."""
    given = {whole(str(value)) + ending for value in placeholders for ending in ("", ".0")}
    empty = cells.isin((MISSING | given) - {""})
    return cells.mask(empty, "") if empty.any() else cells


def numbered(cells: Cells, what: str, problems: Problems) -> NDArray[Any]:
    """One number for each name, and -1 for an empty cell."""
    codes, spellings = pd.factorize(cells.to_numpy())
    merged, names = np.arange(len(spellings)), spellings
    if re.search("[.+]", "".join(spellings)):
        rounded = np.array([bool(LOST_DIGITS.fullmatch(name)) for name in spellings])
        refuse(cells, rounded[codes], f"has lost the digits that tell {what} apart. Export the names again as text")
        merged, names = pd.factorize(np.array(list(map(whole, spellings)), object))
    looks = pd.Index(np.fromiter((hash(_look(name)) for name in names), np.int64))
    if (again := looks.duplicated()).any():
        one, other = names[looks == looks[again][0]][:2]
        problems.warnings.append(
            f"{quoted(one)} and {quoted(other)} look alike, but were read as two {what}. If they are one, spell all "
            "names one way."
        )
    return np.where(spellings == "", -1, merged)[codes]


def _look(name: str) -> str:
    if name[-1:].isdecimal() and name[0] in "0123456789'":
        name = name.replace(",", "").lstrip("'0") or "0"
    return name.lower() if name.isascii() else unicodedata.normalize("NFKC", name).casefold()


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
