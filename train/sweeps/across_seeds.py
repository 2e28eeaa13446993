"""What several seeds say together: which converged, on which equilibria, and with what intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import fclusterdata
from scipy.stats import bootstrap

from feedback_games.train.reporting.equilibria_text import NEAR_EQUILIBRIUM

DISTINCT = 0.05  # seeds are on different equilibria if no chain of smaller steps in a share joins them
DISTINCT_IF_SIMULATED = 0.1  # without an exact check, runs end further from their equilibrium and scatter more
NEGLIGIBLE_GAIN = 0.1  # of a payoff, where only a simulated deviator can test convergence

Record = Mapping[str, Any]  # a `Result` as JSON


def converged(result: Record) -> bool:
    """Whether the trained roles are near equilibrium, as far as the game's check can tell."""
    if result["relative_gap"] is not None and not result.get("intervals"):
        return bool(result["relative_gap"] <= NEAR_EQUILIBRIUM)
    gains = (result.get("intervals") or {}).get("gains", {})
    return bool(gains) and all(
        low <= NEGLIGIBLE_GAIN * abs(result["payoffs"][agent]) for agent, (low, _) in gains.items()
    )


def interval(values: Sequence[float]) -> dict[str, float | None]:
    """The mean, with its 95% percentile bootstrap interval. One value has no interval."""
    mean = float(np.mean(values))
    if len(values) < 2:
        return {"mean": mean, "low": None, "high": None}
    found = bootstrap((values,), np.mean, n_resamples=2000, method="percentile", random_state=np.random.default_rng(0))
    return {"mean": mean, "low": float(found.confidence_interval.low), "high": float(found.confidence_interval.high)}


def equilibria(results: Sequence[Record], signature: Sequence[str]) -> list[list[int]]:
    """The indices of the results, grouped by the equilibrium that they reached, commonest first."""
    names = list(signature or results[0]["behaviour"]) if results else []
    if len(results) < 2 or not names:
        return [list(range(len(results)))] if results else []
    points = np.array([[result["behaviour"].get(name) or 0.0 for name in names] for result in results], float)
    points /= np.maximum(np.abs(points).max(axis=0), 1)  # a statistic that is no share counts relative to its size
    step = DISTINCT_IF_SIMULATED if results[0].get("intervals") else DISTINCT
    groups = fclusterdata(points, step, criterion="distance", metric="chebyshev", method="single")
    return sorted((np.flatnonzero(groups == group).tolist() for group in set(groups)), key=lambda g: (-len(g), g[0]))


def figures(result: Record) -> dict[str, float | None]:
    """A result's numbers under flat names."""
    found = {"relative_gap": result["relative_gap"], "nash_conv": result["nash_conv"], **result["behaviour"]}
    for kind, name in (("payoffs", "payoff"), ("gains", "gain"), ("theory", "theory")):
        found |= {f"{name}.{key}": value for key, value in (result.get(kind) or {}).items()}
    for part in ("moved", "answered"):
        found |= {f"{part}.{name}": value for name, value in (figures(result[part]) if part in result else {}).items()}
    return found
