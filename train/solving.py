"""Find an equilibrium of a game with tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.equilibria.solvers.logit import solve_profile
from feedback_games.train.reporting.progress import progress_bar
from feedback_games.train.results import Result
from feedback_games.train.scoring.selection import Environment, open_tabled


def solve(
    environment: Environment,
    *,
    parameters: Mapping[str, Any] | None = None,
    tolerance: float = 1e-6,
    seed: int | None = None,
    progress: bool = False,
) -> Result:
    """One equilibrium, with the gap that the solver reached. It stops at a relative gap of `tolerance`.

    A game may have several. A `seed` starts the search from a random profile, which may find another.
    """
    if not 0 <= tolerance <= 1:
        raise InputError(f"tolerance can't be {tolerance}: it must be a number from 0 up to 1.")
    if seed is not None:
        whole_number("seed", seed, 0)
    game = open_tabled(environment, parameters)
    with progress_bar(f"solving {game.name}", progress, unit=" passes", leave=False, delay=1) as bar:
        profile = solve_profile(game.analysis, tolerance, seed, progress=bar.update)
    return replace(game.check(profile), policies=dict.fromkeys(game.roles, "equilibrium"))
