"""What a worker does for `compare`: find the logit equilibria of one set of rules, for each of many sets of motives.

It starts from the same kinds of play as the general solver's survey. But it walks the rules once for all the motives,
where that solver would walk them for each.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Fields
from feedback_games.envs.core.rules import BUYER, SELLER
from feedback_games.envs.factory import make_rules
from feedback_games.envs.rating.motives import BY_SELLER, own_amount
from feedback_games.equilibria.solvers.logit import RANDOM_SPREAD, RANDOM_STARTS, START_TREMBLE
from feedback_games.train.calibration.estimation.model import Model, Play
from feedback_games.train.calibration.estimation.priors import Prior
from feedback_games.train.solving.solver import Solver
from feedback_games.train.sweeps.worker import Work, game_of

SAME_PLAY = 1e-4  # the share of trades within which two equilibria count as one


def survey_fits(work: Work) -> dict[str, Any]:
    """The equilibria of each case of parameters and noise. `reproduce` names this function too, for its draws."""
    cases = work.job.options["cases"]
    with suppress(InputError):  # `Model` can't stand for some variants' rules, nor for play without noise
        if all(case["noise"] is not None for case in cases):
            return {"cases": list(quick_survey(work.job.environment, cases))}
    games = (game_of(replace(work.job, parameters=case["parameters"])) for case in cases)
    found = (Solver(game).survey(case["noise"]) for game, case in zip(games, cases, strict=True))
    return {"cases": [[result.to_json() for result in results] for results in found]}


def quick_survey(environment: str, cases: Sequence[Mapping[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    """For each case, the equilibrium on the path from uniform play, and then the `others` unless it asks for none."""
    prior, models = Prior({}), dict[str, tuple[Model, list[Floats]]]()
    for case in cases:
        params = make_rules(environment, **case["parameters"]).params
        given = vars(params) | {f"seller_{name}": own_amount(params, name, SELLER) for name in BY_SELLER}
        motives = {name: given.pop(name) for name in prior.free if name in given}
        del given["motives"]
        if (key := repr((given, case["noise"]))) not in models:
            model = Model(partial(make_rules, environment, **given), prior, case["noise"])
            models[key] = model, _starts(model)
        model, starts = models[key]
        others = [model.solve(motives, start) for start in starts if case.get("others", True)]
        kept: list[Play] = []
        for play in filter(None, [model.solve(motives), *others]):
            if all(np.abs(play.outcomes - other.outcomes).sum() / 2 > SAME_PLAY for other in kept):
                kept.append(play)
        yield [{"behaviour": play.behaviour(), "payoffs": play.payoffs} for play in kept]


def _starts(model: Model) -> list[Floats]:
    """The logits of each way of rating that both sides have a name for, and some random ones."""
    named, starts = [model.rules.named_strategies(role) for role in model.rules.roles], []
    for name in (name for name in named[BUYER] if name in named[SELLER]):
        chances = []
        for row in model.game.rows:
            choice = named[row.side][name](Fields(row.view, legal=row.actions))
            chances += [choice.get(action, 0) + START_TREMBLE for action in row.actions]
        starts.append(np.log(chances))
    size = model.game.form.starts[-1]
    return starts + [np.random.default_rng(seed).normal(0, RANDOM_SPREAD, size) for seed in range(RANDOM_STARTS)]
