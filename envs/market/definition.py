"""The parameters, agents, actions and fields of the market, and of its preset, the marketplace."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

from feedback_games.envs.core.fields import Category, Field, Layout, Number, Strategy, flag
from feedback_games.envs.core.parameters import amount, count, probability, with_default
from feedback_games.envs.core.rules import Behaviour, ratio
from feedback_games.envs.market import statistics
from feedback_games.envs.market.constants import ACTIONS, BUYER_BANDS, PHASES, SELLER_BANDS, VALUES
from feedback_games.envs.market.payoffs import first_best
from feedback_games.envs.market.strategies import Reading, banded_reading, market_strategies, whole_reading
from feedback_games.envs.stages import StagedParameters, check_names, named_apart, parse_with_stage, stage_behaviour

TRADER_FIELDS = (
    Category("phase", PHASES, "What is being decided. In `feedback`, the protocol's fields say more."),
    flag("bad_apple", "For a seller: whether he can cheat."),
    flag("deadbeat", "For a buyer: whether she often gives trouble."),
)
VALUE = Category("value", VALUES, "For a shopper: what the goods are worth to her.")
CHEATED = "For a seller in feedback, where the protocol keeps `went_wrong` from him: whether he cheated."


class SharedParameters(StagedParameters):
    rounds: int = count(200, "Rounds in an episode. Statistics cover the second half.", low=2, high=100_000)
    patience: float = amount(
        0.98, "Chance that a trader stays for another round. A newcomer takes a free seat.", high=0.999
    )
    bad_apples: float = probability(0.3, "Share of would-be sellers who can cheat.")
    accidents: float = probability(0.1, "Chance that a delivery goes wrong.")
    delivery_cost: float = amount(0.5, "What delivering costs, and so what cheating saves. The price is 1.")
    bad_apple_cost: float = amount(0.0, "What delivering costs a bad apple on top of that.")
    commission: float = probability(0.05, "The platform's share of the price.")
    listing_fee: float = amount(0.2, "What a seller pays the platform for each round.")
    entry_fee: float = amount(0.0, "What a seller pays the platform for his first name, and for each new one.")
    deadbeats: float = probability(0.15, "Share of buyers who often give trouble.")
    deadbeat_trouble: float = probability(0.7, "Chance that such a buyer leaves the seller dissatisfied.")
    buyer_trouble: float = probability(0.05, "Chance that another buyer does.")
    trouble_cost: float = amount(1.0, "What that costs the seller.")
    stoning: float = amount(
        0.0, "What a let-down buyer suffers unless her complaint stands, if the seller has a recent one."
    )


class MarketParameters(SharedParameters):
    sellers: int = count(20, "Sellers' seats.", high=100_000)
    buyers: int = count(100, "Buyers' seats. Each buyer meets one seller a round.", high=1_000_000)
    recent: int = count(5, "How many of a seller's latest ratings count as recent.")
    scripted_sellers: float = probability(0.0, "Share of sellers' seats in the role `scripted_seller`.")
    scripted_buyers: float = probability(0.0, "Share of buyers' seats in the role `scripted_buyer`.")


class MarketplaceParameters(SharedParameters):
    rounds: int = with_default(SharedParameters, "rounds", 400)
    listing_fee: float = with_default(SharedParameters, "listing_fee", 0.04)
    seats: int = count(100, "Seats on each side, in simulation. The exact check is for very many.", high=100_000)
    seller_memory: int = count(6, "The most ratings that a seller's record holds.", high=30)
    buyer_memory: int = count(2, "The most ratings that a buyer's record holds.", high=30)
    motive_scale: float = amount(0.2, "What one unit of the rating game's payoffs is worth, at a price of 1.")


class Market:
    """The market's description, with the attributes of `Rules` that name things. The engine plays it."""

    Parameters: type[SharedParameters] = MarketParameters
    name = "market"
    solvable = False
    statistics: Mapping[str, str] = statistics.MEANINGS
    headline: Sequence[str] = ()
    signature: Sequence[str] = ("cheating", "trust", "feedback", "bad_trades_on_record")
    feedback_fields: Sequence[Field] = (
        flag("went_wrong", "For a seller, in feedback: whether the buyer was let down."),
        flag("stone", "For a buyer, in feedback: whether silence would cost her `stoning`."),
    )

    def __init__(self, **parameters: Any) -> None:
        self.params, stage = parse_with_stage(self.Parameters, parameters)
        terms = Category("terms", tuple(stage.terms()), "What the listing says about feedback.")
        cheated = () if stage.tells_seller else (flag("cheated", CHEATED),)
        fields = (*TRADER_FIELDS, *self._record_fields(), terms, VALUE, *self.feedback_fields, *cheated)
        check_names(stage, "the market", ACTIONS, [field.name for field in fields])
        self.stage, self.warnings = stage, stage.warnings
        self.seats = {role: number for role, number in self._seats() if number}
        self.roles = tuple(self.seats)
        self.actions, self.fields = (*ACTIONS, *stage.actions), (*fields, *stage.fields)
        self.layout = Layout(self.fields, self.actions)
        self.statistics = {**self.statistics, **named_apart(stage.statistics, self.statistics)}
        self._read: Callable[[Any], Reading] = banded_reading

    @property
    def settings(self) -> dict[str, Any]:
        """The numbers that the engine reads."""
        unlimited = {"seller_memory": 0, "buyer_memory": 0}
        return {**dict(self.params), "marketplace": False, "newcomer_below": 3, "veteran_from": 10, **unlimited}

    @cached_property
    def agents(self) -> tuple[str, ...]:
        return tuple(f"{role}_{number}" for role, seats in self.seats.items() for number in range(seats))

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        """The market's own statistics, and then the protocol's."""
        own = statistics.behaviour(events, 1 - self.params.bad_apples, 1 - self.params.accidents)
        of_protocol = stage_behaviour(self.stage, events, events.get("trades", 0.0))
        return dict.fromkeys(type(self).statistics) | own | named_apart(of_protocol, type(self).statistics)

    def summary(self, found: Behaviour) -> dict[str, str]:
        return statistics.summary(found) | ({"protocol": self.stage.caveat} if self.stage.caveat else {})

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        return market_strategies(side_of(role), self.stage.named_strategies(side_of(role)), self._read)

    def named_profiles(self) -> dict[str, Strategy]:
        return {}

    def _seats(self) -> Iterator[tuple[str, int]]:
        settings = self.settings
        for side in ("seller", "buyer"):
            scripted = round(settings.get(f"scripted_{side}s", 0) * settings[f"{side}s"])
            yield side, settings[f"{side}s"] - scripted
            yield f"scripted_{side}", scripted

    def _record_fields(self) -> tuple[Field, ...]:
        return (
            Category("seller_ratings", SELLER_BANDS[0], "The seller has at least this many ratings."),
            Category("seller_problems", SELLER_BANDS[1], "At most this percentage of them are problems."),
            flag("recent_problem", "Whether one of his recent ratings is."),
            Category("buyer_ratings", BUYER_BANDS[0], "The buyer has at least this many ratings."),
            Category("buyer_problems", BUYER_BANDS[1], "At most this percentage of them are problems."),
        )


class Marketplace(Market):
    """The market with finite records that are shown whole, and one meeting a seat in each round.

    A record is all that there is to know of a trader, so each faces a finite decision process.
    """

    Parameters = MarketplaceParameters
    name = "marketplace"
    solvable = True
    statistics = statistics.MEANINGS | statistics.IN_MARKETPLACE
    signature = ("cheating", "trade", "new_names", "bad_apple_entry", "bad_trades_on_record")
    pictured = ("phase", "bad_apple", "went_wrong")
    feedback_fields = (flag("went_wrong", "In feedback: whether the buyer was let down."),)

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.stage.compact = True
        self._read = partial(whole_reading, stoning=self.params.stoning > 0)

    @property
    def settings(self) -> dict[str, Any]:
        params = self.params
        limits = {"recent": 1, "newcomer_below": 1, "veteran_from": params.seller_memory}
        return {**dict(params), "marketplace": True, "sellers": params.seats, "buyers": params.seats, **limits}

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        found = super().behaviour(events)
        welfare = sum(found[name] or 0.0 for name in statistics.SURPLUSES)
        trust = ratio(events.get("purchases", 0.0), events.get("meetings", 0.0))
        return found | {"trust": trust, "welfare": welfare, "efficiency": ratio(welfare, first_best(self.params))}

    def closed_forms(self) -> dict[str, float | None]:
        return {"first_best_welfare": first_best(self.params)}

    def _record_fields(self) -> tuple[Field, ...]:
        return tuple(
            Number(f"{side}_{kind}", getattr(self.params, f"{side}_memory"), f"The {kind} on the {side}'s record.")
            for side in ("seller", "buyer")
            for kind in ("positives", "negatives")
        )


def side_of(role: str) -> str:
    return role.rpartition("_")[2]
