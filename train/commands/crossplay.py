"""Cross-play: every policy of one role against every policy of the other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np

from feedback_games.agents.policies.base import Policy
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.rules import by_role, strategies_by_name
from feedback_games.train.figures.comparison import crossplay_figure
from feedback_games.train.figures.style import check_picture, save
from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import Tabular, data_frame
from feedback_games.train.results.result import Result
from feedback_games.train.runs.reopening import resolved
from feedback_games.train.scoring import status
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.selection import Environment, open_game

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class CrossPlay(Tabular):
    """The score of each policy of one role against each policy of the other.

    Attributes:
        policies: Their names, by role.
        results: `results[i][j]` has the first role's policy i against the second role's policy j.
        warnings: What a reader should know before trusting the figures.
    """

    policies: dict[str, list[str]]
    results: list[list[Result]]
    warnings: list[str] = field(default_factory=list)

    def payoffs(self, role: str) -> Floats:
        """The mean payoff of the role's agents, in each pairing.

        Args:
            role: Whose payoffs to give.
        """
        return np.array([[fmean(by_role(result.payoffs)[role]) for result in line] for line in self.results])

    def to_json(self) -> dict[str, Any]:
        """The same as plain data."""
        results = [[result.to_json() for result in line] for line in self.results]
        return {"warnings": self.warnings, "policies": self.policies, "results": results}

    def to_frame(self) -> "pd.DataFrame":
        """A line for each pairing, with each role's mean payoff."""
        payoffs = {f"payoff.{role}": self.payoffs(role).ravel() for role in self.policies}
        names = dict(zip(self.policies, zip(*product(*self.policies.values()), strict=True), strict=True))
        keys = ("relative_gap", "exact", "status")
        checks = {key: [getattr(result, key) for line in self.results for result in line] for key in keys}
        return data_frame(names | payoffs | checks)

    def __str__(self) -> str:
        (first, lines), (second, columns) = self.policies.items()
        marks, parts = [["~" if result.intervals else "" for result in line] for line in self.results], []
        for role in self.policies:
            cells = np.char.add(marks, [list(map(number, line)) for line in self.payoffs(role)])
            named = ([name, *line] for name, line in zip(lines, cells.tolist(), strict=True))
            parts.append(f"The {role}'s payoff\n" + table(named, [f"{first} \\ {second}", *columns]))
        return with_warnings(self.warnings, *parts, "~ estimated by simulation" * any(map(any, marks)))

    def __repr__(self) -> str:
        sizes = " by ".join(f"{len(names)} {role} policies" for role, names in self.policies.items())
        return f"<CrossPlay in {self.results[0][0].environment}: {sizes}>"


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
        save(crossplay_figure(title, played.policies, payoffs, warnings), Path(picture))
    return played


def _team(game: Game, role: str, specs: Sequence[Any] | None) -> list[Policy]:
    specs = specs or [*strategies_by_name(game.rules, role), "uniform"]
    return [resolved(game, {role: spec})[role] for spec in ([specs] if not isinstance(specs, list | tuple) else specs)]
