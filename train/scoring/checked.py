"""What the games with an exact check share: those with tables, and the marketplace."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.tabular import TabularStrategy
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import NOTHING
from feedback_games.equilibria.gap_scale import GapScale
from feedback_games.train.results.parts import Loss
from feedback_games.train.results.result import Result, is_tabulated
from feedback_games.train.scoring import status
from feedback_games.train.scoring.stepped import SteppedGame

LOSSES_SHOWN = 3
BEST_RESPONSE = "best response"
PICTURE_TREMBLE = 0.1  # a few random moves bring up the threats that equilibrium play never has to carry out


class CheckedGame(SteppedGame):
    logit_tolerance = status.LOGIT_RESIDUAL
    picture_weights = f"how often they would arise if {PICTURE_TREMBLE:.0%} of all moves were random"

    @property
    def scale(self) -> GapScale:
        raise NotImplementedError

    @property
    def deciding_roles(self) -> Sequence[str]:
        return self.roles

    def profile(self, policies: Mapping[str, Policy]) -> Floats | None:
        """None if a policy can't be tabulated."""
        raise NotImplementedError

    def check(self, profile: Floats, policies: Mapping[str, Policy] = NOTHING, name: str = "equilibrium") -> Result:
        """`policies` are those behind the profile, if any."""
        raise NotImplementedError

    def exactly(self, policies: Mapping[str, Policy]) -> Result | None:
        """The exact check of these policies, or None if only simulation can score them."""
        profile = self.profile(policies)
        return None if profile is None else self.check(profile, policies)

    def relative_gap(self, policies: Mapping[str, Policy], seed: int) -> float | None:
        """That figure alone, which may be quicker to get than a whole result."""
        return self.monitor(policies, seed).relative_gap

    def distance(self, one: Result, other: Result) -> float:
        """The share of decisions that they make differently."""
        raise NotImplementedError

    def distance_from_logit(self, result: Result, noise: float) -> tuple[float, dict[str, float]]:
        """The residual in the situations that are often met, and what each role loses against the logit response."""
        raise NotImplementedError

    def against_logit(self, result: Result, noise: float | None) -> Result:
        if not noise or not is_tabulated(result):
            return result
        residual, gains = self.distance_from_logit(result, noise)
        return self._beside_the_fit(status.learned_with_noise(result, noise, residual, self.scale.gap(gains)))

    def solved_with_noise(self, profile: Floats, noise: float, residual: float) -> Result:
        result = self.check(profile, name="logit equilibrium")
        return self._beside_the_fit(status.solved_with_noise(result, noise, residual, self.logit_tolerance))

    def named_profiles(self, names: Iterable[str]) -> Iterator[tuple[str, Floats]]:
        """For each name that can be tabulated, the profile in which every role plays it."""
        for name in names:
            if (profile := self.profile(self.resolve(dict.fromkeys(self.roles, name)))) is not None:
                yield name, profile

    def shared_strategies(self) -> list[str]:
        """The ways of playing that all roles have a name for."""
        first, *others = (self.rules.named_strategies(role) for role in self.roles)
        return [name for name in first if all(name in named for named in others)]

    def _beside_the_fit(self, result: Result) -> Result:
        return status.with_fitted_noise(result, self.fitted_noise)

    def _judged(self, **figures: Any) -> Result:
        return status.checked(self._result(**figures), self.scale.gap(figures["gains"]))

    def _tabular(self, role: str, chances: Floats, visits: Floats, name: str, policy: Policy | None) -> TabularStrategy:
        situations = self.situations(role)
        assert situations is not None
        fallback = policy if policy and policy.self_contained else None
        found = TabularStrategy(self.name, role, situations, chances, visits, policy.name if policy else name, fallback)
        found.warnings = policy.warnings if policy else self.warnings
        return found


def loss_entry(agent: str, situations: Situations, row: int, loss: float, plays: Floats, best: int) -> Loss:
    actions = situations.layout.actions
    return {
        "agent": agent,
        "situation": {name: value for name, value in situations.view(row).items() if value is not None},
        "loss": float(loss),
        "plays": {actions[a]: float(plays[a]) for a in np.flatnonzero(plays > 1e-4)},
        "best_response": actions[best],
    }
