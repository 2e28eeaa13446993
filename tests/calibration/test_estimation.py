"""The parts of a fit, against the general solver, published figures and simulation."""

from functools import partial

import numpy as np
import pytest

from feedback_games.envs import make_rules
from feedback_games.envs.rating.family import MotiveFamily
from feedback_games.envs.rating.priors import STRATEGIC, Prior
from feedback_games.equilibria.solvers.sequence_form import LogitModel, quick_survey
from feedback_games.train import solve
from feedback_games.train.calibration.estimation import airbnb
from feedback_games.train.calibration.estimation.cells import observed
from feedback_games.train.calibration.estimation.power import trades_needed, trial_plans


def drawn(prior, seed, absent=()):
    return prior.motives(np.random.default_rng(seed).normal(size=len(prior.free)), absent)


@pytest.mark.parametrize(
    "name",
    ["ebay_classic", "ebay_sealed", "ebay_one_sided", pytest.param("ebay_blind_withdrawal", marks=pytest.mark.slow)],
)
def test_the_quick_model_gives_logit_equilibria_of_the_real_rules(name):
    prior = Prior({}, reward=2)
    model = LogitModel(partial(make_rules, name, buyer_reward=2, periods=2), MotiveFamily(prior), 0.05)
    for seed in range(3):
        play = model.solve(drawn(prior, seed))
        assert model.check(play).payoffs == pytest.approx(play.payoffs)


@pytest.mark.parametrize("motives", ["default", "ebay_1999_fear", "airbnb_2014"])
def test_the_quick_survey_begins_with_the_general_solvers_equilibrium(motives):
    case = {"parameters": {"motives": motives}, "noise": 0.05}
    first = next(quick_survey(partial(make_rules, "ebay_sealed"), [case]))[0]
    solved = solve("ebay_sealed", parameters={"motives": motives}, noise=0.05)
    assert first["payoffs"] == pytest.approx(solved.payoffs, abs=1e-6)
    assert first["behaviour"] == pytest.approx(solved.behaviour, abs=1e-5)


def test_unstrategic_traders_ignore_whether_ratings_are_open():
    prior = Prior({"curiosity": 0})
    motives, family = drawn(prior, 0, STRATEGIC), MotiveFamily(prior)
    models = (LogitModel(partial(make_rules, name), family, 0.05) for name in ("ebay_classic", "ebay_sealed"))
    open_, sealed = (model.solve(motives).behaviour() for model in models)
    assert sealed == pytest.approx(open_, abs=1e-7)


def test_a_record_matters_more_to_sellers_in_every_draw_from_the_prior():
    for motives in (drawn(Prior({}), seed) for seed in range(200)):
        assert motives["buyer_gain"] < motives["seller_gain"]
        assert motives["buyer_loss"] < motives["seller_loss"]


@pytest.mark.parametrize("arm", airbnb.ARMS.values())
def test_airbnbs_tables_give_back_its_published_figures(arm):
    tables = airbnb.tables(arm)
    found = observed(tables, tables[0].trades)
    names = ("buyer_rates", "seller_rates", "buyer_earlier", "seller_earlier", "buyer_positive")
    assert [found[name] for name in names] == pytest.approx(arm[2:7], abs=1e-9)
    assert "seller_positive" not in found, "the signs of hosts who wrote alone weren't published"


@pytest.mark.parametrize(("one", "other"), [(0.1, 0.2), (0.005, 0.0075), (0.67, 0.69)])
def test_a_trial_of_the_advised_size_has_its_power(one, other):
    trades = trades_needed(one, other)
    first, second = (
        np.random.default_rng(seed).binomial(trades, p, 40_000) / trades for seed, p in enumerate((one, other))
    )
    pooled = (first + second) / 2
    rejected = np.abs(first - second) > 1.96 * np.sqrt(2 * pooled * (1 - pooled) / trades)
    assert rejected.mean() == pytest.approx(0.8, abs=0.015)


@pytest.mark.parametrize(("positive", "effect"), [(0.9, 0.005), (0.88, 0.01), (0.92, -0.01), (0.1, 0.025)])
def test_a_trial_is_sized_for_neither_no_change_nor_a_huge_one(positive, effect):
    today, then = ([{"buyer_rates": 0.5, "buyer_positive": share}] for share in (0.9, positive))
    plan = trial_plans(today, then, [1])["buyer_negatives"]
    assert (plan["today"], plan["effect"]) == pytest.approx((0.05, effect))
