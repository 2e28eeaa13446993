"""How the reader words what it can't use, and gathers it so that one run shows all."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError

Cells: TypeAlias = "pd.Series[Any]"  # a column, indexed by the number of its line or row
LONGEST_QUOTE = 60


class Problems:
    """Refusals stop the reading at the next `stop`. Warnings go with the result."""

    def __init__(self) -> None:
        self.refusals: list[str] = []
        self.warnings: list[str] = []

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.refusals.append(str(error))

    def stop(self) -> None:
        if self.refusals:
            raise InputError(" ".join(dict.fromkeys(self.refusals)))


def quoted(text: str) -> str:
    return repr(text if len(text) <= LONGEST_QUOTE else f"{text[:LONGEST_QUOTE]}...")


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
