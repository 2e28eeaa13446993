"""What a worker does for `compare`: find the logit equilibria of one set of rules, for each of many sets of motives.

It starts from the same kinds of play as the general solver's survey. But it walks the rules once for all the motives,
where that solver would walk them for each.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Fields
from feedback_games.envs.core.rules import SELLER
from feedback_games.envs.factory import make_rules
from feedback_games.envs.rating.motives import BY_SELLER, own_amount
from feedback_games.equilibria.solvers.logit import RANDOM_SPREAD, RANDOM_STARTS, START_TREMBLE
from feedback_games.train.calibration.estimation.model import Model, Play
from feedback_games.train.calibration.estimation.priors import Prior
from feedback_games.train.solving.solver import Solver
from feedback_games.train.sweeps.tasks import main_figures
from feedback_games.train.sweeps.worker import Work, game_of

SAME_PLAY = 1e-4  # the share of trades within which two equilibria count as one


def survey_fits(work: Work) -> dict[str, Any]:
    """The equilibria of each case of parameters and noise. `reproduce` names this function too, for its draws."""
    survey, cases = Survey(work.job.environment), work.job.options["cases"]
    try:
        return {"cases": [survey.equilibria(**case) for case in cases]}
    except InputError:  # rules that the quick survey refuses get the general solver's
        games = (game_of(replace(work.job, parameters=case["parameters"])) for case in cases)
        found = (Solver(game).survey(case["noise"]) for game, case in zip(games, cases, strict=True))
        return {"cases": [list(map(main_figures, results)) for results in found]}


class Survey:
    """It raises `InputError` for what `Model` can't stand for: some variants' rules, and play without noise."""

    def __init__(self, environment: str) -> None:
        self._make, self._prior = partial(make_rules, environment), Prior({})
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
            self._models[key] = model, _starts(model)
        model, starts = self._models[key]
        kept: list[Play] = []
        for play in filter(None, (model.solve(motives), *(model.solve(motives, start) for start in starts if others))):
            if all(np.abs(play.outcomes - other.outcomes).sum() / 2 > SAME_PLAY for other in kept):
                kept.append(play)
        return [{"behaviour": play.behaviour(), "payoffs": play.payoffs} for play in kept]


def _starts(model: Model) -> list[Floats]:
    """The logits of each way of rating that both sides have a name for, and some random ones."""
    buyers, sellers = map(model.rules.named_strategies, model.rules.roles)
    starts, size = [], model.game.form.starts[-1]
    for name in (name for name in buyers if name in sellers):
        chances = []
        for strategy, rows in zip((buyers[name], sellers[name]), model.game.rows, strict=True):
            for row in rows:
                choice = strategy(Fields(row.view, legal=row.actions))
                chances += [choice.get(action, 0) + START_TREMBLE for action in row.actions]
        starts.append(np.log(chances))
    return starts + [np.random.default_rng(seed).normal(0, RANDOM_SPREAD, size) for seed in range(RANDOM_STARTS)]
