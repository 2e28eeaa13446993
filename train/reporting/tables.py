"""Tables for the terminal and for spreadsheets."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

from tabulate import tabulate

from feedback_games.agents.files import write_whole


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]


def paragraph(sentences: Iterable[str]) -> str:
    """Each on its own line, wrapped for a terminal."""
    return "\n".join(fill(sentence, 100, subsequent_indent="  ") for sentence in sentences)


def with_warnings(warnings: Iterable[str], *parts: str) -> str:
    """A report's parts, with any doubt above them."""
    return "\n\n".join(filter(None, [paragraph(warning_lines(warnings)), *parts]))


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "-"
    return str(value) if isinstance(value, int) else f"{round(value, digits) + 0:.{digits}f}"


def number_range(ends: Iterable[float | None], digits: int) -> str:
    """One number if both ends print alike."""
    return " to ".join(dict.fromkeys(number(end, digits) for end in ends))


def table(lines: Iterable[Sequence[Any]], headers: Sequence[str], style: str = "simple", text_columns: int = 1) -> str:
    alignment = ["left"] * text_columns + ["right"] * (len(headers) - text_columns)
    return tabulate(list(lines) or [[""] * len(headers)], headers, style, colalign=alignment, disable_numparse=True)


def write_csv(path: Path, lines: Sequence[Mapping[str, Any]]) -> None:
    columns, text = list(dict.fromkeys(key for line in lines for key in line)), io.StringIO()
    csv.writer(text).writerows([map(_inert, columns), *([_inert(line.get(key)) for key in columns] for line in lines)])
    write_whole(path, text.getvalue().encode())


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
