"""Score any policies: exactly where they can be tabulated, and by simulation where not."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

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
) -> Result:
    """Score policies in an environment, or in the game of a run's folder.

    A role that `policies` leaves out plays as in the run, or uniformly. `episodes` and `seed` matter only
    for simulation. `simulated` does without tables, for a game that is too large for them. Without
    `deviations`, a score by simulation leaves out the gains, which take most of its time.
    """
    game, players, noise = open_target(target, parameters, policies, simulated)
    game.seeks_deviations &= deviations
    return game.against_logit(game.score(players, episodes, seed), noise)
