"""What we believe of the motives before seeing data. A *point* has a standard normal number for each free motive."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from math import exp
from typing import Any

import numpy as np
from scipy.special import expit, logit

from feedback_games.envs.batch.compiled import Floats

# The median, and the standard deviation of the logarithm. The medians are the game's defaults, where those aren't 0.
AMOUNTS = {
    "buyer_gain": (0.2, 1),
    "seller_gain": (0.4, 1),
    "buyer_loss": (1.0, 1),
    "seller_loss": (2.0, 1),
    "cost": (0.05, 1),
    "busy_cost": (0.45, 1),  # on top of `cost`
    "delay": (0.01, 1),
    "voice": (0.3, 1),
    "lie": (0.1, 1),
    "reciprocity": (0.6, 1),
    "unfairness": (0.2, 1),
    "reluctance": (0.1, 1),
}
# The median, and the standard deviation of the log odds. `botched` is here a share of the most that it can be.
SHARES = {
    "buyer_satisfied": (0.8, 0.3),
    "seller_satisfied": (0.85, 0.3),
    "botched": (0.2, 1),
    "buyer_reciprocators": (0.4, 1),
    "seller_reciprocators": (0.4, 1),
    "buyer_busy": (0.4, 1),
    "seller_busy": (0.4, 1),
}
ROLES = ("buyer", "seller")
SATISFIED = ("buyer_satisfied", "seller_satisfied")
OPTIONAL = ("unfairness", "reluctance")  # each is as likely to be absent as present
FARTHEST = 8.0  # in standard deviations: points are clipped here, so that amounts stay finite and shares off 0 and 1
NORMAL_WIDTH = 3.29  # of a standard normal's central 90% interval


class Prior:
    """Over the motives that aren't `pinned`."""

    def __init__(self, pinned: Mapping[str, Any]) -> None:
        by_role = {f"{role}_{name}" for name in ("busy", "reciprocators") if name in pinned for role in ROLES}
        self.pinned = pinned
        self.free = [name for name in AMOUNTS | SHARES if name not in pinned.keys() | by_role]
        optional = [name for name in OPTIONAL if name in self.free]
        self.absences = [part for size in range(len(optional) + 1) for part in combinations(optional, size)]

    def motives(self, point: Floats, absent: Sequence[str] = ()) -> dict[str, float]:
        found = {}
        for name, z in zip(self.free, np.clip(point, -FARTHEST, FARTHEST).tolist(), strict=True):
            median, spread = AMOUNTS.get(name) or SHARES[name]
            found[name] = median * exp(spread * z) if name in AMOUNTS else float(expit(logit(median) + spread * z))
        if "busy_cost" in found:
            found["busy_cost"] += float(found.get("cost") or self.pinned["cost"])
        found |= dict.fromkeys(absent, 0.0)
        if "botched" in found:
            found["botched"] *= 1 - max(float(found.get(name) or self.pinned[name]) for name in SATISFIED)
        else:
            found |= {name: found[name] * (1 - float(self.pinned["botched"])) for name in SATISFIED if name in found}
        return found

    def width(self, name: str, low: float, high: float) -> float:
        """A 90% interval's, as a share of the prior's own."""
        ends = np.clip([low, high], 1e-12, None if name in AMOUNTS else 1 - 1e-12)
        return float(
            np.ptp(np.log(ends) if name in AMOUNTS else logit(ends)) / (NORMAL_WIDTH * (AMOUNTS | SHARES)[name][1])
        )
