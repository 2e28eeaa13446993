"""The rating game: reference figures, each option, and each statistic worked out by hand."""

from math import log2

import pytest
from support import game, score

from feedback_games.envs.rating.paper import TABLE_1999, ebay_1999
from feedback_games.train import solve

UNIFORM = {
    "ebay_classic": (-0.489200, -0.875117, 0.742302),
    "ebay_withdrawal": (-0.401438, -0.677457, 1.116991),
    "ebay_deadline": (-0.488395, -0.873580, 0.725798),
    "ebay_sealed": (-0.515098, -0.901015, 0.560558),
    "ebay_blind": (-0.514074, -0.899259, 0.557778),
    "ebay_blind_withdrawal": (-0.426427, -0.701896, 0.908323),
    "ebay_one_sided": (-0.128889, -0.770370, 0.278889),
}
EFFORT = 0.6 * 0.05 + 0.4 * 0.5


def play(name, buyer, seller, **parameters):
    played = game(name, **parameters)
    return played.score(played.resolve({"buyer": buyer, "seller": seller}))


@pytest.mark.parametrize("name", UNIFORM)
def test_uniform_play(name):
    result = score(name, "uniform")
    assert (*result.payoffs.values(), result.nash_conv) == pytest.approx(UNIFORM[name], abs=5e-7)
    assert result.exact
    assert result.relative_gap == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "positive", "complaint_stands"),
    [
        ("ebay_classic", 0.94, 0.18),
        ("ebay_deadline", 0.86, 0.47),
        ("ebay_sealed", 0.8, 0.6),
        ("ebay_blind", 0.8, 0.6),
        ("ebay_one_sided", 0.8, 0.6),
        ("ebay_blind_withdrawal", 0, 0),
    ],
)
def test_equilibria(name, positive, complaint_stands):
    result = solve(name)
    assert result.relative_gap <= 1e-6
    assert result.behaviour["buyer_positive"] == pytest.approx(positive, abs=0.006)
    assert result.behaviour["complaint_stands"] == pytest.approx(complaint_stands, abs=0.006)


def test_the_classic_game_has_a_near_equilibrium_with_fewer_complaints():
    result = solve("ebay_classic", tolerance=0.002)
    assert 1e-4 < result.relative_gap <= 0.002
    assert (result.behaviour["buyer_positive"], result.behaviour["complaint_stands"]) == pytest.approx(
        (0.96, 0.11), abs=0.006
    )


def test_statistics_of_truthful_traders():
    result = score("ebay_classic", "truthful")
    assert result.payoffs["buyer_0"] == pytest.approx(0.85 * 0.2 - 0.15 * 1 - EFFORT + 0.3)
    expected = {
        "simultaneous": 1,
        "buyer_first": 0,
        "buyer_positive": 0.8,
        "seller_positive": 0.85,
        "complaint_stands": 1,
    }
    expected |= {"false_positives": 0, "rating_correlation": 0, "informativeness": 1, "last_minute_negatives": 0}
    assert {name: result.behaviour[name] for name in expected} == pytest.approx(expected, abs=1e-12)
    assert result.behaviour["retaliation"] is None


def test_a_sniper_escapes_an_imitator_only_under_a_real_deadline():
    classic, deadline = (play(name, "sniper", "imitator").behaviour for name in ("ebay_classic", "ebay_deadline"))
    assert (classic["retaliation"], classic["satisfied_retaliation"], deadline["retaliation"]) == pytest.approx(
        (1, 1, 0)
    )
    assert (classic["reciprocation"], classic["rating_correlation"], classic["buyer_first"]) == pytest.approx((1, 1, 1))
    assert (classic["buyer_period"], classic["seller_period"]) == pytest.approx((0.4, 1.4))
    assert (deadline["last_minute_negatives"], deadline["first_complaint"]) == pytest.approx((1, 1))


def test_withdrawal_takes_two_agreements():
    bargained = play("ebay_withdrawal", "truthful", "imitator").behaviour
    assert (bargained["withdrawals"], bargained["complaint_stands"]) == pytest.approx((1, 0))
    assert play("ebay_withdrawal", "truthful", "silent").behaviour["complaint_stands"] == pytest.approx(1)


def test_informativeness_of_a_coin_toss_between_truth_and_silence():
    def shy(satisfied, period):
        return {"positive" if satisfied else "negative": 0.5, "wait": 0.5} if period == 0 else {"wait": 1}

    def flatterer(satisfied):
        return {"positive": 1} if satisfied else {"positive": 0.5, "negative": 0.5}

    def entropy(p):
        return -p * log2(p) - (1 - p) * log2(1 - p)

    assert play("ebay_blind", shy, "silent").behaviour["informativeness"] == pytest.approx(0.5)
    flattering = play("ebay_blind", flatterer, "silent").behaviour
    assert flattering["informativeness"] == pytest.approx(1 - 0.9 * entropy(8 / 9) / entropy(0.8))
    assert (flattering["false_positives"], flattering["truthful_ratings"]) == pytest.approx((0.5, 0.9))


def test_a_botched_trade_correlates_satisfaction_and_keeps_its_rates():
    found = score("ebay_classic", "truthful", botched=0.1).behaviour
    covariance = 0.8 * 0.85 / 0.9 - 0.8 * 0.85
    assert (found["buyer_positive"], found["seller_positive"]) == pytest.approx((0.8, 0.85))
    assert found["rating_correlation"] == pytest.approx(covariance / (0.8 * 0.2 * 0.85 * 0.15) ** 0.5)


def test_shares_by_role_and_a_reward_for_rating():
    found = solve("ebay_blind", parameters={"buyer_busy": 0.1, "seller_busy": 0.7}).behaviour
    assert (found["buyer_rates"], found["seller_rates"]) == pytest.approx((0.9, 0.3), abs=1e-4)
    assert solve("ebay_blind", parameters={"rating_reward": 0.25}).behaviour["buyer_rates"] == pytest.approx(
        1, abs=1e-4
    )
    gained = [play("ebay_classic", "imitator", "truthful", buyer_reciprocators=s).payoffs["buyer_0"] for s in (0, 1)]
    assert gained[1] - gained[0] == pytest.approx(0.6)


def test_closing_and_mandatory_rating():
    assert play("ebay_classic", "sniper", "silent", closing=0.25).behaviour["complaint_stands"] == pytest.approx(
        0.75**2
    )
    forced = score("ebay_classic", "silent", mandatory=True).behaviour
    assert (forced["buyer_rates"], forced["seller_period"]) == pytest.approx((1, 2))


def test_a_neutral_is_half_a_negative():
    result = play("ebay_one_sided", lambda: {"neutral": 1}, "silent", neutral=True)
    assert result.payoffs == pytest.approx({"buyer_0": -EFFORT + 0.2 * 0.15 - 0.8 * 0.05, "seller_0": -1})


def test_committed_sellers_play_themselves():
    automatic = play("ebay_classic", "imitator", "always_negative", automatic=1)
    assert (automatic.behaviour["seller_first"], automatic.behaviour["false_positives"]) == pytest.approx((1, 1))
    assert (automatic.behaviour["complaint_after_positive"], automatic.gains["seller_0"]) == (0, 0)
    assert solve("ebay_classic", parameters={"imitators": 1}).behaviour["complaint_stands"] == pytest.approx(
        0, abs=1e-4
    )
    assert play("ebay_blind", "truthful", "truthful", imitators=1).behaviour["seller_rates"] == 0


def test_stars_outlast_a_withdrawal():
    result, plain = (
        play(name, "truthful", "imitator", periods=1, reciprocators=1) for name in ("ebay_detailed", "ebay_withdrawal")
    )
    mean_stars = 0.8 * 4.5 + 0.2 * 2
    assert (result.behaviour["mean_stars"], result.behaviour["truthful_stars"]) == pytest.approx((mean_stars, 1))
    assert result.payoffs["buyer_0"] - plain.payoffs["buyer_0"] == pytest.approx(0.15 - 0.02)
    assert result.payoffs["seller_0"] - plain.payoffs["seller_0"] == pytest.approx(0.1 * (mean_stars - 4))


def test_ebays_table_gives_the_papers_rates():
    observed = ebay_1999()
    assert sum(map(sum, TABLE_1999)) == 36_233
    assert round(observed["buyer_rates"], 3) == 0.517  # the paper also prints 52.1%
    assert [round(observed[name], 3) for name in ("seller_rates", "buyer_positive", "seller_positive")] == [
        0.606,
        0.991,
        0.981,
    ]
