"""How large a trial of other rules must be, by the usual test of two proportions.

With shares p and q in two arms of n trades each, a two-sided test at level a has the power w once

    n = (z(1 - a / 2) * sqrt(2 * m * (1 - m)) + z(w) * sqrt(p * (1 - p) + q * (1 - q)))^2 / (p - q)^2

where m is the mean of p and q, and z is the normal quantile (Fleiss, Levin and Paik, 2003).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import ceil, sqrt
from typing import Any

import numpy as np
from scipy.special import ndtri

POWER, LEVEL = 0.8, 0.05
MOST = 5  # times the least change. A trial is there to test the model, so it mustn't count on a large forecast.
Figures = Mapping[str, Any]
# Shares of all trades, which any log shows. Each has the least change worth a trial, as a share of today's value.
METRICS: dict[str, tuple[Callable[[Figures], float], float]] = {
    "buyer_negatives": (lambda found: found["buyer_rates"] * (1 - (found["buyer_positive"] or 0)), 0.1),
    "buyer_rates": (lambda found: found["buyer_rates"], 0.02),
}


def trades_needed(p: float, q: float) -> int:
    """In each arm."""
    m = (p + q) / 2
    spread = ndtri(1 - LEVEL / 2) * sqrt(2 * m * (1 - m)) + ndtri(POWER) * sqrt(p * (1 - p) + q * (1 - q))
    return ceil(float(spread / (p - q)) ** 2)


def trial_plans(today: Sequence[Figures], then: Sequence[Figures], weights: Sequence[float]) -> dict[str, Any]:
    """By metric, for a trial of the rules `then` against those of `today`. Each list has an entry for each draw.

    The `effect` to be found is the draws' median change, kept between the least and `MOST` times that.
    """
    if not (solved := [place for place, both in enumerate(zip(today, then, strict=True)) if all(both)]):
        return {}
    median, plans = partial(np.quantile, q=0.5, weights=np.take(weights, solved), method="inverted_cdf"), {}
    for name, (metric, least) in METRICS.items():
        before, after = (np.array([metric(draws[place]) for place in solved]) for draws in (today, then))
        now, change = float(median(before)), float(median(after - before))
        size = min(max(abs(change), least * now), MOST * least * now)
        effect = size if (change >= 0 or size > abs(change)) and now + size <= 1 else -size
        if abs(effect) > 1e-9:
            plan = {"today": now, "change": change, "effect": effect, "trades": trades_needed(now, now + effect)}
            plans[name] = plan | {"power": POWER, "level": LEVEL}
    return plans
