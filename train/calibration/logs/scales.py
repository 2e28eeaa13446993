"""Which of a log's ratings are positive."""

import re
import unicodedata
from collections.abc import Mapping
from math import ceil, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.estimation.cells import ROLES
from feedback_games.train.calibration.logs.names import MOST_ARMS
from feedback_games.train.calibration.logs.options import LogOptions, Stated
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
FEW = 20  # ratings, which may all be low by chance
STATE = "write each rating with its own, as in 4/5"


class Score(NamedTuple):
    value: float = nan
    top: float = nan  # if the cell states its scale


class Signs(NamedTuple):
    positive: Cells
    rule: str  # in words
    scores: Cells  # NaN for a word, and for a rating that states its scale


def signs_of(cells: Cells, seller: Any, options: LogOptions, problems: Problems) -> Signs:
    """`seller` says which ratings a seller gave, if that is known. Each side may have its own scale."""
    ratings = parsed_ratings(cells)
    positive, rules = (ratings["word"] == 1).to_numpy(copy=True), {}
    for side, own in _sides(ratings, seller, options).items():
        with problems.gathered():
            scale = _Scale(ratings[own], side, options.scale_of(side or ROLES[0]))
            positive[own], rules[side] = scale.positive()
            scale.check_single(problems)
    if not rules:
        rules[""] = "positive words, and not neutral ones,"
    rule = " and ".join(dict.fromkeys(rules.values()))
    if len(set(rules.values())) > 1:
        rule = " and ".join(f"{side}s' {own}" for side, own in rules.items())
    return Signs(pd.Series(positive, cells.index), rule, ratings["score"].where(ratings["top"].isna()))


def parsed_ratings(cells: Cells) -> pd.DataFrame:
    """Each `cell` is a `word`, which is 1 if positive, or a `score`, with its `top` if it states one."""
    codes, spellings = pd.factorize(cells.to_numpy())
    plain = [unicodedata.normalize("NFKC", cell).casefold().rstrip(".") for cell in spellings]
    parsed = np.array([(WORDS.get(text, nan), *_score(text)) for text in plain], float)
    ratings = pd.DataFrame(parsed[codes], cells.index, ["word", "score", "top"]).assign(cell=cells.to_numpy())
    scores, tops = ratings["score"], ratings["top"]
    fix = "Give a number, stars, or positive, neutral or negative. If it means no rating, give --missing rating=VALUE"
    refuse(cells, scores.isna() & ratings["word"].isna(), f"is no rating. {fix}")
    if "+" not in plain:
        refuse(cells, cells == "-", "could be a negative or no rating. Write negative, or give --missing rating=-")
    refuse(cells, (scores > tops) | ((scores < 0) & tops.notna()), "is off its own scale. Correct it")
    return ratings


def _sides(ratings: pd.DataFrame, seller: Any, options: LogOptions) -> dict[str, Any]:
    """The scores that share a scale: each side's, or under "" all, where a side has too few to show its own."""
    scores, numeric = ratings["score"].to_numpy(), ratings["score"].notna().to_numpy()
    by_role = isinstance(options.positive_from, Mapping) or isinstance(options.scale, Mapping)
    if not numeric.any():
        if options.positive_from is not None or options.scale is not None:
            raise InputError("Its ratings are words, so leave out --positive-from and --scale.")
        return {}
    if seller is None or len(seller) != len(ratings):
        if by_role:
            raise InputError("It has no roles, so give --positive-from and --scale without one.")
        return {"": numeric}
    sides = {role: own for role in ROLES if (own := numeric & (np.asarray(seller) == (role == "seller"))).any()}
    if by_role or len(sides) == 1:
        return sides
    buyers, sellers = (scores[own] for own in sides.values())
    enough = min(len(buyers), len(sellers)) >= FEW
    can_differ = enough and options.positive_from is None
    if options.scale is None and any(_in_doubt(*pair, can_differ) for pair in ((buyers, sellers), (sellers, buyers))):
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
    return not can_differ and _is_shorter(own.max(), others.max())


def _is_shorter(own: float, highest: float) -> bool:
    return any(own <= top < highest for top in USUAL_TOPS)


def check_one_scale(signs: Signs, rows: pd.DataFrame) -> None:
    """An arm or a stretch of time may have a shorter scale, as thumbs before stars."""
    ratings = rows.filter(["seller", "arm", "time", "positive"]).assign(score=signs.scores.to_numpy()).dropna()
    for _, side in ratings.groupby("seller") if "seller" in rows else [(None, ratings)]:
        early, late = side["time"].quantile([STRETCH, 1 - STRETCH])
        parts = {"The earliest ratings": side["time"] <= early, "The latest ratings": side["time"] >= late}
        if "arm" in side and side["arm"].nunique() <= MOST_ARMS:
            parts |= {f"The ratings in the arm {quoted(arm)}": side["arm"] == arm for arm in side["arm"].unique()}
        for name, part in parts.items():
            own, highest = side["score"][part].max(), side["score"].max()
            is_apart = not side["positive"][part].any() or (side["score"].min() >= 0 and 2 * own <= highest)
            if part.sum() >= FEW and _is_shorter(own, highest) and is_apart:
                raise InputError(f"{name} end at {own:g}, and others at {highest:g}. To state their scales, {STATE}.")


def _score(text: str) -> Score:
    if re.fullmatch("[★⭐*☆\ufe0f]+", text):
        stars = len(re.findall("[★⭐*]", text))
        return Score(stars, stars + text.count("☆") if "☆" in text else nan)
    if text in NUMBERS:
        return Score(NUMBERS.index(text) + 1)
    if match := SCORE.fullmatch(text.replace(",", ".").replace("\N{MINUS SIGN}", "-")):
        return Score(float(match[1]), 100 if match[3] else float(match[2] or nan))
    return Score()


def _is_signed(scores: Any) -> bool:
    """A signed scale reaches as far down as up, where a code such as -1 for "no rating" stands alone."""
    negatives = len(np.unique(scores[scores < 0]))
    return bool(abs(scores).max() <= 1 or negatives >= (2 if scores.max() == -scores.min() else 4))


def _usual_cut(values: Any, low: float, high: float) -> float:
    """The lowest positive score."""
    if low < 0:
        return float(min(values[values > 0], default=1))
    cut = POSITIVE_PERCENT * high / 100
    return ceil(cut) if (values % 1 == 0).all() else cut


class _Scale:
    """Some scores that share a scale. What the user didn't state is inferred from them, or asked."""

    def __init__(self, ratings: pd.DataFrame, side: str, stated: Stated) -> None:
        self._cells, self._scores, self._tops = ratings["cell"], ratings["score"], ratings["top"]
        self._values, self._stated = np.unique(self._scores), stated
        self._scale_flag = f"--scale {side}=" if side else "--scale="
        self._missing_flag = f"--missing {side}_rating=" if side else "--missing rating="
        self._roles = "" if side else ". If each side has its own scale, give --column role=TITLE"

    def positive(self) -> tuple[Cells, str]:
        """And the rule in words."""
        scores, tops = self._scores, self._tops
        if tops.nunique() > 1:
            refuse(self._cells, tops.isna(), "has no scale, while the others have several. Write it as 4/5")
            if any(part is not None for part in self._stated):
                raise InputError("Its ratings state several scales. Leave out --positive-from and --scale.")
            return 100 * scores >= POSITIVE_PERCENT * tops, f"ratings from {POSITIVE_PERCENT}% up"
        worst, best = self._stated.ends or self._ends()
        self._refuse(
            ~scores.between(min(worst, best), max(worst, best)), f"is off the scale from {worst:g} to {best:g}"
        )
        if (cut := self._stated.cut) is None and worst < best:
            cut = _usual_cut(self._values, worst, best)
        elif cut is None:
            cut = worst + best - _usual_cut(worst + best - self._values, best, worst)
        elif (self._stated.ends or len(scores) >= FEW) and not (worst < cut <= best or best <= cut < worst):
            raise InputError(f"--positive-from {cut:g} doesn't cut a scale from {worst:g} to {best:g}. {self._fix()}.")
        return (
            (scores >= cut, f"ratings from {cut:g} up") if worst < best else (scores <= cut, f"ratings up to {cut:g}")
        )

    def check_single(self, problems: Problems) -> None:
        if 1 < self._values[-1] <= 5 and (odd := 4 * self._scores % 1 != 0).mean() > 0.5:
            doubt = "looks like an average. If another column has the single rating, name it with --column"
            problems.ask("rating", f"{about(self._cells, odd, doubt)} If this is it,")

    def _fix(self) -> str:
        return f"State the scale with {self._scale_flag}WORST..BEST, or if there are several, {STATE}"

    def _refuse(self, wrong: Cells, problem: str) -> None:
        refuse(self._cells, wrong, f"{problem}. If it means no rating, give {self._missing_flag}VALUE. {self._fix()}")

    def _ends(self) -> tuple[float, float]:
        scores, is_stated = self._scores, self._tops.notna().any()
        if self._values[0] < 0 and not is_stated:
            self._refuse((scores < 0) & (not _is_signed(scores)), "is below the scale of the other ratings")
            return -abs(scores).max(), abs(scores).max()
        top = self._tops.max() if is_stated else self._top()
        if top == 5 or (top > 5 and not is_stated):
            answers = f"If it means no rating, give {self._missing_flag}0. If it is the worst, give {self._scale_flag}"
            refuse(self._cells, scores == 0, f"could be the worst rating, or none. {answers}0..{top:g}")
            if len(scores) >= FEW and (scores == 1).mean() > 0.5:
                answers = f"If it is the best, give {self._scale_flag}{top:g}..1. If not, give {self._scale_flag}"
                refuse(self._cells, scores == 1, f"is what most ratings are. {answers}1..{top:g}")
        return 0, top

    def _top(self) -> float:
        scores, values, cut = self._scores, self._values, self._stated.cut
        self._refuse((scores > USUAL_TOPS[-1]) & (cut is None), "is on no usual scale")
        top = next((top for top in USUAL_TOPS if values[-1] <= top), values[-1])
        for smaller in (each for each in USUAL_TOPS if (cut or 0) <= each < top and (each > 1 or values[0] < 1)):
            if ((values > smaller).sum() == 1 and len(values) > 3) or (scores <= smaller).mean() > 0.5:
                self._refuse(
                    scores > smaller, f"is above {smaller}, where the scale of the other ratings ends{self._roles}"
                )
        if values[0] == 0 and values[-1] == 2:
            return 2
        # Nobody gave the top score, so the scale may be a shorter one. That matters only if it changes a rating.
        for rival in (rival for rival in RARE_TOPS if values[-1] <= rival < top and cut is None):
            changed = (100 * scores >= POSITIVE_PERCENT * rival) & (100 * scores < POSITIVE_PERCENT * top)
            refuse(self._cells, changed, f"is positive on a scale of {rival}, and not on one of {top}. {self._fix()}")
        return float(top)
