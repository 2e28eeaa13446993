"""Read a log that has a row for each trade, with both sides' ratings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.equilibria.estimation.priors import ROLES
from feedback_games.train.calibration.logs.names import numbered
from feedback_games.train.calibration.logs.options import LogOptions
from feedback_games.train.calibration.logs.problems import Cells, Problems, quoted, refuse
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
from feedback_games.train.calibration.logs.titles import OTHER


def from_trade_rows(cells: pd.DataFrame, titles: Mapping[str, str], options: LogOptions, problems: Problems) -> Ratings:
    lines, cells = len(cells), _once_each(cells, problems)
    sides = [side for side in ROLES if {f"{side}_rating", f"{side}_time"} <= set(cells)]
    scores = {side: own for side in sides if len(own := (column := cells[f"{side}_rating"])[column != ""])}
    if not scores:
        problems.stop()
        raise InputError("It has no ratings. Name their columns with --column buyer_rating=TITLE and the like.")
    _check_sides(cells, sides, titles)
    with problems.gathered():
        signs = signs_of(pd.concat(scores.values()), options.positive_from, problems)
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
    check_one_scale(signs, rows, problems)
    check_delays(pd.concat([written[f"{side}_time"] for side in scores]), rows)
    timed = sum(int((cells[f"{side}_time"] != "").sum()) for side in sides)
    facts = {"positive": signs.rule, "times": times[f"{next(iter(scores))}_time"].form}
    dropped = {"without a rating": timed - len(rows), "repeated": lines - len(cells)}
    return Ratings(rows, listed_unrated(trades[~trades.index.isin(rows.index)], problems), facts | dropped)


def _written_times(cells: pd.DataFrame, scores: Mapping[str, Cells], problems: Problems) -> dict[str, Cells]:
    """Those of the ratings and of the trades. A side's time without its rating isn't used."""
    written = {}
    for side, own in scores.items():
        written[f"{side}_time"] = present(cells[f"{side}_time"].loc[own.index], own, f"{side}_time", problems)
        if "trade_time" in cells:
            present(cells["trade_time"].loc[own.index], own, "trade_time", problems)
            written["trade_time"] = cells["trade_time"][cells["trade_time"] != ""]
    return written


def _once_each(cells: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    """A join repeats rows. Two different rows for one trade leave its ratings in doubt."""
    if "trade" not in cells:
        return cells
    with problems.gathered():
        trade = numbered(cells["trade"], "trades", problems)
        kept = ~cells.assign(trade=trade).duplicated().to_numpy() | (trade < 0)
        cells, trade = cells[kept], trade[kept]
        fix = "Keep one of its rows, or give --column trade= if the column doesn't name trades"
        refuse(
            cells["trade"], pd.Index(trade).duplicated() & (trade >= 0), f"is a trade with two different rows. {fix}"
        )
    return cells


def _check_sides(cells: pd.DataFrame, sides: list[str], titles: Mapping[str, str]) -> None:
    """`host_rating` may be the rating that the host gave, or the one that she got. Its gaps tell which."""

    def mismatches(side: str, other: str) -> int:
        return int(((cells[f"{side}_rating"] == "") != (cells[f"{other}_time"] == "")).sum())

    if len(sides) == 2 and sum(mismatches(s, OTHER[s]) for s in sides) < sum(mismatches(s, s) for s in sides):
        buyers, sellers_ = titles["buyer_rating"], titles["seller_rating"]
        raise InputError(
            f"{quoted(buyers)} is filled in where {quoted(titles['seller_time'])} is, so it may be the rating that the "
            f"buyer got. If so, give --column buyer_rating={sellers_} --column seller_rating={buyers}. If not, swap "
            "buyer_time and seller_time."
        )
