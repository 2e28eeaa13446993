"""Decide from a log's first rows where its header is, and which columns hold what."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.csv_file import LEAST_CELLS, Row
from feedback_games.train.calibration.logs.names import arm_name
from feedback_games.train.calibration.logs.problems import Problems, all_quoted, quoted
from feedback_games.train.calibration.logs.titles import RATING_ROW, TIMES, TRADE_ROW, is_known, plain, rank, words

NUMBER_OR_DATE = re.compile(r"^[+-]?\d+([.,]\d+)?([eE]\+?\d+)?$|\d{4}\D{1,12}\d|\d\D{1,12}\d{4}|\d[-./:]\w+[-./:]\d")
CLOCK = re.compile(r"\d\d?:\d\d[\d:.,]*\s*([ap]\.?m\.?)?\s*(z|utc|[+-][\d:]+)?", re.IGNORECASE)
Places = dict[str, tuple[int, ...]]  # a time may take two columns, its date and its clock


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
        free = {at: title for at, title in enumerate(titles) if not any(at in taken for taken in places.values())}
        with problems.gathered():
            found = _arm(free, columns, arms, problems) if kind == "arm" else _guessed(kind, free, columns, problems)
            places |= {kind: found} if found else {}
    if mixed := [kind for kind in named if kind not in kinds and places[kind]]:
        problems.refusals.append(f"A log with a row for each trade has no {mixed[0]}. Leave out --column {mixed[0]}.")
    layout = Layout(titles, {kind: places[kind] for kind in kinds if places.get(kind)})
    lacking = _lacking(layout.places, by_trade, places)
    if unexplained := [kind for kind in lacking if not any(f"--column {kind}=" in said for said in problems.refusals)]:
        problems.refusals.append(_ask_for(unexplained, layout))
    return layout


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
        by_role = {"trade", "role"} <= places.keys()
        needed = [*(() if by_role else ("rater", "ratee")), "rating", "time"]
    return [kind for kind in needed if kind not in places]


def _ask_for(kinds: Sequence[str], layout: Layout) -> str:
    flags = " ".join(f"--column {kind}=TITLE" for kind in kinds)
    spare = f"The unused columns are {all_quoted(layout.unused)}." if layout.unused else "No column is unused."
    other_form = (
        " If a row is a trade with both sides' ratings, name buyer_rating, buyer_time, seller_rating and seller_time."
    )
    hint = " Columns for the trade and the role can stand in for rater and ratee." * ("rater" in kinds)
    hint += other_form * ("rater" in kinds or "rating" in kinds)
    return f"No column is known to hold the {' or the '.join(kinds)}. Give {flags}. {spare}{hint}"


def _named(titles: Row, kind: str, given: str) -> tuple[int, ...]:
    if not given:
        return ()
    if given.isdecimal() and 0 < int(given) <= len(titles):
        return (int(given) - 1,)
    if "+" in given and given not in titles and kind in TIMES:
        return tuple(at for part in given.split("+", 1) for at in _named(titles, kind, part.strip()))
    for spelling in (str, words, plain):
        if found := [at for at, title in enumerate(titles) if spelling(title) == spelling(given)]:
            return (_only(kind, found, titles),)
    raise InputError(f"It has no column {quoted(given)}. Give --column {kind}= one of {all_quoted(titles)}.")


def _only(kind: str, found: Sequence[int], titles: Mapping[int, str] | Row) -> int:
    if len(found) > 1:
        raise InputError(
            f"Several columns could hold the {kind}: {all_quoted(titles[at] for at in found)}. Give the title or the "
            f"number of one, as in --column {kind}={found[0] + 1}."
        )
    return found[0]


def _guessed(kind: str, free: Mapping[int, str], columns: Sequence[Row], problems: Problems) -> tuple[int, ...]:
    # An id is better than a name, which two traders may share.
    ranks = {at: (*r, title.casefold().endswith("name")) for at, title in free.items() if (r := rank(title, kind))}
    if not ranks:
        return ()
    ranked = sorted(ranks, key=ranks.__getitem__)
    if kind in TIMES and (both := _date_and_clock(ranked, columns)):
        return both
    best = _only(kind, [at for at in ranked if ranks[at] == ranks[ranked[0]]], free)
    if rivals := [free[at] for at in ranked if ranks[at][0] == ranks[best][0] and ranks[at][1] != ranks[best][1]]:
        problems.warnings.append(_rivalry(kind, free[best], rivals))
    return (best,)


def _rivalry(kind: str, title: str, rivals: Sequence[str]) -> str:
    return (
        f"The {kind} was read from {quoted(title)}, but {all_quoted(rivals)} could hold it too. Say which with "
        f"--column {kind}=TITLE."
    )


def _date_and_clock(ranked: Sequence[int], columns: Sequence[Row]) -> tuple[int, ...]:
    clocks = [at for at in ranked if any(map(CLOCK.fullmatch, columns[at]))]
    dates = [at for at in ranked if at not in clocks]
    if clocks and dates and not any(":" in cell.replace("00:00:00", "") for cell in columns[dates[0]]):
        return dates[0], clocks[0]
    return ()


def _arm(free: Mapping[int, str], columns: Sequence[Row], arms: Collection[str], problems: Problems) -> tuple[int, ...]:
    """The column that holds the arms that were named, or else the one whose title says so."""
    holders = {at: title for at, title in free.items() if any(arm_name(cell) in arms for cell in columns[at])}
    if titled := _guessed("arm", holders, columns, problems):
        if rivals := [title for at, title in holders.items() if at not in titled and not rank(title, "arm")]:
            problems.warnings.append(_rivalry("arm", holders[titled[0]], rivals))
        return titled
    if usual := [at for at, title in free.items() if (r := rank(title, "arm")) and not r[0]]:
        return (usual[0],)
    return (_only("arm", list(holders), free),) if holders else ()
