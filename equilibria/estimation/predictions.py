"""What the stories and their draws predict under other rules."""

from collections.abc import Callable, Mapping, Sequence
from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from feedback_games.envs.core.rules import Behaviour
from feedback_games.envs.rating.statistics import STATISTICS
from feedback_games.equilibria.estimation.cells import NOBODY, Counts
from feedback_games.equilibria.estimation.model import Models, Play
from feedback_games.equilibria.estimation.observables import observed, visible
from feedback_games.equilibria.estimation.posterior import Posterior, Story, side_by_side

DRAWS = 80  # shared among the stories by weight; each is a refit, and about four lie beyond each end of an interval
COVERAGE = 0.9  # the posterior mass within an interval
# Traders answer new rules in ways that no fit has. This is the standard deviation that we allow for it, in the log odds
# of each share: 0.15 is about 4 points at a half. docs/calibration.md says how it was chosen.
FORECAST_ERROR = 0.15
NORMAL = ndtri((np.arange(41) + 0.5) / 41)  # evenly spread quantiles
SHARES = STATISTICS.keys() - {"buyer_period", "seller_period", "rating_correlation"}
Span = dict[str, float | None]


class Draw(NamedTuple):
    story: int
    weight: float
    motives: dict[str, Any]


class Forecast(NamedTuple):
    """A figure of each story and of each draw. Where no equilibrium was found, there are no figures."""

    stories: list[Behaviour]
    draws: list[Behaviour]


def draws_of(posterior: Posterior, stories: Sequence[Story], progress: Callable[[], object]) -> list[Draw]:
    numbers = [2 * max(round(story.weight * DRAWS / 2), 1) for story in stories]
    places = np.repeat(range(len(stories)), numbers).tolist()
    drawn = side_by_side(posterior.draw, [(stories[place], index) for index, place in enumerate(places)], progress)
    return [Draw(n, stories[n].weight / numbers[n], motives) for n, motives in zip(places, drawn, strict=True)]


def forecast(models: Models, stories: Sequence[Story], draws: Sequence[Draw]) -> Forecast:
    found = [models.of(play).behaviour(play) if play else {} for play in _plays(models, stories, draws)]
    return Forecast(found[: len(stories)], found[len(stories) :])


def backtest(
    models: Models, tables: Sequence[Counts], stories: Sequence[Story], draws: Sequence[Draw], seed: int
) -> dict[str, Span]:
    """The forecast of what some data show, from stories that haven't seen them. It has their sampling error too."""
    names, data, random = visible(tables), tables[0], np.random.default_rng([seed, 2])
    trades = round(sum(data.by_label.values()))

    def shown(play: Play | None, sampled: bool) -> Behaviour:
        if play is None:
            return {}
        cells = models.of(play).cells(play)
        if data.unrated is None:
            cells.pop(NOBODY, None)
        chances = np.array(list(cells.values())) / sum(cells.values())
        counts = dict(zip(cells, (random.multinomial(trades, chances) if sampled else chances).tolist(), strict=True))
        unrated = counts.pop(NOBODY, 0)
        return observed(counts, None if data.unrated is None else unrated, names)

    first, *plays = _plays(models, stories[:1], draws)
    best, drawn = shown(first, sampled=False), [shown(play, sampled=True) for play in plays]
    return {
        name: outward(span([each.get(name) for each in drawn], draws, best.get(name), FORECAST_ERROR)) | {"observed": x}
        for name, x in observed(data.rated, data.unrated, names).items()
    }


def _plays(models: Models, stories: Sequence[Story], draws: Sequence[Draw]) -> list[Play | None]:
    motives = [*(story.motives for story in stories), *(draw.motives for draw in draws)]
    for each in motives:
        models[each.get("periods")]  # built here, so that two threads don't both build one
    return side_by_side(models.solve, zip(motives), int)


def span(values: Sequence[float | None], draws: Sequence[Draw], best: float | None, error: float = 0) -> Span:
    """The central interval of the draws, which is widened to hold the best story's value.

    With an `error`, the values are shares, and each is spread by that much in its log odds.
    """
    known = [(value, draw.weight) for value, draw in zip(values, draws, strict=True) if value is not None]
    if not known:
        return {"best": best, "low": best, "high": best}
    drawn, weights = np.transpose(known)
    if error:
        drawn, weights = expit(logit(drawn.clip(0, 1))[:, None] + error * NORMAL).ravel(), weights.repeat(len(NORMAL))
    drawn, weights = np.sort(drawn), weights[np.argsort(drawn, kind="stable")]
    # As the i-th of n draws lies at i / (n + 1).
    places = (weights.cumsum() - weights / 2 + weights.mean() / 2) / (weights.sum() + weights.mean())
    ends: list[float] = np.interp([(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], places, drawn).tolist()
    ends += [] if best is None else [best]
    return {"best": best, "low": min(ends), "high": max(ends)}


def outward(found: Mapping[str, float | None]) -> Span:
    """Rounded outward to the three decimals that a fit is good for."""

    def rounded(end: float | None, way: Callable[[float], int]) -> float | None:
        return None if end is None else way(round(end * 1000, 6)) / 1000

    return {"best": found["best"], "low": rounded(found["low"], floor), "high": rounded(found["high"], ceil)}
