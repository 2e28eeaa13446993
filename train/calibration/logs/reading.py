"""Read a log from end to end."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.names import MOST_ARMS, blanked
from feedback_games.train.calibration.logs.options import LogOptions
from feedback_games.train.calibration.logs.problems import Problems, all_quoted, quoted
from feedback_games.train.calibration.logs.rating_rows import from_rating_rows
from feedback_games.train.calibration.logs.ratings import OPTIONAL, Ratings
from feedback_games.train.calibration.logs.sources import name_of
from feedback_games.train.calibration.logs.table import Table, read_table
from feedback_games.train.calibration.logs.titles import TRADE_ROW
from feedback_games.train.calibration.logs.trade_rows import from_trade_rows
from feedback_games.train.calibration.logs.trades import check_pairs, distinct, paired


@dataclass(frozen=True)
class Log:
    """`trades` has a row for each rated trade, which is its first rating with three more columns: its `sign`, the
    `answer`'s sign or 0, and the `lag` in days between the two."""

    trades: pd.DataFrame
    unrated: pd.DataFrame | None  # if the log lists them
    facts: dict[str, Any]  # what was read
    warnings: list[str]

    @cached_property
    def arms(self) -> list[str]:
        """Those of its A/B column, if it has one."""
        frames = (frame for frame in (self.trades, self.unrated) if frame is not None and "arm" in frame)
        return sorted({arm for frame in frames for arm in frame["arm"].unique()})


def read_log(log: Any, options: LogOptions, arms: Collection[str] = ()) -> Log:
    """`log` is a path or a DataFrame. The `arms` that the user named help to find their column."""
    problems = Problems()
    try:
        ratings, unrated, facts = _ratings(read_table(log, options, arms, problems), options, problems)
        kept, dropped = distinct(ratings, facts["columns"], problems)
        trades = paired(kept, keep_arms_apart=bool(arms))
        check_pairs(kept, trades, facts["columns"], problems)
    except InputError as error:
        raise InputError(f"Can't use {name_of(log)}. {error}") from None
    dropped = {"without a rating": facts.pop("without a rating", 0), **dropped}
    dropped["repeated"] += facts.pop("repeated", 0)
    facts = {"file": name_of(log), "ratings": len(kept), **facts, "dropped": dropped}
    read = Log(trades, unrated, facts, problems.warnings)
    if not arms and 1 < len(read.arms) <= MOST_ARMS:
        read.warnings.append(
            f"{quoted(facts['columns']['arm'])} looks like the arms of a trial, and {all_quoted(read.arms)} were "
            "pooled. Give --arm VALUE=RULES for each, or --column arm= if they had the same rules."
        )
    return read


def _ratings(table: Table, options: LogOptions, problems: Problems) -> Ratings:
    cells = _without_placeholders(table.cells, options.missing)
    if cells.empty:
        problems.stop()
        raise InputError("It has no ratings. Give a line for each.")
    titles = {kind: title for kind, title in table.layout.used.items() if kind in cells}
    by_trade = any(kind in cells for kind in TRADE_ROW[:4])
    rows, unrated, facts = (from_trade_rows if by_trade else from_rating_rows)(cells, titles, options, problems)
    empty = [title for kind, title in table.layout.used.items() if kind not in cells]
    read = {"columns": titles, "unused": table.layout.unused + empty, "other_lines": table.other_lines}
    return Ratings(rows, unrated, read | facts | {"rows": "trades" if by_trade else "ratings"})


def _without_placeholders(cells: pd.DataFrame, missing: Mapping[str, Any]) -> pd.DataFrame:
    """And without the optional columns that hold nothing."""
    columns = {}
    for kind in map(str, cells):
        given = [missing.get(name, ()) for name in (kind, kind.removeprefix("buyer_").removeprefix("seller_"))]
        values = [value for each in given for value in (each if isinstance(each, list | tuple | set) else [each])]
        column = cells[kind] if kind == "arm" else blanked(cells[kind], values)  # "none" is a fair name for an arm
        if kind not in OPTIONAL or (column != "").any():
            columns[kind] = column
    return pd.DataFrame(columns, cells.index, dtype=object, copy=False)
