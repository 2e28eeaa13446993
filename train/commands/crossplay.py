"""Cross-play: every policy of one role against every policy of the other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np

from feedback_games.agents.files import check_new_file
from feedback_games.agents.policies.base import Policy
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.rules import by_role, strategies_by_name
from feedback_games.train.figures.comparison import crossplay_figure
from feedback_games.train.figures.style import PICTURE_FORMATS, save
from feedback_games.train.reporting.tables import Tabular, data_frame, number, table, with_warnings
from feedback_games.train.results.result import Result
from feedback_games.train.scoring.selection import Environment, open_game
from feedback_games.train.scoring.stepped import SteppedGame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class CrossPlay(Tabular):
    """`results[i][j]` has the first role's policy i against the second role's policy j."""

    policies: dict[str, list[str]]
    results: list[list[Result]]
    warnings: list[str] = field(default_factory=list)

    def payoffs(self, role: str) -> Floats:
        """The mean payoff of the role's agents, in each pairing."""
        return np.array([[fmean(by_role(result.payoffs)[role]) for result in line] for line in self.results])

    def to_json(self) -> dict[str, Any]:
        results = [[result.to_json() for result in line] for line in self.results]
        return {"warnings": self.warnings, "policies": self.policies, "results": results}

    def to_frame(self) -> "pd.DataFrame":
        """A line for each pairing, with each role's mean payoff."""
        payoffs = {f"payoff.{role}": self.payoffs(role).ravel() for role in self.policies}
        names = dict(zip(self.policies, zip(*product(*self.policies.values()), strict=True), strict=True))
        keys = ("relative_gap", "exact", "status")
        checks = {key: [getattr(result, key) for line in self.results for result in line] for key in keys}
        return data_frame(names | payoffs | checks)

    def __repr__(self) -> str:
        sizes = " by ".join(f"{len(names)} {role} policies" for role, names in self.policies.items())
        return f"<CrossPlay in {self.results[0][0].environment}: {sizes}>"

    def __str__(self) -> str:
        (first, lines), (second, columns) = self.policies.items()
        marks = [["~" if result.intervals else "" for result in line] for line in self.results]
        parts = []
        for role in self.policies:
            payoffs = self.payoffs(role)
            cells = (
                [name, *(m + number(p) for m, p in zip(marks[i], payoffs[i], strict=True))]
                for i, name in enumerate(lines)
            )
            parts.append(f"The {role}'s payoff\n" + table(cells, [f"{first} \\ {second}", *columns]))
        return with_warnings(self.warnings, *parts, "~ estimated by simulation" * any(map(any, marks)))


def crossplay(
    environment: Environment,
    policies: Mapping[str, Sequence[Any]] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    picture: str | Path | None = None,
    episodes: int | None = None,
    seed: int = 0,
) -> CrossPlay:
    """Score each pairing. A role that `policies` leaves out fields all its named strategies, and uniform play."""
    if picture is not None:
        check_new_file(Path(picture))
        if Path(picture).suffix[1:] not in PICTURE_FORMATS:
            raise unknown("picture format", Path(picture).suffix[1:], PICTURE_FORMATS)
    game = open_game(environment, parameters)
    game.seeks_deviations = False
    if len(game.roles) != 2:
        raise InputError(f"Cross-play needs two roles, and {game.name} has {len(game.roles)}.")
    for role in set(policies or {}) - set(game.roles):
        raise unknown("role", role, game.roles)
    teams = {role: _team(game, role, (policies or {}).get(role)) for role in game.roles}
    (first, lines), (second, columns) = teams.items()
    results = [[game.score({first: a, second: b}, episodes, seed) for b in columns] for a in lines]
    warnings = game.inherited([*lines, *columns])
    played = CrossPlay({role: [policy.name for policy in team] for role, team in teams.items()}, results, warnings)
    if picture is not None:
        simulated = any(result.intervals for line in results for result in line)
        title = game.name + (" (partly estimated by simulation)" if simulated else "")
        payoffs = {role: played.payoffs(role) for role in game.roles}
        save(crossplay_figure(title, game.roles, list(played.policies.values()), payoffs, warnings), Path(picture))
    return played


def _team(game: SteppedGame, role: str, specs: Sequence[Any] | None) -> list[Policy]:
    specs = specs or [*strategies_by_name(game.rules, role), "uniform"]
    return [game.resolve({role: spec})[role] for spec in ([specs] if not isinstance(specs, list | tuple) else specs)]
