"""docs/methods/estimation.md says what its figures bear out, and today's code still gives those figures."""

import runpy
from statistics import fmean

import pytest
from scipy.stats import binomtest
from support import ROOT

from feedback_games.envs.rating.named_motives import AIRBNB_2014
from feedback_games.envs.rating.saved_fit import BY_CHANCE
from feedback_games.train import calibrate, solve
from feedback_games.train.calibration.estimation.airbnb import ARMS

STUDY = runpy.run_path(str(ROOT / "studies/fit_tables.py"))
FITS, TRIALS = STUDY["published"]("fits"), STUDY["published"]("coverage")


@pytest.mark.parametrize("name", [*STUDY["OUTCOMES"], "change", "compared"])
def test_the_intervals_cover_the_truth_where_retaliation_is_strong(name):
    strong = [each for each in TRIALS if each["kind"] == "strong"]
    assert len(strong) >= 8
    assert fmean(map(STUDY["covers"], STUDY["spans"](strong, [name]))) >= 0.8


def test_rules_that_are_surely_ahead_are_truly_ahead():
    leads = [pair["true_lead"] for each in TRIALS for pair in each["surely_ahead"]]
    assert min(leads) > 0


def test_the_uncertainty_of_a_coverage_is_that_of_the_binomial_test():
    assert STUDY["plausible"](0.8, 10) == pytest.approx(binomtest(8, 10).proportion_ci())


@pytest.mark.slow
def test_a_published_placebo_is_forecast_as_before(jobs_here):
    before = next(each for each in TRIALS if each["kind"] == "placebo")
    today = runpy.run_path(str(ROOT / "studies/run_coverage.py"))["trial"](before["seed"])
    assert bool(today["surely_ahead"]) == bool(before["surely_ahead"])
    assert today["strategic"] == pytest.approx(before["strategic"], abs=0.1)
    for name, span in before["forecasts"]["sealed"].items():
        assert today["forecasts"]["sealed"][name] == pytest.approx(span, abs=0.08)


@pytest.mark.parametrize(("arm", "rules"), [("open", "ebay_deadline"), ("sealed", "ebay_sealed")])
def test_the_named_traders_give_both_arms_of_airbnbs_trial(arm, rules):
    found = solve(rules, parameters={"motives": "airbnb_2014", "ending": "deadline"}, noise=0.05).behaviour
    names = ("buyer_rates", "seller_rates", "buyer_earlier", "seller_earlier", "buyer_positive")
    assert [found[name] for name in names] == pytest.approx(ARMS[arm][2:7], abs=0.005)


def test_what_the_page_says_of_the_published_fits():
    first = FITS["airbnb"]["modes"][0]
    assert first["motives"] == pytest.approx(AIRBNB_2014 | {"periods": 3}, rel=1e-4)
    assert first["chi_square"] <= 30
    assert first["fearless"] - first["complaint_stands"] < 0.02
    assert FITS["airbnb"]["parameters"]["seller_curiosity"]["low"] > 0
    assert FITS["airbnb_open"]["parameters"]["seller_curiosity"]["low"] == 0
    assert FITS["ebay"]["warnings"] == [BY_CHANCE]


@pytest.mark.slow
def test_one_set_of_traders_fits_both_arms(few_draws):
    found = calibrate(data="airbnb_2014", protocols=[], seed=1)
    assert found.fits_the_data
    assert found.fits[0].chi_square <= 30


@pytest.mark.slow
def test_the_open_arm_still_gives_the_published_forecast():
    found = calibrate(data="airbnb_2014", hold_out="sealed", protocols=[])
    for name, span in FITS["airbnb_open"]["backtest"].items():
        assert found.backtest[name] == pytest.approx(span, abs=0.06)
