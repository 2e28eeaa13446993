"""Cross-play: every policy of one role against every policy of the other."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from feedback_games.agents.policies.base import Policy
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.rules import strategies_by_name
from feedback_games.train.figures.comparison import crossplay_figure
from feedback_games.train.figures.style import check_picture, save
from feedback_games.train.results.crossplay import CrossPlay
from feedback_games.train.runs.reopening import resolved
from feedback_games.train.scoring import status
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.selection import Environment, open_game


def crossplay(
    environment: Environment,
    policies: Mapping[str, Sequence[Any]] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    picture: str | Path | None = None,
    episodes: int | None = None,
    seed: int = 0,
) -> CrossPlay:
    """Score each policy of one role against each policy of the other.

    Args:
        environment: A game's name, "file.py:Class", an instance of `Rules`, or any PettingZoo AEC environment.
        policies: A list of policies for each role. A role that is left out fields its named strategies and uniform
            play.
        parameters: The game's parameters, where they differ from its defaults.
        picture: A file in which to draw the payoffs.
        episodes: How many to play, where a score needs simulation.
        seed: Makes that simulation repeatable.
    """
    if picture is not None:
        check_picture(Path(picture))
    game = open_game(environment, parameters)
    if len(game.roles) != 2:
        raise InputError(f"Cross-play needs two roles, and {game.name} has {len(game.roles)}.")
    for role in set(policies or {}) - set(game.roles):
        raise unknown("role", role, game.roles)
    teams = {role: _team(game, role, (policies or {}).get(role)) for role in game.roles}
    (first, lines), (second, columns) = teams.items()
    results = [[game.score({first: a, second: b}, episodes, seed, deviations=False) for b in columns] for a in lines]
    guesses = (game.guesses({role: policy}) for role, team in teams.items() for policy in team)
    warnings = [*game.inherited([*lines, *columns]), *(text for found in guesses for text in status.of_guesses(found))]
    played = CrossPlay({role: [policy.name for policy in team] for role, team in teams.items()}, results, warnings)
    if picture is not None:
        simulated = any(result.intervals for line in results for result in line)
        title = game.name + (" (partly estimated by simulation)" if simulated else "")
        payoffs = {role: played.payoffs(role) for role in game.roles}
        save(crossplay_figure(title, game.roles, list(played.policies.values()), payoffs, warnings), Path(picture))
    return played


def _team(game: Game, role: str, specs: Sequence[Any] | None) -> list[Policy]:
    specs = specs or [*strategies_by_name(game.rules, role), "uniform"]
    return [resolved(game, {role: spec})[role] for spec in ([specs] if not isinstance(specs, list | tuple) else specs)]
