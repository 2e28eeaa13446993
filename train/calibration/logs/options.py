"""What a user can say about a log."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from feedback_games.envs.core.errors import InputError, positive_number, unknown
from feedback_games.train.calibration.estimation.cells import ROLES
from feedback_games.train.calibration.logs.titles import KINDS, sideless

DATE_ORDERS = ("day-first", "month-first", "year-first")
SCALE = re.compile(r"([+-]?\d+)\.\.([+-]?\d+)")


@dataclass(frozen=True)
class LogOptions:
    """docs/how-to/logs.md explains each."""

    columns: Mapping[str, str] = field(default_factory=dict)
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
        known = [each.name for each in fields(cls)]
        for key in given.keys() - known:
            raise unknown("argument", key, known)
        return cls(**{key: value for key, value in given.items() if value is not None})

    def __post_init__(self) -> None:
        for name in ("columns", "missing", "roles"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} can't be {getattr(self, name)!r}: it must be a dictionary.")
        object.__setattr__(self, "columns", {kind: "" if at is None else at for kind, at in self.columns.items()})
        object.__setattr__(self, "trust", _several(self.trust))
        for kind in {*self.columns, *(self.missing.keys() - {"untimed_rating"}), *self.trust} - set(KINDS):
            raise unknown("kind of column", kind, KINDS)
        for role in {*self.roles.values(), *_by_role(self.positive_from), *_by_role(self.scale)} - set(ROLES):
            raise unknown("role", role, ROLES)
        if self.dates not in (None, *DATE_ORDERS):
            raise unknown("order of dates", self.dates, DATE_ORDERS)
        for cut in _by_role(self.positive_from).values():
            if not (isinstance(cut, Real) and isfinite(cut)):
                raise InputError(f"positive_from can't be {cut!r}: it must be a number.")
        for scale in _by_role(self.scale).values():
            if not (ends := SCALE.fullmatch(str(scale))) or int(ends[1]) == int(ends[2]):
                raise InputError(f"scale can't be {scale!r}: it must be the worst rating and the best, as in 0..5.")
        for name, value in (("period_days", self.period_days), ("settling_days", self.settling_days)):
            if value not in (None, 0):
                positive_number(name, value)
        if self.time_zone is not None:
            _check_zone(self.time_zone)

    def placeholders(self, kind: str) -> list[Any]:
        return [value for name in {kind, sideless(kind)} for value in _several(self.missing.get(name, ()))]

    def scale_of(self, role: str) -> "Stated":
        scale = _by_role(self.scale).get(role)
        worst, _, best = str(scale).partition("..")
        return Stated((int(worst), int(best)) if scale else None, _by_role(self.positive_from).get(role))


class Stated(NamedTuple):
    """What the user said of one side's ratings."""

    ends: tuple[int, int] | None  # the worst and the best
    cut: float | None


def _by_role(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {} if value is None else dict.fromkeys(ROLES, value)


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _check_zone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(f"Unknown time zone {name!r}. Give one such as UTC or Europe/Berlin.") from None
