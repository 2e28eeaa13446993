"""Which of a log's ratings are positive."""

import re
import unicodedata
from math import ceil, nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.equilibria.estimation.priors import ROLES
from feedback_games.train.calibration.logs.names import MOST_ARMS
from feedback_games.train.calibration.logs.problems import Cells, Problems, about, quoted, refuse

WORDS = dict.fromkeys(("positive", "pos", "+", "good", "up", "yes", "true", "👍"), True) | dict.fromkeys(
    ("negative", "neg", "-", "bad", "down", "no", "false", "👎", "neutral", "problematic"), False
)
SCORE = re.compile(
    r"([+-]?(?:\d{1,9}(?:\.\d*)?|\.\d+)(?:e[+-]?0\d)?)\s*(?:(?:/|out of|of)\s*([1-9]\d{0,8})|(%))?"
    r"\s*(?:stars?|★)?(?:\s*[-:(]\s*[a-z ]+\)?)?"  # it may end in a label, as in "5 - Excellent"
)
NUMBERS = ("one", "two", "three", "four", "five")
POSITIVE_PERCENT = 70
USUAL_TOPS = (1, 5, 10, 100)
RARE_TOPS = (2, 3, 4, 6, 7, 20)
STRETCH = 0.05  # of the ratings, at each end of the log
FEW = 20  # ratings, of which most may be negative by chance
SETTLE = (
    "If a value means no rating, give --missing rating=VALUE. If the log has one scale, say where to cut it with "
    "--positive-from. If it has several, write each rating with its own, as in 4/5"
)


class Score(NamedTuple):
    value: float = nan
    top: float = nan  # if the cell states its scale


class Signs(NamedTuple):
    positive: Cells
    rule: str  # in words
    scores: "Cells | None" = None  # if one scale was assumed for all


def signs_of(cells: Cells, positive_from: float | None, problems: Problems) -> Signs:
    codes, spellings = pd.factorize(cells.to_numpy())
    plain = [unicodedata.normalize("NFKC", cell).casefold().rstrip(".") for cell in spellings]
    parsed = np.array([(WORDS.get(text, nan), *_score(text)) for text in plain], float)
    worded, scores, tops = (pd.Series(column[codes], cells.index) for column in parsed.T)
    fix = "Give a number, stars, or positive, neutral or negative. If it means no rating, give --missing rating=VALUE"
    refuse(cells, scores.isna() & worded.isna(), f"is no rating. {fix}")
    if "+" not in plain:
        refuse(cells, cells == "-", "could be a negative or no rating. Write negative, or give --missing rating=-")
    if (numeric := scores.notna()).sum() == 0:
        return Signs(worded == 1, "positive words, and not neutral ones,")
    refuse(cells, (scores > tops) | ((scores < 0) & tops.notna()), "is off its own scale. Correct it")
    if tops.nunique() > 1:
        refuse(cells, numeric & tops.isna(), "has no scale, while the others have several. Write it as 4/5")
        if positive_from is not None:
            raise InputError("Its ratings state several scales, so no one cut fits. Leave out --positive-from.")
        return Signs((100 * scores >= POSITIVE_PERCENT * tops) | (worded == 1), f"ratings from {POSITIVE_PERCENT}% up")
    cut = _cut(cells[numeric], scores[numeric], tops.max(), problems) if positive_from is None else positive_from
    positive = (scores >= cut) | (worded == 1)
    if positive_from is None and len(cells) >= FEW and positive.mean() < 0.5:
        problems.warnings.append(
            f"Only {positive.mean():.0%} of the ratings count as positive, which is rare in a market. Check that "
            "higher is better, and set the cut with --positive-from."
        )
    if 1 < scores.max() <= 5 and (averaged := numeric & (4 * scores % 1 != 0)).mean() > 0.5:
        doubt = "looks like an average. If the column isn't the single rating, give --column rating=TITLE"
        problems.warnings.append(about(cells, averaged, doubt))
    return Signs(positive, f"ratings from {cut:g} up", None if tops.notna().all() else scores)


def check_one_scale(signs: Signs, rows: pd.DataFrame, problems: Problems) -> None:
    """A side, an arm or a stretch of time may have a shorter scale, as thumbs beside stars."""
    if signs.scores is None:
        return
    scores, parts = signs.scores.to_numpy(), dict[str, Cells]()
    if "seller" in rows:
        parts |= {f"The {role}s' ratings": rows["seller"] == (role == "seller") for role in ROLES}
    if "arm" in rows and rows["arm"].nunique() <= MOST_ARMS:
        parts |= {f"The ratings in the arm {quoted(arm)}": rows["arm"] == arm for arm in rows["arm"].unique()}
    if len(rows) * STRETCH >= FEW:
        early, late = rows["time"].quantile([STRETCH, 1 - STRETCH])
        parts |= {"The earliest ratings": rows["time"] <= early, "The latest ratings": rows["time"] >= late}
    highest = np.nanmax(scores)
    for name, own in ((name, scores[part.to_numpy() & ~np.isnan(scores)]) for name, part in parts.items()):
        if len(own) > 1 and any(own.max() <= top < highest for top in USUAL_TOPS):
            problems.warnings.append(
                f"{name} end at {own.max():g}, and others at {highest:g}, but all were read on one scale. If the log "
                "has several, write each rating with its own, as in 4/5."
            )
            return


def _score(text: str) -> Score:
    if re.fullmatch("[★⭐*☆\ufe0f]+", text):
        stars = len(re.findall("[★⭐*]", text))
        return Score(stars, stars + text.count("☆") if "☆" in text else nan)
    if text in NUMBERS:
        return Score(NUMBERS.index(text) + 1)
    if match := SCORE.fullmatch(text.replace(",", ".").replace("\N{MINUS SIGN}", "-")):
        return Score(float(match[1]), 100 if match[3] else float(match[2] or nan))
    return Score()


def _cut(cells: Cells, scores: Cells, stated_top: float, problems: Problems) -> float:
    """The lowest positive score."""
    values = np.unique(scores)
    if pd.notna(stated_top):
        refuse(cells, ~scores.between(0, stated_top), f"is off the scale of {stated_top:g} that others state. {SETTLE}")
        top = stated_top
    elif values[0] < 0:
        refuse(cells, (scores < 0) & (not _is_signed(scores)), f"is below the scale of the other ratings. {SETTLE}")
        return float(min(values[values > 0], default=1))
    else:
        top = _top(cells, scores)
    if top == 5 and values[0] == 0:
        doubt = "stands among stars, and was read as a negative. If it means no rating, give --missing rating=0"
        problems.warnings.append(about(cells, scores == 0, doubt))
    cut = POSITIVE_PERCENT * top / 100
    return ceil(cut) if (values % 1 == 0).all() else cut


def _is_signed(scores: Cells) -> bool:
    """A signed scale reaches as far down as up, where a code such as -1 for "no rating" stands alone."""
    negatives = scores[scores < 0].nunique()
    return bool(scores.abs().max() <= 1 or negatives >= (2 if scores.max() == -scores.min() else 4))


def _top(cells: Cells, scores: Cells) -> float:
    values = np.unique(scores)
    refuse(cells, scores > USUAL_TOPS[-1], f"is on no usual scale. {SETTLE}")
    top = next(top for top in USUAL_TOPS if values[-1] <= top)
    for smaller in (each for each in USUAL_TOPS if each < top and (each > 1 or values[0] < 1)):
        lone = (values > smaller).sum() == 1 and len(values) > 3
        if lone or (scores <= smaller).mean() > 0.5:
            refuse(cells, scores > smaller, f"is above {smaller}, where the scale of the other ratings ends. {SETTLE}")
    if values[0] == 0 and values[-1] == 2:
        return 2
    # Nobody gave the top score, so the scale may be a shorter one. That matters only if it changes a rating.
    for rival in (rival for rival in RARE_TOPS if values[-1] <= rival < top):
        changed = (100 * scores >= POSITIVE_PERCENT * rival) & (100 * scores < POSITIVE_PERCENT * top)
        refuse(cells, changed, f"is positive on a scale of {rival}, and not on one of {top}. {SETTLE}")
    return top
