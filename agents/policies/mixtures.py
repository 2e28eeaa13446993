"""A mixed strategy: one of several policies, drawn once an episode."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feedback_games.agents.policies.base import Policy
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations


class Mixture(Policy):
    """A policy that draws one of several at the start of each episode. All the agents of its role follow that one.

    Args:
        policies: Anything that works as a policy, such as names, functions, modules and best responses.
        weights: Their relative chances, which needn't add up to 1. They are equal unless given.
    """

    name = "mixture"

    def __init__(self, policies: Sequence[Any], weights: Sequence[float] | Floats | None = None) -> None:
        if isinstance(policies, str) or not isinstance(policies, Sequence) or not policies:
            raise InputError(f"A Mixture can't be made of {policies!r}. Give a list of one policy or more.")
        try:
            chances = np.ones(len(policies)) if weights is None else np.asarray(weights, float)
        except (TypeError, ValueError):
            chances = np.zeros(0)
        if chances.shape != (len(policies),) or not (np.all(chances >= 0) and 0 < chances.sum() < np.inf):
            raise InputError(
                f"A Mixture can't have the weights {weights}. Give one from 0 up for each policy, not all 0."
            )
        self.policies = [policy for policy, chance in zip(policies, chances, strict=True) if chance]
        self.weights: Floats = chances[chances > 0] / chances.sum()

    def resolved(self, resolve: Callable[[Any], Policy]) -> Policy:
        """With each part made a `Policy`, and mixtures within it opened up.

        Args:
            resolve: Makes a `Policy` from what the user gave.
        """
        parts = parts_of(Mixture([resolve(policy) for policy in self.policies], self.weights))
        if len(parts) == 1:
            only: Policy = parts[0][0]
            return only
        mixture = Mixture([own for own, _ in parts], [weight for _, weight in parts])
        mixture.name = f"a mixture of {len(parts)}"
        mixture.warnings = list(dict.fromkeys(warning for own, _ in parts for warning in own.warnings))
        mixture.self_contained = all(own.self_contained for own, _ in parts)
        return mixture

    def probabilities(self, situations: Situations) -> Floats:
        raise InputError("A Mixture can't play here, since it draws once an episode. Give one of its policies.")

    def table(self, situations: Situations) -> None:
        return None

    def unfamiliar(self, situations: Situations) -> NDArray[np.bool_]:
        return np.asarray(np.any([policy.unfamiliar(situations) for policy in self.policies], axis=0))

    def for_episode(self, rng: np.random.Generator) -> Policy:
        drawn: Policy = self.policies[rng.choice(len(self.policies), p=self.weights)]
        return drawn


def parts_of(policy: Any) -> list[tuple[Any, float]]:
    """The policies that may be drawn, with their chances. Mixtures within a mixture are opened up."""
    if not isinstance(policy, Mixture):
        return [(policy, 1.0)]
    drawn = zip(policy.policies, policy.weights.tolist(), strict=True)
    return [(part, weight * share) for inner, weight in drawn for part, share in parts_of(inner)]
