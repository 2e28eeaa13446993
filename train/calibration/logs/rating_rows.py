"""Read a log that has a row for each rating."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.names import numbered, sellers
from feedback_games.train.calibration.logs.options import LogOptions
from feedback_games.train.calibration.logs.problems import Cells, Problems, quoted
from feedback_games.train.calibration.logs.ratings import (
    Ratings,
    arm_column,
    check_delays,
    named_by_role,
    present,
    time_columns,
)
from feedback_games.train.calibration.logs.scales import positives
from feedback_games.train.calibration.logs.times import read_times


def from_rating_rows(
    cells: pd.DataFrame, titles: Mapping[str, str], options: LogOptions, problems: Problems
) -> Ratings:
    lines = len(cells)
    if "rating" in cells:
        cells = cells[cells["rating"] != ""]
        if cells.empty:
            problems.stop()
            raise InputError(f"It has no ratings in {quoted(titles['rating'])}. Give --column rating=TITLE.")
    named = {"rater", "ratee"} <= set(cells)
    if not (named or {"trade", "role"} <= set(cells) or problems.refusals):
        problems.refusals.append("Its trades or roles are all empty. Give --column rater=TITLE --column ratee=TITLE.")
    needed = [*(("rater", "ratee") if named else ("trade",)), "time", "role", "trade_time"]
    beside = cells.iloc[:, 0].mask(cells.iloc[:, 0] == "", cells.get("rating", ""))
    full = {kind: present(cells[kind], beside, kind, problems) for kind in needed if kind in cells}
    columns: dict[str, Any] = {}
    if "rating" in cells:
        with problems.gathered():
            columns["positive"], rule = positives(cells["rating"], options.positive_from, problems)
    times = read_times({k: full[k] for k in ("time", "trade_time") if k in full}, options, problems)
    columns |= _names(cells, full, options, problems)
    problems.stop()
    rows = pd.DataFrame(columns | time_columns(times["time"]), cells.index)
    if "trade_time" in times:
        rows["traded"] = times["trade_time"].days
        check_delays(cells["time"], rows)
    if not named:
        rows = named_by_role(rows)
    return Ratings(rows, None, {"positive": rule, "times": times["time"].form, "without a rating": lines - len(cells)})


def _names(cells: pd.DataFrame, full: Mapping[str, Cells], options: LogOptions, problems: Problems) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    if "rater" in full:
        with problems.gathered():
            traders = numbered(pd.concat([cells["rater"], cells["ratee"]]), "traders", problems)
            columns["rater"], columns["ratee"] = np.split(traders, 2)
    if "trade" in cells:
        with problems.gathered():
            columns["trade"] = numbered(cells["trade"], "trades", problems)
    if "role" in cells:
        with problems.gathered():
            columns["seller"] = sellers(full["role"], options.roles)
    return columns | arm_column(cells)
