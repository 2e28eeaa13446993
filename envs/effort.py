"""Effort (Li, 2006, section 6.2): quality is high exactly when the seller works."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.listings import SELLER, Listing, ListingParameters, Listings
from feedback_games.envs.parameters import amount, with_default
from feedback_games.envs.rules import Behaviour, Step, percent, ratio


class EffortParameters(ListingParameters):
    periods: int = with_default(ListingParameters, "periods", 2)
    prior: float = with_default(ListingParameters, "prior", 0.5)
    report_cost: float = with_default(ListingParameters, "report_cost", 0.0)
    rebates: bool = with_default(ListingParameters, "rebates", False)
    price_step: float = with_default(ListingParameters, "price_step", 0.02)
    effort_cost: float = amount(0.7, "What working costs a bad seller. A good one works for nothing, and always does.")


class Effort(Listings):
    Parameters = EffortParameters
    params: EffortParameters
    statistics: Mapping[str, str] = {
        "first_period_effort": "Chance that a bad seller works in the first period.",
        "last_period_effort": "Chance that a bad seller works in the last period.",
        "effort": "Share of a bad seller's sales on which he works.",
        **Listings.statistics,
    }

    def produce(self, state: Listing) -> Listing:
        return state._replace(stage="bidding", high_quality=True) if state.good else state._replace(stage="working")

    def step(self, state: Listing, move: Any) -> Step:
        if state.stage != "working":
            return super().step(state, move)
        works = move == "work"
        first, last = state.period == 0, state.period == self.params.periods - 1
        events = {"first": first, "works first": first and works, "last": last, "works last": last and works}
        cost = {SELLER: {"effort": -self.params.effort_cost * works}}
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
