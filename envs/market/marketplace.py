"""The market with finite records that are shown whole, and one meeting a seat in each round."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from feedback_games.envs.core.fields import Field, Number, flag
from feedback_games.envs.core.parameters import amount, count, with_default
from feedback_games.envs.core.rules import Behaviour, ratio
from feedback_games.envs.market import statistics
from feedback_games.envs.market.constants import VALUES
from feedback_games.envs.market.definition import Market, SharedParameters
from feedback_games.envs.market.payoffs import honest_surplus
from feedback_games.envs.market.strategies import Reading, whole_reading

MEANINGS = {
    "trust": "Share of shoppers who choose to buy, of those who meet a seller.",
    "newcomer_dues": "Share of sales that a good apple loses with a blank record, against a full one.",
    "welfare": "Both sides' surplus and the platform's revenue, per shopper.",
    "efficiency": "That, as a share of the first best.",
}
WORTH = {
    f"{side}_{name}": f"What a {kind} {verb} the {side}, over all trades. Only from the exact check."
    for side in ("seller", "buyer")
    for name, kind, verb in (("gain", "positive", "is worth to"), ("loss", "negative", "costs"))
}


class MarketplaceParameters(SharedParameters):
    rounds: int = with_default(SharedParameters, "rounds", 400)
    listing_fee: float = with_default(SharedParameters, "listing_fee", 0.04)
    seats: int = count(100, "Seats on each side, in simulation. The exact check is for very many.", high=100_000)
    seller_memory: int = count(6, "The most ratings that a seller's record holds.", high=30)
    buyer_memory: int = count(2, "The most ratings that a buyer's record holds.", high=30)
    motive_scale: float = amount(0.2, "What one unit of the rating game's payoffs is worth, at a price of 1.")


class Marketplace(Market):
    """A record is all that there is to know of a trader, so each faces a finite decision process."""

    Parameters = MarketplaceParameters
    name = "marketplace"
    statistics = Market.statistics | MEANINGS | WORTH  # type: ignore[operator]
    signature = ("cheating", "trade", "new_names", "bad_apple_entry", "bad_trades_on_record")
    pictured = ("phase", "bad_apple", "went_wrong")

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.stage.compact = True

    @property
    def settings(self) -> dict[str, Any]:
        params = self.params
        limits = {"recent": 1, "newcomer_below": 1, "veteran_from": params.seller_memory}
        return {**dict(params), "marketplace": True, "sellers": params.seats, "buyers": params.seats, **limits}

    def _behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        found = super()._behaviour(events)
        welfare = sum(found[name] or 0.0 for name in statistics.SURPLUSES)
        trust = ratio(events.get("purchases", 0.0), events.get("meetings", 0.0))
        own = {"trust": trust, "welfare": welfare, "efficiency": ratio(welfare, self.first_best())}
        return found | own | dict.fromkeys(WORTH)

    def first_best(self) -> float:
        """Welfare if every seat lists, nobody cheats, and just those trades happen that are worth their costs."""
        p = self.params
        buyers = ((1 - p.deadbeats, p.buyer_trouble), (p.deadbeats, p.deadbeat_trouble))
        gains = (share * max(honest_surplus(p, value, trouble), 0) for share, trouble in buyers for value in VALUES)
        return float(sum(gains) / len(VALUES))

    def closed_forms(self) -> dict[str, float | None]:
        return {"first_best_welfare": self.first_best()}

    def _reading(self) -> Callable[[Any], Reading]:
        return partial(whole_reading, stoning=self.params.stoning > 0)

    def _seats(self) -> dict[str, int]:
        return dict.fromkeys(("seller", "buyer"), self.params.seats)

    def _record_fields(self) -> tuple[Field, ...]:
        return tuple(
            Number(f"{side}_{kind}", getattr(self.params, f"{side}_memory"), f"The {kind} on the {side}'s record.")
            for side in ("seller", "buyer")
            for kind in ("positives", "negatives")
        )

    def _feedback_fields(self) -> tuple[Field, ...]:
        return (flag("went_wrong", "In feedback: whether the buyer was let down."),)
