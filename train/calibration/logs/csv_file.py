"""Split a CSV file into records.

Python's `csv` splits each line, but the lines are joined here. Left to itself it takes a stray quotation mark to open
a cell, and swallows every rating up to the next one. DuckDB's and PyArrow's readers do the same.
"""

import codecs
import csv
import io
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import IO

from feedback_games.envs.core.errors import InputError

Row = list[str]
HEAD_ROWS = 200  # from which the layout is guessed
LEAST_CELLS = 4
LONGEST_LINE = 50_000_000
MOST_LINES_IN_A_CELL = 10_000
SEPARATORS = "\t;|,"  # commas come last, since they may be decimal ones
BYTE_ORDER_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are no UTF-8. Each stays a character of its own, so that names stay apart."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error("feedback_games.windows", _as_windows_text)
csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))


def _decoded(stream: IO[bytes], start: bytes) -> IO[str]:
    unmarked = "utf-16-be" if start[:1] == b"\0" else "utf-16-le" if start[1:2] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in BYTE_ORDER_MARKS.items() if start.startswith(mark)), unmarked)
    return io.TextIOWrapper(stream, encoding, "feedback_games.windows")


def count_lines(stream: IO[bytes], start: bytes, most: int) -> int:
    """It stops once there are more than `most`."""
    lines = 0
    with _decoded(stream, start) as text:
        while lines <= most and (block := text.read(2**20)):
            lines += block.count("\n")
    return lines


class CsvFile:
    unit = "line"

    def __init__(self, stream: IO[bytes], start: bytes) -> None:
        self._later = _lines(_decoded(stream, start))
        self._first = list(islice(self._later, HEAD_ROWS))
        self._separator = max(SEPARATORS, key=self._evenness)
        self.head = [self._split(line) for line in self._first]
        self.stray_quotes: list[int] = []

    def _evenness(self, separator: str) -> tuple[int, int]:
        widths = Counter(len(next(csv.reader([line], delimiter=separator), [])) for line in self._first)
        return max((n for width, n in widths.items() if width >= LEAST_CELLS), default=0), max(widths, default=0)

    def _split(self, line: str) -> Row:
        return next(csv.reader([line], delimiter=self._separator, skipinitialspace=True), [])

    def rows(self, skipped: int, is_record: Callable[[Row], bool]) -> Iterator[tuple[int, Row]]:
        """Each with the number of its first line."""
        lines, ahead = chain(self._first[skipped:], self._later), deque[str]()
        number, fed = skipped + 1, list[str]()
        # One reader for all lines, which is quicker. It asks in vain for a second line if a quote stays open.
        reader = csv.reader(iter(fed.pop, None), delimiter=self._separator, skipinitialspace=True, strict=True)
        while (line := ahead.popleft() if ahead else next(lines, None)) is not None:
            taken = 0
            if '"' not in line:
                row = line.split(self._separator)
            else:
                fed.append(line)
                try:
                    row = next(reader)
                except (csv.Error, IndexError):
                    ahead.extend(islice(lines, MOST_LINES_IN_A_CELL - len(ahead)))
                    row, taken = self._with_odd_quote(number, line, ahead, is_record)
            yield number, row
            for _ in range(taken):
                ahead.popleft()
            number += 1 + taken

    def _with_odd_quote(
        self, number: int, line: str, ahead: Iterable[str], is_record: Callable[[Row], bool]
    ) -> tuple[Row, int]:
        """The record that begins on this line, and the number of further lines that it takes."""
        alone = self._alone(line, is_record)
        for escape in (None, "\\"):
            row, taken = self._joined(line, ahead, escape)
            # A record's last line may look like a whole record, but then its first doesn't.
            inner = taken if alone else taken[:-1]
            if is_record(row) and not any(self._alone(other, is_record) for other in inner):
                return row, len(taken)
        if alone:
            self.stray_quotes.append(number)
            return alone, 0
        if line.startswith("#"):
            return [line], 0
        raise InputError(
            f"Line {number} has a quotation mark that leaves its cells in doubt. Remove it, or write it twice inside "
            "a quoted cell."
        )

    def _joined(self, line: str, ahead: Iterable[str], escape: str | None) -> tuple[Row, list[str]]:
        lines = (f"{each}\n" for each in chain([line], ahead))
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=True, escapechar=escape)
        with suppress(csv.Error):
            return next(reader), list(islice(ahead, reader.line_num - 1))
        return [], []

    def _alone(self, line: str, is_record: Callable[[Row], bool]) -> Row | None:
        """The line as a whole record, if it can be read as one."""
        all_quoted = line.removeprefix('"').removesuffix('"').split(f'"{self._separator}"')
        unquoted = [cell.strip('"') for cell in line.split(self._separator)]
        return next(filter(is_record, (all_quoted, unquoted, self._split(line))), None)


def _lines(text: IO[str]) -> Iterator[str]:
    with text:
        for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE), ""), start=1):
            if len(line) == LONGEST_LINE:
                raise InputError(f"Line {number} has {LONGEST_LINE:,} characters or more. Export it without long text.")
            yield line.rstrip("\n\x1a\0")
