"""Read a log that has a row for each trade, with both sides' ratings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.equilibria.estimation.priors import ROLES
from feedback_games.train.calibration.logs.names import numbered
from feedback_games.train.calibration.logs.options import LogOptions
from feedback_games.train.calibration.logs.problems import Cells, Problems, about, quoted, refuse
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
        positive, rule = positives(pd.concat(scores.values()), options.positive_from, problems)
        _check_scales(scores, positive, problems)
    written = _written_times(cells, scores, problems)
    times = read_times(written, options, problems)
    problems.stop()
    trades = pd.DataFrame({"trade": np.arange(len(cells))} | arm_column(cells), cells.index)
    if "trade_time" in times:
        trades["traded"] = times["trade_time"].days
    parts = (
        trades.loc[own.index].assign(seller=side == "seller", **time_columns(times[f"{side}_time"]))
        for side, own in scores.items()
    )
    rows = named_by_role(pd.concat(parts).assign(positive=positive.to_numpy()))
    if "traded" in rows:
        check_delays(pd.concat([written[f"{side}_time"] for side in scores]), rows)
    unrated = trades[~trades.index.isin(rows.index)]
    facts = {"positive": rule, "times": times[f"{next(iter(scores))}_time"].form, "repeated": lines - len(cells)}
    # A table in which every trade was rated may have been cut down to those.
    return Ratings(rows, unrated if len(unrated) else None, facts)


def _written_times(cells: pd.DataFrame, scores: Mapping[str, Cells], problems: Problems) -> dict[str, Cells]:
    """Those of the ratings and of the trades. A time without a rating isn't used."""
    beside = {f"{side}_time": own for side, own in scores.items()}
    beside |= {"trade_time": cells.get("trade", cells.iloc[:, 0])} if "trade_time" in cells else {}
    return {kind: present(cells[kind].loc[own.index], own, kind, problems) for kind, own in beside.items()}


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


def _check_scales(scores: Mapping[str, Cells], positive: Cells, problems: Problems) -> None:
    """Both sides' ratings were read on one scale, which is wrong if one side has thumbs and the other stars."""
    verdicts = np.split(positive.to_numpy(), [len(next(iter(scores.values())))])
    for (side, cells), own in zip(scores.items(), verdicts, strict=False):
        if positive.any() and not own.any() and cells.nunique() > 1:
            doubt = f"is a negative, like every {side}'s rating. If theirs have a scale of their own, put both on one"
            problems.warnings.append(about(cells, ~own, doubt))
