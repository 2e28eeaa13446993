"""Credible intervals, and the model discrepancy that widens them (Kennedy and O'Hagan, 2001).

A forecast's error is a standard deviation in the log odds of a share. docs/methods/estimation.md has its tests.
"""

from collections.abc import Sequence
from math import hypot
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from feedback_games.train.calibration.estimation.cells import IF_RATED

COVERAGE = 0.9
# Of a fitted count. A few periods are a rough picture of time, so signs are trusted most, then order, and then timing.
CELL_ERRORS = (0.02, 0.1, 0.5)
NEW_RULES_ERROR = 0.15  # traders answer new rules in ways that no fit has; this is about 4 points at a half
# The model's buyers all fear a negative alike. Where some stay silent or flatter while others complain freely, a fit
# counts the first as satisfied, and is sure of it. No log can correct that.
HIDDEN_ERROR = 1.0
OF_THE_DISSATISFIED = {
    *("complaint_stands", "first_complaint", "false_positives", "complaint_after_positive", "informativeness"),
}
WITHOUT_SIGNS = {"buyer_rates", "seller_rates", "both_rate", "buyer_earlier", "seller_earlier"}
WITH_SIGNS = {
    *("buyer_positive", "seller_positive", "first_positive", "negative_answered", "retaliation", "reciprocation"),
    *("satisfied_retaliation", "withdrawals", "truthful_ratings", *OF_THE_DISSATISFIED),
}
NORMAL = ndtri((np.arange(50) + 0.5) / 50)  # evenly spread quantiles, among them those of 5% and 95%
Interval = dict[str, float | None]  # best, low and high


class Discrepancy(NamedTuple):
    """The errors of one fit's forecasts. Only among strategic traders can fear hide a complaint."""

    strategic: float  # the posterior probability of that
    satisfaction_given: bool

    def hidden(self, name: str) -> float:
        """Under any rules, for not knowing who was dissatisfied."""
        return HIDDEN_ERROR * self.strategic * (name in OF_THE_DISSATISFIED and not self.satisfaction_given)

    def new_rules(self, name: str) -> float:
        name = name.removesuffix(IF_RATED)
        return NEW_RULES_ERROR * (1 + self.strategic if name in WITH_SIGNS else name in WITHOUT_SIGNS)

    def total(self, name: str, untried: bool) -> float:
        return hypot(self.hidden(name), self.new_rules(name) * untried)


def with_error(share: float | None, error: float) -> Any:
    """The values that a share may really have, all equally likely."""
    return _shifted(share, error * NORMAL) if error and share is not None else share


def change(before: float | None, after: float | None, shared: float = 0, own: float = 0) -> Any:
    """The same for a change. One error is `shared` by both shares, and the other is the second's `own`."""
    if before is None or after is None:
        return None
    if not (shared or own):
        return after - before
    both = shared * NORMAL[:, None]
    return (_shifted(after, both + own * NORMAL) - _shifted(before, both)).ravel()


def _shifted(share: float, log_odds: Any) -> Any:
    return expit(logit(np.clip(share, 0, 1)) + log_odds)


def interval(values: Sequence[Any], weights: Sequence[float], best: float | None) -> Interval:
    """The central interval, widened to hold the `best` value. Each draw has a value, equally likely ones, or None."""
    known = [(np.atleast_1d(own), weight) for own, weight in zip(values, weights, strict=True) if own is not None]
    if not known:
        return {"best": best, "low": best, "high": best}
    drawn = np.concatenate([own for own, _ in known])
    order = np.argsort(drawn, kind="stable")
    mass = np.concatenate([np.full(len(own), weight / len(own)) for own, weight in known])[order]
    # As the i-th of n draws lies at i / (n + 1).
    places = (mass.cumsum() - mass / 2 + mass.mean() / 2) / (mass.sum() + mass.mean())
    ends: list[float] = np.interp([(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], places, drawn[order]).tolist()
    ends += [] if best is None else [best]
    return {"best": best, "low": min(ends), "high": max(ends)}
