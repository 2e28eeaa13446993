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
    listed_unrated,
    named_by_role,
    present,
    time_columns,
    trades_times,
)
from feedback_games.train.calibration.logs.scales import check_one_scale, parsed_ratings, signs_of
from feedback_games.train.calibration.logs.times import read_times
from feedback_games.train.calibration.logs.titles import is_ratees_role


def from_rating_rows(
    cells: pd.DataFrame, titles: Mapping[str, str], options: LogOptions, problems: Problems
) -> Ratings:
    if "rating" not in cells:  # that is among the problems already, and the other columns may have more
        cells = cells.assign(rating="positive")
    lines, rated = len(cells), (cells["rating"] != "").to_numpy()
    if not rated.any():
        problems.stop()
        raise InputError(f"It has no ratings in {quoted(titles['rating'])}. Give --column rating=TITLE.")
    # A left join of trades and ratings has a row with neither a rating nor a time for a trade that nobody rated.
    kept = rated | np.asarray((cells.get("time", "") == "") & (cells.get("trade", "") != ""))
    cells, rated = (cells, rated) if kept.all() else (cells[kept], rated[kept])
    ratings = cells if rated.all() else cells[rated]
    full = {kind: present(ratings[kind], ratings["rating"], kind, problems) for kind in _needed(cells, problems)}
    written = {"time": full["time"]} if "time" in full else {}
    written |= {"trade_time": cells["trade_time"][cells["trade_time"] != ""]} if "trade_time" in cells else {}
    times = read_times(written, options, problems)
    columns, trades = _traders(ratings, full, titles, options, problems), _trades(cells, options, problems)
    if any("--column role=" in said or "--column rater=" in said for said in problems.refusals):
        with problems.gathered():
            parsed_ratings(ratings["rating"])
        problems.stop()  # each side may have its own scale, so the scales can't be judged before the roles are known
    with problems.gathered():
        signs = signs_of(ratings["rating"], columns.get("seller"), options, problems)
    problems.stop()
    trades = trades.assign(**trades_times(written, times))
    rows = trades[rated].assign(**columns, positive=signs.positive, **time_columns(times["time"]))
    check_one_scale(signs, rows)
    check_delays(ratings["time"], rows)
    unrated = trades[~rated]
    if len(unrated):
        unrated = unrated[~unrated["trade"].isin(rows["trade"])].drop_duplicates("trade")
    dropped = {"without a rating": lines - len(rows) - len(unrated)}
    facts = {"positive": signs.rule, "times": times["time"].form, "dropped": dropped}
    return Ratings(rows if "rater" in rows else named_by_role(rows), listed_unrated(unrated, problems), facts)


def _needed(cells: pd.DataFrame, problems: Problems) -> list[str]:
    """The columns that every rating must have a cell in."""
    named = {"rater", "ratee"} <= set(cells)
    if not (named or {"trade", "role"} <= set(cells) or problems.refusals):
        problems.refusals.append("Its trades or roles are all empty. Give --column rater=TITLE --column ratee=TITLE.")
    kinds = (*(("rater", "ratee") if named else ("trade",)), "time", "role", "trade_time")
    return [kind for kind in kinds if kind in cells]


def _trades(cells: pd.DataFrame, options: LogOptions, problems: Problems) -> pd.DataFrame:
    columns = arm_column(cells)
    if "trade" in cells:
        with problems.gathered():
            columns["trade"] = numbered(cells["trade"], "trade", options.ignore_case, problems)
    return pd.DataFrame(columns, cells.index)


def _traders(
    cells: pd.DataFrame, full: Mapping[str, Cells], titles: Mapping[str, str], options: LogOptions, problems: Problems
) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    if "rater" in full:
        with problems.gathered():
            traders = numbered(pd.concat([cells["rater"], cells["ratee"]]), "trader", options.ignore_case, problems)
            columns["rater"], columns["ratee"] = np.split(traders, 2)
    if "role" in full:
        with problems.gathered():
            columns["seller"] = sellers(full["role"], options.roles) != is_ratees_role(titles["role"])
    if {"rater", "seller"} <= columns.keys() and len(columns["seller"]) == len(cells):
        # Buyers and sellers may be numbered apart, so buyer 7 is not seller 7.
        apart = (columns["rater"] == columns["ratee"]) * 2 * len(cells)
        columns["rater"] += apart * columns["seller"].to_numpy()
        columns["ratee"] += apart * ~columns["seller"].to_numpy()
    return columns
