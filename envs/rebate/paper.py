"""Li's (2006) model of rebates, identities and effort: its parameters, closed forms and equilibria."""

from typing import Any, Self

from pydantic import model_validator

from feedback_games.envs.core.bidding import price_grid
from feedback_games.envs.core.fields import Choice
from feedback_games.envs.core.parameters import Parameters, amount, count, option, probability, with_default
from feedback_games.envs.ledger import posterior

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
        good, bad = self.good_quality, self.bad_quality
        if bad > good:
            raise ValueError(f"bad_quality can't be {bad}: it must be from 0 up to good_quality, {good}.")
        return self


class EffortParameters(ListingParameters):
    periods: int = with_default(ListingParameters, "periods", 2)
    prior: float = with_default(ListingParameters, "prior", 0.5)
    report_cost: float = with_default(ListingParameters, "report_cost", 0.0)
    rebates: bool = with_default(ListingParameters, "rebates", False)
    price_step: float = with_default(ListingParameters, "price_step", 0.02)
    effort_cost: float = amount(0.7, "What working costs a bad seller. A good one works for nothing, and always does.")


def belief(params: RebateParameters, good_reports: int, bad_reports: int) -> float:
    """Equation 2."""
    return posterior(good_reports, bad_reports, params.prior, params.good_quality, params.bad_quality)


def price(params: RebateParameters, believed_good: float) -> float:
    """Equation 1."""
    return believed_good * params.good_quality + (1 - believed_good) * params.bad_quality


def horizon_threshold(params: RebateParameters) -> float:
    """Ours: Proposition 5.2's own comparison, for this horizon and discount factor.

    A good seller who always offers a rebate is paid the Bayesian price less C, against the prior's price
    in a market without reports. The paper sets the Bayesian price to its limit from the first period on.
    """
    chances, gained, time = [1.0], 0.0, 0.0  # chances[k]: of k good reports so far
    for period in range(params.periods):
        expected = sum(p * price(params, belief(params, k, period - k)) for k, p in enumerate(chances))
        gained += params.discount**period * (expected - price(params, params.prior))
        time += params.discount**period
        quality = params.good_quality
        chances = [a * (1 - quality) + b * quality for a, b in zip([*chances, 0], [0, *chances], strict=True)]
    return gained / time


def rebate_theory(params: RebateParameters) -> dict[str, float | None]:
    prior, first, spread = params.prior, price(params, params.prior), params.good_quality - params.bad_quality
    return {
        "first_price": first,
        "pooling_threshold": (1 - prior) * spread,  # Proposition 5.2: sellers offer rebates if reports cost less
        "horizon_threshold": horizon_threshold(params),
        # Proposition 6.1: a bad seller's expected loss of price over one report.
        "identity_fee": prior**2 * (1 - prior) * spread**3 / (first * (1 - first)) if 0 < first < 1 else None,
        "new_name_gain": first - price(params, belief(params, 0, 1)),
    }


def paper_effort_threshold(params: EffortParameters) -> float:
    """Section 6.2: the cost below which the paper has a bad seller work."""
    return 1 - (1 - params.discount) * params.prior


def two_period_effort(params: EffortParameters) -> float | None:
    """Ours: the equilibrium of two plain periods, where a good report is worth the posterior that it leads to."""
    extras = params.rebates or params.reservation_price > 0 or params.identity_fee is not None
    if params.periods != 2 or not params.must_report or extras:
        return None
    cost, discount, prior = params.effort_cost, params.discount, params.prior
    if cost <= discount * prior:
        return 1.0
    return 0.0 if cost >= discount else (discount * prior / cost - prior) / (1 - prior)


def effort_theory(params: EffortParameters) -> dict[str, float | None]:
    return {
        "first_period_effort": two_period_effort(params),
        "paper_first_period_effort": float(params.effort_cost < paper_effort_threshold(params) and params.periods > 1),
        "paper_effort_threshold": paper_effort_threshold(params),
        "always_works_below": params.discount * params.prior,
        "never_works_above": params.discount,
    }


def _bid(params: ListingParameters, quality: float, offered: bool) -> Choice:
    """Bid the expected worth. Between two prices, mix so that the seller gets it on average."""
    worth = quality * params.worth(True, offered) + (1 - quality) * params.worth(False, offered)
    names, steps = list(params.prices), worth / params.price_step
    below = min(int(steps + 1e-9), len(names) - 2)
    share = min(max(steps - below, 0.0), 1.0)
    return {names[below]: 1 - share, names[below + 1]: share}


def _routine(params: ListingParameters, seen: Any, offering: bool) -> Choice:
    """What these profiles share: names are kept, and a buyer reports when it pays."""
    if seen.stage == "reporting":
        pays = seen.rebate_offered * params.rebate_paid >= params.cost_of_report(seen.high_quality)
        return {"report" if pays else "stay_silent": 1.0}
    if seen.stage == "listing":
        return {"list_with_rebate" if offering and params.rebates else "list": 1.0}
    return {"keep_name": 1.0}


def offers(params: RebateParameters, good_offers: bool, bad_offers: bool, seen: Any) -> Choice:
    """Each type of seller always offers a rebate or never, and buyers bid as if they knew which."""
    if seen.stage != "bidding":
        return _routine(params, seen, good_offers if seen.good else bad_offers)
    fits_good, fits_bad = (seen.rebate_offered == (o and params.rebates) for o in (good_offers, bad_offers))
    # An offer that neither type should make is taken for a bad seller's, as in section 5.3.
    believed = belief(params, seen.good_reports, seen.bad_reports) if fits_good and fits_bad else float(fits_good)
    return _bid(params, price(params, believed), seen.rebate_offered)


def works(params: EffortParameters, early_effort: float, seen: Any) -> Choice:
    """A bad seller works with this chance until the last period or a bad report, and buyers expect that."""
    effort = early_effort if seen.period < params.periods - 1 and not seen.bad_reports else 0.0
    if seen.stage == "working":
        return {"work": effort, "shirk": 1 - effort}
    if seen.stage != "bidding":
        return _routine(params, seen, True)
    believed = 0.0 if seen.bad_reports else posterior(seen.good_reports, 0, params.prior, 1.0, early_effort)
    return _bid(params, believed + (1 - believed) * effort, seen.rebate_offered)
