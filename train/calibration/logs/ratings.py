"""From a log's cells to a row for each rating, whether the log has a row for each rating or for each trade."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs import titles as title_of
from feedback_games.train.calibration.logs.layout import Layout
from feedback_games.train.calibration.logs.names import MISSING, arm_name, blanked, is_among, numbered, sellers, whole
from feedback_games.train.calibration.logs.questions import Cells, LogOptions, column_flags, quoted, refuse
from feedback_games.train.calibration.logs.scales import parsed_ratings, with_signs
from feedback_games.train.calibration.logs.table import Table
from feedback_games.train.calibration.logs.times import NO_CLOCK, YEAR, read_times
from feedback_games.train.calibration.logs.titles import OTHER, SIDED, says, side_in, sideless

OPTIONAL = ("trade", "role", "trade_time", "arm")
SIDES = ("", "buyer_", "seller_")  # what stands before "rating" and "time" in a kind of column
STANDS = {text.casefold() for text in MISSING} | {"0", "false", "f", "no", "n", "-"}  # in a column of withdrawals


class Ratings(NamedTuple):
    rows: pd.DataFrame  # by line: `rater`, `ratee`, `positive`, `time`, `day_only`, any `seller`, and a trade's columns
    unrated: pd.DataFrame | None  # the trades that nobody rated, with `trade`, and any `arm` and time `traded`
    facts: dict[str, Any]
    strays: Sequence[int]


def read_ratings(table: Table, options: LogOptions) -> Ratings:
    layout, lines = table.layout, _filled_cells(table, options)
    if layout.by_trade:
        cells = _once_each(lines, options)
    else:  # a left join of trades and ratings has a row with neither a rating nor a time for a trade that nobody rated
        has = lines.reindex(columns=["rating", "time", "trade"]).notna()
        cells = lines[has["rating"] | (has["trade"] & ~has["time"])]
    rows, trades, form = _parsed(cells, layout, options)
    rows, rule = with_signs(rows, options)
    unrated = trades[~trades["trade"].isin(rows["trade"])].drop_duplicates("trade") if "trade" in rows else trades[:0]
    dropped = Counter({"without a rating": len(lines) - len(rows) - len(unrated)})
    if layout.by_trade:
        timed = int(cells.filter(["buyer_time", "seller_time"]).count().sum())
        dropped = Counter({"without a rating": timed - len(rows), "repeated": len(lines) - len(cells)})
    if "traded" in unrated:
        doubt = "a trade has neither a rating nor a trade_time. If such trades took place, give --column trade_time="
        options.ask("trade_time", unrated, unrated["traded"].isna(), f"{doubt}. To leave them out,")
        unrated = unrated.dropna(subset="traded")
    columns = {kind: title for kind, title in layout.used.items() if kind in cells}
    unused = layout.unused + [layout.used[kind] for kind in OPTIONAL if kind in layout.used and kind not in cells]
    marking, gone = _withdrawn(rows, table, options)
    unused += [layout.titles[at] for at in layout.places.get("withdrawn", ()) if layout.titles[at] not in marking]
    if marking:
        columns["withdrawn"], dropped["withdrawn"] = "+".join(marking), int(gone.sum())
    if marking and len(unrated):
        emptied = rows[gone & ~rows["trade"].isin(rows["trade"][~gone])].drop_duplicates("trade")
        unrated = pd.concat([unrated, emptied[unrated.columns]])
    facts = {"columns": columns, "unused": unused, "other_lines": table.other_lines, "positive": rule, "times": form}
    facts |= {"dropped": dropped, "rows": "trades" if layout.by_trade else "ratings"}
    # A table in which every trade was rated may have been cut down to those, so it tells nothing of the others.
    return Ratings(rows[~gone], unrated if len(unrated) else None, facts, table.strays)


def _filled_cells(table: Table, options: LogOptions) -> pd.DataFrame:
    """A column for each kind, with NaN for a placeholder, and without the optional columns that hold nothing."""
    places = table.layout.places
    written = {kind: _joined(*(table.text[at] for at in places[kind])) for kind in places if kind != "withdrawn"}
    cells = pd.DataFrame({kind: blanked(written[kind], kind, options) for kind in written if kind != "arm"}, copy=False)
    if "arm" in written and (written["arm"] != "").any():  # "none" is a fair arm
        cells["arm"] = written["arm"].map(cache(arm_name)).astype("category")
    cells = cells.drop(columns=[kind for kind in OPTIONAL if kind in cells and not cells[kind].count()])
    for kind in options.missing.keys() & set(SIDED) - set(cells):
        if not {"role", sideless(kind)} <= set(cells):
            raise InputError(f"It has no {kind}, and no roles. Give --missing {sideless(kind)}=VALUE.")
        seller = sellers(cells["role"].dropna(), table.layout.used["role"], options)
        own = cells[sideless(kind)].loc[seller.index[seller == kind.startswith("seller")]]
        cells.loc[own.index, sideless(kind)] = blanked(own, kind, options)
    return _without_untimed(cells, written, options) if options.missing else cells


def _without_untimed(cells: pd.DataFrame, written: dict[str, Cells], options: LogOptions) -> pd.DataFrame:
    """A value such as 0 may stand for no rating where it has no time, and be a rating where it has one."""
    timed, untimed = [], set[str]()  # the other placeholders
    for side in (side for side in SIDES if {f"{side}rating", f"{side}time"} <= set(cells)):
        ratings, has_time = written[f"{side}rating"], cells[f"{side}time"].notna()
        settled = ~has_time & is_among(ratings, options.placeholders("untimed_rating"))
        others = cells[f"{side}rating"].isna() & ~ratings.isin(MISSING) & ~settled
        timed.append(ratings[others & has_time])
        untimed.update(ratings[others & ~has_time])
        cells[f"{side}rating"] = cells[f"{side}rating"].mask(settled)
    for own, value in product(timed, sorted(untimed)):
        fix = f"If it is, give --missing untimed_rating={whole(value)} in place of your flag. If not, give both"
        refuse(own, is_among(own, [value]), f"may be a real rating, since it has a time and others have none. {fix}")
    return cells


def _joined(dates: Cells, clocks: "Cells | None" = None) -> Cells:
    if clocks is None:
        return dates
    both = dates.str.replace("[ T]00:00:00$", "", regex=True) + " " + clocks
    return both.mask(dates.isin(MISSING) | clocks.isin(MISSING), dates)


def _once_each(cells: pd.DataFrame, options: LogOptions) -> pd.DataFrame:
    """A join repeats a trade's row. Two different rows for one trade leave its ratings in doubt."""
    if "trade" not in cells:
        return cells
    numbers = cells.assign(trade=numbered(cells["trade"], "trade", options))
    repeated, again = (each.duplicated() & cells["trade"].notna() for each in (numbers, numbers["trade"]))
    fix = "Keep one of its rows, or give --column trade= if the column doesn't name trades"
    refuse(cells["trade"], again & ~repeated, f"is a trade with two different rows. {fix}")
    return cells[~repeated]


def _parsed(cells: pd.DataFrame, layout: Layout, options: LogOptions) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """The ratings, each line's trade, and the form of the times. All columns are tried, to ask about them at once."""
    rated = {f"{side}time": own for side in SIDES if len(own := _rated_by(side, cells))}
    if not rated:
        raise InputError(layout.question or "It has no ratings. Give some, or name their column with --column.")
    if set(SIDED) <= set(cells):
        _check_sides(cells, layout, options)
    ratings, trades = pd.concat(rated.values()), cells.filter(["arm"])
    problems = [layout.question]
    with _gathered(problems):
        for kind, own in rated.items():
            _check_filled(own, kind)
        if "trade" in cells or layout.by_trade:
            trades["trade"] = np.arange(len(cells)) if layout.by_trade else numbered(cells["trade"], "trade", options)
        traders = _traders(ratings, trades, layout, options)
    with _gathered(problems):
        written = {kind: own["time"].dropna() for kind, own in rated.items() if own["time"].count()}
        written |= {"trade_time": cells["trade_time"].dropna()} if "trade_time" in cells else {}
        times = read_times(written, options) if written else {}
    with _gathered(problems):
        rows = parsed_ratings(ratings["rating"])
    if any(problems):
        raise InputError(" ".join(filter(None, problems)))
    trades = trades.assign(traded=times["trade_time"]["time"]) if "trade_time" in times else trades
    when = pd.concat(times[kind] for kind in rated)
    rows = rows.assign(**trades.loc[rows.index], **traders, time=when["time"], day_only=when["clock"] == NO_CLOCK)
    if "traded" in rows:  # a day's grace allows for dates without a clock, and for time zones
        delays, fix = rows["time"] - rows["traded"], "Correct one, or give --column trade_time= to do without"
        refuse(when["cell"], delays < -1, f"is before the time of its trade. {fix}")
        late = (delays > YEAR) & (delays.median() > YEAR)
        refuse(when["cell"], late, f"is over a year after its trade, so the two may be in different units. {fix}")
    return rows, trades, when["form"].iloc[0]


@contextmanager
def _gathered(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems.append(str(error))


def _rated_by(side: str, cells: pd.DataFrame) -> pd.DataFrame:
    """The lines in which this side rated, with the columns of a log that has a row for each rating."""
    kinds = {f"{side}rating": "rating", f"{side}time": "time"}
    if not set(kinds) <= set(cells):
        return pd.DataFrame()
    own = cells.rename(columns=kinds).drop(columns=list(SIDED), errors="ignore").dropna(subset="rating")
    return own.assign(role=side.rstrip("_")) if side else own


def _check_filled(ratings: pd.DataFrame, time_kind: str) -> None:
    fix = "Fill that in, or give --missing untimed_rating=VALUE if this means no rating"
    refuse(ratings["rating"], ratings["time"].isna(), f"is a rating without its {time_kind}. {fix}")
    names = ["rater", "ratee"] if {"rater", "ratee"} <= set(ratings) else ["trade"] * (time_kind == "time")
    for kind in ratings.filter([*names, "role", "trade_time"]):
        fix = "Fill that in, or delete the rating" + f", or do without with --column {kind}=" * (kind in OPTIONAL)
        refuse(ratings["rating"], ratings[kind].isna(), f"is a rating without its {kind}. {fix}")


def _traders(ratings: pd.DataFrame, trades: pd.DataFrame, layout: Layout, options: LogOptions) -> dict[str, Any]:
    """Who rated whom, and in which role."""
    seller = sellers(ratings["role"], layout.used.get("role", ""), options).to_numpy() if "role" in ratings else None
    if {"rater", "ratee"} <= set(ratings):
        rater, ratee = np.split(numbered(pd.concat([ratings["rater"], ratings["ratee"]]), "rater", options), 2)
        apart = (rater == ratee) * 2 * len(ratings)  # the sides may be numbered apart, so buyer 7 is not seller 7
    elif seller is not None and "trade" in trades:  # each trade gets a buyer and a seller of its own
        rater = ratee = 2 * trades["trade"].loc[ratings.index].to_numpy()
        apart = 1
    elif layout.question:
        return {}
    else:
        raise InputError("Its trades or roles are all empty. Give --column rater=TITLE --column ratee=TITLE.")
    if seller is None:
        return {"rater": rater, "ratee": ratee}
    return {"rater": rater + apart * seller, "ratee": ratee + apart * ~seller, "seller": seller}


def _check_sides(cells: pd.DataFrame, layout: Layout, options: LogOptions) -> None:
    """Each time must go with its own rating. Their gaps tell whether it does."""
    rating, time, other_rating, other_time = (layout.used[kind] for kind in SIDED)
    ratings, times = (cells[list(kinds)].isna().to_numpy() for kinds in (SIDED[::2], SIDED[1::2]))
    straight, crossed = (ratings != times).sum(), (ratings != times[:, ::-1]).sum()
    swapped = column_flags(buyer_time=other_time, seller_time=time)
    if crossed < straight:
        turned = column_flags(buyer_rating=other_rating, seller_rating=rating)
        doubt = f"{quoted(rating)} is filled in where {quoted(other_time)} is"
        raise InputError(f"{doubt}. If it is the rating that the buyer got, give {turned}. If not, give {swapped}.")
    is_told = "buyer_time" in options.columns or says(title_of.SAYS_WHO_RATED, time)
    if crossed == straight and side_in(rating) == "seller" and not is_told:
        doubt = f"The time of {quoted(rating)} could be {quoted(time)} or {quoted(other_time)}"
        as_read = column_flags(buyer_time=time, seller_time=other_time)
        raise InputError(f"{doubt}. For the first, give {as_read}. For the second, give {swapped}.")


def _withdrawn(rows: pd.DataFrame, table: Table, options: LogOptions) -> tuple[list[str], NDArray[np.bool]]:
    """The columns that mark withdrawn ratings, and those ratings. Unless the user named the columns, she is asked."""
    layout, is_named = table.layout, "withdrawn" in options.columns
    givers = {side_in(layout.used.get(f"{side}_rating", "")) or side: side for side in OTHER}
    marking, gone = [], np.zeros(len(rows), bool)
    for at in layout.places.get("withdrawn", ()):
        title, cells = layout.titles[at], table.text[at]
        values = cells[~is_among(cells, options.placeholders("withdrawn"))].unique()
        # A status says "withdrawn". In a column of flags or of times, anything does but an empty cell or a no.
        marks = [value for value in values if says(title_of.WITHDRAWN, value)]
        if not marks and (is_named or says(title_of.WITHDRAWAL_FLAG, title)):
            marks = [value for value in values if whole(value).casefold() not in STANDS]
        marked = cells.isin(marks).loc[rows.index].to_numpy()
        if layout.by_trade and (side := side_in(title)):  # it marks the rating whose title names the same side
            marked = marked & (rows["seller"].to_numpy() == (givers.get(side, side) == "seller"))
        if is_named or marked.any():
            marking.append(title)
            gone |= marked
    if not is_named:
        fix = f"To leave such ratings out, give {column_flags(withdrawn='+'.join(marking))}. To count them, give"
        refuse(rows, gone, f"a rating is marked as withdrawn in {quoted(*marking)}. {fix} --column withdrawn=")
    if gone.all():
        raise InputError(f"Every rating is marked in {quoted(*marking)}. To count them, give --column withdrawn=.")
    return marking, gone
