"""What we believe of the motives before seeing data. A *point* has a standard normal number for each free motive."""

from collections.abc import Collection, Mapping
from itertools import product
from math import exp, log
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.rating.saved_fit import SHARED


class Belief(NamedTuple):
    """A motive's prior, as a function of a standard normal number."""

    kind: str
    centre: float
    spread: float = 1.0

    def value(self, z: float) -> float:
        if self.kind == "lognormal":
            return self.centre * exp(self.spread * z)
        if self.kind == "share":  # normal in its log odds
            return 1 / (1 + exp(-log(self.centre / (1 - self.centre)) - self.spread * z))
        if self.kind == "normal":
            return self.centre + self.spread * z
        return self.centre * z * (1 + z) / 2 if z > 0 else 0.0  # "optional", which is 0 half the time


# A record matters more to a seller (Resnick and Zeckhauser, 2002, section 1), so a buyer's stake is a share of his.
BUYERS_STAKE = Belief("share", 0.4)
STAKES = {"buyer_gain": "seller_gain", "buyer_loss": "seller_loss", "curiosity": "seller_curiosity"}
# The centres are the game's defaults, where those aren't 0.
AMOUNTS = {
    "seller_gain": Belief("lognormal", 0.4),
    "seller_loss": Belief("lognormal", 2.0),
    "buyer_gain": BUYERS_STAKE,
    "buyer_loss": BUYERS_STAKE,
    "cost": Belief("lognormal", 0.05),
    "busy_cost": Belief("lognormal", 0.45),  # on top of `cost`
    "delay": Belief("lognormal", 0.01),
    "voice": Belief("lognormal", 0.3),
    "lie": Belief("lognormal", 0.1),
    "reciprocity": Belief("lognormal", 0.6),
    "vengeance": Belief("lognormal", 0.6),
    "unfairness": Belief("lognormal", 0.2),
    "reluctance": Belief("normal", 0.05, 0.2),
    "seller_reluctance": Belief("normal", 0.05, 0.2),
    "seller_curiosity": Belief("optional", 0.5),
    "curiosity": BUYERS_STAKE,
    "money_value": Belief("lognormal", 0.2, 1.5),  # of the largest reward in the data
}
SHARES = {  # and other pure numbers, which the noise doesn't scale
    "buyer_satisfied": Belief("share", 0.85),
    "seller_satisfied": Belief("share", 0.9),
    "botched": Belief("share", 0.3, 1.3),  # of the most that it can be
    "lenient": Belief("share", 0.05, 1.5),
    "buyer_reciprocators": Belief("share", 0.4),
    "seller_reciprocators": Belief("share", 0.4),
    "buyer_busy": Belief("share", 0.4),
    "seller_busy": Belief("share", 0.4),
    "buyer_attention": Belief("share", 0.3, 1.5),
    "seller_attention": Belief("share", 0.3, 1.5),
    "first_call": Belief("share", 0.3, 1.5),
    "last_call": Belief("share", 0.1, 1.5),
    "reminder": Belief("share", 0.4, 1.5),
    "upset_pace": Belief("lognormal", 0.8, 0.5),  # a dispute takes time, whatever the rules
    "ignored": Belief("share", 0.05, 1.5),
}
# Dellarocas and Wood's estimates for eBay, as Klein et al. (2009) report them.
EBAY_SATISFACTION = {"buyer_satisfied": Belief("share", 0.8, 0.3), "seller_satisfied": Belief("share", 0.85, 0.3)}
# Logit play depends only on amounts over the noise. So a common factor on the amounts stands for an unknown noise.
SCALE = Belief("lognormal", 1.0, 0.7)
ROLES = ("buyer", "seller")
SATISFIED = ("buyer_satisfied", "seller_satisfied")
STRATEGIC = ("reciprocity", "vengeance", "buyer_gain", "seller_gain", "buyer_loss", "seller_loss")
OPTIONAL = (STRATEGIC, ("reminder",))  # each group is as likely to be absent as present
PERIODS = (2, 3, 4)
FARTHEST = 8.0  # in standard deviations: points are clipped here, so that amounts stay finite and shares off 0 and 1


class Prior:
    """Over the motives that aren't `pinned`. `reward` is the largest that was paid for a rating in the data."""

    def __init__(self, pinned: Mapping[str, Any], own: Mapping[str, Belief] | None = None, reward: float = 0) -> None:
        by_role = {f"{role}_{name}" for name in SHARED if name in pinned for role in ROLES}
        beliefs = AMOUNTS | SHARES | dict(own or {})
        self.pinned, self._reward = pinned, reward
        self.free = [name for name in beliefs if name not in {*pinned, *by_role} and (reward or name != "money_value")]
        self._scaled = [name for name in self.free if name in AMOUNTS and name not in STAKES]
        self.free += ["scale"] * bool(self._scaled)
        beliefs |= {"scale": SCALE}
        self._beliefs = [beliefs[name] for name in self.free]
        groups = [tuple(name for name in group if name in self.free) for group in OPTIONAL]
        self.absences = [sum(choice, ()) for choice in product(*([(), group] for group in groups if group))]

    @property
    def start(self) -> Floats:
        """The centre, except that an optional amount is present, so that the data can move it."""
        return np.array([0.7 * (belief.kind == "optional") for belief in self._beliefs])

    def is_strategic(self, absent: Collection[str]) -> bool:
        return any(float(self.pinned.get(name, name not in absent)) for name in STRATEGIC)

    def motives(self, point: Floats, absent: Collection[str] = ()) -> dict[str, float]:
        numbers = np.clip(point, -FARTHEST, FARTHEST).tolist()
        found = {name: belief.value(z) for name, belief, z in zip(self.free, self._beliefs, numbers, strict=True)}
        scale = found.pop("scale", 1.0)
        for name in self._scaled:
            found[name] *= scale

        def value(name: str) -> float:
            return found[name] if name in found else float(self.pinned[name])

        for name in found.keys() & STAKES:
            found[name] *= value(STAKES[name])
        if "unfairness" in found:  # relief at a negative is for the dissatisfied alone
            found["unfairness"] -= min(0, *(found.get(name, 0) for name in ("reluctance", "seller_reluctance")))
        if "busy_cost" in found:
            found["busy_cost"] += value("cost")
        if "money_value" in found:
            found["money_value"] /= self._reward
        if "botched" in found:
            found["botched"] *= 1 - max(map(value, SATISFIED))
        else:
            found |= {name: found[name] * (1 - value("botched")) for name in SATISFIED if name in found}
        return found | dict.fromkeys(absent, 0.0)
