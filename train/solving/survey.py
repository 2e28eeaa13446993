"""The equilibria that a judgement must hold across. Effort is counted in passes, so any machine finds the same."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.mean_field.solver import NO_TRADE, Solver
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.one import one_equilibrium
from feedback_games.equilibria.solvers.search import Goal, Search
from feedback_games.train.results.result import Result
from feedback_games.train.scoring.marketplace import MarketplaceGame
from feedback_games.train.scoring.tabled import TabledGame
from feedback_games.train.solving import marketplace as marketplace_equilibria
from feedback_games.train.solving.tabled import logit_equilibrium, result_of, start_from_named_profiles

RANDOM_STARTS, SAME = 4, 1e-4
WORK, PASSES, MARKETPLACE_STEPS = 1e9, 100_000, 600  # one unit of effort: moves visited, and at most so many passes
NOISY_PASSES = 20_000  # of each start
NEAR_LOGIT = 0.02  # in the marketplace, the gap up to which circling logit play is taken


def survey(game: Any, noise: float | None = None, effort: float = 0, seek: Sequence[str] = ()) -> list[Result]:
    """Logit equilibria from several starts, or else exact ones without empty threats. The solver's own is first.

    The search for exact ones gets some `effort`, and as much again for the highest and lowest of each figure in `seek`.
    """
    if isinstance(game, MarketplaceGame):
        found = list(_in_marketplace(game, noise, effort))
        return [result for result in found if (result.behaviour["trade"] or 0) > NO_TRADE] or found[:1]
    return list(
        _noisy(game, noise) if noise else _exact(game, effort * min(WORK / len(game.tables.target), PASSES), seek)
    )


def _noisy(game: TabledGame, noise: float) -> Iterator[Result]:
    flat_game, kept = FlatGame(game.analysis), list[Floats]()
    for start in (None, *_starts(game, flat_game)):
        flat_game.budget = Budget(passes=NOISY_PASSES)
        found = logit_equilibrium(game, flat_game, noise, start)
        new = all(flat_game.distance(game.flat(found), other) > SAME for other in kept)
        if new and found.status == "equilibrium":
            kept.append(game.flat(found))
            yield found


def _starts(game: TabledGame, flat_game: FlatGame) -> Iterator[Floats]:
    yield from (profile[flat_game.masks] for _, profile in game.named_profiles(game.shared_strategies()))
    for seed in range(RANDOM_STARTS):
        yield flat_game.softmax(np.random.default_rng(seed).normal(0, 3, len(flat_game.row)))


def _exact(game: TabledGame, passes: float, seek: Sequence[str]) -> Iterator[Result]:
    flat_game = FlatGame(game.analysis)
    first = one_equilibrium(flat_game)[0]
    yield result_of(game, flat_game, first)
    if not passes:
        return
    search = Search(flat_game)
    search.start_from(first, "equilibrium")
    start_from_named_profiles(game, search)
    for goal in (None, *(Goal(name, sign) for name in seek for sign in (1, -1))):
        flat_game.budget, search.goal, search.tries, search.last_news = Budget(passes=passes), goal, 0, 0
        search.best = max(search.collection.found, key=goal.score, default=None) if goal else None
        search.run()
    yield from (result_of(game, flat_game, entry.flat) for entry in search.collection.found if not entry.threat)


def _in_marketplace(game: MarketplaceGame, noise: float | None, effort: float) -> Iterator[Result]:
    solver = Solver(game.mean_field, game.statistics, Budget(), None)
    if noise:
        found = (
            marketplace_equilibria.noisy(game, solver, noise, None, seed) for seed in (None, 0)[: 1 + (effort >= 1)]
        )
        yield from (result for result in found if (result.relative_gap or 0) <= NEAR_LOGIT)
        return
    yield marketplace_equilibria.single(game, solver, None, None)
    if effort >= 1:
        solver.budget = Budget(passes=effort * MARKETPLACE_STEPS)
        yield from marketplace_equilibria.searched(game, solver, None, None, None).equilibria or ()
