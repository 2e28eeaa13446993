"""How the reader words what it can't use, and gathers it so that one run shows all."""

import shlex
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.titles import sideless

Cells: TypeAlias = "pd.Series[Any]"  # a column, indexed by the number of its line or row
LONGEST_QUOTE = 60


class Problems:
    """Refusals stop the reading at the next `stop`. Warnings go with the result."""

    def __init__(self, trusted: Collection[str]) -> None:
        self._trusted = trusted
        self.refusals: list[str] = []
        self.warnings: list[str] = []

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.refusals.append(str(error))

    def ask(self, kind: str, doubt: str) -> None:
        """Refuse a column that looks wrong, unless the user trusts it. `doubt` ends with the case in which to."""
        if not {kind, sideless(kind)} & set(self._trusted):
            self.refusals.append(f"{doubt} give --trust {kind}.")

    def stop(self) -> None:
        if self.refusals:
            raise InputError(" ".join(dict.fromkeys(self.refusals)))


def quoted(text: str) -> str:
    return repr(text if len(text) <= LONGEST_QUOTE else f"{text[:LONGEST_QUOTE]}...")


def column_flags(**titles: str) -> str:
    """As they are typed in a shell."""
    return " ".join(f"--column {kind}={shlex.quote(title) if title else ''}" for kind, title in titles.items())


def all_quoted(texts: Iterable[str]) -> str:
    return ", ".join(map(quoted, texts))


def about(cells: Cells, wrong: Any, problem: str) -> str:
    """A sentence on the first of the cells that are wrong, with the number of the others."""
    found = cells[np.asarray(wrong)]
    others = f" (the first of {len(found):,})" if len(found) > 1 else ""
    return f"On {cells.index.name} {found.index[0]}{others}, {quoted(found.iloc[0])} {problem}."


def refuse(cells: Cells, wrong: Any, problem: str) -> None:
    if wrong.any():
        raise InputError(about(cells, wrong, problem))
