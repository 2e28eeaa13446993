"""Ratings that a log marks as withdrawn. The user says whether they count."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.names import MISSING, whole
from feedback_games.train.calibration.logs.problems import Cells, about, column_flags, quoted
from feedback_games.train.calibration.logs.ratings import Ratings
from feedback_games.train.calibration.logs.titles import OTHER, ROLE_OF, side_in, words

_WITHDRAWN = r"withdra\w+|retract\w+|revoked|rescinded|removed|removal|deleted|hidden"
_FILLERS = rf"is|was|has|at|on|by|date|time|flag|mutual|mutually|rating|review|feedback|{'|'.join(ROLE_OF)}"
# These are matched with words that each end in a space. A deleted listing is no deleted rating.
FLAG = re.compile(rf".*\b(withdrawn|retracted) .*|(({_FILLERS}) )*({_WITHDRAWN}) (({_FILLERS}|status|reason) )*")
STATUS = re.compile(rf"(({_FILLERS}|moderation) )*(status|state) ")
WITHDRAWN = re.compile(rf"(({_FILLERS}) )*({_WITHDRAWN}) (by \w+ )?")
STANDS = {text.casefold() for text in MISSING} | {"0", "false", "f", "no", "n", "-"}


def _is(pattern: re.Pattern[str], text: str) -> bool:
    return bool(pattern.fullmatch(" ".join([*words(text), ""])))


def may_mark(title: str, first_cells: Iterable[str]) -> bool:
    return _is(FLAG, title) or _is(STATUS, title) or "withdrawn" in map(str.casefold, first_cells)


def _marked(title: str, cells: Cells, is_named: bool) -> Cells:
    """A status says "withdrawn". In a column of flags or of times, anything does but an empty cell or a no."""
    values = cells.unique()
    said = [value for value in values if _is(WITHDRAWN, value)]
    if not said and (_is(FLAG, title) or is_named):
        said = [value for value in values if whole(value).casefold() not in STANDS]
    return cells.isin(said)


def without_withdrawn(ratings: Ratings, marks: Mapping[str, Cells], is_named: bool) -> Ratings:
    """They are left out if the user named their column, and asked about if not."""
    rows, unrated, facts = ratings
    found = {title: _marked(title, cells, is_named).loc[rows.index].to_numpy() for title, cells in marks.items()}
    if facts["rows"] == "trades":  # a mark is for the rating whose title names the same side, or else for both
        givers = {side_in(facts["columns"].get(f"{side}_rating", "")) or side: side for side in OTHER}
        for title in found:
            if side := side_in(title):
                found[title] = found[title] & (rows["seller"] == (givers.get(side, side) == "seller")).to_numpy()
    used = [title for title in found if is_named or found[title].any()]
    facts = facts | {"unused": facts["unused"] + [title for title in marks if title not in used]}
    if not used:
        return Ratings(rows, unrated, facts)
    if not is_named:
        raise InputError(
            about(marks[used[0]].loc[rows.index], found[used[0]], f"in {quoted(used[0])} marks a withdrawn rating")
            + f" To leave such ratings out, give {column_flags(withdrawn='+'.join(used))}. To count them as they were "
            "given, give --column withdrawn=."
        )
    if (gone := np.any(list(found.values()), axis=0)).all():
        raise InputError(f"Every rating is marked in {quoted(used[0])}. To count them, give --column withdrawn=.")
    if unrated is not None:
        emptied = rows[gone & ~rows["trade"].isin(rows["trade"][~gone])].drop_duplicates("trade")
        unrated = pd.concat([unrated, emptied[unrated.columns]])
    facts |= {"columns": facts["columns"] | {"withdrawn": "+".join(used)}}
    return Ratings(rows[~gone], unrated, facts | {"dropped": facts["dropped"] | {"withdrawn": int(gone.sum())}})
