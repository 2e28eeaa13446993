"""Bribes, refunds, items of different value, returning buyers and the defences, against derivations by hand."""

import runpy

import numpy as np
import pytest
from support import ROOT, TINY_CAREER, random_profile

from feedback_games.envs import InputError, make_rules
from feedback_games.train import evaluate, solve
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring.selection import open_game

ONE_STRIKE = {"start": "clean", "tiers": {"clean": {"negative": "stained"}, "stained": {}}}
# Delivering is so dear that a bad apple always cheats, and his first buyer tells. So the clean tier holds 0.5 / 0.25
# good apples for every 0.5 bad ones, and its price is 0.8. The stained tier's is 0.
PLAIN = {"protocol": "ebay_one_sided", "protocol.periods": 1, "protocol.busy": 0, "record": ONE_STRIKE}
PLAIN |= {"accidents": 0, "bad_apples": 0.5, "patience": 0.75, "cost_levels": 1, "highest_cost": 5, "price_step": 0.01}
REVISED = PLAIN | {"protocol.withdrawal": "unilateral"}
BLIND_ALONE = {"protocol": "ebay_blind", "protocol.withdrawal": "unilateral"}
OPTIONS = [
    {"bribe": 0.1},
    {"refund": 0.3},
    {"refund": 0.3, "protocol": "ebay_withdrawal"},
    {"refund": 0.3, "bribe": 0.2, "rebate": 0.1} | BLIND_ALONE,
    {"values": (0.5, 2), "weights": True, "fake_cost": 0.1},
    {"returning": 0.8, "protocol": "confess", "record": "badge"},
    {"returning": 0.5, "bribe": 0.1, "name_fee": 0.1},
    {"rebate": 0.1, "automatic": True},
    {"record": "window", "memory": 2, "answers": True},
    {"fake_cost": 0.1, "name_fee": 0.1, "preparations": 3},
]


def solved(parameters):
    found = solve("career", parameters=parameters, tolerance=1e-10)
    assert (found.status, found.exact) == ("equilibrium", True)
    return found


def at_random(parameters):
    played = open_game("career", TINY_CAREER | parameters)
    return played.check(random_profile(played.tables, 0), "random")


@pytest.mark.parametrize("parameters", OPTIONS, ids=lambda own: ",".join(own))
def test_each_option_is_checked_exactly_and_its_money_adds_up(parameters):
    result = at_random(parameters)
    assert result.exact
    sales = 1 / (1 - TINY_CAREER["patience"])
    assert result.payoffs["seller_0"] == pytest.approx(sales * result.behaviour["seller_surplus"])
    rules = make_rules("career", **parameters)
    assert {*rules.actions} - {*rules.prices} <= rules.in_words("seller").actions.keys()


@pytest.mark.parametrize("parameters", [{"bribe": 0.3}, {"refund": 0.4} | BLIND_ALONE, {"rebate": 0.2, "bribe": 0.1}])
def test_side_payments_leave_welfare_alone(parameters):
    """With ratings that take no effort, welfare is the goods less the cost of delivering them."""
    found = at_random(parameters | {"motive_scale": 0, "cost_levels": 1}).behaviour
    assert max(found.get(name, 0) for name in ("positives_bought", "refunds")) > 0.02
    assert found["welfare"] == pytest.approx((1 - found["cheating"]) * (0.9 - 0.6))
    assert found["platform_revenue"] == 0


@pytest.mark.parametrize(("amount", "pays"), [(0.58, True), (0.62, False)])
def test_he_hides_a_negative_for_less_than_the_next_sale_is_worth(amount, pays):
    """Paying keeps him clean for one more sale, so the limit is 0.75 * 0.8 = 0.6.

    Where all bad apples pay b, buyers bid 0.5 + 0.5 * b, and b = 0.75 * (0.5 + 0.5 * b) gives the same limit.
    """
    bribed = solved(PLAIN | {"bribe": amount})
    refunded = solved(REVISED | {"refund": amount, "protocol.unfairness": 10})
    assert bribed.tactics["cover_up"]["use"] == pytest.approx(int(pays), abs=1e-6)
    assert refunded.behaviour["refunds"] == pytest.approx(0.5 * pays, abs=1e-6)
    for found in (bribed, refunded):
        assert found.behaviour["price"] == pytest.approx(0.5 + 0.5 * amount * pays)
        assert found.behaviour["bad_trades_on_record"] == pytest.approx(1 - pays, abs=1e-6)
    # He gets 0.79 - 0.58 in each of four sales, in place of 0.79 and then three stained prices. Half are bad apples.
    prices, bids = make_rules("career", **PLAIN, bribe=amount).prices, bribed.strategies["buyer"].to_frame()
    (stained,) = bids[(bids.phase == "bidding") & (bids.tier == "stained")][list(prices)].to_numpy() @ [
        *prices.values()
    ]
    assert bribed.tactics["bribe"]["worth"] == pytest.approx(0.5 * (4 * 0.21 - 0.79 - 3 * stained) * pays, abs=1e-6)


@pytest.mark.parametrize(("amount", "taken"), [(0.04, False), (0.06, True)])
def test_silence_costs_what_a_complaint_is_worth_to_her(amount, taken):
    """Her voice is worth 0.06, and rating costs her 0.01."""
    found = solved(PLAIN | {"bribe": amount}).behaviour
    assert found["bad_trades_on_record"] == pytest.approx(1 - taken, abs=1e-6)


@pytest.mark.parametrize("changed", [{"gratitude": 0.05}, {"protocol.withdrawal": False}])
def test_a_refund_pays_only_if_a_grateful_buyer_can_withdraw(changed):
    """Withdrawing costs her the 0.06 of her voice. A false complaint has none to lose, so those are ruled out."""
    found = solved(REVISED | {"refund": 0.3, "protocol.unfairness": 10} | changed)
    assert found.behaviour["refunds"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("unfairness", "gain"), [(1.0, 0.02), (1.2, 0)])
def test_a_buyer_complains_of_sound_goods_to_a_seller_who_always_refunds(unfairness, gain):
    """It costs her 0.06 of voice, 0.02 for the lie and a fifth of `unfairness`. Two of a career's sales are sound."""

    def seller(phase):
        return {"cheat" if phase == "delivering" else "refund": 1}

    given = REVISED | {"refund": 0.3, "protocol.unfairness": unfairness}
    found = evaluate("career", parameters=given, policies={"seller": seller, "buyer": "truthful"})
    assert found.tactics["false_complaint"]["worth"] == pytest.approx(2 * gain)


@pytest.mark.parametrize(
    ("cost", "weights", "cheap", "dear"),
    [(0.64, False, 0, 0), (0.7, False, 0, 1), (1.55, False, 1, 1), (0.7, True, 1, 1)],
)
def test_he_builds_a_record_on_cheap_items_and_cheats_on_a_dear_one(cost, weights, cheap, dear):
    """Bad apples are so rare that clean prices are 1 and 3. Always delivering is worth 8 * (1 - cost).

    So a dear item tempts him from 3 * cost = 0.75 * 8 * (1 - cost), which is at 2/3. Waiting for one is worth
    (2 - cost / 2) / 0.625, so a cheap one does from 1.5. With weights, the risk is in proportion to the gain.
    """
    items = {"values": (1, 3), "weights": weights, "bad_apples": 0.001, "highest_cost": cost, "price_step": 0.05}
    strategy = solved(PLAIN | items).strategies["seller"]
    seen = map(strategy.situations.view, range(len(strategy.situations)))
    rows = {own["value"]: row for row, own in enumerate(seen) if (own["phase"], own["tier"]) == ("delivering", "clean")}
    cheats = strategy.probabilities(strategy.situations)[:, make_rules("career").actions.index("cheat")]
    assert (cheats[rows[1]], cheats[rows[3]]) == pytest.approx((cheap, dear), abs=1e-3)


@pytest.mark.parametrize(("loyalty", "cheated"), [(0.45, 0), (0.55, 0.5)])
def test_a_buyer_comes_back_to_a_cheat_only_if_loyalty_outweighs_the_price(loyalty, cheated):
    """Without feedback the price is 0.5."""
    market = {"protocol": "none", "accidents": 0, "bad_apples": 0.5, "memory": 1, "returning": 0.5, "loyalty": loyalty}
    assert solved(market).behaviour["regular_cheating"] == pytest.approx(cheated, abs=1e-6)


@pytest.mark.parametrize(("fine", "disputes"), [(0.245, True), (0.255, False)])
def test_under_confess_a_returning_buyer_pays_a_fine_to_keep_her_name(fine, disputes):
    """He lies to one firm buyer in a hundred, and to every soft one, who leaves.

    Staying is worth (0.1 - 0.01 * fine) * 0.72 / 0.28, which equals the fine at 0.2507.
    """

    def buyer(phase, buyer, went_wrong):
        wish = {"bidding": "bid_0.99", "returning": "go_elsewhere" if buyer == "soft" else "come_back"}
        return {wish.get(phase, "dispute" if went_wrong and buyer != "soft" else "confirm"): 1}

    def seller(phase, buyer):
        lies = 1 if buyer == "soft" else 0.01
        return {"cheat": lies, "deliver": 1 - lies} if phase == "delivering" else {"claim": 1}

    market = {"protocol": "confess", "protocol.buyer_fine": fine, "returning": 0.8, "patience": 0.9, "memory": 1}
    market |= {"bad_apples": 1, "accidents": 0, "price_step": 0.01}
    found = evaluate("career", parameters=market, policies={"buyer": buyer, "seller": seller})
    assert found.exact
    assert (found.gains["buyer_0"] < 1e-9) == disputes
    assert not any("Theorem 1" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("changed", "rated"), [({}, 0.6), ({"protocol.lockout": 0.15}, 0.6), ({"protocol.lockout": 0.25}, 1)]
)
def test_a_lockout_makes_busy_buyers_rate_once_it_outweighs_their_net_cost(changed, rated):
    """Rating costs a busy buyer 0.5, and her voice is worth 0.3."""
    assert solve("ebay_one_sided", parameters={k.removeprefix("protocol."): x for k, x in changed.items()}).behaviour[
        "buyer_rates"
    ] == pytest.approx(rated, abs=1e-6)
    assert solved(PLAIN | {"protocol.busy": 0.4} | changed).behaviour["buyer_rates"] == pytest.approx(rated, abs=1e-6)


def test_a_promise_binds_the_seller_and_reaches_the_bid():
    def seller(legal):
        return {next(x for x in ("promise_both", "deliver", legal[0]) if x in legal): 1}

    given = TINY_CAREER | {"protocol": "ebay_blind", "rebate": 0.1, "automatic": True}
    result = evaluate("career", parameters=given, policies={"seller": seller, "buyer": "truthful"})
    found = result.behaviour
    assert (found["rebates"], found["automatic_listings"], found["seller_positive"]) == pytest.approx((1, 1, 1))
    assert found["seller_surplus"] == pytest.approx(found["price"] - 0.45 - 0.1)
    played = open_game("career", given)
    best = played.analysis.responses(played.profile_of(result))["buyer_0"].strategy
    bids = best[np.flatnonzero(result.strategies["buyer"].visits)].sum(axis=0)
    assert {name for name, chance in zip(played.rules.actions, bids, strict=True) if chance and "bid" in name} == {
        "bid_1"
    }


def test_alone_each_voids_only_her_own_rating():
    def angry(agrees):
        return lambda stage: {"negative" if stage == "rating" else "agree" if agrees else "refuse": 1}

    for hers in (False, True):
        policies = {"buyer": angry(hers), "seller": angry(not hers)}
        found = evaluate("ebay_blind", parameters={"withdrawal": "unilateral", "voice": 0}, policies=policies)
        kept = evaluate("ebay_blind", parameters={"withdrawal": True, "voice": 0}, policies=policies)
        assert (found.behaviour["complaint_stands"], kept.behaviour["complaint_stands"]) == pytest.approx((1 - hers, 1))
        spared = [found.payoffs[agent] - kept.payoffs[agent] for agent in ("buyer_0", "seller_0")]
        assert spared == pytest.approx([0, 2] if hers else [1, 0])


@pytest.mark.parametrize(
    "parameters",
    [
        {"weights": True},
        {"bribe": 0.1, "protocol": "honest"},
        {"refund": 0.1, "protocol": "confess"},
        {"gratitude": 0.3, "refund": 0.1},
        {"rebate": 0.1, "protocol": "rebate"},
        {"automatic": True, "protocol": "ebay_one_sided"},
        {"loyalty": 0.3},
        {"preparations": 2},
        {"memory": 2, "record": ONE_STRIKE},
        {"answers": True, "record": "badge"},
    ],
    ids=lambda own: next(iter(own)),
)
def test_a_combination_that_makes_no_sense_is_refused(parameters):
    with pytest.raises(InputError, match=f"^{next(iter(parameters))} has no effect"):
        make_rules("career", **parameters)


def test_doing_nothing_is_far_from_equilibrium_under_the_largest_bribe():
    silent = dict.fromkeys(("buyer", "seller"), "silent")
    assert evaluate("career", parameters={"memory": 2, "bribe": 3}, policies=silent).status == "not_equilibrium"
    with pytest.raises(InputError, match=r"add up to 3\.5"):
        make_rules("career", bribe=3, refund=0.5)


def test_a_rating_of_a_cheap_item_reaches_the_record_less_often():
    given = TINY_CAREER | {"protocol": "honest", "values": (0.5, 2), "weights": True}
    found = evaluate("career", parameters=given).behaviour
    assert (found["feedback"], found["bad_trades_on_record"]) == pytest.approx((0.625, 0.625))


def test_the_order_of_the_values_is_nothing_to_the_solver():
    one, other = (solved(TINY_CAREER | {"protocol": "ebay_one_sided", "values": own}) for own in ((0.5, 2), (2, 0.5)))
    assert one.behaviour == other.behaviour


def test_a_protocols_parameter_without_its_prefix_is_pointed_to():
    with pytest.raises(InputError, match=r"Did you mean 'protocol\.lockout'"):
        make_rules("career", lockout=1)


@pytest.mark.slow
@pytest.mark.parametrize("tactic", ["cover_up", "make_good", "false_complaint", "building_up"])
def test_ppo_finds_a_move_where_it_pays_and_leaves_it_elsewhere(tactic):
    """In the markets of results/attacks.md, with other seeds. There, one seed in 16 hadn't learned to complain."""
    study = runpy.run_path(str(ROOT / "studies/run_attacks.py"))

    def uses(market, settings):
        played = open_game("career", study["ONE_SIDED"] | market)
        session = Session(played, "ppo", settings, range(100, 103), decisions=study["DECISIONS"]).train()
        return [own.result().tactics[tactic]["use"] for own in session.each()]

    pays, doesnt = study["MOVES"][tactic]
    assert np.median(uses(pays, study["DAMPED"] if tactic in ("cover_up", "make_good") else {})) > 0.5
    assert max(uses(doesnt, {})) < 0.05
