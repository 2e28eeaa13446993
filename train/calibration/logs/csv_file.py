"""Find a log's encoding, separator, header and columns, and read them as text."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from feedback_games.envs.core.errors import InputError

MAX_LINES = 5_000_000
PROBED_LINES = 200
# In the order of a file without a header. The first four are needed.
COLUMNS = {
    "rater": ("source", "from", "reviewer", "author", "giver", "fromuser"),
    "ratee": ("target", "to", "reviewee", "rated", "recipient", "receiver", "touser"),
    "rating": ("score", "stars", "sign", "feedback", "value"),
    "time": ("timestamp", "date", "datetime", "ratedat", "createdat", "ratingtime", "ratingdate"),
    "trade": ("transaction", "order", "item"),
    "role": ("raterrole", "ratersrole", "side"),
    "trade_time": (
        "tradedate",
        "tradedat",
        "timeoftrade",
        "transactiontime",
        "transactiondate",
        "ordertime",
        "orderdate",
    ),
}
NEEDED = list(COLUMNS)[:4]
MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


class Columns(NamedTuple):
    cells: pd.DataFrame  # indexed by line number
    titles: dict[str, str]  # what the file calls each column


def read_columns(path: Path, named: Mapping[str, str]) -> Columns:
    text = _text(path)
    lines = list(islice(io.StringIO(text[:1_000_000]), PROBED_LINES))
    separator, rows = _split(lines)
    width = Counter(len(row) for row in rows if _filled(row) >= len(NEEDED)).most_common(1)
    if not width:
        raise InputError(
            "It has no line with a rater, a ratee, a rating and a time. Save it as CSV, with those columns."
        )
    first = next(n for n, row in enumerate(rows) if _filled(row) >= len(NEEDED) and len(row) >= width[0][0] - 1)
    has_header = _is_header(rows[first])
    places = _places(rows[first], named) if has_header else _unnamed_places(_filled(rows[first]), named)
    cells = _read(text, separator, first + has_header, max(len(rows[first]), width[0][0]), places)
    if has_header:  # files that were joined repeat it
        cells = cells[cells["time"] != rows[first][places["time"]].strip()]
    titles = {name: rows[first][at].strip() if has_header else f"column {at + 1}" for name, at in places.items()}
    return Columns(cells, titles)


def _text(path: Path) -> str:
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("It is a workbook or an archive. Unpack it, or save it as CSV.")
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8-sig"
    try:
        text = raw.decode(next((name for mark, name in MARKS.items() if raw.startswith(mark)), unmarked))
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # names need only stay apart, and this keeps every byte
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if text.count("\n") > MAX_LINES + PROBED_LINES:
        raise InputError(
            f"It has over {MAX_LINES:,} lines, which is the limit. Keep a span of time, or some of the traders."
        )
    return text


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _split(lines: Sequence[str]) -> tuple[str, list[list[str]]]:
    """The separator that gives the most lines enough cells. Commas come last, since they may be decimal ones."""
    rows = {s: [next(csv.reader([line], delimiter=s, skipinitialspace=True), []) for line in lines] for s in "\t;|,"}
    return max(rows.items(), key=lambda item: sum(_filled(row) >= len(NEEDED) for row in item[1]))


def _plain(title: str) -> str:
    letters = re.sub(r"\(.*\)|\W|_", "", unicodedata.normalize("NFKC", title).casefold())
    return re.sub("(id|name)$", "", letters) or letters


def _is_header(row: Sequence[str]) -> bool:
    """Every line of ratings has a time, and so a digit."""
    return not re.search(r"\d", "".join(row)) or sum(_plain(cell) in COLUMNS for cell in row) > 1


def _places(header: Sequence[str], named: Mapping[str, str]) -> dict[str, int]:
    titles, places = [_plain(title) for title in header], {}
    for name, others in COLUMNS.items():
        wanted = [named[name]] if name in named else [name, *others]
        found = next((at for title in wanted if (at := [n for n, t in enumerate(titles) if t == _plain(title)])), [])
        if name in named and named[name].isdigit() and 0 < int(named[name]) <= len(header):
            found = [int(named[name]) - 1]
        if len(found) > 1:
            raise InputError(
                f"Several columns could hold the {name}. Give its number, as in --column {name}={found[0] + 1}."
            )
        if found:
            places[name] = found[0]
        elif name in NEEDED or named.get(name):
            raise InputError(
                f"None of its columns ({', '.join(map(repr, header))}) is known to hold the {name}. "
                f"Name it with --column {name}=TITLE."
            )
    return places


def _unnamed_places(width: int, named: Mapping[str, str]) -> dict[str, int]:
    if not all(place.isdigit() and 0 < int(place) <= width for place in named.values()):
        raise InputError(f"It has no header, so give --column a number from 1 to {width}.")
    return dict(zip(NEEDED if named else COLUMNS, range(width), strict=False)) | {
        k: int(v) - 1 for k, v in named.items()
    }


def _read(text: str, separator: str, skipped: int, width: int, places: Mapping[str, int]) -> pd.DataFrame:
    body = io.BytesIO(text.split("\n", skipped)[-1].encode() if text.count("\n") >= skipped else b"")
    options: dict[str, Any] = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True, "dtype": object}
    try:
        # One spare column shows a line with a cell too many.
        read = pd.read_csv(body, sep=separator, header=None, names=range(width + 1), **options)
    except pd.errors.ParserError as error:
        line = re.search(r"(?:line|row) (\d+)", str(error))
        raise InputError(
            f"Near line {int(line[1]) + skipped if line else 1}, it has too many cells or an open quote. Correct that."
        ) from None
    read.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(read))
    refuse(read[width], read[width] != "", "is a cell too many. Put quotes around text that holds the separator")
    cells = pd.DataFrame({name: read[place].str.strip() for name, place in places.items()})
    remarks = cells["rater"].str.startswith("#") & (cells["time"] == "")
    return cells[(cells != "").any(axis=1) & ~remarks]


def refuse(cells: "pd.Series[Any]", wrong: Any, problem: str) -> None:
    """Name the first of the cells that are wrong, if any is."""
    if wrong.any():
        first = cells[wrong]
        raise InputError(f"On line {first.index[0]}, {first.iloc[0]!r} {problem}.")
