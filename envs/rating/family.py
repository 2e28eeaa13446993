"""How the motives enter the rating game, so that a solver can change them without walking the rules again.

Payoffs are linear in the motives' amounts. The shares of the traders' types change only the chances of the deal, and
their habits only the chance of attending. `Family` in equilibria/solvers/sequence_form.py explains each member.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feedback_games.envs.core.rules import BUYER, SELLER
from feedback_games.envs.rating import motives
from feedback_games.envs.rating.motives import IGNORED, NOTICED, MotiveParameters, Occasion, Trade
from feedback_games.envs.rating.priors import AMOUNTS, Prior


class MotiveFamily:
    """The games that differ in the motives that a prior leaves free."""

    idle, attention = "wait", staticmethod(motives.attention)

    def __init__(self, prior: Prior) -> None:
        self.amounts = [name for name in prior.free if name in AMOUNTS]
        self.generic = prior.motives(np.random.default_rng(0).uniform(0.2, 0.8, len(prior.free)))
        self.probe = prior.motives(np.linspace(-1, 1, len(prior.free)))
        self.attentive = {"buyer_attention": 1.0, "seller_attention": 1.0}

    def values(self, params: MotiveParameters) -> dict[str, Any]:
        sellers = {f"seller_{name}": motives.own_amount(params, name, SELLER) for name in motives.BY_SELLER}
        return {name: value for name, value in vars(params).items() if name != "motives"} | sellers

    def factors(self, params: MotiveParameters) -> list[list[float]]:
        """For the two traders' moods, for each one's type, and for whether the trade is ignored."""
        joint = motives.satisfaction_chances(params)
        buyers = ((False, 1 - params.lenient), (True, 1), (False, params.lenient))
        moods = [joint[buyer, seller] * share for buyer, share in buyers for seller in (False, True)]
        shares = (motives.trait_shares(params, side) for side in (BUYER, SELLER))
        types = [[p * q for p in (1 - r, r) for q in (1 - b, b)] for r, b in shares]
        return [moods, *types, [params.ignored, 1 - params.ignored, 1]]

    def places(self, deal: Sequence[Any]) -> tuple[int, ...]:
        buyer, seller = deal[0].traits
        mood = 2 * (buyer.satisfied + buyer.lenient) + seller.satisfied
        opening = 0 if IGNORED in deal else 1 if NOTICED in deal else 2
        return mood, 2 * buyer.reciprocator + buyer.busy, 2 * seller.reciprocator + seller.busy, opening

    def occasion(self, rules: Any, state: Trade) -> Occasion | None:
        return motives.occasion(rules.protocol, state.window, state.traits) if state.window.stage == "rating" else None
