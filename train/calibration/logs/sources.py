"""Open a log by its content, whatever its name: text, compressed text, Parquet, a workbook or a DataFrame."""

import bz2
import gzip
import lzma
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, time
from importlib import import_module
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd

from feedback_games.envs.core.errors import InputError, look_up
from feedback_games.train.calibration.logs.csv_file import HEAD_ROWS, CsvFile, Row, count_lines
from feedback_games.train.calibration.logs.problems import Cells, all_quoted

MAX_LINES = 5_000_000
START_BYTES = 512
ZIP, OLD_EXCEL, PARQUET, ZSTANDARD = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x28\xb5\x2f\xfd"
UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
OTHER_WORKBOOKS = {"xl/workbook.bin", "content.xml"}  # .xlsb and .ods
EXCEL_LIMITS = (65_536, 1_048_576)


class Sheet:
    """A worksheet, which like a CSV file may have anything above its header."""

    unit = "row"

    def __init__(self, rows: Iterator[Row]) -> None:
        first, self._later = list(islice(rows, HEAD_ROWS)), rows
        self._width = max((at + 1 for row in first for at, cell in enumerate(row) if cell), default=0)
        self.head = list(map(self._padded, first))

    def _padded(self, row: Row) -> Row:
        return (row + [""] * self._width)[: self._width]

    def rows(self, skipped: int, is_record: Callable[[Row], bool]) -> Iterator[tuple[int, Row]]:
        return enumerate(chain(self.head[skipped:], map(self._padded, self._later)), start=skipped + 1)


class Columns(NamedTuple):
    """A table whose columns are read one by one, so that those we don't use can't matter."""

    titles: Row
    length: int
    first: Callable[[int], Cells]  # a column's first rows, by its place
    whole: Callable[[int], Cells]


Source = CsvFile | Sheet | Columns


def name_of(log: object) -> str:
    return str(log) if isinstance(log, str | PathLike) else "the DataFrame"


def content_of(log: Any) -> bytes:
    """What tells one log from another."""
    if isinstance(log, str | PathLike):
        return Path(log).read_bytes() if Path(log).is_file() else b""
    return _frame(log).to_csv().encode()


@contextmanager
def opened(log: Any, sheet: str | None) -> Iterator[Source]:
    if not isinstance(log, str | PathLike):
        yield _frame_columns(_frame(log))
        return
    if (path := Path(log)).is_dir():
        raise InputError("It is a folder. Name one file, or read its parts with pandas and pass the DataFrame.")
    if not path.is_file():
        raise InputError("There is no such file. Give the path of a file of ratings.")
    with _library_errors(), ExitStack() as files, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
        yield _file(path, sheet, files)


@contextmanager
def _library_errors() -> Iterator[None]:
    """A damaged file makes these libraries raise almost anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())
        raise InputError(f"It can't be read to its end ({cause}). Export or copy it again.") from None


def _check_length(lines: int) -> None:
    if lines > MAX_LINES:
        raise InputError(
            f"It has over {MAX_LINES:,} lines, which is the limit. Keep a span of time, or some of the traders."
        )


def _optional(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"It is {kind}, whose reader is an extra. Install feedback-games[logs], or save it as CSV."
        ) from None


def _file(path: Path, sheet: str | None, files: ExitStack) -> Source:
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    members = _members(path) if start.startswith(ZIP) else []
    if start.startswith(OLD_EXCEL) or OTHER_WORKBOOKS & set(members):
        raise InputError("It is a workbook with a password, or of another kind than .xlsx. Save it as .xlsx or CSV.")
    if "[Content_Types].xml" in members:
        return Sheet(_worksheet(files.enter_context(path.open("rb")), sheet))
    if start.startswith(PARQUET):
        return _parquet_columns(files.enter_context(path.open("rb")))
    with _unpacked(path, start) as stream:
        inner = stream.read(START_BYTES)
    if inner.startswith((ZIP, OLD_EXCEL, PARQUET, ZSTANDARD, *UNPACKERS)) or inner[257:262] == b"ustar":
        raise InputError("It is an archive that holds something other than plain text. Unpack it.")
    if inner.lstrip().startswith((b"{", b"[{", b"[\n", b"[\r", b"<?xml", b"<html", b"<!")):
        raise InputError("It is JSON, XML or HTML. Save it as CSV, or read it with pandas and pass the DataFrame.")
    _check_length(count_lines(_unpacked(path, start), inner, MAX_LINES + HEAD_ROWS) - HEAD_ROWS)
    return CsvFile(files.enter_context(_unpacked(path, start)), inner)


def _members(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        return [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]


def _unpacked(path: Path, start: bytes) -> Any:
    if start.startswith(ZIP):
        if len(members := _members(path)) != 1:
            raise InputError(f"It holds {len(members)} files, and not one. Unpack it, and name the log.")
        with zipfile.ZipFile(path) as archive:
            return archive.open(members[0])
    if start.startswith(ZSTANDARD):
        return _optional("pyarrow", "compressed with Zstandard").input_stream(str(path), compression="zstd")
    return next((unpack for mark, unpack in UNPACKERS.items() if start.startswith(mark)), open)(path, "rb")


def _worksheet(file: IO[bytes], name: str | None) -> Iterator[Row]:
    """calamine is quicker, but it gives an error as an empty cell, and midnight as a date without a clock."""
    workbook = _optional("openpyxl", "a workbook").load_workbook(file, read_only=True, data_only=True)
    for sheet in workbook:
        sheet.reset_dimensions()  # some programs state a wrong size
    sheets = {sheet.title: sheet for sheet in workbook if any(map(any, sheet.values))}
    if name is None and len(sheets) != 1:
        raise InputError(
            f"It has the sheets {all_quoted(sheets)}. Name one with --sheet." if sheets else "It is empty."
        )
    last = 0
    for number, cells in enumerate(look_up("sheet", name or next(iter(sheets)), sheets), start=1):
        yield (row := list(map(_shown, cells)))
        last = number if any(row) else last
    if last in EXCEL_LIMITS:
        raise InputError(f"It has {last:,} rows, where Excel cuts a table off. Export the log as CSV.")


def _shown(cell: Any) -> str:
    """Only a cell's format tells a date from its midnight."""
    if isinstance(value := cell.value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        value = value.date()
    return "" if value is None else str(value)


def _parquet_columns(file: IO[bytes]) -> Columns:
    # Spark's times would overflow as nanoseconds.
    parquet = _optional("pyarrow.parquet", "a Parquet file").ParquetFile(file, coerce_int96_timestamp_unit="us")
    _check_length(parquet.metadata.num_rows)
    titles = [title for title in parquet.schema_arrow.names if not title.startswith("__index_level_")]

    def cells(table: Any) -> Cells:
        # Plain pandas would turn whole numbers with a gap into floats, and long ids would lose digits.
        return pd.Series(table.column(0).to_pandas(integer_object_nulls=True, strings_to_categorical=True))

    return Columns(
        titles,
        parquet.metadata.num_rows,
        lambda at: cells(next(parquet.iter_batches(HEAD_ROWS, columns=[titles[at]]))),
        lambda at: cells(parquet.read([titles[at]])),
    )


def _frame_columns(frame: pd.DataFrame) -> Columns:
    _check_length(len(frame))
    titles = [" ".join(map(str, title)) if isinstance(title, tuple) else str(title) for title in frame.columns]
    return Columns(titles, len(frame), lambda at: frame.iloc[:HEAD_ROWS, at], lambda at: frame.iloc[:, at])


def _frame(log: Any) -> pd.DataFrame:
    if not isinstance(log, pd.DataFrame) and hasattr(log, "to_pandas"):
        log = log.to_pandas()
    if not isinstance(log, pd.DataFrame):
        raise InputError(f"A log must be a file's path or a pandas DataFrame, and this is a {type(log).__name__}.")
    named = [name for name in log.index.names if name is not None and name not in log.columns]
    return log.reset_index(named) if named else log
