"""`solve`: what can be asked of a solver, and which of a game's methods answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from feedback_games.agents.progress import progress_bar
from feedback_games.envs.core.errors import InputError, positive_number, unknown, whole_number
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.results.result import Result
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.market_parts import MeanFieldChecker
from feedback_games.train.scoring.selection import Environment, open_game
from feedback_games.train.scoring.table_parts import TableChecker
from feedback_games.train.solving.mean_field_methods import MeanFieldMethods
from feedback_games.train.solving.parts import Methods, Request
from feedback_games.train.solving.starts import resolve_start, with_start
from feedback_games.train.solving.table_methods import TableMethods

METHODS: dict[type, Callable[[Game, Any], Methods]] = {TableChecker: TableMethods, MeanFieldChecker: MeanFieldMethods}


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
    """Find an equilibrium. Give at most one of `all`, `maximise`, `minimise` and `noise`.

    Args:
        environment: A game's name, "file.py:Class", or an instance of `Rules`.
        parameters: The game's parameters, where they differ from its defaults.
        all: Whether to list every distinct equilibrium that a search finds.
        maximise: A statistic, or an agent for its payoff. The search returns the equilibrium where it is highest.
        minimise: The same, for the lowest.
        start: A run, a named profile, a saved file or a result. The answer is the equilibrium nearest to it.
        noise: The temperature of a logit equilibrium to find, in place of an exact one. Fitted motives bring
            that of their fit, unless this is 0.
        seconds: The time allowed. A search gets 30 unless this is given, and 120 in the marketplace.
        tolerance: The relative gap at which to stop. It is 1e-6 unless given, and 0.005 in the marketplace.
        seed: Starts the solver from a random profile, which may lead to another equilibrium.
        progress: Whether to show a progress bar.
    """
    options = SolveOptions(all, maximise, minimise, noise, seconds, tolerance, seed)
    solver = Solver(open_game(environment, parameters))
    begun = None if start is None else resolve_start(solver.game, start, seed=seed or 0)
    with progress_bar(f"solving {solver.game.name}", progress, unit=" passes", leave=False, delay=1) as bar:
        result = solver.solve(options, begun, bar.update)
    return with_start(solver.game, result, begun, start) if begun else result


@dataclass(frozen=True)
class SolveOptions:
    """The arguments of `solve`, which explains them. Bad ones are refused before any game is built."""

    all: bool = False
    maximise: str | None = None
    minimise: str | None = None
    noise: float | None = None
    seconds: float | None = None
    tolerance: float | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        tolerance = self.tolerance
        if tolerance is not None and not (isinstance(tolerance, int | float | np.number) and 0 <= tolerance <= 1):
            raise InputError(f"tolerance can't be {tolerance}: it must be a number from 0 up to 1.")
        if not isinstance(self.all, bool | np.bool_):
            raise InputError(f"all can't be {self.all!r}: it must be true or false.")
        for name, value in (("noise", self.noise or None), ("seconds", self.seconds)):
            if value is not None:
                positive_number(name, value)
        if self.seed is not None:
            whole_number("seed", self.seed, 0)
        if len(chosen := [name for name in ("all", "maximise", "minimise", "noise") if getattr(self, name)]) > 1:
            raise InputError(f"--{chosen[0]} and --{chosen[1]} ask for different things. Choose one.")

    @property
    def goal(self) -> Goal | None:
        if self.maximise is None:
            return None if self.minimise is None else Goal(self.minimise, -1)
        return Goal(self.maximise, 1)


class Solver:
    """A game without an exact check is refused."""

    def __init__(self, game: Game) -> None:
        self.game, self.methods = game, METHODS[type(game.checker)](game, game.checker)
        self.survey = self.methods.survey

    def solve(self, options: SolveOptions, start: Result | None, progress: Callable[[int], object]) -> Result:
        game, methods, goal = self.game, self.methods, self._goal(options)
        noise, searches = game.fitted_noise if options.noise is None else options.noise, options.all or goal
        if noise and searches:
            raise InputError(
                f"These motives were fitted at a noise of {noise:g}, and a search lists equilibria without noise. Add "
                "--noise 0 if you want those, or try a few values of --seed without the search."
            )
        # The plain answer takes as long as it needs, unless the user has set a limit.
        budget = self._budget(options.seconds or (methods.logit_seconds if noise else inf), progress)
        request = Request(budget, game.profile_of(start) if start else None, options.seed, options.tolerance)
        if not searches:
            return methods.logit(request, noise) if noise else methods.one(request)
        first = methods.one(Request(budget, tolerance=options.tolerance))
        if not options.seconds:
            request = request._replace(budget=self._budget(methods.search_seconds, progress))
        return self._search(request, first, goal)

    def _search(self, request: Request, first: Result, goal: Goal | None) -> Result:
        found, effort = self.methods.search(request, first, goal)
        if not effort["found"]:
            budget = f"The budget of {request.budget.seconds:g} seconds"
            raise InputError(f"{budget} ran out before any equilibrium was found. Raise --seconds, or --tolerance.")
        if goal is None:
            return replace(found[0], equilibria=found, ranges=_ranges(found), search=effort)
        if not found:
            raise InputError(f"{goal.name} has no value, since no equilibrium found meets its condition. Try --all.")
        return replace(found[0], search=effort)

    def _goal(self, options: SolveOptions) -> Goal | None:
        if (goal := options.goal) and goal.name not in (known := self.methods.figure_names()):
            raise unknown("statistic or agent", goal.name, known)
        return goal

    def _budget(self, seconds: float, progress: Callable[[int], object]) -> Budget:
        if seconds < inf:
            self.methods.warm_up()
        return Budget(seconds, progress=progress)


def _ranges(results: list[Result]) -> dict[str, list[float]]:
    figures = [result.figures for result in results]
    names = dict.fromkeys(name for found in figures for name in found)
    known = {name: [value for found in figures if (value := found.get(name)) is not None] for name in names}
    return {name: [min(values), max(values)] for name, values in known.items() if values}
