"""The prior over the motives. It maps a *point*, with a standard normal number for each free motive, to motives."""

from collections.abc import Collection, Mapping
from itertools import product
from math import exp, log
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feedback_games.envs.rating.saved_fit import for_both_roles


class Marginal(NamedTuple):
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
BUYERS_STAKE = Marginal("share", 0.4)
STAKES = {"buyer_gain": "seller_gain", "buyer_loss": "seller_loss", "curiosity": "seller_curiosity"}
# The centres are the game's defaults, where those aren't 0.
AMOUNTS = {
    "seller_gain": Marginal("lognormal", 0.4),
    "seller_loss": Marginal("lognormal", 2.0),
    "buyer_gain": BUYERS_STAKE,
    "buyer_loss": BUYERS_STAKE,
    "cost": Marginal("lognormal", 0.05),
    "busy_cost": Marginal("lognormal", 0.45),  # on top of `cost`
    "delay": Marginal("lognormal", 0.01),
    "voice": Marginal("lognormal", 0.3),
    "lie": Marginal("lognormal", 0.1),
    "reciprocity": Marginal("lognormal", 0.6),
    "vengeance": Marginal("lognormal", 0.6),
    "unfairness": Marginal("lognormal", 0.2),
    "reluctance": Marginal("normal", 0.05, 0.2),
    "seller_reluctance": Marginal("normal", 0.05, 0.2),
    "seller_curiosity": Marginal("optional", 0.5),
    "curiosity": BUYERS_STAKE,
    "money_value": Marginal("lognormal", 0.2, 1.5),  # of the largest reward in the data
}
SHARES = {  # and other pure numbers, which the noise doesn't scale
    "buyer_satisfied": Marginal("share", 0.85),
    "seller_satisfied": Marginal("share", 0.9),
    "botched": Marginal("share", 0.3, 1.3),  # of the most that it can be
    "lenient": Marginal("share", 0.05, 1.5),
    "buyer_reciprocators": Marginal("share", 0.4),
    "seller_reciprocators": Marginal("share", 0.4),
    "buyer_busy": Marginal("share", 0.4),
    "seller_busy": Marginal("share", 0.4),
    "buyer_attention": Marginal("share", 0.3, 1.5),
    "seller_attention": Marginal("share", 0.3, 1.5),
    "first_call": Marginal("share", 0.3, 1.5),
    "last_call": Marginal("share", 0.1, 1.5),
    "reminder": Marginal("share", 0.4, 1.5),
    "upset_pace": Marginal("lognormal", 0.8, 0.5),  # a dispute takes time, whatever the rules
    "ignored": Marginal("share", 0.05, 1.5),
}
# Dellarocas and Wood's estimates for eBay, as Klein et al. (2009) report them.
EBAY_SATISFACTION = {"buyer_satisfied": Marginal("share", 0.8, 0.3), "seller_satisfied": Marginal("share", 0.85, 0.3)}
# Logit play depends only on amounts over the noise. So a common factor on the amounts stands for an unknown noise.
SCALE = Marginal("lognormal", 1.0, 0.7)
SATISFIED = ("buyer_satisfied", "seller_satisfied")
STRATEGIC = ("reciprocity", "vengeance", "buyer_gain", "seller_gain", "buyer_loss", "seller_loss")
OPTIONAL = (STRATEGIC, ("reminder",))  # each group is as likely to be absent as present
PERIODS = (2, 3, 4)
FARTHEST = 8.0  # in standard deviations: points are clipped here, so that amounts stay finite and shares off 0 and 1


class Prior:
    """Over the motives that aren't `pinned`. `reward` is the largest that was paid for a rating in the data."""

    def __init__(self, pinned: Mapping[str, Any], of_ebay: bool = False, reward: float = 0) -> None:
        table = AMOUNTS | SHARES | (EBAY_SATISFACTION if of_ebay else {})
        self.pinned, self._reward = pinned, reward
        self.satisfaction_given = of_ebay or "buyer_satisfied" in pinned  # from outside the ratings
        held = {*pinned, *(name for name in table if for_both_roles(name) in pinned)}
        self.free = [name for name in table if name not in held and (reward or name != "money_value")]
        self._scaled = [name for name in self.free if name in AMOUNTS and name not in STAKES]
        self.free += ["scale"] * bool(self._scaled)
        self._marginals = [table.get(name, SCALE) for name in self.free]
        groups = [tuple(name for name in group if name in self.free) for group in OPTIONAL]
        self.absences = [sum(choice, ()) for choice in product(*([(), group] for group in groups if group))]
        # The centre, except that an optional amount is present, so that the data can move it.
        self.start = np.array([0.7 * (marginal.kind == "optional") for marginal in self._marginals])

    def is_strategic(self, absent: Collection[str]) -> bool:
        return any(float(self.pinned.get(name, name not in absent)) for name in STRATEGIC)

    def motives(self, point: ArrayLike, absent: Collection[str] = ()) -> dict[str, float]:
        numbers = np.clip(point, -FARTHEST, FARTHEST).tolist()
        found = dict(zip(self.free, map(Marginal.value, self._marginals, numbers), strict=True))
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
