"""A log's ratings, and what is alike in reading them from a row for each rating or for each trade."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from feedback_games.train.calibration.logs.names import arm_name
from feedback_games.train.calibration.logs.problems import Cells, Problems, refuse
from feedback_games.train.calibration.logs.times import NO_CLOCK, YEAR, Times
from feedback_games.train.calibration.logs.titles import sideless

OPTIONAL = ("trade", "role", "trade_time", "arm")


class Ratings(NamedTuple):
    """`rows` are indexed by line, with `rater`, `ratee`, `positive`, `time` and `day_only`. Where the log tells them,
    they have `trade`, `seller`, `traded` and `arm` too."""

    rows: pd.DataFrame
    unrated: pd.DataFrame | None  # the `traded` and `arm` of trades that nobody rated, if the log lists them
    facts: dict[str, Any]


def present(cells: Cells, ratings: Cells, kind: str, problems: Problems) -> Cells:
    """The cells that aren't empty. An empty one is refused, by the rating that needs it."""
    remedy = "give --missing untimed_rating=VALUE" if sideless(kind) == "time" else "delete the rating"
    fix = f"Fill that in, or {remedy} if this means no rating"
    spare = f", or do without the column with --column {kind}=" if kind in OPTIONAL else ""
    with problems.gathered():
        refuse(ratings, cells == "", f"is a rating without its {kind}. {fix}{spare}")
    return cells[cells != ""]


def trades_times(written: Mapping[str, Cells], times: Mapping[str, Times]) -> dict[str, Cells]:
    """The column `traded`, by line, if the log has the times of its trades."""
    if "trade_time" not in times:
        return {}
    return {"traded": pd.Series(times["trade_time"].days, written["trade_time"].index)}


def listed_unrated(trades: pd.DataFrame, problems: Problems) -> pd.DataFrame | None:
    """A table in which every trade was rated may have been cut down to those, so it tells nothing."""
    if "traded" in trades and (undated := trades["traded"].isna()).any():
        problems.ask(
            "trade_time",
            f"On {trades.index.name} {trades.index[undated][0]}, a trade has neither a rating nor a trade_time. "
            f"There are {undated.sum():,} of those. If they took place, give --column trade_time=. To leave them out,",
        )
        trades = trades[~undated]
    return trades if len(trades) else None


def arm_column(cells: pd.DataFrame) -> dict[str, Any]:
    if "arm" not in cells:
        return {}
    return {"arm": cells["arm"].map({cell: arm_name(cell) for cell in cells["arm"].unique()}).astype("category")}


def time_columns(times: Times) -> dict[str, Any]:
    return {"time": times.days, "day_only": times.clocks == NO_CLOCK}


def named_by_role(rows: pd.DataFrame) -> pd.DataFrame:
    """Each trade gets a buyer and a seller of its own."""
    return rows.assign(rater=2 * rows["trade"] + rows["seller"], ratee=2 * rows["trade"] + ~rows["seller"])


def check_delays(cells: Cells, rows: pd.DataFrame) -> None:
    """A day's grace allows for dates without a clock, and for time zones."""
    if "traded" not in rows:
        return
    delays = rows["time"] - rows["traded"]
    fix = "Correct one, or do without the trades' times with --column trade_time="
    refuse(cells, delays < -1, f"is before the time of its trade. {fix}")
    if delays.median() > YEAR:
        refuse(cells, delays > YEAR, f"is over a year after its trade, so the two may be in different units. {fix}")
