"""What the stories and their draws predict under other rules."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.core.rules import Behaviour
from feedback_games.train.calibration.estimation.cells import NOBODY, Counts
from feedback_games.train.calibration.estimation.intervals import Allowance, Span, blurred, outward, span
from feedback_games.train.calibration.estimation.model import Models, Play
from feedback_games.train.calibration.estimation.observables import observed, visible
from feedback_games.train.calibration.estimation.posterior import Posterior, Story, side_by_side

DRAWS = 80  # shared among the stories by weight; each is a refit, and about four lie beyond each end of an interval
# The model's periods are days long and answers come within hours, so its forecasts of timing failed on a real trial.
TIMING = {
    *("buyer_period", "seller_period", "simultaneous", "last_minute_negatives"),
    *("buyer_first", "seller_first", "buyer_earlier", "seller_earlier"),
}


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


def without_timing(figures: Behaviour) -> Behaviour:
    return {name: value for name, value in figures.items() if name not in TIMING}


def forecast(models: Models, stories: Sequence[Story], draws: Sequence[Draw]) -> Forecast:
    found = [without_timing(models.of(play).behaviour(play)) if play else {} for play in _plays(models, stories, draws)]
    return Forecast(found[: len(stories)], found[len(stories) :])


def backtest(
    models: Models,
    tables: Sequence[Counts],
    stories: Sequence[Story],
    draws: Sequence[Draw],
    allowance: Allowance,
    seed: int,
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
    weights, spans = [draw.weight for draw in draws], {}
    for name, seen in observed(data.rated, data.unrated, names).items():
        values = [blurred(each.get(name), allowance.new_rules(name)) for each in drawn]
        spans[name] = outward(span(values, weights, best.get(name))) | {"observed": seen}
    return spans


def _plays(models: Models, stories: Sequence[Story], draws: Sequence[Draw]) -> list[Play | None]:
    motives = [*(story.motives for story in stories), *(draw.motives for draw in draws)]
    for each in motives:
        models[each.get("periods")]  # built here, so that two threads don't both build one
    return side_by_side(models.solve, zip(motives), int)
