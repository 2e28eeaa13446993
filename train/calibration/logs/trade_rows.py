"""Read a log that has a row for each trade, with both sides' ratings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.estimation.cells import ROLES
from feedback_games.train.calibration.logs.names import numbered
from feedback_games.train.calibration.logs.options import LogOptions
from feedback_games.train.calibration.logs.problems import Cells, Problems, column_flags, quoted, refuse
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
from feedback_games.train.calibration.logs.scales import check_one_scale, signs_of
from feedback_games.train.calibration.logs.times import read_times
from feedback_games.train.calibration.logs.titles import OTHER, says_who_rated, side_in


def from_trade_rows(cells: pd.DataFrame, titles: Mapping[str, str], options: LogOptions, problems: Problems) -> Ratings:
    lines, cells = len(cells), _once_each(cells, options, problems)
    sides = [side for side in ROLES if {f"{side}_rating", f"{side}_time"} <= set(cells)]
    scores = {side: own for side in sides if len(own := (column := cells[f"{side}_rating"])[column != ""])}
    if not scores:
        problems.stop()
        raise InputError("It has no ratings. Name their columns with --column buyer_rating=TITLE and the like.")
    with problems.gathered():
        seller = np.concatenate([np.full(len(own), side == "seller") for side, own in scores.items()])
        signs = signs_of(pd.concat(scores.values()), seller, options, problems)
    if len(sides) == 2:
        _check_sides(cells, titles, options.columns)
    written = _written_times(cells, scores, problems)
    times = read_times(written, options, problems)
    problems.stop()
    trades = pd.DataFrame({"trade": np.arange(len(cells))} | arm_column(cells), cells.index)
    trades = trades.assign(**trades_times(written, times))
    parts = (
        trades.loc[own.index].assign(seller=side == "seller", **time_columns(times[f"{side}_time"]))
        for side, own in scores.items()
    )
    rows = named_by_role(pd.concat(parts).assign(positive=signs.positive.to_numpy()))
    check_one_scale(signs, rows)
    check_delays(pd.concat([written[f"{side}_time"] for side in scores]), rows)
    timed = sum(int((cells[f"{side}_time"] != "").sum()) for side in sides)
    facts = {"positive": signs.rule, "times": times[f"{next(iter(scores))}_time"].form}
    dropped = {"without a rating": timed - len(rows), "repeated": lines - len(cells)}
    return Ratings(rows, listed_unrated(trades[~trades.index.isin(rows.index)], problems), facts | {"dropped": dropped})


def _written_times(cells: pd.DataFrame, scores: Mapping[str, Cells], problems: Problems) -> dict[str, Cells]:
    """Those of the ratings and of the trades. A side's time without its rating isn't used."""
    written = {}
    for side, own in scores.items():
        written[f"{side}_time"] = present(cells[f"{side}_time"].loc[own.index], own, f"{side}_time", problems)
        if "trade_time" in cells:
            present(cells["trade_time"].loc[own.index], own, "trade_time", problems)
            written["trade_time"] = cells["trade_time"][cells["trade_time"] != ""]
    return written


def _once_each(cells: pd.DataFrame, options: LogOptions, problems: Problems) -> pd.DataFrame:
    """A join repeats rows. Two different rows for one trade leave its ratings in doubt."""
    if "trade" not in cells:
        return cells
    with problems.gathered():
        trade = numbered(cells["trade"], "trade", options.ignore_case, problems)
        kept = ~cells.assign(trade=trade).duplicated().to_numpy() | (trade < 0)
        cells, trade = cells[kept], trade[kept]
        fix = "Keep one of its rows, or give --column trade= if the column doesn't name trades"
        refuse(
            cells["trade"], pd.Index(trade).duplicated() & (trade >= 0), f"is a trade with two different rows. {fix}"
        )
    return cells


def _check_sides(cells: pd.DataFrame, titles: Mapping[str, str], named: Mapping[str, str]) -> None:
    """Each time must go with its own rating. Their gaps tell whether it does."""

    def mismatches(side: str, other: str) -> int:
        return int(((cells[f"{side}_rating"] == "") != (cells[f"{other}_time"] == "")).sum())

    rating, time, other_time = titles["buyer_rating"], titles["buyer_time"], titles["seller_time"]
    straight, crossed = sum(mismatches(s, s) for s in ROLES), sum(mismatches(s, OTHER[s]) for s in ROLES)
    swapped = column_flags(buyer_time=other_time, seller_time=time)
    if crossed < straight:
        raise InputError(
            f"{quoted(rating)} is filled in where {quoted(other_time)} is. If it is the rating that the buyer got, "
            f"give {column_flags(buyer_rating=titles['seller_rating'], seller_rating=rating)}. If not, give {swapped}."
        )
    if crossed == straight and side_in(rating) == "seller" and not ("buyer_time" in named or says_who_rated(time)):
        raise InputError(
            f"The time of {quoted(rating)} could be {quoted(time)} or {quoted(other_time)}. For the first, give "
            f"{column_flags(buyer_time=time, seller_time=other_time)}. For the second, give {swapped}."
        )
