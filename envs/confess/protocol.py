"""CONFESS's parameters, the platform's ruling, and the state of a round."""

from typing import Annotated, NamedTuple, Self

import pydantic
from pydantic import model_validator

from feedback_games.envs.core.parameters import MAX_AMOUNT, Parameters, amount, count, probability
from feedback_games.envs.core.rules import MAX_ENDLESS_DISCOUNT

SELLER_AGENT = "seller_0"
Positives = Annotated[
    tuple[Annotated[float, pydantic.Field(gt=0, le=MAX_AMOUNT)], ...], pydantic.Field(min_length=1, max_length=50)
]


class ConfessParameters(Parameters):
    value: float = amount(140.0, "The price of a trade, v.", low=0.01)
    values: Positives | None = pydantic.Field(None, description="Prices to draw from each round, in place of `value`.")
    value_weights: Positives | None = pydantic.Field(None, description="Their relative chances; equal by default.")
    seller_margin: float = probability(0.95, "The seller's profit on an honest trade, as a share of the price.")
    buyer_margin: float = probability(0.2, "The buyer's profit on an honest trade, as a share of the price.")
    buyer_discount: float = amount(0.7, "The buyer's discount factor per round.", 0.001, MAX_ENDLESS_DISCOUNT)
    seller_discount: float = amount(0.95, "The seller's discount factor per round.", 0.001, MAX_ENDLESS_DISCOUNT)
    outside_premium: float = probability(0.1, "What a trusted shop charges extra, as a share of the price.")
    reputation_loss: float = amount(25.0, "How much worse cheating with a negative is than shipping with a positive.")
    seller_fine: float = amount(1.0, "The seller's deposit, lost in a dispute.")
    buyer_fine: float = amount(20.0, "The buyer's deposit, lost in a dispute.")
    committed: float = probability(
        0.0, "Chance that a buyer always tells the truth and stays. The seller can't see it."
    )
    rounds: int | None = count(None, "The number of rounds, known to both. Without it the game is endless.")
    signal: float = probability(0.0, "Chance that a public signal, with no effect of its own, is on in a round.")
    mistakes: float = probability(0.0, "Chance that a shipment is lost, without the seller's knowledge.")
    memory: int = count(8, "How many of the current buyer's disputes the two keep count of.", low=0)

    @model_validator(mode="after")
    def _weights_match(self) -> Self:
        if self.value_weights is not None and len(self.value_weights) != len(self.values or ()):
            raise ValueError("value_weights must have one weight for each of values.")
        return self

    @property
    def prices(self) -> dict[float, float]:
        """Each price with its probability."""
        values = self.values or (self.value,)
        weights = self.value_weights or (1.0,) * len(values)
        return {v: sum(w for u, w in zip(values, weights, strict=True) if u == v) / sum(weights) for v in values}

    @property
    def mean_price(self) -> float:
        return sum(price * chance for price, chance in self.prices.items())

    @property
    def tolerable_cheating(self) -> float:
        """Equation 4: the share of lies at which a cheated buyer would as soon leave as confirm."""
        patience, price = self.buyer_discount, self.mean_price
        slack = (1 - patience) * self.buyer_fine + patience * price * self.outside_premium
        return min(slack / (patience * price * (1 + self.buyer_margin)), 1.0)


class Ruling(NamedTuple):
    """What the platform does with the two reports. It keeps what it doesn't refund of the deposits."""

    positive: bool
    seller_fine: float
    buyer_fine: float


def ruling(claims: bool, confirms: bool, seller_fine: float, buyer_fine: float) -> Ruling:
    """The protocol itself. The buyer is only asked after a claim."""
    if claims and not confirms:
        return Ruling(False, seller_fine, buyer_fine)
    return Ruling(claims, 0.0, 0.0)


class Round(NamedTuple):
    stage: str = "arrival"  # then terms, shipping, transit, reporting, answering or deciding; at last over
    round: int = 0  # stays 0 in an endless game
    buyer: int = 0  # the round in which the current buyer arrived
    committed: bool = False
    disputes: int = 0
    lied: bool = False  # she knows that she has misreported
    caught: bool = False  # he knows it too
    price: float | None = None
    signal: bool | None = None
    shipped: bool | None = None
    arrived: bool | None = None
