"""Effort (Li, 2006, section 6.2): quality is high exactly when the seller works."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.core.fields import Strategy
from feedback_games.envs.core.rules import Behaviour, Step, percent, ratio
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.core.words import Words
from feedback_games.envs.rebate import paper, words
from feedback_games.envs.rebate.base import SellerAndBuyers
from feedback_games.envs.rebate.protocol import SELLER_AGENT, EffortParameters, Listing


class Effort(SellerAndBuyers):
    Parameters = EffortParameters
    params: EffortParameters
    statistics: Mapping[str, str] = {
        "first_period_effort": "Chance that a bad seller works in the first period.",
        "last_period_effort": "Chance that a bad seller works in the last period.",
        "effort": "Share of a bad seller's sales on which he works.",
        **SellerAndBuyers.statistics,
    }

    def produce(self, state: Listing) -> Listing:
        return state._replace(stage="bidding", high_quality=True) if state.good else state._replace(stage="working")

    def step(self, state: Listing, move: Any) -> Step:
        if state.stage != "working":
            return super().step(state, move)
        works = move == "work"
        first, last = state.period == 0, state.period == self.params.periods - 1
        events = {"first": first, "works first": first and works, "last": last, "works last": last and works}
        cost = {SELLER_AGENT: {"effort": -self.params.effort_cost * works}}
        return Step(state._replace(stage="bidding", high_quality=works), cost, events | {"works": works})

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        return {
            "first_period_effort": ratio(events["works first"], events["first"]),
            "last_period_effort": ratio(events["works last"], events["last"]),
            "effort": ratio(events["works"], events["sales by bad"]),
            **super().behaviour(events),
        }

    def summary(self, found: Behaviour) -> dict[str, str]:
        first, last = percent(found["first_period_effort"]), percent(found["last_period_effort"])
        works = f"A bad seller works {first} of the time in the first period, and {last} in the last."
        shared = super().summary(found)
        return shared | {"seller": f"{works} {shared['seller']}" if self.params.rebates else works}

    def in_words(self, role: str) -> Words:
        quality = "Quality is high if the seller works, which buyers don't see before they bid. A good one always does."
        return words.in_words(self.params, role, quality, self.params.effort_cost)

    def named_profiles(self) -> dict[str, Strategy]:
        return paper.effort_profiles(self.params)

    def named_tactics(self) -> dict[str, Tactic]:
        return {"shirking": Tactic("seller", ("shirk",), meaning="He doesn't work."), **super().named_tactics()}

    def closed_forms(self) -> dict[str, float | None]:
        return paper.effort_theory(self.params)
