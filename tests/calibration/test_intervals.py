"""Intervals with model discrepancy, against the logit-normal distribution's own quantiles."""

import numpy as np
import pytest
from scipy.special import expit, logit

from feedback_games.envs.rating.statistics import STATISTICS
from feedback_games.train.calibration.estimation import intervals
from feedback_games.train.calibration.estimation.cells import OBSERVABLES
from feedback_games.train.calibration.estimation.intervals import Discrepancy, change, interval, with_error
from feedback_games.train.calibration.result import TIMING


def ends(values):
    found = interval([values] * 40, [1] * 40, None)
    return found["low"], found["high"]


def test_an_error_spreads_a_share_in_its_log_odds():
    assert ends(with_error(0.7, 1)) == pytest.approx(expit(logit(0.7) + np.array([-1.645, 1.645])), abs=0.015)


def test_an_error_that_both_rules_share_makes_no_change_of_none():
    assert ends(change(0.4, 0.4, shared=1, own=0)) == (0, 0)


def test_a_change_has_the_quantiles_of_a_simulation():
    shared, own = np.random.default_rng(0).normal(size=(2, 200_000))
    changes = expit(logit(0.6) + shared + 0.3 * own) - expit(logit(0.2) + shared)
    assert ends(change(0.2, 0.6, 1, 0.3)) == pytest.approx(np.quantile(changes, [0.05, 0.95]), abs=0.005)


def test_nothing_is_hidden_without_strategy_or_in_what_a_log_shows():
    assert Discrepancy(0, satisfaction_given=False).hidden("complaint_stands") == 0
    assert Discrepancy(1, satisfaction_given=False).total("buyer_positive", untried=False) == 0


def test_every_share_that_is_forecast_has_a_discrepancy():
    shares = {*(STATISTICS.keys() - TIMING - {"rating_correlation"}), *OBSERVABLES}
    assert shares == intervals.WITH_SIGNS | intervals.WITHOUT_SIGNS
