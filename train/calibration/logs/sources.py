"""Open a log by its content, whatever its name: text, compressed text, Parquet, a workbook or a DataFrame."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import IO, Any

import pandas as pd

from feedback_games.envs.core.errors import InputError, look_up
from feedback_games.train.calibration.logs.csv_file import HEAD_ROWS, CsvFile, Row
from feedback_games.train.calibration.logs.problems import all_quoted

START_BYTES = 512
ZIP, OLD_EXCEL, PARQUET, ZSTANDARD = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x28\xb5\x2f\xfd"
UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
EXCEL_LIMITS = (65_536, 1_048_576)


class Sheet:
    """A worksheet, which like a CSV file may have anything above its header."""

    unit = "row"

    def __init__(self, values: list[list[Any]]) -> None:
        self._values = values
        self.head = [list(map(str, row)) for row in values[:HEAD_ROWS]]

    def rows(self, skipped: int, is_record: Callable[[Row], bool]) -> Iterator[tuple[int, Row]]:
        return enumerate((list(map(str, row)) for row in self._values[skipped:]), start=skipped + 1)


Source = CsvFile | Sheet | pd.DataFrame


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
        yield _frame(log)
        return
    if (path := Path(log)).is_dir():
        raise InputError("It is a folder. Name one file, or read its parts with pandas and pass the DataFrame.")
    if not path.is_file():
        raise InputError("There is no such file. Give the path of a file of ratings.")
    try:
        with ExitStack() as files:
            yield _file(path, sheet, files)
    except (OSError, EOFError, UnicodeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise _unreadable(error) from None


def _unreadable(error: BaseException) -> InputError:
    return InputError(f"It can't be read to its end ({' '.join(str(error).split())}). Export or copy it again.")


@contextmanager
def _library_errors() -> Iterator[None]:
    """A damaged file makes these libraries raise almost anything, and Rust's panics are no `Exception`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise _unreadable(error) from None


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
    with _library_errors():
        if start.startswith(OLD_EXCEL) or (start.startswith(ZIP) and WORKBOOK_PARTS & set(_members(path))):
            return _worksheet(files.enter_context(path.open("rb")), sheet)
        if start.startswith(PARQUET):
            # Plain pandas would turn whole numbers with a gap into floats, and long ids would lose digits.
            table = _optional("pyarrow.parquet", "a Parquet file").ParquetFile(path).read()
            return _frame(table.to_pandas(integer_object_nulls=True, strings_to_categorical=True))
        with _unpacked(path, start) as stream:
            inner = stream.read(START_BYTES)
    if inner.startswith((ZIP, OLD_EXCEL, PARQUET, ZSTANDARD, *UNPACKERS)) or inner[257:262] == b"ustar":
        raise InputError("It is an archive that holds something other than plain text. Unpack it.")
    if inner.lstrip().startswith((b"{", b"[{", b"[\n", b"[\r", b"<?xml", b"<html", b"<!")):
        raise InputError("It is JSON, XML or HTML. Save it as CSV, or read it with pandas and pass the DataFrame.")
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


def _worksheet(file: IO[bytes], name: str | None) -> Sheet:
    workbook = _optional("python_calamine", "a workbook").CalamineWorkbook.from_filelike(file)
    sheets = {title: sheet for title in workbook.sheet_names if (sheet := workbook.get_sheet_by_name(title)).height}
    if name is None and len(sheets) > 1:
        raise InputError(f"It has the sheets {all_quoted(sheets)}. Name one with --sheet.")
    chosen = list(sheets.values()) if name is None else [look_up("sheet", name, sheets)]
    values = chosen[0].to_python(skip_empty_area=False) if chosen else []
    if len(values) in EXCEL_LIMITS:
        raise InputError(f"It has {len(values):,} rows, where Excel cuts a table off. Export the log as CSV.")
    return Sheet(values)


def _frame(log: Any) -> pd.DataFrame:
    if not isinstance(log, pd.DataFrame) and hasattr(log, "to_pandas"):
        log = log.to_pandas()
    if not isinstance(log, pd.DataFrame):
        raise InputError(f"A log must be a file's path or a pandas DataFrame, and this is a {type(log).__name__}.")
    named = [name for name in log.index.names if name is not None and name not in log.columns]
    return log.reset_index(named) if named else log
