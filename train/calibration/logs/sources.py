"""Open a log by its content, whatever its name: text, compressed text, Parquet, a workbook or a DataFrame."""

import bz2
import codecs
import csv
import gzip
import io
import json
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from copy import copy
from datetime import datetime, time
from functools import partial
from importlib import import_module
from itertools import chain, islice, tee
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import clevercsv
import pandas as pd

from feedback_games.envs.core.errors import InputError, look_up
from feedback_games.train.calibration.logs.questions import Cells, quoted

Row = list[str]
IsRecord = Callable[[Row], bool]
HEAD_ROWS = 200  # from which the layout is guessed
MAX_LINES = 5_000_000
LONGEST_LINE, MOST_LINES_IN_A_CELL = 50_000_000, 10_000
ZIP, OLD_EXCEL, PARQUET, ZSTANDARD = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x28\xb5\x2f\xfd"
UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
EXCEL_LIMITS = (65_536, 1_048_576)

csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))


class Columns(NamedTuple):
    """A table whose columns are read one by one, so that those we don't use can't matter."""

    titles: Row
    length: int
    read: Callable[[int, bool], Cells]  # by its place, and whole or only its first rows


class Sheet:
    """A worksheet, which like a CSV file may have anything above its header."""

    unit, strays = "row", ()

    def __init__(self, path: Path, name: str | None) -> None:
        # calamine is quicker, but it gives an error as an empty cell, and midnight as a date without a clock.
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # it warns of styles and the like
            workbook = import_module("openpyxl").load_workbook(file, read_only=True, data_only=True)
            for sheet in workbook:
                sheet.reset_dimensions()  # some programs state a wrong size
            if not (sheets := {sheet.title: sheet for sheet in workbook if any(map(any, sheet.values))}):
                raise InputError("It is empty.")
            if name is None and len(sheets) > 1:
                raise InputError(f"It has the sheets {quoted(*sheets)}. Name one with --sheet.")
            rows = [list(map(_shown, row)) for row in look_up("sheet", name or next(iter(sheets)), sheets)]
        if (last := max(number for number, row in enumerate(rows, 1) if any(row))) in EXCEL_LIMITS:
            raise InputError(f"It has {last:,} rows, where Excel cuts a table off. Export the log as CSV.")
        width = max((at + 1 for row in rows[:HEAD_ROWS] for at, cell in enumerate(row) if cell), default=0)
        self._rows = [(row + [""] * width)[:width] for row in rows]
        self.head = self._rows[:HEAD_ROWS]

    def rows(self, skipped: int, is_record: IsRecord) -> Iterator[tuple[int, Row]]:
        return enumerate(self._rows[skipped:], skipped + 1)


class CsvFile:
    """Python's `csv` splits the records. Left alone, it would let a stray quotation mark swallow ratings."""

    def __init__(self, path: Path) -> None:
        self._path, head = path, list(islice(_lines(path), HEAD_ROWS))
        _check_length(sum(1 for _ in islice(_lines(path), HEAD_ROWS, HEAD_ROWS + MAX_LINES + 1)))
        sample = [line[:10_000] for line in head if len(re.findall("[\t;|,]", line)) >= 3]  # titles would mislead it
        dialect = clevercsv.Detector().detect("\n".join(sample[:20]), list("\t;|,"))
        self._separator = (dialect and dialect.delimiter) or ","
        self._reader = partial(csv.reader, delimiter=self._separator, skipinitialspace=True)
        self.head = [next(self._reader([line])) for line in head]
        self.unit, self.strays = "line", list[int]()

    def rows(self, skipped: int, is_record: IsRecord) -> Iterator[tuple[int, Row]]:
        """Each with the number of its first line. The lines with a stray quotation mark are noted in `strays`."""
        (lines,) = tee(_lines(self._path), 1)  # so that a copy can look ahead
        numbered = islice(enumerate(lines, 1), skipped, None)
        fed: list[str] = []  # one reader for all is quicker, and it asks in vain for more if a quote stays open
        reader = self._reader(iter(fed.pop, None), strict=True)
        for number, line in numbered:
            fed[:] = [line]
            try:
                row = next(reader) if '"' in line else line.split(self._separator)
            except (csv.Error, IndexError):
                row, further = self._with_odd_quote(number, line, lines, is_record)
                list(islice(numbered, further))  # skips them
            yield number, row

    def _with_odd_quote(self, number: int, line: str, later: Iterator[str], is_record: IsRecord) -> tuple[Row, int]:
        """The record that begins on this line, and how many further lines it takes."""
        for escape in (None, "\\"):
            lines, again = tee(chain([line], islice(copy(later), MOST_LINES_IN_A_CELL)))
            with suppress(csv.Error):
                row = next(reader := self._reader(lines, escapechar=escape, strict=True))
                # Its first line or its last may look like a whole record, but a second such line is another rating.
                wholes = sum(bool(self._alone(each, is_record)) for each in islice(again, reader.line_num))
                if is_record(row) and wholes < 2:
                    return row, reader.line_num - 1
        if row := self._alone(line, is_record):
            self.strays.append(number)
        elif not line.startswith("#"):
            fix = "Remove it, or write it twice inside a quoted cell"
            raise InputError(f"Line {number} has a quotation mark that leaves its cells in doubt. {fix}.")
        return row or [line], 0

    def _alone(self, line: str, is_record: IsRecord) -> Row:
        """The line as a whole record, if it can be read as one."""
        all_quoted = line.removeprefix('"').removesuffix('"').split(f'"{self._separator}"')
        unquoted = [cell.strip('"') for cell in line.split(self._separator)]
        return next(filter(is_record, (all_quoted, unquoted, next(self._reader([line])))), [])


def content_of(log: Any) -> bytes:
    """What tells one log from another."""
    if isinstance(log, str | PathLike):
        return Path(log).read_bytes() if Path(log).is_file() else b""
    return _frame(log).to_csv().encode()


def opened(log: Any, sheet: str | None) -> CsvFile | Sheet | Columns:
    if not isinstance(log, str | PathLike):
        _check_length(len(frame := _frame(log)))
        titles = [" ".join(map(str, title)) if isinstance(title, tuple) else str(title) for title in frame.columns]
        return Columns(titles, len(frame), lambda at, whole: frame.iloc[: None if whole else HEAD_ROWS, at])
    if (path := Path(log)).is_dir():
        raise InputError("It is a folder. Name one file, or read its parts with pandas and pass the DataFrame.")
    if not path.is_file():
        raise InputError("There is no such file. Give the path of a file of ratings.")
    if (start := _start(path.open("rb"))).startswith(PARQUET):
        return _parquet(path)
    members = _members(path) if start.startswith(ZIP) else []
    if start.startswith(OLD_EXCEL) or {"xl/workbook.bin", "content.xml"} & set(members):  # .xls, .xlsb or .ods
        raise InputError("It is a workbook with a password, or of another kind than .xlsx. Save it as .xlsx or CSV.")
    return Sheet(path, sheet) if "[Content_Types].xml" in members else CsvFile(path)


def _parquet(path: Path) -> Columns:
    # Spark's times would overflow as nanoseconds.
    parquet = import_module("pyarrow.parquet").ParquetFile(path, coerce_int96_timestamp_unit="us")
    _check_length(parquet.metadata.num_rows)
    titles = [title for title in parquet.schema_arrow.names if not title.startswith("__index_level_")]

    def read(at: int, whole: bool) -> Cells:
        table = parquet.read([titles[at]]) if whole else next(parquet.iter_batches(HEAD_ROWS, columns=[titles[at]]))
        # Plain pandas would turn whole numbers with a gap into floats, and long ids would lose digits.
        return pd.Series(table.column(0).to_pandas(integer_object_nulls=True, strings_to_categorical=True))

    return Columns(titles, parquet.metadata.num_rows, read)


def _frame(log: Any) -> pd.DataFrame:
    if not isinstance(frame := log.to_pandas() if hasattr(type(log), "to_pandas") else log, pd.DataFrame):
        raise InputError(f"A log must be a file's path or a pandas DataFrame, and this is a {type(log).__name__}.")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _check_length(lines: int) -> None:
    if lines > MAX_LINES:
        raise InputError(f"It has over {MAX_LINES:,} lines, the limit. Keep a span of time, or some of the traders.")


def _shown(cell: Any) -> str:
    """Only a cell's format tells a date from its midnight."""
    if isinstance(value := cell.value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        value = value.date()
    return "" if value is None else str(value)


def _start(stream: Any) -> bytes:
    with closing(stream):
        return bytes(stream.read(512))


def _members(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        return [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]


def _unpacked(path: Path) -> Any:
    if (start := _start(path.open("rb"))).startswith(ZIP):
        if len(members := _members(path)) != 1:
            raise InputError(f"It holds {len(members)} files, and not one. Unpack it, and name the log.")
        return zipfile.Path(path, members[0]).open("rb")
    if start.startswith(ZSTANDARD):
        return import_module("pyarrow").input_stream(str(path), compression="zstd")
    return next((unpack for mark, unpack in UNPACKERS.items() if start.startswith(mark)), open)(path, "rb")


def _lines(path: Path) -> Iterator[str]:
    start = _start(_unpacked(path))
    if start.startswith((ZIP, OLD_EXCEL, PARQUET, ZSTANDARD, *UNPACKERS)) or start[257:262] == b"ustar":
        raise InputError("It is an archive that holds something other than plain text. Unpack it.")
    if start.lstrip().startswith((b"{", b"[{", b"[\n", b"[\r", b"<?xml", b"<html", b"<!")):
        raise InputError("It is JSON, XML or HTML. Save it as CSV, or read it with pandas and pass the DataFrame.")
    with io.TextIOWrapper(_unpacked(path), json.detect_encoding(start), "feedback_games.windows") as text:
        for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE), ""), 1):
            if len(line) == LONGEST_LINE:
                raise InputError(f"Line {number} has {LONGEST_LINE:,} characters or more. Export it without long text.")
            yield line.rstrip("\n\x1a").replace("\0", "")


def _as_windows_text(error: Any) -> tuple[str, int]:
    """Bytes that are no UTF-8. A guess for the whole file would split a name that it spells both ways."""
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error("feedback_games.windows", _as_windows_text)
