"""Fitting the rating game to a table."""

import numpy as np
import pytest
from support import game, run_json

from feedback_games.envs import make_rules
from feedback_games.envs.rating.paper import TABLE_1999
from feedback_games.equilibria.estimation.search import PAYOFFS, SHARES, effect_cells
from feedback_games.equilibria.solvers.one import solve_profile
from feedback_games.train import solve

TRUTH = {"buyer_busy": 0.55, "seller_busy": 0.25, "buyer_reciprocators": 0.3, "seller_reciprocators": 0.6, "voice": 0.4}


def equilibrium_table(**parameters):
    played = game("ebay_classic", **parameters)
    return played.analysis.occurrences(solve_profile(played.analysis, 1e-5)) @ effect_cells(played.tables)


def test_the_named_set_gives_ebays_table():
    observed, fitted = np.ravel(TABLE_1999) / 36_233, equilibrium_table(motives="ebay_1999")
    assert fitted == pytest.approx(observed, abs=0.02)
    assert np.all(np.abs(np.log2(fitted / observed)) < 1)


def test_a_given_value_overrides_the_named_set_and_the_defaults_stay():
    params = make_rules("ebay_blind", motives="ebay_1999", voice=0.1, busy=0.2).params
    assert (params.voice, params.busy, params.buyer_busy) == (0.1, 0.2, None)
    assert params.seller_satisfied > 0.95 > make_rules("ebay_blind").params.seller_satisfied


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_predictions_are_recovered_from_the_models_own_table(capsys, seed):
    counts = (equilibrium_table(**TRUTH) * 100_000).round().astype(int)
    # The table determines these four. With more left free, other explanations fit as well: see docs/calibration.md.
    free = {"buyer_busy", "seller_busy", "buyer_reciprocators", "voice"}
    values = make_rules("ebay_classic", **TRUTH).params
    pinned = [name for name in (*PAYOFFS, *SHARES) if name not in free]
    known = [word for name in pinned for word in ("--set", f"{name}={getattr(values, name)}")]
    search = ("--starts", 3, "--steps", 60, "--seed", seed, "--protocol", "ebay_blind")
    found = run_json(capsys, "calibrate", "--counts", *counts, *known, *search)
    truth = solve("ebay_blind", parameters=TRUTH).behaviour
    assert found["fits"][0]["misfit"] <= 1
    for name in ("buyer_rates", "seller_rates", "complaint_stands"):
        span = found["predictions"]["ebay_blind"][name]
        assert span["best"] == pytest.approx(truth[name], abs=0.03)
