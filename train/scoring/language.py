"""What a result says of the language models that played in it."""

from collections.abc import Mapping
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Policy, parts_of
from feedback_games.agents.policies.language.seat import ModelSeat
from feedback_games.equilibria.exact import Analysis
from feedback_games.train.results.result import Result, is_tabulated

RESAMPLES = 200


def with_models(result: Result, policies: Mapping[str, Policy], analysis: object, seed: int) -> Result:
    """Of several models in one mixture, an inexact one is reported first."""
    facts: Any = {}
    for role, policy in policies.items():
        if own := [part.facts() for part, _ in parts_of(policy) if isinstance(part, ModelSeat)]:
            facts[role] = min(own, key=itemgetter("exact"))
    sampled = {role: seat for role, seat in policies.items() if isinstance(seat, ModelSeat) and facts[role]["sampled"]}
    if sampled and isinstance(analysis, Analysis) and is_tabulated(result):
        result = replace(result, reply_intervals=_bootstrap(result, sampled, analysis, seed))
    if all(own["exact"] for own in facts.values()):
        return replace(result, language_models=facts or None)
    status = "unchecked" if result.status in ("equilibrium", "near") else result.status
    return replace(result, language_models=facts, exact=False, status=status)


def _bootstrap(result: Result, seats: Mapping[str, ModelSeat], analysis: Analysis, seed: int) -> dict[str, list[float]]:
    """95% intervals for the gap, the payoffs and the statistics, from resampling the models' replies."""
    rng, tables, figures = np.random.default_rng(seed), analysis.tables, []
    strategies = {role: strategy.chances for role, strategy in result.strategies.items()}
    for _ in range(RESAMPLES):
        resampled = {role: seat.resampled(tables.situations[role], rng) for role, seat in seats.items()}
        found = analysis.check(tables.profile(strategies | resampled))
        figures.append({"relative_gap": found.relative_gap, **found.payoffs, **found.behaviour})
    values = {name: [x for each in figures if (x := each[name]) is not None] for name in figures[0]}
    return {name: np.quantile(own, [0.025, 0.975]).tolist() for name, own in values.items() if own}
