"""The market's parameters, agents, actions and fields."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from feedback_games.envs.core.fields import Category, Field, Layout, Strategy, flag
from feedback_games.envs.core.market_stage import Counted
from feedback_games.envs.core.parameters import amount, count, probability
from feedback_games.envs.core.rules import Behaviour
from feedback_games.envs.market import statistics
from feedback_games.envs.market.constants import ACTIONS, BUYER_BANDS, PHASES, SELLER_BANDS, VALUES
from feedback_games.envs.market.strategies import Reading, banded_reading, market_strategies
from feedback_games.envs.stages import StagedParameters, check_names, named_apart, parse_with_stage, stage_behaviour

CHEATED = flag(
    "cheated", "For a seller in feedback, where the protocol keeps `went_wrong` from him: whether he cheated."
)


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


class Market:
    """The market's description, with the attributes of `Rules` that name things. The engine plays it."""

    Parameters: type[SharedParameters] = MarketParameters
    name = "market"
    statistics: Mapping[str, str] = statistics.MEANINGS
    headline: Sequence[str] = ()
    signature: Sequence[str] = ("cheating", "trust", "feedback", "bad_trades_on_record")

    def __init__(self, **parameters: Any) -> None:
        self.params, self.stage = parse_with_stage(self.Parameters, parameters)
        cheated = [CHEATED] * (not self.stage.tells_seller)
        check_names(self.stage, "the market", ACTIONS, [field.name for field in (*self._fields(()), *cheated)])
        self.seats = {role: number for role, number in self._seats().items() if number}  # sellers first
        self.warnings = self.stage.warnings
        self.roles = tuple(self.seats)
        self.actions = (*ACTIONS, *self.stage.actions)
        self.fields = (*self._fields(tuple(self.stage.terms())), *cheated, *self.stage.fields)
        self.layout = Layout(self.fields, self.actions)
        self.statistics = {**self.statistics, **named_apart(self.stage.statistics, self.statistics)}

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
        of_protocol = stage_behaviour(self.stage, events, events.get("trades", 0.0))
        return self._behaviour(events) | named_apart(of_protocol, type(self).statistics)

    def summary(self, found: Behaviour) -> dict[str, str]:
        return statistics.summary(found) | ({"protocol": self.stage.caveat} if self.stage.caveat else {})

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        side = role.rpartition("_")[2]
        return market_strategies(side, self.stage.named_strategies(side), self._reading())

    def named_profiles(self) -> dict[str, Strategy]:
        return {}

    def _behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        market_events = {key: total for key, total in events.items() if not isinstance(key, Counted)}
        return statistics.behaviour(market_events, 1 - self.params.bad_apples, 1 - self.params.accidents)

    def _reading(self) -> Callable[[Any], Reading]:
        return banded_reading

    def _seats(self) -> dict[str, int]:
        params = self.params
        sellers, buyers = round(params.scripted_sellers * params.sellers), round(params.scripted_buyers * params.buyers)
        return {
            "seller": params.sellers - sellers,
            "scripted_seller": sellers,
            "buyer": params.buyers - buyers,
            "scripted_buyer": buyers,
        }

    def _fields(self, terms: Sequence[str]) -> tuple[Field, ...]:
        return (
            Category("phase", PHASES, "What is being decided. In `feedback`, the protocol's fields say more."),
            flag("bad_apple", "For a seller: whether he can cheat."),
            flag("deadbeat", "For a buyer: whether she often gives trouble."),
            *self._record_fields(),
            Category("terms", terms, "What the listing says about feedback."),
            Category("value", VALUES, "For a shopper: what the goods are worth to her."),
            *self._feedback_fields(),
        )

    def _record_fields(self) -> tuple[Field, ...]:
        return (
            Category("seller_ratings", SELLER_BANDS[0], "The seller has at least this many ratings."),
            Category("seller_problems", SELLER_BANDS[1], "At most this percentage of them are problems."),
            flag("recent_problem", "Whether one of his recent ratings is."),
            Category("buyer_ratings", BUYER_BANDS[0], "The buyer has at least this many ratings."),
            Category("buyer_problems", BUYER_BANDS[1], "At most this percentage of them are problems."),
        )

    def _feedback_fields(self) -> tuple[Field, ...]:
        return (
            flag("went_wrong", "For a seller, in feedback: whether the buyer was let down."),
            flag("stone", "For a buyer, in feedback: whether silence would cost her `stoning`."),
        )
