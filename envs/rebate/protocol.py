"""The parameters of Li's (2006) market, what a report transfers, and the state of a listing."""

from typing import NamedTuple, Self

from pydantic import model_validator

from feedback_games.envs.core.bidding import price_grid
from feedback_games.envs.core.parameters import Parameters, amount, count, option, probability, with_default

SELLER_AGENT = "seller_0"
REBATE_MARGIN = 0.05


class ListingParameters(Parameters):
    periods: int = count(5, "The number of periods, each with a buyer of its own.")
    prior: float = probability(0.6, "Chance that the seller is good.")
    discount: float = probability(0.9, "The seller's discount factor per period.")
    report_cost: float = amount(0.05, "What a report costs the buyer, C.", high=10)
    bad_report_cost: float | None = amount(None, "Replaces `report_cost` for bad reports.", high=10)
    always_report: bool | None = option(None, "Whether every buyer must report; by default, only if reports are free.")
    rebates: bool = option(True, "Whether the seller may offer a rebate for a report.")
    rebate: float | None = amount(None, f"The rebate r; by default {REBATE_MARGIN} above the dearer report.", high=10)
    reservation_price: float = amount(0.0, "What a good seller gets in a period in which he doesn't list.")
    identity_fee: float | None = amount(None, "The fee for a new name and a blank record. Without it, names are kept.")
    price_step: float = amount(0.05, "The spacing of the prices that a buyer can bid.", low=0.001, high=1)

    def cost_of_report(self, high_quality: bool) -> float:
        return self.report_cost if high_quality or self.bad_report_cost is None else self.bad_report_cost

    @property
    def must_report(self) -> bool:
        # Li assumes that free reports are made. Left to choose, a buyer would be indifferent.
        free = self.cost_of_report(True) == self.cost_of_report(False) == 0
        return free if self.always_report is None else self.always_report

    @property
    def rebate_paid(self) -> float:
        dearer = max(self.cost_of_report(True), self.cost_of_report(False))
        return dearer + REBATE_MARGIN if self.rebate is None else self.rebate

    def worth(self, high_quality: bool, offered: bool) -> float:
        """What a trade is worth to its buyer, and so what competing buyers would bid for it."""
        return high_quality + offered * max(self.rebate_paid - self.cost_of_report(high_quality), 0)

    @property
    def prices(self) -> dict[str, float]:
        """Each bid's price, by the name of its action."""
        return price_grid([self.worth(high, self.rebates) for high in (True, False)], self.price_step)


class RebateParameters(ListingParameters):
    good_quality: float = probability(0.9, "Chance that a good seller's sale is of high quality, alpha.")
    bad_quality: float = probability(0.4, "Chance that a bad seller's sale is of high quality, beta.")

    @model_validator(mode="after")
    def _good_is_better(self) -> Self:
        if self.bad_quality > self.good_quality:
            raise ValueError(
                f"bad_quality can't be {self.bad_quality}: it must be from 0 up to good_quality, {self.good_quality}."
            )
        return self


class EffortParameters(ListingParameters):
    periods: int = with_default(ListingParameters, "periods", 2)
    prior: float = with_default(ListingParameters, "prior", 0.5)
    report_cost: float = with_default(ListingParameters, "report_cost", 0.0)
    rebates: bool = with_default(ListingParameters, "rebates", False)
    price_step: float = with_default(ListingParameters, "price_step", 0.02)
    effort_cost: float = amount(0.7, "What working costs a bad seller. A good one works for nothing, and always does.")


def report_transfers(offered: bool, rebate: float, cost: float) -> tuple[float, float]:
    """The protocol itself: what a report gives the buyer and the seller, whatever the report says."""
    return offered * rebate - cost, -offered * rebate


class Listing(NamedTuple):
    """The price is forgotten once it is paid, so that the states grow with the records alone."""

    stage: str
    period: int = 0
    good: bool = False
    good_reports: int = 0
    bad_reports: int = 0
    offered: bool | None = None
    high_quality: bool | None = None
    bid: float | None = None  # only while it waits for the quality to be drawn
