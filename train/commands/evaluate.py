"""Score any policies: exactly where they can be tabulated, and by simulation where not."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feedback_games.envs.core.errors import InputError, positive_number
from feedback_games.train.results.result import Result
from feedback_games.train.runs.reopening import open_target
from feedback_games.train.scoring.selection import Environment


def evaluate(
    target: Environment | Path,
    *,
    parameters: Mapping[str, Any] | None = None,
    policies: Mapping[str, Any] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    simulated: bool = False,
    deviations: bool = True,
    noise: float | None = None,
) -> Result:
    """Score policies in a game: exactly where that is possible, and else by simulation.

    Args:
        target: A run's folder, or a game as `train` takes it.
        parameters: The game's parameters, where they differ from its defaults or from the run's.
        policies: A policy for each role. A role that is left out plays as in the run, or uniformly.
        episodes: How many to play, where a score needs simulation.
        seed: Makes that simulation repeatable.
        simulated: Whether to do without tables and the exact check, for a game that is too large for them.
        deviations: Whether a simulation also seeks gains from deviating, which takes most of its time.
        noise: Judges the play against the logit equilibrium of this temperature. A run's own is used unless given.
    """
    noise = None if noise is None else positive_number("noise", noise)
    game, players, noise_of_run = open_target(target, parameters, policies, simulated)
    result = game.against_logit(game.score(players, episodes, seed, deviations), noise or noise_of_run)
    if noise and result.noise is None:
        raise InputError("--noise needs the exact check, and so tables and policies without memory. Leave it out.")
    return result
