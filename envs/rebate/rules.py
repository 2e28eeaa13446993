"""Rebates for feedback (Li, 2006, sections 4 to 6.1): nature draws the quality, by the seller's type."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.core.fields import Strategy
from feedback_games.envs.core.rules import Step
from feedback_games.envs.core.words import Words, share
from feedback_games.envs.rebate import paper, words
from feedback_games.envs.rebate.base import SellerAndBuyers
from feedback_games.envs.rebate.market_stage import RebateStage
from feedback_games.envs.rebate.protocol import Listing, RebateParameters


class Rebate(SellerAndBuyers):
    """The quality is drawn after the bid, as in Li's paper, so a surprised buyer can doubt only the seller's type."""

    Parameters = RebateParameters
    params: RebateParameters
    market_stage = RebateStage

    def chances(self, state: Listing) -> Mapping[Any, float]:
        if state.stage == "type":
            return super().chances(state)
        quality = self.params.good_quality if state.good else self.params.bad_quality
        return {True: quality, False: 1 - quality}

    def produce(self, state: Listing) -> Listing:
        return state._replace(stage="bidding")

    def step(self, state: Listing, move: Any) -> Step:
        if state.stage == "bidding":
            return Step(state._replace(stage="quality", bid=self.prices[move]))
        if state.stage == "quality":
            return self.pay(state._replace(high_quality=move, bid=None), state.bid or 0.0)
        return super().step(state, move)

    def size(self) -> int:
        return super().size() * 3 // 2

    def in_words(self, role: str) -> Words:
        good, bad = share(self.params.good_quality), share(self.params.bad_quality)
        quality = f"Quality is high in {good} of a good seller's sales, and in {bad} of a bad one's."
        return words.in_words(self.params, role, quality)

    def named_profiles(self) -> dict[str, Strategy]:
        return paper.rebate_profiles(self.params)

    def closed_forms(self) -> dict[str, float | None]:
        return paper.rebate_theory(self.params)
