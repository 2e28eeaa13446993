"""Decide from a log's first rows where its header is, and which columns hold what."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.csv_file import LEAST_CELLS, Row
from feedback_games.train.calibration.logs.names import MOST_ARMS, arm_name
from feedback_games.train.calibration.logs.problems import Problems, all_quoted, column_flags, quoted
from feedback_games.train.calibration.logs.titles import (
    DEFINED,
    OTHER,
    RATING_ROW,
    TIMES,
    TRADE_ROW,
    is_known,
    plain,
    rank,
    says_who_rated,
    words,
)
from feedback_games.train.calibration.logs.withdrawals import may_mark

NUMBER_OR_DATE = re.compile(r"^[+-]?\d+([.,]\d+)?([eE]\+?\d+)?$|\d{4}\D{1,12}\d|\d\D{1,12}\d{4}|\d[-./:]\w+[-./:]\d")
CLOCK = re.compile(r"\d\d?:\d\d[\d:.,]*\s*([ap]\.?m\.?)?\s*(z|utc|[+-][\d:]+)?", re.IGNORECASE)
TURNED = (*TRADE_ROW[2:4], *TRADE_ROW[:2])
TRIAL_TITLE = re.compile(r"\b(arm|variant|variation|experiment|treatment|treated|holdout|ab|a b)\b")
TRIAL_VALUE = re.compile(r"(\w+[ _-])?(control|treatment|treated|holdout)([ _-]?(\w|group|arm))?", re.IGNORECASE)
Places = dict[str, tuple[int, ...]]  # a time may take two columns, its date and its clock, and withdrawals several


@dataclass(frozen=True)
class Layout:
    titles: Row  # "column 1" and so on, if there is no header
    places: Places

    @property
    def used(self) -> dict[str, str]:
        return {kind: "+".join(self.titles[at] for at in places) for kind, places in self.places.items()}

    @property
    def unused(self) -> list[str]:
        taken = {at for places in self.places.values() for at in places}
        return [title for at, title in enumerate(self.titles) if at not in taken]


def filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def find_header(head: Sequence[Row], named: Mapping[str, str]) -> tuple[int, bool]:
    """The first row of the table, and whether it is a header."""
    given = {plain(str(title)) for title in named.values() if not str(title).isdigit()} - {""}

    def has_values(row: Row) -> bool:
        return any(NUMBER_OR_DATE.search(cell.strip()) for cell in row)

    def known(row: Row) -> int:
        return sum(is_known(cell) or plain(cell) in given for cell in row)

    first_record = next((n for n, row in enumerate(head) if filled(row) >= LEAST_CELLS and has_values(row)), len(head))
    # A title line such as "From, 2024-01-01, To, 2024-02-01" looks like a record, so the next few are tried too.
    scores = [known(row) - has_values(row) for row in head[: first_record + 10]]
    if max(scores, default=0) >= 2:
        return scores.index(max(scores)), True
    widths = Counter(len(row) for row in head if filled(row) >= LEAST_CELLS)
    if not widths:
        raise InputError(
            "It has no line with a rater, a ratee, a rating and a time. Save it as CSV, with those columns."
        )
    width = widths.most_common(1)[0][0]
    first = next(n for n, row in enumerate(head) if filled(row) >= LEAST_CELLS and len(row) >= width - 1)
    return first, not has_values(head[first]) or is_numbering(head[first])


def is_numbering(titles: Sequence[str]) -> bool:
    """pandas numbers the columns of a table that has no titles."""
    return list(titles) == list(map(str, range(len(titles))))


def untitled_layout(width: int, named: Mapping[str, str]) -> Layout:
    titles = [f"column {at + 1}" for at in range(width)]
    if not all(re.fullmatch(r"(\d+(\+\d+)?)?", str(place)) for place in named.values()):
        raise InputError(f"It has no header, so give --column a number from 1 to {width}.")
    given = {kind: _named(titles, kind, str(place)) for kind, place in named.items()}
    taken = {at for places in given.values() for at in places}
    in_order = () if _names_a_side(given) else RATING_ROW[:4] if any(given.values()) else RATING_ROW[:7]
    places = {kind: (at,) for at, kind in enumerate(in_order[:width]) if at not in taken} | given
    layout = Layout(titles, {kind: at for kind, at in places.items() if at})
    if lacking := _lacking(layout.places, _names_a_side(given), given):
        raise InputError(_ask_for(lacking, layout))
    return layout


def titled_layout(
    header: Row, sample: Sequence[Row], named: Mapping[str, str], arms: Collection[str], problems: Problems
) -> Layout:
    titles = [title.strip() or f"column {at + 1}" for at, title in enumerate(header)]
    columns = [[row[at].strip() for row in sample if len(row) == len(titles)] for at in range(len(titles))]
    places: Places = dict.fromkeys(named, ())
    for kind, title in named.items():
        with problems.gathered():
            places[kind] = _named(titles, kind, str(title))
    by_trade = _has_a_row_for_each_trade(titles, places)
    kinds = TRADE_ROW if by_trade else RATING_ROW
    for kind in (kind for kind in kinds if kind not in named):
        free = _free(titles, places)
        with problems.gathered():
            found = _arm(free, columns, arms) if kind == "arm" else _guessed(kind, free, columns)
            places |= {kind: found} if found else {}
    if mixed := [kind for kind in named if kind not in (*kinds, "withdrawn") and places[kind]]:
        problems.refusals.append(f"A log with a row for each trade has no {mixed[0]}. Leave out --column {mixed[0]}.")
    if "withdrawn" not in named:
        places["withdrawn"] = tuple(at for at in _free(titles, places) if may_mark(titles[at], columns[at]))
    layout = Layout(titles, {kind: places[kind] for kind in (*kinds, "withdrawn") if places.get(kind)})
    if by_trade and not any(named.get(f"{side}_rating") for side in OTHER):
        with problems.gathered():
            _check_givers(layout)
    lacking = _lacking(layout.places, by_trade, places)
    if unexplained := [kind for kind in lacking if not any(f"--column {kind}=" in said for said in problems.refusals)]:
        problems.refusals.append(_ask_for(unexplained, layout))
    return layout


def _free(titles: Row, places: Places) -> dict[int, str]:
    return {at: title for at, title in enumerate(titles) if not any(at in taken for taken in places.values())}


def _check_givers(layout: Layout) -> None:
    own = layout.used
    for side in OTHER:
        title, time = own.get(f"{side}_rating", ""), own.get(f"{side}_time", "")
        if title and not says_who_rated(title) and (title.lower(), time.lower()) not in DEFINED:
            turned = {kind: own.get(other, "TITLE") for kind, other in zip(TRADE_ROW[:4], TURNED, strict=True)}
            as_given = {kind: own.get(kind, "TITLE") for kind in turned}
            hint = f" Replace TITLE with a column's, or with nothing if that side never rates. {_spare(layout)}"
            raise InputError(
                f"{quoted(title)} could be the rating that the {side} gave, or the one that the {side} got. If it was "
                f"given, give {column_flags(**as_given)}. If it was got, give {column_flags(**turned)}."
                + hint
                * ("TITLE" in turned.values())
            )


def _names_a_side(places: Places) -> bool:
    return any(places.get(kind) for kind in TRADE_ROW[:4])


def _has_a_row_for_each_trade(titles: Row, named: Places) -> bool:
    def has(kind: str) -> bool:
        return kind in named or any(rank(title, kind) for title in titles)

    if _names_a_side(named) or "rating" in named:
        return _names_a_side(named)
    by_rating = has("rating") and (has("rater") or has("role"))
    return not by_rating and any(map(has, TRADE_ROW[:4]))


def _lacking(places: Places, by_trade: bool, named: Places) -> list[str]:
    if by_trade:
        sides = [side for side in ("buyer", "seller") if named.get(f"{side}_rating") != ()] or ["buyer"]
        needed = [f"{side}_{part}" for side in sides for part in ("rating", "time")]
    else:
        by_role = "trade" in places and ("role" in places or not {"rater", "ratee", "role"} & named.keys())
        needed = [*(("role",) if by_role else ("rater", "ratee")), "rating", "time"]
    return [kind for kind in needed if kind not in places]


def _spare(layout: Layout) -> str:
    return f"The unused columns are {all_quoted(layout.unused)}." if layout.unused else "No column is unused."


def _ask_for(kinds: Sequence[str], layout: Layout) -> str:
    flags = " ".join(f"--column {kind}=TITLE" for kind in kinds)
    other_form = (
        " If a row is a trade with both sides' ratings, name buyer_rating, buyer_time, seller_rating and seller_time."
    )
    hint = " Columns for the trade and the role can stand in for rater and ratee." * ("rater" in kinds)
    hint += " Columns for the rater and the ratee can stand in for the role." * ("role" in kinds)
    hint += other_form * ("rater" in kinds or "rating" in kinds)
    return f"No column is known to hold the {' or the '.join(kinds)}. Give {flags}. {_spare(layout)}{hint}"


def _named(titles: Row, kind: str, given: str) -> tuple[int, ...]:
    if not given:
        return ()
    if given.isdecimal() and 0 < int(given) <= len(titles):
        return (int(given) - 1,)
    if "+" in given and given not in titles and kind in (*TIMES, "withdrawn"):
        return tuple(at for part in given.rsplit("+", 1) for at in _named(titles, kind, part.strip()))
    for spelling in (str, words, plain):
        if found := [at for at, title in enumerate(titles) if spelling(title) == spelling(given)]:
            return (_only(kind, found, titles),)
    raise InputError(f"It has no column {quoted(given)}. Give --column {kind}= one of {all_quoted(titles)}.")


def _only(kind: str, found: Sequence[int], titles: Mapping[int, str] | Row) -> int:
    if len(found) > 1:
        flags = " or ".join(f"--column {kind}={at + 1}" for at in found)
        raise InputError(
            f"Several columns could hold the {kind}: {all_quoted(titles[at] for at in found)}. Give {flags}."
        )
    return found[0]


def _guessed(kind: str, free: Mapping[int, str], columns: Sequence[Row]) -> tuple[int, ...]:
    # An id is better than a name, which two traders may share.
    ranks = {at: (r, title.casefold().endswith("name")) for at, title in free.items() if (r := rank(title, kind))}
    if not ranks:
        return ()
    ranked = sorted(ranks, key=ranks.__getitem__)
    if kind in TIMES and (both := _date_and_clock(ranked, columns)):
        return both
    return (_only(kind, [at for at in ranked if ranks[at] == ranks[ranked[0]]], free),)


def _date_and_clock(ranked: Sequence[int], columns: Sequence[Row]) -> tuple[int, ...]:
    clocks = [at for at in ranked if any(map(CLOCK.fullmatch, columns[at]))]
    dates = [at for at in ranked if at not in clocks]
    if clocks and dates and not any(":" in cell.replace("00:00:00", "") for cell in columns[dates[0]]):
        return dates[0], clocks[0]
    return ()


def _arm(free: Mapping[int, str], columns: Sequence[Row], arms: Collection[str]) -> tuple[int, ...]:
    """The column that holds the arms that were named, or else one that looks like a trial's."""
    likely = [at for at, title in free.items() if _is_of_a_trial(title, set(columns[at]))]
    if not arms:  # any will do for the question, but not the trial's name
        return tuple(sorted(likely, key=lambda at: len(set(columns[at])) < 2)[:1])
    holders = [at for at in free if any(arm_name(cell) in arms for cell in columns[at])]
    # Many columns hold 0 and 1, but one that holds the arms' words alone may be another trial's.
    rivals = [at for at in holders if all(cell in arms and not cell.isdigit() for cell in columns[at])]
    titled = [at for at in likely if at in holders] or [at for at in likely if rank(free[at], "arm") == 1]
    found = sorted({*titled, *rivals}) or holders or likely
    return (_only("arm", found, free),) if found else ()


def _is_of_a_trial(title: str, values: Collection[str]) -> bool:
    """Under a title such as "group", the values must say so: "control", or A and B."""
    if rank(title, "arm") == 1:
        return True
    if len(values) > MOST_ARMS:
        return False
    lettered = rank(title, "arm") and all(len(value) <= 1 for value in values)
    return bool(lettered or TRIAL_TITLE.search(" ".join(words(title))) or any(map(TRIAL_VALUE.fullmatch, values)))
