"""What a result says of the language models that played in it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Policy, parts_of
from feedback_games.agents.policies.language.seat import ModelSeat
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.fields import Situations
from feedback_games.equilibria.exact import Check
from feedback_games.train.results.result import Result

RESAMPLES = 200
Checker = Callable[[dict[str, Floats]], Check]  # from the strategies that are to change


def with_models(result: Result, policies: Mapping[str, Policy]) -> Result:
    """Of several models in one mixture, an inexact one is reported first."""
    facts: Any = {}
    for role, policy in policies.items():
        if own := [part.facts() for part, _ in parts_of(policy) if isinstance(part, ModelSeat)]:
            facts[role] = min(own, key=itemgetter("exact"))
    if all(own["exact"] for own in facts.values()):
        return replace(result, language_models=facts or None)
    status = "unchecked" if result.status in ("equilibrium", "near") else result.status
    return replace(result, language_models=facts, exact=False, status=status)


def sampled_seats(policies: Mapping[str, Policy]) -> dict[str, ModelSeat]:
    return {role: seat for role, seat in policies.items() if isinstance(seat, ModelSeat) and seat.facts()["sampled"]}


def bootstrap(
    seats: Mapping[str, ModelSeat], situations: Mapping[str, Situations], check: Checker, seed: int
) -> dict[str, list[float]]:
    """95% intervals for the gap, the payoffs and the statistics, from resampling the models' replies."""
    rng, figures = np.random.default_rng(seed), []
    for _ in range(RESAMPLES):
        found = check({role: seat.resampled(situations[role], rng) for role, seat in seats.items()})
        figures.append({"relative_gap": found.relative_gap, **found.payoffs, **found.behaviour})
    values = {name: [x for each in figures if (x := each[name]) is not None] for name in figures[0]}
    return {name: np.quantile(own, [0.025, 0.975]).tolist() for name, own in values.items() if own}
