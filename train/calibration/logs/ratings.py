"""A log's ratings, and what is alike in reading them from a row for each rating or for each trade."""

from typing import Any, NamedTuple

import pandas as pd

from feedback_games.train.calibration.logs.names import arm_name
from feedback_games.train.calibration.logs.problems import Cells, Problems, refuse
from feedback_games.train.calibration.logs.times import NO_CLOCK, YEAR, Times

OPTIONAL = ("trade", "role", "trade_time", "arm")


class Ratings(NamedTuple):
    """`rows` are indexed by line, with `rater`, `ratee`, `positive`, `time` and `day_only`. Where the log tells them,
    they have `trade`, `seller`, `traded` and `arm` too."""

    rows: pd.DataFrame
    unrated: pd.DataFrame | None  # the `traded` and `arm` of trades that nobody rated, if the log lists them
    facts: dict[str, Any]


def present(cells: Cells, beside: Cells, kind: str, problems: Problems) -> Cells:
    """The cells that aren't empty. An empty one is refused, by a cell `beside` it."""
    spare = f", or do without the column with --column {kind}=" if kind in OPTIONAL else ""
    with problems.gathered():
        refuse(beside, cells == "", f"is on a line without its {kind}. Fill it in, or delete the line{spare}")
    return cells[cells != ""]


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
    delays = rows["time"] - rows["traded"]
    fix = "Correct one, or do without the trades' times with --column trade_time="
    refuse(cells, delays < -1, f"is before the time of its trade. {fix}")
    if delays.median() > YEAR:
        refuse(cells, delays > YEAR, f"is over a year after its trade, so the two may be in different units. {fix}")
