"""Read the columns that a log's layout names, as text, and account for every line."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from statistics import mode
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.layout import Layout
from feedback_games.train.calibration.logs.names import MISSING
from feedback_games.train.calibration.logs.questions import Cells, LogOptions, quoted
from feedback_games.train.calibration.logs.sources import HEAD_ROWS, Columns, CsvFile, Row, Sheet, opened
from feedback_games.train.calibration.logs.titles import kind_of, plain

LEAST_CELLS = 4
NUMBER_OR_DATE = re.compile(r"^[+-]?\d+([.,]\d+)?([eE]\+?\d+)?$|\d{4}\D{1,12}\d|\d\D{1,12}\d{4}|\d[-./:]\w+[-./:]\d")
# A comment, a rule under the header, or a database's count of its rows. #1001 is an order, and #REF! an error.
REMARK = re.compile(r"#(?![A-Z\d/-]+[!?]?$).*|[-+=| ]{3,}|\(?\d+ rows?( \w+)?\)?\.?")


class Table(NamedTuple):
    text: pd.DataFrame  # the columns that are used, by their place, and indexed by line
    layout: Layout
    other_lines: int  # titles, remarks and repeated headers
    strays: Sequence[int]  # the lines with a stray quotation mark


def read_table(log: Any, options: LogOptions, arms: Collection[str]) -> Table:
    try:
        source = opened(log, options.sheet)
        if options.sheet is not None and not isinstance(source, Sheet):
            raise InputError("It is no workbook, so leave out --sheet.")
        if isinstance(source, Columns):
            return _from_columns(source, options.columns, arms)
        return _from_rows(source, options.columns, arms)
    except InputError:
        raise
    except ImportError:
        raise InputError("Parquet, Excel and Zstandard need an extra. Install feedback-games[logs].") from None
    except Exception as error:  # a damaged file makes the libraries raise almost anything
        raise InputError(f"It can't be read to its end ({' '.join(str(error).split())}). Export it again.") from None


def _from_columns(source: Columns, named: Mapping[str, Any], arms: Collection[str]) -> Table:
    sample = np.full((min(source.length, HEAD_ROWS), len(source.titles)), "", object)
    for at in range(len(source.titles)):
        with suppress(Exception):  # a column that has no text, such as one of bytes, matters only if we use it
            sample[:, at] = _text(source.read(at, False))
    layout = Layout(source.titles, sample.tolist(), named, arms)
    text = {at: _text(source.read(at, True)) for at in layout.taken}
    return Table(pd.DataFrame(text, pd.RangeIndex(source.length, name="row"), dtype=object), layout, 0, [])


def _text(column: Cells) -> NDArray[Any]:
    """Equal cells share one string. A column of objects may hold anything, such as lists."""
    codes, values = pd.factorize(column.map(str, na_action="ignore") if column.dtype == object else column)
    return np.array([*map(_stripped, values.astype(str).to_numpy(object)), ""], object).take(codes)


def _from_rows(source: CsvFile | Sheet, named: Mapping[str, Any], arms: Collection[str]) -> Table:
    first, has_header = _find_header(source.head, named)
    width = len(source.head[first])
    header = source.head[first] if has_header else [""] * width
    layout = Layout(header, source.head[first + has_header :], named, arms)
    needed = [at for kind, places in layout.places.items() for at in places if kind != "withdrawn"]
    times = [places[0] for kind, places in layout.places.items() if kind.endswith("time")]

    def has_time(row: Row) -> bool:
        return _has_values([row[at] for at in times if at < len(row)])

    def is_record(row: Row) -> bool:
        return len(row) == width and (has_time(row) or all(row[at] in MISSING for at in times))

    for number, row in enumerate(source.head[:first], 1):
        if _filled(row) >= len(needed) and has_time(row) and is_record(row):
            raise InputError(f"On {source.unit} {number}, a rating stands above the header. Put the header first.")
    numbers, cells = [], []
    titles = header[1:] if has_header else None  # a repeated header may begin with a byte order mark
    other_lines = sum(map(bool, map(_filled, source.head[:first])))
    for number, row in source.rows(first + has_header, is_record):
        if row[1:] == titles or (REMARK.fullmatch(row[0].strip()) and not has_time(row)):
            other_lines += 1
        elif "".join(row).strip():
            row = row if len(row) == width else _fitted(row, width, needed, f"On {source.unit} {number}")
            numbers.append(number)
            cells += [_stripped(row[at]) for at in layout.taken]
    text = np.array(cells, object).reshape(len(numbers), len(layout.taken))
    index = pd.Index(np.array(numbers, int), name=source.unit)
    return Table(pd.DataFrame(text, index, layout.taken, object, copy=False), layout, other_lines, source.strays)


@lru_cache(1000)  # so that equal cells share their memory
def _stripped(cell: str) -> str:
    return cell.strip(" \t\r\n\xa0\u200b\ufeff")


def _fitted(row: Row, width: int, needed: list[int], where: str) -> Row:
    """A row may end in empty cells, or lack the last ones if we don't use them."""
    if extra := [cell for cell in row[width:] if cell.strip()]:
        fix = "Put quotes around text that holds the separator, and title every column"
        raise InputError(f"{where}, {quoted(extra[0])} is a cell too many. {fix}.")
    if len(row) <= max(needed, default=0):
        raise InputError(f"{where}, {quoted(row[0])} begins a line of {len(row)} cells, and not {width}. Complete it.")
    return row + [""] * (width - len(row))


def _find_header(head: list[Row], named: Mapping[str, Any]) -> tuple[int, bool]:
    """The first row of the table, and whether it is a header."""
    given = {plain(title) for title in named.values() if isinstance(title, str) and not title.isdigit()} - {""}
    full = [n for n, row in enumerate(head) if _filled(row) >= LEAST_CELLS]
    # A title line such as "From, 2024-01-01, To, 2024-02-01" looks like a record, so the next few are tried too.
    tried = head[: next((n for n in full if _has_values(head[n])), len(head)) + 10]
    scores = [sum(bool(kind_of(cell)) or plain(cell) in given for cell in row) - _has_values(row) for row in tried]
    if max(scores, default=0) >= 2:
        return scores.index(max(scores)), True
    if not full:
        raise InputError("It has no line with a rater, a ratee, a rating and a time. Save it as CSV, with those.")
    width = mode(len(head[n]) for n in full)
    first = next(n for n in full if len(head[n]) >= width - 1)
    return first, not _has_values(head[first]) or head[first] == list(map(str, range(len(head[first]))))


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _has_values(row: Row) -> bool:
    return any(NUMBER_OR_DATE.search(cell.strip()) for cell in row)
