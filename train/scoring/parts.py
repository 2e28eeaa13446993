"""The two parts that a `Game` is built from: an engine, which plays policies, and maybe an exact checker."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import stdtrit

from feedback_games.agents.policies.base import Policy
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Arena
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import NOTHING
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.mean_field.game import MeanField
from feedback_games.train.results.parts import Loss

LOSSES_SHOWN = 3
TREMBLE = 0.1  # a few random moves bring up the threats that equilibrium play never has to carry out
Policies = Mapping[str, Policy]  # by role


class Played(NamedTuple):
    """One role's strategy, with a line for each situation."""

    situations: Situations
    chances: Floats
    visits: Floats


class Findings(NamedTuple):
    figures: dict[str, Any]  # fields of a `Result`
    played: Mapping[str, Played] = NOTHING  # by role
    best_responses: Mapping[str, Played] = NOTHING


class Estimate(NamedTuple):
    mean: float
    margin: float  # half the width of a 95% interval; infinite if the estimate has none

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        spread = stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples))
        return cls(float(samples.mean()), float(spread))

    def minus(self, other: "Estimate") -> "Estimate":
        return Estimate(self.mean - other.mean, float(np.hypot(self.margin, other.margin)))

    @property
    def interval(self) -> list[float]:
        return [self.mean - self.margin, self.mean + self.margin]


class Sample(NamedTuple):
    """What simulated play showed."""

    payoffs: dict[str, Estimate]  # by agent
    gains: dict[str, Estimate]  # of the deviations that were tried, if any
    findings: Findings  # the behaviour, and whatever else the engine can tell


class Engine(Protocol):
    episodes: int  # for a score, unless the user says otherwise
    monitoring_episodes: int  # for a point on a TensorBoard curve

    def situations(self, role: str) -> Situations | None:
        """All that the role can meet, if they can be listed."""

    def arena(self, frozen: Policies) -> Arena:
        """Where the other roles learn."""

    def sample(self, policies: Policies, episodes: int, seed: int, deviations: bool) -> Sample:
        """Play, and with `deviations` also seek better strategies, if the engine has a way to."""

    def played(self, policies: Policies) -> dict[str, Played]:
        """For a picture of the strategies, where no checker can give the visits."""

    def digests(self, frozen: Policies, own_rules: bool) -> dict[str, str]:
        """Of what the user's own code makes of the game and the frozen roles, where that can be tabulated."""


class Checker(Protocol):
    """It works on *profiles*, which are arrays of all roles' action probabilities in a layout of its own."""

    deciding_roles: list[str]
    logit_tolerance: float  # the residual below which a solver has reached a logit equilibrium

    @property
    def analysis(self) -> Analysis | MeanField: ...

    def profile(self, strategies: Mapping[str, Floats]) -> Floats: ...

    def check(self, profile: Floats) -> Findings: ...

    def check_policies(self, policies: Policies) -> Findings | None:
        """None if only simulation can score them."""

    def played(self, policies: Policies) -> dict[str, Played]:
        """For a picture, with the visits that there would be if a `TREMBLE` of all moves were random."""

    def distance(self, one: Floats, other: Floats) -> float:
        """The share of decisions that they make differently."""

    def distance_from_logit(self, profile: Floats, noise: float) -> tuple[float, dict[str, float]]:
        """The residual in the situations that are often met, and what each role loses against the logit response."""


def worst_losses(agent: str, played: Played, losses: Floats, response: Floats, first_row: int = 0) -> list[Loss]:
    """`losses` and the best `response` have a line for each situation from `first_row` on."""
    actions, found = played.situations.layout.actions, []
    for line in np.argsort(-losses, kind="stable")[:LOSSES_SHOWN].tolist():
        seen, best = shown_fields(played.situations, first_row + line), actions[response[line].argmax()]
        plays = {a: p for a, p in zip(actions, played.chances[first_row + line].tolist(), strict=True) if p > 1e-4}
        found.append(Loss(agent=agent, situation=seen, loss=float(losses[line]), plays=plays, best_response=best))
    return found


def shown_fields(situations: Situations, row: int) -> dict[str, Any]:
    return {name: value for name, value in situations.view(row).items() if value is not None}
