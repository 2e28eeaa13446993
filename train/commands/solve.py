"""Find the equilibria of a game that has an exact check."""

from collections.abc import Mapping
from typing import Any

from feedback_games.agents.progress import progress_bar
from feedback_games.train.results.result import Result
from feedback_games.train.scoring.selection import Environment, open_game
from feedback_games.train.solving.solver import SolveOptions, Solver
from feedback_games.train.solving.starts import resolve_start, with_start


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
    begun = None if start is None else resolve_start(solver.game, start)
    with progress_bar(f"solving {solver.game.name}", progress, unit=" passes", leave=False, delay=1) as bar:
        result = solver.solve(options, begun, bar.update)
    return with_start(solver.game, result, begun, start) if begun else result
