"""Decide from a log's first rows which columns hold what."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs import titles as title_of
from feedback_games.train.calibration.logs.names import MOST_ARMS, arm_name
from feedback_games.train.calibration.logs.questions import column_flags, quoted
from feedback_games.train.calibration.logs.titles import RATING_ROW, SIDED, TRADE_ROW, is_vague, kind_of, plain, says

CLOCK = re.compile(r"\d\d?:\d\d[\d:.,]*\s*([ap]\.?m\.?)?\s*(z|utc|[+-][\d:]+)?", re.IGNORECASE)
TRIAL_VALUE = re.compile(r"(\w+[ _-])?(control|treatment|treated|holdout)([ _-]?(\w|group|arm))?", re.IGNORECASE)
# The manual defines these titles of a rating and its time as those of the side that gave it.
DEFINED = re.compile(r"(buyer|seller|guest|host)_rating \1_(time|rated_at|review_at)", re.IGNORECASE)


class Layout:
    """The `places` of each kind of column: a time may take two, its date and its clock, and withdrawals several."""

    def __init__(self, header: list[str], sample: Sequence[list[str]], named: Mapping[str, Any], arms: Collection[str]):
        if header == list(map(str, range(len(header)))):  # pandas numbers the columns of a table that has no titles
            header = [""] * len(header)
        self.titles = [title.strip() or f"column {at + 1}" for at, title in enumerate(header)]
        self._columns = [[row[at].strip() for row in sample if len(row) == len(header)] for at in range(len(header))]
        given = {kind: self._named(kind, "" if title is None else str(title)) for kind, title in named.items()}
        hints = self.titles if any(header) else RATING_ROW[: 4 if any(given.values()) else 7][: len(header)]
        self._free = {at: hint for at, hint in enumerate(hints) if not any(at in own for own in given.values())}
        self.by_trade = _has_a_row_for_each_trade({*map(kind_of, hints), *given}, given)
        self.places: dict[str, list[int]] = {}
        for kind in (*(TRADE_ROW if self.by_trade else RATING_ROW), "withdrawn"):
            if places := given[kind] if kind in given else self._guessed(kind, arms):
                self.places[kind] = places
                self._free = {at: hint for at, hint in self._free.items() if at not in places}
        for kind in (kind for kind in given if given[kind] and kind not in self.places):
            raise InputError(f"A log with a row for each trade has no {kind}. Leave out --column {kind}.")
        self.used = {kind: "+".join(self.titles[at] for at in places) for kind, places in self.places.items()}
        self.taken = sorted({at for places in self.places.values() for at in places})
        # A separator at the end of each line makes a last column with no title and no cells.
        width = len(header) - (any(header) and not header[-1].strip() and not any(self._columns[-1]))
        self.unused = [title for at, title in enumerate(self.titles[:width]) if at not in self.taken]
        self.question = self._ask_for_lacking(given)
        if self.by_trade and not (self.question or given.get("buyer_rating") or given.get("seller_rating")):
            self._check_givers()

    def _named(self, kind: str, given: str) -> list[int]:
        if not given:
            return []
        if given.isdecimal() and 0 < int(given) <= len(self.titles):
            return [int(given) - 1]
        if "+" in given and given not in self.titles and kind.endswith(("time", "withdrawn")):
            return [at for part in given.rsplit("+", 1) for at in self._named(kind, part.strip())]
        for spelling in (str, title_of.words, plain):
            if found := [at for at, title in enumerate(self.titles) if spelling(title) == spelling(given)]:
                return self._only(kind, found)
        raise InputError(f"It has no column {quoted(given)}. Give --column {kind}= one of {quoted(*self.titles)}.")

    def _only(self, kind: str, found: list[int]) -> list[int]:
        if len(found) > 1:
            titles, flags = [self.titles[at] for at in found], [f"--column {kind}={at + 1}" for at in found]
            raise InputError(f"Several columns could hold the {kind}: {quoted(*titles)}. Give {' or '.join(flags)}.")
        return found

    def _guessed(self, kind: str, arms: Collection[str]) -> list[int]:
        if kind == "arm":
            return self._arm(arms)
        if kind == "withdrawn":
            return [at for at, title in self._free.items() if _may_mark_withdrawals(title, self._columns[at])]
        titles = {at: title for at, title in self._free.items() if kind_of(title) == kind}
        # An id is better than a name, which two traders may share.
        ranks = {at: (is_vague(title), title.casefold().endswith("name")) for at, title in titles.items()}
        ranked = sorted(ranks, key=ranks.__getitem__)
        clocks = [at for at in ranked if kind.endswith("time") and any(map(CLOCK.fullmatch, self._columns[at]))]
        dates = [at for at in ranked if at not in clocks]
        if clocks and dates and not any(":" in cell.replace("00:00:00", "") for cell in self._columns[dates[0]]):
            return [dates[0], clocks[0]]
        return self._only(kind, [at for at in ranked if ranks[at] == ranks[ranked[0]]])

    def _arm(self, arms: Collection[str]) -> list[int]:
        """The column that holds the arms that were named, or else one that looks like a trial's."""
        values = {at: set(self._columns[at]) for at in self._free}
        usual = [at for at, title in self._free.items() if kind_of(title) == "arm" and not is_vague(title)]
        likely = [at for at, title in self._free.items() if at in usual or _is_of_a_trial(title, values[at])]
        if not arms:  # any will do for the question, but not the trial's name
            return sorted(likely, key=lambda at: len(values[at]) < 2)[:1]
        holders = [at for at in values if any(arm_name(value) in arms for value in values[at])]
        # Many columns hold 0 and 1, but one that holds the arms' words alone may be another trial's.
        rivals = [at for at in holders if all(value in arms and not value.isdigit() for value in values[at])]
        titled = [at for at in likely if at in holders] or usual
        return self._only("arm", sorted({*titled, *rivals}) or holders or likely)

    def _ask_for_lacking(self, given: Mapping[str, list[int]]) -> str:
        """The question for the columns that are needed and weren't found, if there are any."""
        needed, hint = list(RATING_ROW[:4]), "Columns for the trade and the role can stand in for rater and ratee."
        if self.by_trade:
            sides = [side for side in ("buyer", "seller") if given.get(f"{side}_rating") != []] or ["buyer"]
            needed, hint = [kind for kind in SIDED if kind.startswith(tuple(sides))], ""
        elif "trade" in self.used and ("role" in self.used or not {"rater", "ratee", "role"} & {*self.used, *given}):
            needed, hint = ["role", "rating", "time"], "Columns for rater and ratee can stand in for the role."
        if not (lacking := [kind for kind in needed if kind not in self.used]):
            return ""
        flags, unused = column_flags(**dict.fromkeys(lacking, "TITLE")), quoted(*self.unused) or "none"
        question = f"No column is known to hold the {' or the '.join(lacking)}. Give {flags}. The unused columns are"
        return f"{question} {unused}." + (hint and f" {hint} If a row is a trade, name {', '.join(SIDED)}.")

    def _check_givers(self) -> None:
        titles = [self.used.get(kind, "") for kind in SIDED]
        given, got = (column_flags(**dict(zip(SIDED, own, strict=True))) for own in (titles, titles[2:] + titles[:2]))
        for side, (rating, time) in (("buyer", titles[:2]), ("seller", titles[2:])):
            if rating and not says(title_of.SAYS_WHO_RATED, rating) and not DEFINED.fullmatch(f"{rating} {time}"):
                doubt = f"{quoted(rating)} could be the rating that the {side} gave, or the one that the {side} got"
                raise InputError(f"{doubt}. If it was given, give {given}. If it was got, give {got}.")


def _has_a_row_for_each_trade(kinds: set[str | None], given: Mapping[str, list[int]]) -> bool:
    if (names_a_side := any(map(given.get, SIDED))) or "rating" in given:
        return names_a_side
    return bool(kinds & set(SIDED)) and not ("rating" in kinds and kinds & {"rater", "role"})


def _is_of_a_trial(title: str, values: Collection[str]) -> bool:
    """Under a title such as "group", the values must say so: "control", or A and B."""
    lettered = kind_of(title) == "arm" and all(len(value) <= 1 for value in values)
    is_likely = lettered or says(title_of.OF_A_TRIAL, title) or any(map(TRIAL_VALUE.fullmatch, values))
    return is_likely and len(values) <= MOST_ARMS


def _may_mark_withdrawals(title: str, cells: Collection[str]) -> bool:
    return says(f"{title_of.WITHDRAWAL_FLAG}|{title_of.STATUS}", title) or "withdrawn" in map(str.casefold, cells)
