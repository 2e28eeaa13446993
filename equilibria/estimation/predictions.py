"""What the stories and their draws predict under other rules, and which rules would tell them apart."""

from collections.abc import Callable, Mapping, Sequence
from math import ceil, floor, log
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.rules import Behaviour
from feedback_games.equilibria.estimation.cells import detail
from feedback_games.equilibria.estimation.model import Model
from feedback_games.equilibria.estimation.posterior import Posterior, Story, side_by_side

DRAWS = 60  # shared among the stories by weight; each is a refit, and about three lie beyond each end of an interval
COVERAGE = 0.9  # the posterior mass within an interval
ODDS = 100  # to which a trial is to tell two stories apart
Span = dict[str, float | None]


class Draw(NamedTuple):
    story: int
    weight: float
    motives: dict[str, float]


class Forecast(NamedTuple):
    """Under one set of rules. A behaviour is empty where no equilibrium was found."""

    stories: list[Behaviour]
    draws: list[Behaviour]
    cells: list[Floats | None]  # by story: the chances of what a log would show


def draws_of(posterior: Posterior, stories: Sequence[Story], progress: Callable[[], object]) -> list[Draw]:
    numbers = [2 * max(round(story.weight * DRAWS / 2), 1) for story in stories]
    places = np.repeat(range(len(stories)), numbers).tolist()
    drawn = side_by_side(posterior.draw, [(stories[place], index) for index, place in enumerate(places)], progress)
    return [Draw(n, stories[n].weight / numbers[n], motives) for n, motives in zip(places, drawn, strict=True)]


def forecast(model: Model, stories: Sequence[Mapping[str, float]], draws: Sequence[Draw]) -> Forecast:
    plays = side_by_side(model.solve, zip(stories), int)
    drawn = side_by_side(model.follow, [(draw.motives, plays[draw.story]) for draw in draws], int)
    shares = model.labelled(detail)[1]
    return Forecast(
        [model.behaviour(play) if play else {} for play in plays],
        [model.behaviour(play) if play else {} for play in drawn],
        [shares @ model.occurrences(play) if play else None for play in plays],
    )


def span(values: Sequence[float | None], draws: Sequence[Draw], best: float | None) -> Span:
    """The central interval of the draws, which is widened to hold the best story's value."""
    known = sorted((value, draw.weight) for value, draw in zip(values, draws, strict=True) if value is not None)
    if not known:
        return {"best": best, "low": best, "high": best}
    ordered, weights = np.transpose(known)
    # As the i-th of n draws lies at i / (n + 1).
    places = (weights.cumsum() - weights / 2 + weights.mean() / 2) / (weights.sum() + weights.mean())
    ends: list[float] = np.interp([(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], places, ordered).tolist()
    ends += [] if best is None else [best]
    return {"best": best, "low": min(ends), "high": max(ends)}


def outward(spans: Mapping[str, Span]) -> dict[str, Span]:
    """Rounded outward to the three decimals that a fit is good for."""

    def rounded(end: float | None, way: Callable[[float], int]) -> float | None:
        return None if end is None else way(end * 1000) / 1000

    return {name: s | {"low": rounded(s["low"], floor), "high": rounded(s["high"], ceil)} for name, s in spans.items()}


def trades_to_tell(one: Floats | None, other: Floats | None) -> int | None:
    """By the Bhattacharyya bound, if the two stories' motives were known exactly."""
    overlap = 1.0 if one is None or other is None else float(np.sqrt(one * other).sum())
    return ceil(log(ODDS) / -log(overlap)) if 0 < overlap < 1 - 1e-9 else None
