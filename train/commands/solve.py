"""Find the equilibria of a game with tables."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError, positive_number, unknown, whole_number
from feedback_games.equilibria.mean_field.solver import Solver
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.newton import EXACT
from feedback_games.equilibria.solvers.one import load_compiled, nearest_equilibrium, one_equilibrium
from feedback_games.equilibria.solvers.search import Goal, Search
from feedback_games.train.reporting.progress import progress_bar
from feedback_games.train.results.result import Result
from feedback_games.train.runs.starts import resolve_start, start_name
from feedback_games.train.scoring import status
from feedback_games.train.scoring.marketplace import MarketplaceGame
from feedback_games.train.scoring.selection import Environment, open_game, tabled
from feedback_games.train.scoring.tabled import TabledGame
from feedback_games.train.solving import marketplace as marketplace_equilibria
from feedback_games.train.solving.tabled import (
    described,
    logit_equilibrium,
    ranges,
    result_of,
    since_start,
    start_from_named_profiles,
)

SEARCH_SECONDS, MARKETPLACE_SEARCH_SECONDS, NOISE_SECONDS = 30.0, 120.0, 120.0


class _Request(NamedTuple):
    search: bool
    goal: Goal | None
    start: Result | None
    noise: float | None
    seconds: float | None
    tolerance: float | None
    seed: int | None


def solve(
    environment: Environment,
    *,
    parameters: Mapping[str, Any] | None = None,
    all: bool = False,
    maximise: str | None = None,
    minimise: str | None = None,
    start: Any = None,
    noise: float | None = None,
    seconds: float | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> Result:
    """One equilibrium, with the gap that the solver reached. It stops at a relative gap of `tolerance`.

    That is 1e-6 unless given, and 0.005 in the marketplace.

    `all` adds every distinct one that a search finds within `seconds`. `maximise` and `minimise` search for the
    extreme of a statistic, or of an agent's payoff. `start` gives the equilibrium nearest to a run, a named profile,
    a saved file or a result. `noise` gives the logit equilibrium at that temperature. A `seed` starts from a random
    profile, which may lead to another equilibrium.
    """
    check_options(all, maximise, minimise, noise, seconds, tolerance, seed)
    game = open_game(environment, parameters)
    game = game if isinstance(game, MarketplaceGame) else tabled(game)
    goal, begun = goal_of(game, maximise, minimise), None if start is None else resolve_start(game, start)
    request = _Request(bool(all or goal), goal, begun, noise, seconds, tolerance, seed)
    with progress_bar(f"solving {game.name}", progress, unit=" passes", leave=False, delay=1) as bar:
        if isinstance(game, MarketplaceGame):
            result = _in_marketplace(game, request, bar.update)
        else:
            result = _on_tables(game, request, bar.update)
    return replace(result, start=since_start(game, result, begun, start_name(start))) if begun else result


def _on_tables(game: TabledGame, asked: _Request, progress: Callable[[int], object]) -> Result:
    first, flat_game = game.flat(asked.start) if asked.start else None, FlatGame(game.analysis)
    seconds = asked.seconds or (SEARCH_SECONDS if asked.search else NOISE_SECONDS if asked.noise else inf)
    if seconds < inf:
        load_compiled(flat_game)
    flat_game.budget = Budget(seconds, progress=progress)
    if asked.noise:
        return _noisy(game, flat_game, asked.noise, first, asked.seed)
    if asked.search:
        return _searched(game, flat_game, asked.goal, first, asked.seed)
    return _single(game, flat_game, status.EXACT_GAP if asked.tolerance is None else asked.tolerance, first, asked.seed)


def _in_marketplace(game: MarketplaceGame, asked: _Request, progress: Callable[[int], object]) -> Result:
    first = game.profile_of(asked.start) if asked.start else None
    budget = Budget(asked.seconds or (MARKETPLACE_SEARCH_SECONDS if asked.search else inf), progress=progress)
    solver = Solver(game.mean_field, game.statistics, budget, asked.tolerance)
    if asked.noise:
        return marketplace_equilibria.noisy(game, solver, asked.noise, first, asked.seed)
    if asked.search:
        return marketplace_equilibria.searched(game, solver, asked.goal, first, asked.seed)
    return marketplace_equilibria.single(game, solver, first, asked.seed)


def check_options(
    all: bool = False,
    maximise: str | None = None,
    minimise: str | None = None,
    noise: float | None = None,
    seconds: float | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
) -> None:
    if tolerance is not None and not (isinstance(tolerance, int | float | np.number) and 0 <= tolerance <= 1):
        raise InputError(f"tolerance can't be {tolerance}: it must be a number from 0 up to 1.")
    if not isinstance(all, bool | np.bool_):
        raise InputError(f"all can't be {all!r}: it must be true or false.")
    for name, value in (("noise", noise), ("seconds", seconds)):
        if value is not None:
            positive_number(name, value)
    if seed is not None:
        whole_number("seed", seed, 0)
    asked = {"all": all or None, "maximise": maximise, "minimise": minimise, "noise": noise}
    if len(chosen := [name for name, value in asked.items() if value is not None]) > 1:
        raise InputError(f"--{chosen[0]} and --{chosen[1]} ask for different things. Choose one.")


def goal_of(game: TabledGame | MarketplaceGame, maximise: str | None, minimise: str | None) -> Goal | None:
    name = minimise if maximise is None else maximise
    if name is None:
        return None
    if isinstance(game, MarketplaceGame):
        known = [*game.rules.statistics, *(f"{role}_0" for role in game.roles)]
    else:
        known = [*game.analysis.behaviour(game.tables.profile()), *game.rules.agents]
    if name not in known:
        raise unknown("statistic or agent", name, known)
    return Goal(name, -1 if maximise is None else 1)


def _single(game: TabledGame, flat_game: FlatGame, tolerance: float, start: Floats | None, seed: int | None) -> Result:
    budget, tries = flat_game.budget, 1
    if start is None:
        prior = None if seed is None else np.random.default_rng(seed).normal(0, 3, len(flat_game.row))
        flat, gap = one_equilibrium(flat_game, tolerance, prior)
    else:
        flat = nearest_equilibrium(flat_game, start)
        gap = flat_game.gap(flat)
    if gap > max(tolerance, EXACT) and budget.seconds < inf:
        search = Search(flat_game, seed or 0)
        search.run(until_first=True)
        flat, tries = next((entry.flat for entry in search.collection.found), flat), 1 + search.tries
    result = status.solved(result_of(game, flat_game, flat), flat_game.gap(flat), max(tolerance, EXACT))
    short = result.status == "unconverged"
    return replace(result, search={"sought": "one", "tries": tries, "budget_spent": True}) if short else result


def _noisy(game: TabledGame, flat_game: FlatGame, noise: float, start: Floats | None, seed: int | None) -> Result:
    if start is None and seed is not None:
        start = flat_game.softmax(np.random.default_rng(seed).normal(0, 3, len(flat_game.row)))
    return logit_equilibrium(game, flat_game, noise, start)


def _searched(
    game: TabledGame, flat_game: FlatGame, goal: Goal | None, start: Floats | None, seed: int | None
) -> Result:
    search, budget = Search(flat_game, seed or 0, goal), flat_game.budget
    search.start_from(one_equilibrium(flat_game)[0], "equilibrium")
    if start is not None:
        search.start_from(nearest_equilibrium(flat_game, start), "nearest to the start")
    start_from_named_profiles(game, search)
    search.run()
    found = search.collection.found
    if not found:
        raise InputError(
            f"The budget of {budget.seconds:g} seconds ran out before any equilibrium was found. Raise --seconds."
        )
    effort: dict[str, Any] = {
        "tries": search.tries,
        "last_news": search.last_news,
        "seconds": budget.elapsed,
        "budget_spent": budget.spent,
    }
    effort["found"] = len({id(entry.group) for entry in found})
    if goal is None:
        effort["shown"] = shown = list(game.rules.signature or game.analysis.behaviour(game.tables.profile()))[:5]
        results = described(game, flat_game, search.collection.listed([*shown, *game.rules.agents[-2:]]))
        results[1:] = sorted(results[1:], key=lambda entry: not entry.credible)
        return replace(results[0], equilibria=results, ranges=ranges(results), search={"sought": "all", **effort})
    if search.best is None:
        raise InputError(
            f"{goal.name} has no value in any equilibrium found, since its condition never arises. Try --all."
        )
    return replace(described(game, flat_game, [search.best])[0], search={"sought": goal.words, **effort})
