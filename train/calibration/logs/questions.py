"""How the reader asks what a log leaves open, and the options by which a user answers."""

import re
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from math import isfinite
from numbers import Real
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError, positive_number, unknown
from feedback_games.train.calibration.estimation.cells import ROLES
from feedback_games.train.calibration.logs.titles import KINDS, sideless

Cells: TypeAlias = "pd.Series[Any]"  # a column, indexed by the number of its line or row
DATE_ORDERS = ("day-first", "month-first", "year-first")
LONGEST_QUOTE = 60


def refuse(cells: "Cells | pd.DataFrame", wrong: Any, problem: str) -> None:
    """Raise if any of a column's cells or a table's rows is `wrong`, and name the first such line."""
    if wrong.any():
        found = cells[np.asarray(wrong)].sort_index()
        others = f" (the first of {len(found):,})" if len(found) > 1 else ""
        cell = f"{quoted(found.iloc[0])} " if isinstance(found, pd.Series) else ""
        raise InputError(f"On {found.index.name} {found.index[0]}{others}, {cell}{problem}.")


def quoted(*texts: str) -> str:
    return ", ".join(repr(text if len(text) <= LONGEST_QUOTE else f"{text[:LONGEST_QUOTE]}...") for text in texts)


def column_flags(**titles: str) -> str:
    return " ".join(f"--column {kind}={shlex.quote(title) if title else ''}" for kind, title in titles.items())


@dataclass(frozen=True)
class LogOptions:
    """docs/how-to/logs.md explains each."""

    columns: Mapping[str, Any] = field(default_factory=dict)
    positive_from: float | Mapping[str, float] | None = None  # for both sides, or by role
    scale: str | Mapping[str, str] | None = None  # likewise, as "WORST..BEST"
    dates: str | None = None
    period_days: float | None = None  # 0 leaves the timing out
    settling_days: float | None = None
    missing: Mapping[str, Any] = field(default_factory=dict)  # by kind of column, a value or a list of them
    roles: Mapping[str, str] = field(default_factory=dict)
    time_zone: str | None = None
    sheet: str | None = None
    ignore_case: bool = False
    trust: Collection[str] = ()  # the kinds of column that are right, although they look wrong

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "LogOptions":
        for key in given.keys() - (known := [each.name for each in fields(cls)]):
            raise unknown("argument", key, known)
        return cls(**{key: value for key, value in given.items() if value is not None})

    def __post_init__(self) -> None:
        for name in ("columns", "missing", "roles"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} can't be {getattr(self, name)!r}: it must be a dictionary.")
        for kind in {*self.columns, *(self.missing.keys() - {"untimed_rating"}), *_several(self.trust)} - set(KINDS):
            raise unknown("kind of column", kind, KINDS)
        for role in {*self.roles.values(), *by_role(self.positive_from), *by_role(self.scale)} - set(ROLES):
            raise unknown("role", role, ROLES)
        if self.dates not in (None, *DATE_ORDERS):
            raise unknown("order of dates", self.dates, DATE_ORDERS)
        for cut in by_role(self.positive_from).values():
            if not (isinstance(cut, Real) and isfinite(cut)):
                raise InputError(f"positive_from can't be {cut!r}: it must be a number.")
        for scale in by_role(self.scale).values():
            if not (ends := re.fullmatch(r"([+-]?\d+)\.\.([+-]?\d+)", str(scale))) or int(ends[1]) == int(ends[2]):
                raise InputError(f"scale can't be {scale!r}: it must be the worst rating and the best, as in 0..5.")
        for name in ("period_days", "settling_days"):
            if getattr(self, name) not in (None, 0):
                positive_number(name, getattr(self, name))
        try:
            if self.time_zone is not None:
                ZoneInfo(self.time_zone)
        except (KeyError, ValueError, TypeError, OSError):
            raise InputError(f"Unknown time zone {self.time_zone!r}. Give one such as UTC or Europe/Berlin.") from None

    def placeholders(self, kind: str) -> list[Any]:
        return [value for name in {kind, sideless(kind)} for value in _several(self.missing.get(name, ()))]

    def ask(self, kind: str, cells: "Cells | pd.DataFrame", odd: Any, doubt: str) -> None:
        """Refuse what only looks wrong, unless the user trusts the column. `doubt` ends with the case in which to."""
        if not {kind, sideless(kind)} & set(_several(self.trust)):
            refuse(cells, odd, f"{doubt} give --trust {kind}")


def by_role(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {} if value is None else dict.fromkeys(ROLES, value)


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set) else [value]
