"""Which of a log's ratings are positive."""

import re
import unicodedata
from collections.abc import Mapping
from math import ceil, nan
from typing import Any

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.estimation.cells import ROLES
from feedback_games.train.calibration.logs.names import MOST_ARMS
from feedback_games.train.calibration.logs.questions import Cells, LogOptions, by_role, quoted, refuse

POSITIVE_WORDS = ("positive", "pos", "+", "good", "up", "yes", "true", "👍")
WORDS = (*POSITIVE_WORDS, "negative", "neg", "-", "bad", "down", "no", "false", "👎", "neutral", "problematic")
NUMBERS = {"one": "1", "two": "2", "three": "3", "four": "4", "five": "5"}
SCORE = re.compile(
    r"([+-]?(?:\d{1,9}(?:\.\d*)?|\.\d+)(?:e[+-]?0\d)?)\s*(?:(?:/|out of|of)\s*([1-9]\d{0,8})|(%))?"
    r"\s*(?:stars?|★)?(?:\s*[-:(]\s*[a-z ]+\)?)?"  # it may end in a label, as in "5 - Excellent"
)
POSITIVE_PERCENT = 70
USUAL_TOPS, RARE_TOPS = (1, 5, 10, 100), (2, 3, 4, 6, 7, 20)
STRETCH = 0.05  # of the ratings, at each end of the log
FEW = 20  # ratings, which may all be low by chance
STATE = "write each rating with its own, as in 4/5"


def parsed_ratings(cells: Cells) -> pd.DataFrame:
    """Each `rating` is a word, which is `positive` or not, or a `score`, with its `top` if it states one."""
    codes, spellings = pd.factorize(cells.to_numpy())
    plain = [unicodedata.normalize("NFKC", cell).casefold().rstrip(".") for cell in spellings]
    scores, tops = np.array(list(map(_score, plain)), float)[codes].T
    fix = "Give a number, stars, or positive, neutral or negative. If it means no rating, give --missing rating=VALUE"
    refuse(cells, np.isnan(scores) & ~np.array([text in WORDS for text in plain])[codes], f"is no rating. {fix}")
    if "+" not in plain:
        refuse(cells, cells == "-", "could be a negative or no rating. Write negative, or give --missing rating=-")
    refuse(cells, (scores > tops) | ((scores < 0) & (tops > 0)), "is off its own scale. Correct it")
    positive = np.array([text in POSITIVE_WORDS for text in plain])
    return cells.to_frame("rating").assign(score=scores, top=tops, positive=positive[codes])


def _score(text: str) -> tuple[float, float]:
    if re.fullmatch("[★⭐*☆\ufe0f]+", text):
        stars = len(re.findall("[★⭐*]", text))
        return stars, stars + text.count("☆") if "☆" in text else nan
    match = SCORE.fullmatch(NUMBERS.get(text, text).replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    return (float(match[1]), 100 if match[3] else float(match[2] or nan)) if match else (nan, nan)


def with_signs(ratings: pd.DataFrame, options: LogOptions) -> tuple[pd.DataFrame, str]:
    """With `positive` in place of the scores, and the rule in words. Each side may have its own scale."""
    if options.scale is None and options.positive_from is None and len(ratings) >= FEW:
        _check_not_all_ones(ratings)
    positive, rules = ratings["positive"].to_numpy(copy=True), {}
    for side, own in _sides(ratings, options).items():
        positive[own], rules[side] = _positive(ratings.loc[own, ["rating", "score", "top"]], side, options)
    ratings = ratings.assign(positive=positive)
    _check_one_scale(ratings[ratings["top"].isna()].filter(["seller", "arm", "time", "positive", "score"]).dropna())
    rule = next(iter(rules.values()), "positive words, and not neutral ones,")
    if len(set(rules.values())) > 1:
        rule = " and ".join(f"{side}s' {own}" for side, own in rules.items())
    return ratings.drop(columns=["rating", "score", "top"]), rule


def _check_not_all_ones(ratings: pd.DataFrame) -> None:
    """A sign, a star or a stated top would say what a 1 means."""
    if (ratings["score"] == 1).all():
        answers = "If it is the best, give --scale=0..1. If it is one star, give --scale=1..5"
        refuse(ratings["rating"], ratings["rating"].str.fullmatch(r"[\d.,]+"), f"is what every rating is. {answers}")


def _sides(ratings: pd.DataFrame, options: LogOptions) -> dict[str, Any]:
    """The scores that share a scale: each side's, or under "" all, where a side has too few to show its own."""
    scores, numeric = ratings["score"].to_numpy(), ratings["score"].notna().to_numpy()
    is_by_role = isinstance(options.positive_from, Mapping) or isinstance(options.scale, Mapping)
    if not numeric.any() and (options.positive_from is not None or options.scale is not None):
        raise InputError("Its ratings are words, so leave out --positive-from and --scale.")
    if "seller" not in ratings and is_by_role:
        raise InputError("It has no roles, so give --positive-from and --scale without one.")
    if "seller" not in ratings:
        return {"": numeric} if numeric.any() else {}
    seller = ratings["seller"].to_numpy()
    sides = {role: own for role in ROLES if (own := numeric & (seller == (role == "seller"))).any()}
    if is_by_role or len(sides) < 2:
        return sides
    buyers, sellers = (scores[own] for own in sides.values())
    enough = min(len(buyers), len(sellers)) >= FEW
    can_differ = enough and options.positive_from is None
    if options.scale is None and (_in_doubt(buyers, sellers, can_differ) or _in_doubt(sellers, buyers, can_differ)):
        raise InputError(
            f"The buyers' ratings run from {buyers.min():g} to {buyers.max():g}, and the sellers' from "
            f"{sellers.min():g} to {sellers.max():g}. If they have one scale, give --scale=WORST..BEST. If not, give "
            "--scale buyer=WORST..BEST --scale seller=WORST..BEST, and any --positive-from with its role too."
        )
    return sides if enough else {"": numeric}


def _in_doubt(own: Any, others: Any, can_differ: bool) -> bool:
    """Whether one side's scores may have a scale of their own, or be a part of the other side's."""
    if own.min() < 0 or len(own) <= 2:
        return False
    if others.min() < 0:  # 1 to 5 may be stars, or the upper half of -5 to 5
        return len(own) >= FEW and _is_signed(others) and 1 < own.max() <= -others.min()
    if own.min() == own.max() == 1 < others.max():  # every thumb is up, or every rating has one star
        return True
    return not can_differ and any(own.max() <= top < others.max() for top in USUAL_TOPS)


def _is_signed(scores: Any) -> bool:
    """A signed scale reaches as far down as up, where a code such as -1 for "no rating" stands alone."""
    negatives = len(np.unique(scores[scores < 0]))
    return bool(abs(scores).max() <= 1 or negatives >= (2 if scores.max() == -scores.min() else 4))


def _positive(ratings: pd.DataFrame, side: str, options: LogOptions) -> tuple[Cells, str]:
    """Which of some scores on one scale are positive, and the rule. What the user didn't state is inferred or asked."""
    cells, scores, tops = ratings["rating"], ratings["score"], ratings["top"]
    scale, cut = (by_role(stated).get(side or ROLES[0]) for stated in (options.scale, options.positive_from))
    if 1 < scores.max() <= 5 and (odd := 4 * scores % 1 != 0).mean() > 0.5:
        doubt = "looks like an average. If another column has the single rating, name it with --column. If this is it,"
        options.ask("rating", cells, odd, doubt)
    if tops.nunique() > 1:
        refuse(cells, tops.isna(), "has no scale, while the others have several. Write it as 4/5")
        if scale is not None or cut is not None:
            raise InputError("Its ratings state several scales. Leave out --positive-from and --scale.")
        return 100 * scores >= POSITIVE_PERCENT * tops, f"ratings from {POSITIVE_PERCENT}% up"
    scale_flag, missing_flag = (f"--scale {side}=", f"{side}_rating=") if side else ("--scale=", "rating=")
    state = f"State the scale with {scale_flag}WORST..BEST, or if there are several, {STATE}"
    fix = f"If it means no rating, give --missing {missing_flag}VALUE. {state}"
    fix += "" if side else ". If each side has its own, give --column role=TITLE"
    worst, best = map(int, scale.split("..")) if scale else _ends(ratings, cut, fix)
    low, high = sorted((worst, best))
    refuse(cells, ~scores.between(low, high), f"is off the scale from {worst:g} to {best:g}. {fix}")
    if not scale and worst == 0 and (best == 5 or (best > 5 and tops.isna().all())):
        answers = f"If it means no rating, give --missing {missing_flag}0. If it is the worst, give {scale_flag}"
        refuse(cells, scores == 0, f"could be the worst rating, or none. {answers}0..{best:g}")
        if len(scores) >= FEW and (scores == 1).mean() > 0.5:
            answers = f"If it is the best, give {scale_flag}{best:g}..1. If not, give {scale_flag}1..{best:g}"
            refuse(cells, scores == 1, f"is what most ratings are. {answers}")
    if cut is None:
        cut = _usual_cut(scores, low, high) if worst < best else low + high - _usual_cut(low + high - scores, low, high)
    elif (scale or len(scores) >= FEW) and (cut == worst or not low <= cut <= high):
        raise InputError(f"--positive-from {cut:g} doesn't cut a scale from {worst:g} to {best:g}. {state}.")
    return (scores >= cut, f"ratings from {cut:g} up") if worst < best else (scores <= cut, f"ratings up to {cut:g}")


def _usual_cut(scores: Cells, low: float, high: float) -> float:
    """The lowest positive score."""
    if low < 0:
        return float(min(scores[scores > 0].unique(), default=1))
    cut = POSITIVE_PERCENT * high / 100
    return ceil(cut) if (scores % 1 == 0).all() else cut


def _ends(ratings: pd.DataFrame, cut: float | None, fix: str) -> tuple[float, float]:
    """The worst and the best score of the scale that these show."""
    cells, scores, values = ratings["rating"], ratings["score"], np.unique(ratings["score"])
    if ratings["top"].notna().any():
        return 0, ratings["top"].max()
    if values[0] < 0:
        refuse(cells, (scores < 0) & (not _is_signed(values)), f"is below the scale of the other ratings. {fix}")
        return -abs(values).max(), abs(values).max()
    refuse(cells, (scores > USUAL_TOPS[-1]) & (cut is None), f"is on no usual scale. {fix}")
    top = next((top for top in USUAL_TOPS if values[-1] <= top), values[-1])
    for smaller in (each for each in USUAL_TOPS if (cut or 0) <= each < top and (each > 1 or values[0] < 1)):
        if ((values > smaller).sum() == 1 and len(values) > 3) or (scores <= smaller).mean() > 0.5:
            refuse(cells, scores > smaller, f"is above {smaller}, where the scale of the other ratings ends. {fix}")
    if values[0] == 0 and values[-1] == 2:
        return 0, 2
    # Nobody gave the top score, so the scale may be a shorter one. That matters only if it changes a rating.
    for rival in (rival for rival in RARE_TOPS if values[-1] <= rival < top and cut is None):
        changed = (100 * scores >= POSITIVE_PERCENT * rival) & (100 * scores < POSITIVE_PERCENT * top)
        refuse(cells, changed, f"is positive on a scale of {rival}, and not on one of {top}. {fix}")
    return 0, top


def _check_one_scale(ratings: pd.DataFrame) -> None:
    """An arm or a stretch of time may have a shorter scale, as thumbs before stars."""
    for _, side in ratings.groupby("seller") if "seller" in ratings else [(None, ratings)]:
        early, late = side["time"].quantile([STRETCH, 1 - STRETCH])
        parts = {"The earliest ratings": side["time"] <= early, "The latest ratings": side["time"] >= late}
        if "arm" in side and side["arm"].nunique() <= MOST_ARMS:
            parts |= {f"The ratings in the arm {quoted(arm)}": side["arm"] == arm for arm in side["arm"].unique()}
        for name, part in parts.items():
            own, highest = side["score"][part].max(), side["score"].max()
            is_apart = not side["positive"][part].any() or (side["score"].min() >= 0 and 2 * own <= highest)
            if part.sum() >= FEW and is_apart and any(own <= top < highest for top in USUAL_TOPS):
                raise InputError(f"{name} end at {own:g}, and others at {highest:g}. To state their scales, {STATE}.")
