"""The logit equilibria of one set of rules, for each of many sets of motives.

It starts from the same kinds of play as the general solver's survey. But it walks the rules once for all the motives,
where that solver would walk them for each.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import SELLER
from feedback_games.envs.rating.motives import BY_SELLER, own_amount
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.equilibria.solvers.logit import RANDOM_SPREAD, RANDOM_STARTS
from feedback_games.train.calibration.estimation.model import Model, Play
from feedback_games.train.calibration.estimation.priors import Prior

SAME_PLAY = 1e-4  # the share of trades within which two equilibria count as one


class Survey:
    """It raises `InputError` for what `Model` can't stand for: some variants' rules, and play without noise."""

    def __init__(self, make: Callable[..., RatingGame]) -> None:
        self._make, self._prior = make, Prior({})
        self._models: dict[str, tuple[Model, list[Floats]]] = {}

    def equilibria(self, parameters: Mapping[str, Any], noise: float | None, others: bool = True) -> list[Any]:
        """The `behaviour` and `payoffs` of the one on the path from uniform play, and then of any `others`."""
        if noise is None:
            raise InputError("Exact equilibria need the general solver.")
        params = self._make(**parameters).params
        given = vars(params) | {f"seller_{name}": own_amount(params, name, SELLER) for name in BY_SELLER}
        motives = {name: given.pop(name) for name in self._prior.free if name in given}
        del given["motives"]
        if (key := repr((given, noise))) not in self._models:
            model = Model(partial(self._make, **given), self._prior, noise)
            self._models[key] = model, list(_starts(model))
        model, starts = self._models[key]
        kept: list[Play] = []
        plays = (model.solve(motives), *(model.descend(motives, start) for start in starts if others))
        for play in filter(None, plays):
            if all(np.abs(play.outcomes - other.outcomes).sum() / 2 > SAME_PLAY for other in kept):
                kept.append(play)
        return [{"behaviour": model.behaviour(play), "payoffs": model.payoffs(play)} for play in kept]


def _starts(model: Model) -> Iterator[Floats]:
    """Each way of rating that both sides have a name for, and some random ones."""
    buyers, sellers = (model.rules.named_strategies(role) for role in model.rules.roles)
    yield from (model.logits_of(buyers[name], sellers[name]) for name in buyers if name in sellers)
    size = len(model.logits_of(None, None))
    yield from (np.random.default_rng(seed).normal(0, RANDOM_SPREAD, size) for seed in range(RANDOM_STARTS))
