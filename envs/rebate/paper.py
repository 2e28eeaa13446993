"""Li's (2006) closed forms for rebates, identities and effort, and her equilibria as strategies."""

from typing import Any

from feedback_games.envs.core.fields import Choice, Strategy, bound
from feedback_games.envs.ledger import posterior
from feedback_games.envs.rebate.protocol import EffortParameters, ListingParameters, RebateParameters


def belief(params: RebateParameters, good_reports: int, bad_reports: int) -> float:
    """Equation 2."""
    return posterior(good_reports, bad_reports, params.prior, params.good_quality, params.bad_quality)


def price(params: RebateParameters, believed_good: float) -> float:
    """Equation 1."""
    return believed_good * params.good_quality + (1 - believed_good) * params.bad_quality


def pooling_threshold(params: RebateParameters) -> float:
    """Proposition 5.2: the reporting cost below which sellers offer rebates."""
    return (1 - params.prior) * (params.good_quality - params.bad_quality)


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


def identity_fee(params: RebateParameters) -> float | None:
    """Proposition 6.1: a bad seller's expected loss of price over one report."""
    prior, first = params.prior, price(params, params.prior)
    spread = params.good_quality - params.bad_quality
    return prior**2 * (1 - prior) * spread**3 / (first * (1 - first)) if 0 < first < 1 else None


def rebate_theory(params: RebateParameters) -> dict[str, float | None]:
    first = price(params, params.prior)
    return {
        "first_price": first,
        "pooling_threshold": pooling_threshold(params),
        "horizon_threshold": horizon_threshold(params),
        "identity_fee": identity_fee(params),
        "new_name_gain": first - price(params, belief(params, 0, 1)),
    }


def paper_effort_threshold(params: EffortParameters) -> float:
    """Section 6.2: the cost below which the paper has a bad seller work."""
    return 1 - (1 - params.discount) * params.prior


def first_period_effort(params: EffortParameters) -> float:
    """Ours: the equilibrium of two periods, where a good report is worth the posterior that it leads to."""
    cost, discount, prior = params.effort_cost, params.discount, params.prior
    if cost <= discount * prior:
        return 1.0
    return 0.0 if cost >= discount else (discount * prior / cost - prior) / (1 - prior)


def effort_theory(params: EffortParameters) -> dict[str, float | None]:
    return {
        "first_period_effort": first_period_effort(params) if _plain_two_periods(params) else None,
        "paper_first_period_effort": float(params.effort_cost < paper_effort_threshold(params) and params.periods > 1),
        "paper_effort_threshold": paper_effort_threshold(params),
        "always_works_below": params.discount * params.prior,
        "never_works_above": params.discount,
    }


def _plain_two_periods(params: EffortParameters) -> bool:
    extras = params.rebates or params.reservation_price > 0 or params.identity_fee is not None
    return params.periods == 2 and params.must_report and not extras


def _bid(params: ListingParameters, quality: float, offered: bool) -> Choice:
    """Bid the expected worth. Between two prices, mix so that the seller gets it on average."""
    worth = quality * params.worth(True, offered) + (1 - quality) * params.worth(False, offered)
    names, steps = list(params.prices), worth / params.price_step
    below = min(int(steps + 1e-9), len(names) - 2)
    share = min(max(steps - below, 0.0), 1.0)
    return {names[below]: 1 - share, names[below + 1]: share}


def _routine(params: ListingParameters, seen: Any, offers: bool) -> Choice:
    """What these profiles share: names are kept, and a buyer reports when it pays."""
    if seen.stage == "reporting":
        pays = seen.rebate_offered * params.rebate_paid >= params.cost_of_report(seen.high_quality)
        return {"report" if pays else "stay_silent": 1.0}
    if seen.stage == "listing":
        return {"list_with_rebate" if offers and params.rebates else "list": 1.0}
    return {"keep_name": 1.0}


def _offers(params: RebateParameters, good_offers: bool, bad_offers: bool, seen: Any) -> Choice:
    if seen.stage != "bidding":
        return _routine(params, seen, good_offers if seen.good else bad_offers)
    fits_good, fits_bad = (seen.rebate_offered == (o and params.rebates) for o in (good_offers, bad_offers))
    # An offer that neither type should make is taken for a bad seller's, as in section 5.3.
    believed = belief(params, seen.good_reports, seen.bad_reports) if fits_good and fits_bad else float(fits_good)
    return _bid(params, price(params, believed), seen.rebate_offered)


def rebate_profiles(params: RebateParameters) -> dict[str, Strategy]:
    return {
        "pooling": bound(_offers, params, True, True),
        "no_rebates": bound(_offers, params, False, False),
        "separating": bound(_offers, params, True, False),
        "reverse_separating": bound(_offers, params, False, True),
    }


def _works(params: EffortParameters, early_effort: float, seen: Any) -> Choice:
    works = early_effort if seen.period < params.periods - 1 and not seen.bad_reports else 0.0
    if seen.stage == "working":
        return {"work": works, "shirk": 1 - works}
    if seen.stage != "bidding":
        return _routine(params, seen, True)
    believed = 0.0 if seen.bad_reports else posterior(seen.good_reports, 0, params.prior, 1.0, early_effort)
    return _bid(params, believed + (1 - believed) * works, seen.rebate_offered)


def effort_profiles(params: EffortParameters) -> dict[str, Strategy]:
    efforts = {"paper": float(params.effort_cost < paper_effort_threshold(params))}
    efforts |= {"two_period": first_period_effort(params)} if _plain_two_periods(params) else {}
    return {name: bound(_works, params, effort) for name, effort in efforts.items()}
