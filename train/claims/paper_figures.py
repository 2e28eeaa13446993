"""The figures of the claims that follow from a paper's formulas or data alone."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.stats import binom, geom

from feedback_games.envs import Ledger, make_rules
from feedback_games.envs.expectation.paper import score
from feedback_games.envs.ledger import risk
from feedback_games.envs.rating.paper import ebay_1999
from feedback_games.envs.rebate import paper as li


@cache
def facts() -> dict[str, Any]:
    params, example = make_rules("rebate").params, make_rules("expectation").closed_forms()
    prices = [li.price(params, li.belief(params, good, 100 - good)) for good in range(101)]
    first_price = li.price(params, params.prior)
    hotel = make_rules("confess")
    later = hotel.params.seller_discount  # the weight of all rounds but the first
    sellers = {"A": (18, 27), "B": (10, 9), "C": (21, 13)}  # Li's Table 1: positives and negatives
    rankings = set()
    for up, down in ((1, 1), (0, 1), (1, 0)):  # which kinds of rating are given
        net = {name: _ledger([1] * up * good + [-1] * down * bad).score("s") for name, (good, bad) in sellers.items()}
        rankings.add(tuple(sorted(net, key=net.__getitem__)))
    averages = {_ledger([1] * 11, [5] * 10 + [last]).detailed("s", 0)["description"] for last in range(1, 6)}
    return {
        "buyers_rated": ebay_1999()["buyer_rates"],
        "good_price_after_100": float(binom.pmf(range(101), 100, params.good_quality) @ prices),
        "bad_price_after_100": float(binom.pmf(range(101), 100, params.bad_quality) @ prices),
        **{f"trusted_offer_{cost}": params.good_quality - cost - first_price for cost in (0.05, 0.15)},
        "bound_after_first_round": 1 - later + later * (hotel.closed_forms()["max_false_reports"] or 0),
        "least_dominating_loss": _least_dominating_loss(hotel.params),
        **_offer_bounds(make_rules("rebate", prior=0.1, report_cost=0.35).params),
        "endless_offer_margin": _endless_offer_margin(make_rules("rebate", prior=0.05, report_cost=0.4).params),
        "example_grants": 30 / 40,  # of the requests for more than Yang et al.'s evaluator perceived
        "premium_from_praise": _premium(params, params.good_quality, params.bad_quality),
        "premium_from_complaints": _premium(params, 1 - params.good_quality, 1 - params.bad_quality),
        "rankings": len(rankings),
        "misprinted_score": score(-1, -2),
        "example_margin": (example["example_truth"] or 0) - (example["example_overstating"] or 0),
        "readable_stars": len(averages),
        **{f"risk_{good}_{bad}": float(risk(good, bad)) for good, bad in ((0, 0), (100, 0), (100, 3))},
    }


def _least_dominating_loss(params: Any, committed: float = 0.26, pause: int = 3) -> float:
    """What any equilibrium destroys that pays the seller as much as biding his time does, in papers/confess.py.

    He can beat honest trade only by false reports, and each of them costs one trade.
    """
    saved, patience = (1 - params.seller_margin) * params.value, params.seller_discount
    confirmed = (1 - committed) * (1 + params.tolerable_cheating * patience ** (pause + 1) / (1 - patience))
    beyond_honest = saved * confirmed - committed * (params.reputation_loss + params.seller_fine)
    return float(beyond_honest / saved * (params.seller_margin + params.buyer_margin) * params.value)


def _offer_bounds(params: Any) -> dict[str, float]:
    """A bad seller's payoff in any equilibrium where both types offer at first, and what he can always get.

    On average, Bayes' rule never raises the buyers' belief in a bad seller. So he expects at most the first price in
    each period, and half a step of the grid.
    """
    periods = sum(params.discount**period for period in range(params.periods))
    best_price = li.price(params, params.prior) + params.price_step / 2
    return {
        "most_from_an_offer": best_price * periods - params.report_cost,
        "least_without_offers": params.bad_quality * periods,
    }


def _endless_offer_margin(params: Any) -> float:
    """The first of those less the second, in Li's own model, which has no last period and no grid."""
    return float((li.price(params, params.prior) - params.bad_quality) / (1 - params.discount) - params.report_cost)


def _premium(params: Any, *rates: float) -> float:
    """How much more a good seller gets if buyers see one kind of report, at these rates by type, and not his age.

    He survives a period with chance `discount`. His age is then geometric, and so is his count of reports.
    """
    ends = 1 - params.discount
    good, bad = (geom.pmf(np.arange(1, 500), ends / (ends + params.discount * rate)) for rate in rates)
    beliefs = params.prior * good / (params.prior * good + (1 - params.prior) * bad)
    return float((good - bad) @ beliefs * (params.good_quality - params.bad_quality))


def _ledger(signs: Sequence[int], stars: Sequence[int] = ()) -> Ledger:
    ledger = Ledger()
    for rater, sign in enumerate(signs):
        ledger.rate(rater, "s", sign, stars={"description": stars[rater]} if stars else None)
    return ledger
