"""What can be asked of a solver, and which of its methods answers."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from feedback_games.envs.core.errors import InputError, positive_number, unknown, whole_number
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.results.result import Result
from feedback_games.train.solving.base import Solver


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
        asked = {
            "all": self.all or None,
            "maximise": self.maximise,
            "minimise": self.minimise,
            "noise": self.noise or None,
        }
        if len(chosen := [name for name, value in asked.items() if value is not None]) > 1:
            raise InputError(f"--{chosen[0]} and --{chosen[1]} ask for different things. Choose one.")

    def solve(self, solver: Solver[Any], start: Result | None, progress: Callable[[int], object]) -> Result:
        goal = self._goal(solver)
        noise = solver.game.fitted_noise if self.noise is None else self.noise
        if not (self.all or goal):
            budget = _budget(solver, self.seconds or (solver.logit_seconds if noise else inf), progress)
            if noise:
                return solver.logit(budget, noise, start, self.seed)
            return solver.one(budget, self.tolerance, start, self.seed)
        if noise:
            raise InputError(
                f"These motives were fitted at a noise of {noise:g}, and a search lists equilibria without noise. Add "
                "--noise 0 if you want those, or try a few values of --seed without the search."
            )
        # The plain answer takes as long as it needs, unless the user has set a limit.
        budget = _budget(solver, self.seconds or inf, progress)
        first = solver.one(budget, self.tolerance, None, None)
        budget = budget if self.seconds else _budget(solver, solver.search_seconds, progress)
        return solver.search(budget, self.tolerance, goal, first, start, self.seed)

    def _goal(self, solver: Solver[Any]) -> Goal | None:
        name = self.minimise if self.maximise is None else self.maximise
        if name is None:
            return None
        if name not in (known := solver.figure_names()):
            raise unknown("statistic or agent", name, known)
        return Goal(name, -1 if self.maximise is None else 1)


def _budget(solver: Solver[Any], seconds: float, progress: Callable[[int], object]) -> Budget:
    if seconds < inf:
        solver.warm_up()
    return Budget(seconds, progress=progress)
