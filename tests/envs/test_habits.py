"""Attention, reminders, curiosity, leniency and one-sided rewards, against figures worked by hand."""

import pytest

from feedback_games.envs import check_rules, make_rules
from feedback_games.train import evaluate, solve

TRUTHFUL = {"buyer": "truthful", "seller": "truthful"}
HABITS = {"buyer_attention": 0.2, "seller_attention": 0.5}


def truthful(name, **parameters):
    return evaluate(name, parameters=parameters, policies=TRUTHFUL)


def test_a_trader_rates_at_the_first_period_in_which_she_attends():
    found = truthful("ebay_blind", **HABITS, first_call=0.5, last_call=0.25, ignored=0.1)
    assert found.exact
    assert found.behaviour["buyer_rates"] == pytest.approx(0.9 * (1 - 0.8**3 * 0.5 * 0.75))
    assert found.behaviour["seller_rates"] == pytest.approx(0.9 * (1 - 0.5**3 * 0.5 * 0.75))


@pytest.mark.parametrize(("name", "hears"), [("ebay_deadline", 1), ("ebay_sealed", 1), ("ebay_blind", 0)])
def test_a_reminder_takes_news_of_the_partners_rating(name, hears):
    found = truthful(name, **HABITS, reminder=0.6, periods=2, ending="deadline").behaviour
    assert found["buyer_rates"] == pytest.approx(1 - 0.8 * 0.8 * (1 - hears * 0.5 * 0.6))


@pytest.mark.parametrize(
    ("name", "unveil", "unveiled"),
    [("ebay_classic", "both", 0), ("ebay_sealed", "both", 1), ("ebay_blind", "both", 1), ("ebay_blind", "end", 0)],
)
def test_curiosity_pays_where_two_ratings_unveil_each_other(name, unveil, unveiled):
    plain, curious = (truthful(name, unveil=unveil, **more) for more in ({}, {"curiosity": 0.2, "seller_curiosity": 1}))
    gained = {agent: curious.payoffs[agent] - plain.payoffs[agent] for agent in plain.payoffs}
    assert gained == pytest.approx({"buyer_0": 0.2 * unveiled, "seller_0": unveiled})


def test_sealed_blind_and_one_sided_buyers_differ_only_with_habits():
    def rates(**habits):
        names = ("ebay_sealed", "ebay_blind", "ebay_one_sided")
        solved = (solve(name, parameters={"ending": "deadline", "periods": 2, **habits}, noise=0.05) for name in names)
        return [each.behaviour["buyer_rates"] for each in solved]

    assert rates() == pytest.approx([rates()[0]] * 3, abs=1e-6)
    sealed, blind, one_sided = rates(**HABITS, reminder=0.5, curiosity=0.4)
    assert sealed - 0.05 > blind > one_sided + 0.05


def test_a_reward_goes_to_one_side_at_the_value_of_money():
    plain, paid = truthful("ebay_blind"), truthful("ebay_blind", buyer_reward=25, money_value=0.01)
    assert paid.payoffs == pytest.approx(plain.payoffs | {"buyer_0": plain.payoffs["buyer_0"] + 0.25})


def test_a_lenient_buyer_counts_as_dissatisfied_and_rates_positive():
    found = truthful("ebay_blind", lenient=0.25).behaviour
    assert (found["complaint_stands"], found["buyer_positive"]) == pytest.approx((0.75, 0.85))


def test_the_rules_conform_with_every_habit():
    check_rules(make_rules("ebay_sealed", motives="airbnb_2014", periods=2))
