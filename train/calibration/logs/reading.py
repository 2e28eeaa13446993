"""Read a log from end to end."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.names import MISSING, MOST_ARMS, blanked, is_among, sellers, whole
from feedback_games.train.calibration.logs.options import LogOptions
from feedback_games.train.calibration.logs.problems import Problems, all_quoted, quoted, refuse
from feedback_games.train.calibration.logs.rating_rows import from_rating_rows
from feedback_games.train.calibration.logs.ratings import OPTIONAL, Ratings
from feedback_games.train.calibration.logs.sources import name_of
from feedback_games.train.calibration.logs.table import Table, read_table
from feedback_games.train.calibration.logs.titles import TRADE_ROW, is_ratees_role, sideless
from feedback_games.train.calibration.logs.trade_rows import from_trade_rows
from feedback_games.train.calibration.logs.trades import check_pairs, distinct, paired
from feedback_games.train.calibration.logs.withdrawals import without_withdrawn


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
    problems = Problems(options.trust)
    try:
        ratings, unrated, facts = _ratings(read_table(log, options, arms, problems), options, problems)
        kept, dropped = distinct(ratings, facts["columns"], problems)
        trades = paired(kept, keep_arms_apart=bool(arms))
        check_pairs(kept, trades, facts["columns"], problems)
        dropped = facts["dropped"] | {why: n + facts["dropped"].get(why, 0) for why, n in dropped.items()}
        facts = {"file": name_of(log), "ratings": len(kept), **facts, "dropped": dropped}
        read = Log(trades, unrated, facts, problems.warnings)
        if not arms and len(read.arms) > 1:
            title, values = quoted(facts["columns"]["arm"]), all_quoted(read.arms[:MOST_ARMS])
            problems.refusals.append(
                f"{title} looks like the arms of a trial: {values}. If they had different rules, give "
                "--arm VALUE=RULES for each. If not, give --column arm=."
            )
        problems.stop()
    except InputError as error:
        raise InputError(f"Can't use {name_of(log)}. {error}") from None
    return read


def _ratings(table: Table, options: LogOptions, problems: Problems) -> Ratings:
    cells = _without_placeholders(table, options)
    if cells.empty:
        problems.stop()
        raise InputError("It has no ratings. Give a line for each.")
    titles = {kind: title for kind, title in table.layout.used.items() if kind in cells}
    by_trade = any(kind in cells for kind in TRADE_ROW[:4])
    rows, unrated, facts = (from_trade_rows if by_trade else from_rating_rows)(cells, titles, options, problems)
    unfilled = [title for kind, title in table.layout.used.items() if kind not in (*cells, "withdrawn")]
    read = {"columns": titles, "unused": table.layout.unused + unfilled, "other_lines": table.other_lines}
    ratings = Ratings(rows, unrated, read | facts | {"rows": "trades" if by_trade else "ratings"})
    with problems.gathered():
        empty = options.placeholders("withdrawn")
        marks = {title: blanked(own.rename("withdrawn"), empty) if empty else own for title, own in table.marks.items()}
        return without_withdrawn(ratings, marks, is_named="withdrawn" in options.columns)
    return ratings  # so that other questions are asked with that one


def _without_placeholders(table: Table, options: LogOptions) -> pd.DataFrame:
    """And without the optional columns that hold nothing."""
    columns = {}
    for kind, cells in ((str(kind), cells) for kind, cells in table.cells.items()):
        column = cells if kind == "arm" else blanked(cells, options.placeholders(kind))  # "none" is a fair arm
        if kind not in OPTIONAL or (column != "").any():
            columns[kind] = column
    for kind in options.missing.keys() & set(TRADE_ROW[:4]) - columns.keys():
        if not {"role", sideless(kind)} <= columns.keys():
            raise InputError(f"It has no {kind}, and no roles. Give --missing {sideless(kind)}=VALUE.")
        roles, cells = columns["role"][columns["role"] != ""], columns[sideless(kind)]
        by_seller = sellers(roles, options.roles) != is_ratees_role(table.layout.used["role"])
        own = cells.index.isin(roles.index[by_seller == kind.startswith("seller")])
        columns[sideless(kind)] = cells.mask(own, blanked(cells, options.placeholders(kind)))
    kept = pd.DataFrame(columns, table.cells.index, dtype=object, copy=False)
    return _without_untimed(kept, table.cells, options) if options.missing else kept


def _without_untimed(cells: pd.DataFrame, written: pd.DataFrame, options: LogOptions) -> pd.DataFrame:
    """A value such as 0 may stand for no rating where it has no time, and be a rating where it has one."""
    timed, untimed = [], set[str]()  # the other placeholders
    for kind, time in (("rating", "time"), TRADE_ROW[:2], TRADE_ROW[2:4]):
        if kind in cells and time in cells:
            settled = (cells[time] == "") & is_among(written[kind], options.placeholders("untimed_rating"))
            others = (cells[kind] == "") & ~written[kind].isin(MISSING) & ~settled
            timed.append(written[kind][others & (cells[time] != "")])
            untimed.update(written[kind][others & (cells[time] == "")])
            cells[kind] = cells[kind].mask(settled, "")
    for own, value in product(timed, sorted(untimed)):
        fix = f"If it is, give --missing untimed_rating={whole(value)} in place of your flag. If not, give both"
        refuse(own, is_among(own, [value]), f"may be a real rating, since it has a time and others have none. {fix}")
    return cells
