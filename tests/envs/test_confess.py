"""CONFESS against Jurca and Faltings."""

import pytest
from support import assert_mean, game, learn, random_profile, score

from feedback_games.envs import make_rules
from feedback_games.envs.batch.simulator import Simulator
from feedback_games.envs.confess import paper as jurca
from feedback_games.train import evaluate, solve


def theory(**parameters):
    return make_rules("confess", **parameters).closed_forms()


def always(*actions):
    return lambda legal: {next((action for action in actions if action in legal), legal[0]): 1}


@pytest.mark.parametrize(
    ("moves", "seller", "buyer"),
    [
        (("ship", "claim", "confirm"), 133 + 32, 28),
        (("ship", "claim", "dispute"), 133 - 1, 28 - 20),
        (("ship", "confess", "stay"), 133, 28),
        (("cheat", "claim", "confirm"), 140 + 32, -140),
        (("cheat", "claim", "dispute"), 140 - 1, -140 - 20),
        (("cheat", "confess", "stay"), 140, -140),
    ],
)
def test_each_leaf_is_discounted_per_round_by_its_own_role(moves, seller, buyer):
    for rounds in (None, 1, 4):
        played = game("confess", rounds=rounds)
        profile = played.profile(played.resolve(dict.fromkeys(played.roles, always(*moves))))
        exact = played.analysis.payoffs(profile)
        assert exact["seller_0"] == pytest.approx(seller * (1 - 0.95 ** (rounds or 10**4)) / 0.05)
        assert exact["buyer_0"] == pytest.approx(buyer * (1 - 0.7 ** (rounds or 10**4)) / 0.3)
        assert_mean(Simulator(played.tables).episodes(profile, 50_000, 0).returns, list(exact.values()))


def test_a_buyer_who_leaves_shops_elsewhere_and_the_seller_meets_another():
    result = score("confess", always("cheat", "claim", "leave"))
    assert result.payoffs == pytest.approx({"buyer_0": -160 + 0.7 * 14 / 0.3, "seller_0": 139 / 0.05})


def test_the_bounds_of_the_hotel_example():
    assert theory()["max_false_reports"] == pytest.approx(0.134354, abs=5e-7)
    assert [theory(committed=c)["max_tests"] for c in (0.01, 0.05, 0.1, 0.2, 0.26, 0.5)] == [6, 4, 3, 2, 1, 0]
    assert theory()["max_tests"] is None
    assert theory(committed=0.2)["max_social_loss"] == pytest.approx(2 * 1.15 * 140)


def test_equation_5_is_where_confirming_equals_sitting_out_the_tests():
    for tests in (1, 2, 3):
        share = jurca.false_reports_after_tests(make_rules("confess").params, tests)
        confirming = -140 + 0.7 / 0.3 * (28 - share * 168)
        sitting_out = sum(-160 * 0.7**t for t in range(tests)) + 0.7**tests * 28 / 0.3
        assert confirming == pytest.approx(sitting_out)


def test_the_papers_0_3_percent_needs_the_fines_swapped():
    assert theory()["false_reports_after_one_test"] == pytest.approx(0.051, abs=5e-4)
    assert theory(seller_fine=20, buyer_fine=1)["false_reports_after_one_test"] == pytest.approx(0.0026, abs=5e-5)
    assert theory()["one_test_prior"] == pytest.approx(0.239, abs=5e-4)


def test_the_stationary_profile_is_an_equilibrium():
    result = score("confess", "stationary")
    assert result.exact
    assert result.nash_conv == pytest.approx(0, abs=1e-8)
    assert result.behaviour["lies"] == pytest.approx(0.134354, abs=5e-7)
    assert result.behaviour["leaves_when_cheated"] == pytest.approx(7 / 33)


def test_one_more_lie_drives_the_buyer_away():
    def greedier(stage):
        return {"cheat": 0.15, "ship": 0.85} if stage == "shipping" else {"claim": 1}

    result = evaluate("confess", policies={"seller": greedier, "buyer": "stationary"})
    assert result.gains["buyer_0"] > 1
    assert result.losses[0]["best_response"] == "leave"


def test_honest_trade_is_an_equilibrium_only_without_a_last_round():
    assert score("confess", "truth_telling").nash_conv == pytest.approx(0, abs=1e-8)
    assert score("confess", "truth_telling", rounds=5).gains["buyer_0"] == pytest.approx(0, abs=1e-8)
    last_round = solve("confess", parameters={"rounds": 1}).behaviour
    assert (last_round["lies"], last_round["false_reports"]) == pytest.approx((1, 1), abs=1e-4)
    assert solve("confess", parameters={"rounds": 5}).behaviour["cheating"] == pytest.approx(1, abs=1e-3)


def test_a_seller_unsure_of_the_buyers_type_gets_a_lower_bound():
    assert not score("confess", "uniform", committed=0.2).exact
    assert score("confess", "uniform").exact


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_learned_play_keeps_within_the_bounds(seed):
    result = learn(game("confess", committed=0.2), seed=seed, iterations=400, batch=50_000).result()
    assert result.relative_gap <= 0.01
    assert result.behaviour["false_reports"] <= result.theory["max_false_reports_with_commitment"]
    assert result.behaviour["tests"] <= result.theory["max_tests"]


def test_only_strategic_buyers_can_gain():
    result = evaluate("confess", parameters={"committed": 1}, policies={"seller": always("cheat", "claim")})
    assert result.gains["buyer_0"] == 0
    assert (result.behaviour["tests"], result.behaviour["disputes"]) == pytest.approx((20, 1))


def test_values_and_mistakes():
    honest = {"seller": "honest", "buyer": "commitment"}
    result = evaluate(
        "confess", parameters={"values": "100,200", "value_weights": "3,1", "mistakes": 0.1}, policies=honest
    )
    assert result.payoffs["buyer_0"] == pytest.approx((0.9 * 25 + 0.1 * (-125 - 20)) / 0.3)
    assert result.behaviour["platform_revenue"] == pytest.approx(0.1 * 21)


def test_the_platform_never_pays_out():
    played = game("confess", committed=0.3, mistakes=0.2)
    for seed in range(5):
        found = played.analysis.behaviour(random_profile(played.tables, seed))
        assert found["platform_revenue"] == pytest.approx(21 * found["disputes"])
