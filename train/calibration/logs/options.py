"""What a user can say about a log."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from math import isfinite
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from feedback_games.envs.core.errors import InputError, positive_number, unknown
from feedback_games.equilibria.estimation.priors import ROLES
from feedback_games.train.calibration.logs.titles import KINDS

DATE_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True)
class LogOptions:
    """docs/logs.md explains each."""

    columns: Mapping[str, str] = field(default_factory=dict)
    positive_from: float | None = None
    dates: str | None = None
    period_days: float | None = None  # 0 leaves the timing out
    settling_days: float | None = None
    missing: Mapping[str, Any] = field(default_factory=dict)  # by kind of column, a value or a list of them
    roles: Mapping[str, str] = field(default_factory=dict)
    time_zone: str | None = None
    sheet: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "LogOptions":
        known = [each.name for each in fields(cls)]
        for key in given.keys() - known:
            raise unknown("argument", key, known)
        return cls(**{key: value for key, value in given.items() if value is not None})

    def __post_init__(self) -> None:
        for name in ("columns", "missing", "roles"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} can't be {getattr(self, name)!r}: it must be a dictionary.")
        object.__setattr__(self, "columns", {kind: "" if at is None else at for kind, at in self.columns.items()})
        for kind in {*self.columns, *self.missing} - set(KINDS):
            raise unknown("kind of column", kind, KINDS)
        for role in set(self.roles.values()) - set(ROLES):
            raise unknown("role", role, ROLES)
        if self.dates not in (None, *DATE_ORDERS):
            raise unknown("order of dates", self.dates, DATE_ORDERS)
        cut: object = self.positive_from
        if cut is not None and not (isinstance(cut, Real) and isfinite(cut)):
            raise InputError(f"positive_from can't be {cut!r}: it must be a number.")
        for name, value in (("period_days", self.period_days), ("settling_days", self.settling_days)):
            if value not in (None, 0):
                positive_number(name, value)
        if self.time_zone is not None:
            _check_zone(self.time_zone)


def _check_zone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(f"Unknown time zone {name!r}. Give one such as UTC or Europe/Berlin.") from None
