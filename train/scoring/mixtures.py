"""Policies, which may be mixtures, as strategies on a game's tables."""

from collections.abc import Mapping
from math import prod

import numpy as np

from feedback_games.agents.policies.base import Mixture, Policy, parts_of
from feedback_games.agents.policies.specs import tabulate
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.enumeration import MAX_MOVES
from feedback_games.envs.batch.tables import Tables, with_first_draw


def strategies_of_parts(tables: Tables, role: str, policy: Policy) -> list[Floats]:
    """The strategy of each policy that may be drawn, or none at all if one can't be tabulated."""
    found = [tabulate({role: part}, tables.situations) for part, _ in parts_of(policy)]
    return [strategy[role] for strategy in found] if all(found) else []


def laid_out(tables: Tables, policies: Mapping[str, Policy]) -> tuple[Tables, dict[str, Floats]] | None:
    """The tables on which these policies can play in compiled code, and their strategies there, if there are any."""
    weights = {role: policy.weights.tolist() for role, policy in policies.items() if isinstance(policy, Mixture)}
    if weights and prod(map(len, weights.values())) * len(tables.target) > MAX_MOVES:
        return None
    found = {role: strategies_of_parts(tables, role, policy) for role, policy in policies.items()}
    if not all(found.values()):
        return None
    strategies = {role: np.concatenate(own) for role, own in found.items()}
    return with_first_draw(tables, weights) if weights else tables, strategies
