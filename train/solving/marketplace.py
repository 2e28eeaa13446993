"""The marketplace's equilibria as results: one, several, the best, or the nearest to a given profile."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Any

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.equilibria.mean_field.solver import SCHEDULES, Found, Solver
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.results.result import Result
from feedback_games.train.scoring import status
from feedback_games.train.scoring.marketplace import MarketplaceGame
from feedback_games.train.solving.tabled import ranges

ALIKE = 0.05  # in each signature statistic, since a tolerance blurs them


def single(game: MarketplaceGame, solver: Solver, start: Floats | None, seed: int | None) -> Result:
    found = solver.one(seed) if start is None else solver.nearest(start)
    short = {"sought": "one", "tries": solver.tries, "budget_spent": True} if found.gap > solver.tolerance else None
    return status.solved(replace(game.check(found.profile), search=short), found.gap, solver.tolerance)


def noisy(game: MarketplaceGame, solver: Solver, noise: float, start: Floats | None, seed: int | None) -> Result:
    profile = solver.at_noise(noise, start, seed)
    residual = game.mean_field.logit_residual(profile, noise)
    return status.solved_with_noise(
        game.check(profile, name="logit equilibrium"), noise, residual, game.logit_tolerance
    )


def searched(
    game: MarketplaceGame, solver: Solver, goal: Goal | None, start: Floats | None, seed: int | None
) -> Result:
    """Those within the tolerance that differ in their signature, each at the least gap found."""
    kept: list[Result] = []
    tries = news = 0
    for tries, (name, found) in enumerate(_tries(game, solver, start, seed or 0), start=1):
        if found.gap <= solver.tolerance:
            result = game.check(found.profile, name=name)
            twin = next((place for place, other in enumerate(kept) if _alike(game, result, other)), None)
            if twin is None:
                kept, news = [*kept, result], tries
            elif (_merit(result, goal) or 0) > (_merit(kept[twin], goal) or 0):
                kept[twin] = result
        if solver.budget.spent:
            break
    effort = {"tries": tries, "last_news": news, "seconds": solver.budget.elapsed, "budget_spent": True}
    return _listed(game, kept, goal, effort | {"found": len(kept), "tolerance": solver.tolerance})


def _tries(game: MarketplaceGame, solver: Solver, start: Floats | None, seed: int) -> Iterator[tuple[str, Found]]:
    yield "equilibrium", solver.descend(solver.start(None), SCHEDULES[0])
    if start is not None:
        yield "nearest to the start", solver.nearest(start)
    yield "equilibrium", solver.nearest(solver.without_trade())
    named = game.named_profiles(game.shared_strategies())
    for attempt in count(1):
        yield "equilibrium", solver.descend(solver.start([seed, attempt]), SCHEDULES[attempt % len(SCHEDULES)])
        yield from (("equilibrium", solver.nearest(profile)) for _, profile in islice(named, 1))


def _alike(game: MarketplaceGame, one: Result, other: Result) -> bool:
    if max(one.behaviour["trade"] or 0, other.behaviour["trade"] or 0) < ALIKE:
        return True
    return all(abs((one.behaviour[n] or 0) - (other.behaviour[n] or 0)) <= ALIKE for n in game.rules.signature)


def _merit(result: Result, goal: Goal | None) -> float | None:
    value = result.relative_gap if goal is None else (result.behaviour | result.payoffs)[goal.name]
    return None if value is None else value * (goal.sign if goal else -1)


def _listed(game: MarketplaceGame, kept: list[Result], goal: Goal | None, effort: dict[str, Any]) -> Result:
    kept = [result for result in kept if _merit(result, goal) is not None]
    if not kept:
        which = f"equilibrium with a value of {goal.name}" if goal else "equilibrium"
        raise InputError(f"The budget ran out before any {which} was found. Raise --seconds, or --tolerance.")
    if goal is None:
        effort = {"sought": "all", **effort, "shown": list(game.rules.signature)}
        return replace(kept[0], equilibria=kept, ranges=ranges(kept), search=effort)
    best = max(kept, key=lambda result: _merit(result, goal) or 0)
    return replace(best, search={"sought": goal.words, **effort})
