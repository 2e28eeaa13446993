"""Expectation submission against Yang, Zhu and Zhang."""

import pytest
from support import action_values, game, learn, score

from feedback_games.envs import make_rules
from feedback_games.envs.core.rules import theory
from feedback_games.envs.expectation import paper as yang
from feedback_games.envs.ledger import paipai_weight
from feedback_games.train import solve

# As printed: expectations from 2 down to -2, each with grades from 2 down to -2.
TABLE_2 = "2 .75 -.5 -1.75 -3  2 1 -.25 -1.5 -2.75  2 1 0 -1.25 -2.5  2 1 0 -1 -2.25  2 1 0 -.75 -2"
TABLE_3 = (
    "2.25 .84 -.56 -1.97 -3.38  2.25 1.13 -.28 -1.69 -3.09  2.25 1.13 0 -1.41 -2.81  "
    "2.25 1.13 0 -1.13 -2.53  2.25 1.13 0 -.08 -2.25"
)
TABLE_4 = (
    ".75 .28 -.19 -.66 -1.13  .75 .38 -.09 -.56 -1.03  .75 .38 0 -.47 -.94  .75 .38 0 -.38 -.84  .75 .38 0 -.03 -.75"
)


@pytest.mark.parametrize(("printed", "weight", "chance"), [(TABLE_2, 1, 1), (TABLE_3, 1.5, 0.75), (TABLE_4, 1.5, 0.25)])
def test_the_tables_agree_but_for_one_misprint(printed, weight, chance):
    ours = yang.score_table(weight, chance)
    theirs = dict(zip(sorted(ours, reverse=True), map(float, printed.split()), strict=True))
    assert [cell for cell in ours if abs(ours[cell] - theirs[cell]) > 0.00501] == [(-2, -1)]
    assert ours[-2, -1] == -weight * chance


def test_the_example_and_the_threshold():
    forms = theory(make_rules("expectation", misperception=0))
    assert (forms["example_truth"], forms["example_overstating"]) == pytest.approx((1.13, 0.98), abs=0.00501)
    assert (forms["grant_threshold"], forms["kind_threshold"]) == pytest.approx((0.2, 0.2))


def test_paipais_weights():
    prices = (0, 0.99, 1, 199.99, 200, 999.99, 1000, 5000, 5000.01)
    assert [paipai_weight(price) for price in prices] == [0, 0, 1, 1, 2, 2, 3, 3, 4]
    by_price, by_weight = (
        score("expectation", "uniform", process="open", **p) for p in ({"price": 300}, {"weight": 2})
    )
    assert by_price.nash_conv == by_weight.nash_conv


def gap(profile, kind):
    return score("expectation", profile, kind=kind, misperception=0).nash_conv


@pytest.mark.slow
def test_truth_is_an_equilibrium_below_the_threshold():
    assert gap("truth_telling", 0.19) == pytest.approx(0, abs=1e-12)
    assert gap("overstating", 0.19) > 0.001


def test_overstating_is_an_equilibrium_above_the_threshold():
    assert gap("truth_telling", 0.75) == pytest.approx(2 * 0.5 * 1.5 * (0.75 - 0.25 * 0.25), rel=0.05)
    assert gap("overstating", 0.75) == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_misperception_raises_the_threshold():
    threshold = yang.kind_threshold(make_rules("expectation").params)
    assert threshold == pytest.approx(0.2375 / 1.0625)
    for kind, best in ((threshold - 0.001, "expect_1"), (threshold + 0.001, "expect_2")):
        played = game("expectation", kind=kind)
        values = action_values(played, played.profile(played.resolve({"seller": "truth_telling"})))
        row = next(r for r in range(5) if played.tables.situations["buyer"].view(r)["own_service"] == 1)
        assert played.rules.actions[values[row, :5].argmax()] == best


def test_the_old_process_inflates_grades_only_if_traders_overrate_themselves_and_take_revenge():
    def inflation(**parameters):
        return solve("expectation", parameters={"process": "open", **parameters}).behaviour["buyer_inflation"]

    assert inflation(self_regard=1) > 0.1
    assert (inflation(self_regard=1, revenge=0), inflation()) == pytest.approx((0, 0), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_learners_switch_to_overstating_at_the_threshold(seed):
    below, above = (
        learn(game("expectation", kind=kind, misperception=0), seed=seed, iterations=500)
        .result()
        .behaviour["overstates"]
        for kind in (0.1, 0.3)
    )
    assert below < 0.1
    assert above > 0.85


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "history", "overstates"), [(0.15, 1, 0.15), (0.75, 0.5, 0.875)])
def test_a_history_aims_overstating_at_kind_evaluators(kind, history, overstates):
    """She asks for more if he is known to be kind, or if nothing is known and over a fifth are."""
    found = solve("expectation", parameters={"kind": kind, "history": history, "misperception": 0})
    assert found.exact
    assert found.behaviour["overstates"] == pytest.approx(overstates)
