"""Read the columns that a log's layout names, as text, and account for every line."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice, repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.csv_file import HEAD_ROWS, CsvFile, Row
from feedback_games.train.calibration.logs.layout import (
    NUMBER_OR_DATE,
    Layout,
    filled,
    find_header,
    is_numbering,
    titled_layout,
    untitled_layout,
)
from feedback_games.train.calibration.logs.names import MISSING
from feedback_games.train.calibration.logs.options import LogOptions
from feedback_games.train.calibration.logs.problems import Cells, Problems, quoted
from feedback_games.train.calibration.logs.sources import Columns, Sheet, opened
from feedback_games.train.calibration.logs.titles import TIMES

CHUNK = 1000
BLANKS = " \t\r\n\xa0\u200b\ufeff"
# A comment, a rule under the header, or a database's count of its rows. #1001 is an order, and #REF! an error.
REMARK = re.compile(r"#(?![A-Z\d/-]+[!?]?$).*|[-+=| ]{3,}|\(?\d+ rows?( \w+)?\)?\.?")


class Table(NamedTuple):
    cells: pd.DataFrame  # a column of text for each kind, indexed by line
    layout: Layout
    marks: dict[str, Cells]  # the columns that may mark withdrawn ratings, by title
    other_lines: int  # titles, remarks and repeated headers


def read_table(log: Any, options: LogOptions, arms: Collection[str], problems: Problems) -> Table:
    """Columns that can't be found are left in `problems`, so that the others' cells are checked too."""
    with opened(log, options.sheet) as source:
        if options.sheet is not None and not isinstance(source, Sheet):
            raise InputError("It is no workbook, so leave out --sheet.")
        if isinstance(source, Columns):
            return _from_columns(source, options, arms, problems)
        return _from_rows(source, options, arms, problems)


def _from_columns(source: Columns, options: LogOptions, arms: Collection[str], problems: Problems) -> Table:
    if is_numbering(source.titles):
        layout = untitled_layout(len(source.titles), options.columns)
    else:
        sample = np.full((min(source.length, HEAD_ROWS), len(source.titles)), "", object)
        for at in range(len(source.titles)):
            with suppress(Exception):  # a column that has no text, such as one of lists, matters only if we use it
                sample[:, at] = _text(source.first(at))
        layout = titled_layout(source.titles, sample.tolist(), options.columns, arms, problems)
    columns = {at: _text(source.whole(at)) for places in layout.places.values() for at in places}
    return _table(columns, layout, pd.RangeIndex(source.length, name="row"), 0)


def _text(column: Cells) -> NDArray[Any]:
    if column.dtype == object:  # it may hold anything, such as lists
        return _stripped(map(str, np.where(column.isna(), "", column)))
    codes, values = pd.factorize(column)
    return np.asarray(_stripped([*values.astype(str).to_numpy(object), ""])[codes])


def _from_rows(source: CsvFile | Sheet, options: LogOptions, arms: Collection[str], problems: Problems) -> Table:
    first, has_header = find_header(source.head, options.columns)
    top, sample = source.head[first], source.head[first + has_header :]
    if has_header and not is_numbering(top):
        layout = titled_layout(top, sample, options.columns, arms, problems)
    else:
        layout = untitled_layout(len(top), options.columns)
    records = _Records(layout, top if has_header else [], source.unit)
    for number, row in enumerate(source.head[:first], start=1):
        if (
            filled(row) >= len(layout.places.keys() - {"withdrawn"})
            and records.has_times(row)
            and records.is_record(row)
        ):
            raise InputError(f"On {source.unit} {number}, a rating stands above the header. Put the header first.")
    columns, numbers = _columns(records.among(source.rows(first + has_header, records.is_record)), layout)
    problems.refusals += records.refusals.values()
    if isinstance(source, CsvFile) and (strays := source.stray_quotes):
        problems.warnings.append(
            f"Line {strays[0]} has a stray quotation mark, which was read as text. Lines with one: {len(strays):,}."
        )
    # A separator at the end of each line makes a column with no title and no cells.
    spare = not top[-1].strip() and not any(row[-1].strip() for row in sample if len(row) == len(top))
    if spare and layout.titles[-1] in layout.unused:
        layout = Layout(layout.titles[:-1], layout.places)
    other_lines = records.other_lines + sum(map(bool, map(filled, source.head[:first])))
    return _table(columns, layout, pd.Index(numbers, name=source.unit), other_lines)


class _Records:
    """Tells the rows that are records from those that aren't."""

    def __init__(self, layout: Layout, header: Row, unit: str) -> None:
        self._width, self._unit = len(layout.titles), unit
        self._needed = 1 + max(
            (at for kind, own in layout.places.items() for at in own if kind != "withdrawn"), default=0
        )
        self._times = [layout.places[kind][0] for kind in TIMES if kind in layout.places]
        self._header = header
        self.other_lines = 0
        self.refusals: dict[str, str] = {}

    def has_times(self, row: Row) -> bool:
        return any(at < len(row) and NUMBER_OR_DATE.search(row[at].strip()) for at in self._times)

    def is_record(self, row: Row) -> bool:
        return len(row) == self._width and (self.has_times(row) or all(row[at] in MISSING for at in self._times))

    def among(self, rows: Iterable[tuple[int, Row]]) -> Iterator[tuple[int, Row]]:
        last_title = self._header[self._needed - 1] if self._header else None
        for number, row in rows:
            plain = len(row) == self._width and row[0][:1].isalnum() and row[self._needed - 1] != last_title
            if plain or self._is_kept(number, row):
                yield number, row if plain else row + [""] * (self._width - len(row))

    def _is_kept(self, number: int, row: Row) -> bool:
        if not filled(row):
            return False
        if row[1:] == self._header[1:] != [] or (REMARK.fullmatch(row[0].strip()) and not self.has_times(row)):
            self.other_lines += 1
        elif extra := [cell for cell in row[self._width :] if cell.strip()]:
            problem = "is a cell too many. Put quotes around text that holds the separator, and title every column"
            self.refusals.setdefault("long", f"On {self._unit} {number}, {quoted(extra[0])} {problem}.")
        elif len(row) < self._needed:
            problem = f"begins a line of {len(row)} cells, and not {self._width}. Complete the line, or delete it"
            self.refusals.setdefault("short", f"On {self._unit} {number}, {quoted(row[0])} {problem}.")
        else:
            return True
        return False


def _columns(records: Iterator[tuple[int, Row]], layout: Layout) -> tuple[dict[int, NDArray[Any]], NDArray[Any]]:
    """In chunks, so that unused columns and repeated values never fill the memory."""
    parts = {at: [_stripped([])] for places in layout.places.values() for at in places}
    numbers = [np.zeros(0, int)]
    while chunk := list(islice(records, CHUNK)):
        lines, rows = zip(*chunk, strict=True)
        numbers.append(np.array(lines))
        for at, column in parts.items():
            column.append(_stripped(map(itemgetter(at), rows)))
    return {at: np.concatenate(parts.pop(at)) for at in list(parts)}, np.concatenate(numbers)


def _stripped(cells: Iterable[str]) -> NDArray[Any]:
    """Equal cells share one string."""
    codes, texts = pd.factorize(np.fromiter(map(str.strip, cells, repeat(BLANKS)), object))
    return np.asarray(texts[codes])


def _table(columns: dict[int, NDArray[Any]], layout: Layout, index: "pd.Index[Any]", other_lines: int) -> Table:
    def joined(date: str, clock: str) -> str:
        return date if clock in MISSING or date in MISSING else f"{re.sub('[ T]00:00:00$', '', date)} {clock}"

    cells = {
        kind: columns[places[0]] if len(places) == 1 else list(map(joined, *(columns[at] for at in places)))
        for kind, places in layout.places.items()
        if kind != "withdrawn"
    }
    marks = {layout.titles[at]: pd.Series(columns[at], index, object) for at in layout.places.get("withdrawn", ())}
    return Table(pd.DataFrame(cells, index, dtype=object, copy=False), layout, marks, other_lines)
