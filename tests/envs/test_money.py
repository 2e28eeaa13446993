"""Money adds up: what a buyer can expect reaches her bid, and every effort reaches welfare."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from support import TINY_CAREER, assert_mean, cases

from feedback_games.envs import (
    END,
    BatchEnv,
    InputError,
    Parameters,
    RatingGame,
    Rules,
    Stage,
    Step,
    Verdict,
    amount,
    check_rules,
    flag,
    make_env,
    make_rules,
)
from feedback_games.envs.rating import SELLER
from feedback_games.train import evaluate, solve

SALES = 1 / (1 - TINY_CAREER["patience"])
SMALL = {"seller_memory": 1, "buyer_memory": 1}


class Claim(NamedTuple):
    turn: str
    sound: bool
    claimed: bool = False


class Refunds(Rules):
    """The platform rates truthfully. A let-down buyer may claim a refund, which is a bother."""

    class Parameters(Parameters):
        back: float = amount(0.0, "Paid back on every sale.", low=-1)
        refund: float = amount(0.0, "Paid on a claim.")
        bother: float = amount(0.0, "What a claim costs her.")

    class market_stage(Stage):  # noqa: N801
        def deal(self, terms, satisfied):
            return {Claim(END if satisfied[0] else "buyer_0", satisfied[0]): 1.0}

        def motives(self, step):
            return step.rewards

        def verdict(self, step):
            paid = self.game.params.back + self.game.params.refund * step.state.claimed
            return Verdict(1 if step.state.sound else -1, to_buyer=paid, to_seller=-paid)

    actions, fields = ("claim", "forget"), (flag("sound"),)

    def start(self):
        return Claim("buyer_0", False)

    def mover(self, state):
        return state.turn

    def legal(self, state):
        return self.actions

    def step(self, state, move):
        claims = move == "claim"
        rewards = {"buyer_0": {"effort of claiming": -self.params.bother * claims}}
        return Step(Claim(END, False, claims), rewards, {"claims": claims})

    def view(self, state, agent):
        return {"sound": state.sound}


def career(protocol, **own):
    return TINY_CAREER | {"protocol": protocol, "price_step": 0.05} | {f"protocol.{k}": x for k, x in own.items()}


def best_bids(parameters, buyer, seller):
    """A best response's bids, against sellers who all deliver."""
    result = evaluate("career", parameters=parameters, policies={"buyer": buyer, "seller": seller})
    assert result.exact
    lines = zip(result.best_responses["buyer"].to_json(), result.strategies["buyer"].visits, strict=True)
    return {max(x["plays"], key=x["plays"].get) for x, visits in lines if visits and x["sees"]["phase"] == "bidding"}


@pytest.mark.parametrize("back", [0.3, -0.7])
def test_a_sure_transfer_moves_the_price_and_nothing_else(back):
    """The equilibrium without it, with every bid raised by as much, is an equilibrium with it."""
    plain = solve("career", parameters=career(Refunds))
    known = {frozenset(line["sees"].items()): line["plays"] for line in plain.strategies["buyer"].to_json()}

    def buyer(seen):
        plays = known[frozenset((name, x) for name, x in seen.items() if x is not None and name != "legal")]
        if seen.phase != "bidding":
            return plays
        return {
            f"bid_{round(float(bid[4:]) + back, 9) + 0:g}": chance for bid, chance in plays.items() if chance > 1e-9
        }

    paid = evaluate("career", parameters=career(Refunds, back=back), policies={**plain.strategies, "buyer": buyer})
    assert paid.status == "equilibrium"
    assert paid.behaviour["price"] == pytest.approx(plain.behaviour["price"] + back)
    for name in ("cheating", "buyer_surplus", "seller_surplus", "welfare"):
        assert paid.behaviour[name] == pytest.approx(plain.behaviour[name])


@pytest.mark.parametrize(("bother", "claims"), [(0.49, 1), (0.51, 0)])
def test_a_refund_is_bid_for_and_the_bid_leaves_the_claim_to_its_merits(bother, claims):
    """Goods are sound nine times in ten. A claim pays exactly if the refund of 0.5 is more than its bother."""
    found = solve("career", parameters=career(Refunds, refund=0.5, bother=bother) | {"bad_apples": 0})
    assert (found.status, found.exact) == ("equilibrium", True)
    assert found.behaviour["claims"] == pytest.approx(0.1 * claims, abs=1e-6)
    assert found.behaviour["price"] == pytest.approx(0.9 + 0.05 * claims, abs=1e-6)
    assert found.behaviour["welfare"] == pytest.approx(0.9 - 0.45 - 0.1 * claims * bother, abs=1e-6)


def test_each_record_fetches_what_its_sales_turn_out_to_be_worth():
    found = solve("career", parameters=career(Refunds, refund=0.2, bother=0.01) | {"price_step": 0.01}).behaviour
    assert 0.02 < found["cheating"] < 0.38
    assert found["buyer_surplus"] + 0.01 * found["claims"] == pytest.approx(0, abs=0.005)


def test_a_reward_for_rating_and_a_fine_reach_the_bids():
    assert best_bids(career("ebay_one_sided", buyer_reward=1.5), "truthful", "truthful") == {"bid_1.2"}  # 0.9 + 0.3

    def claims_anyway(phase):
        return {"deliver" if phase == "delivering" else "claim": 1}

    assert best_bids(career("confess", buyer_fine=1), "truthful", claims_anyway) == {"bid_0.8"}  # 0.9 - 0.1


def test_a_rebate_is_bid_for_less_the_cost_of_the_report():
    def offers(phase):
        return {"list_with_rebate" if phase == "terms" else "deliver": 1}

    def silent(phase):
        return {"bid_0" if phase == "bidding" else "stay_silent": 1}

    assert best_bids(career("rebate", rebate=0.25), "truthful", offers) == {"bid_1.1"}  # 0.9 + 0.25 - 0.05
    assert best_bids(career("rebate", rebate=0.25), silent, offers) == {"bid_0.9"}


@pytest.mark.slow
def test_a_late_bid_sees_no_more_than_an_early_one_and_sampled_play_agrees():
    parameters = career(Refunds, refund=0.5, bother=0.1) | {"price_step": 0.5}
    check_rules(make_rules("career", **parameters))
    exact = evaluate("career", parameters=parameters)
    bidding = [x["sees"] for x in exact.strategies["buyer"].to_json() if x["sees"]["phase"] == "bidding"]
    assert {name for seen in bidding for name in seen} == {"phase", "positives", "negatives", "terms"}
    games = BatchEnv(make_env("career", **parameters), 4000)
    games.reset(seed=0)
    paid, going = np.zeros((4000, 2)), np.ones(4000, bool)
    while going.any():
        turn = games.step(games.sample())
        paid, going = paid + turn.rewards * going[:, None], going & ~turn.done
    assert_mean(paid, list(exact.payoffs.values()))


def test_a_payment_too_large_for_the_bids_is_refused():
    with pytest.raises(InputError, match="smaller payments"):
        make_rules("career", **career(Refunds, refund=1e6))


@pytest.mark.parametrize(
    ("protocol", "effort"),
    [
        ("ebay_classic", 0.2 * (0.6 * 0.05 + 0.4 * 0.5) + 0.01),  # hers, busy or not, and his
        pytest.param("ebay_detailed", 0.2 * (0.6 * 0.05 + 0.4 * 0.5 + 0.02) + 0.01, marks=pytest.mark.slow),
        ("rebate", 0.05),
        ("honest", 0),
    ],
)
def test_welfare_counts_the_effort_of_feedback_and_no_taste(protocol, effort):
    parameters = career(protocol) | {"price_step": 0.5} | ({"protocol.periods": 1} if "ebay" in protocol else {})
    result = evaluate("career", parameters=parameters, policies={"buyer": "truthful", "seller": "truthful"})
    assert result.behaviour["welfare"] == pytest.approx(0.9 - 0.45 - effort)
    assert result.payoffs["seller_0"] == pytest.approx(SALES * result.behaviour["seller_surplus"])


@pytest.mark.parametrize("protocol", cases(["ebay_classic"], slow=["ebay_withdrawal"]))
def test_so_does_the_marketplace(protocol):
    """Scripted traders play alike at any cost, and both rate every trade."""
    parameters, policies = (
        SMALL | {"protocol": protocol, "protocol.periods": 1},
        {"buyer": "truthful", "seller": "truthful"},
    )
    usual, free, tasteless = (
        evaluate("marketplace", parameters=parameters | more, policies=policies).behaviour
        for more in ({}, {"protocol.cost": 0, "protocol.busy_cost": 0}, {"protocol.voice": 0})
    )
    assert free["welfare"] - usual["welfare"] == pytest.approx(usual["trade"] * 2 * 0.2 * (0.6 * 0.05 + 0.4 * 0.5))
    assert tasteless["welfare"] == pytest.approx(usual["welfare"])


def variant(change):
    def payoff(self, trade, side):
        terms = RatingGame.payoff(self, trade, side)
        return change(terms) if side == SELLER else terms

    return type("Variant", (RatingGame,), {"payoff": payoff})


class FinedInStep(RatingGame):
    def step(self, state, move):
        step = super().step(state, move)
        if step.rewards:
            step.rewards["seller_0"]["delay"] = step.rewards["seller_0"].get("delay", 0) - 1
        return step


@cache
def sellers_payoff(protocol):
    policies = {"buyer": "truthful", "seller": "always_negative"}
    parameters = TINY_CAREER | {"protocol": protocol, "memory": 1, "protocol.periods": 1}
    return evaluate("career", parameters=parameters, policies=policies).payoffs["seller_0"]


@pytest.mark.parametrize("name", ["fine", "gave a negative", "received a negative", "rated untruthfully", None])
def test_a_variants_fine_counts_under_any_name(name):
    fined = variant(lambda terms: terms | {name: terms.get(name, 0) - 1}) if name else FinedInStep
    assert sellers_payoff("ebay_classic") - sellers_payoff(fined) == pytest.approx(0.2 * SALES)


def test_a_variant_that_changes_a_taste_gives_the_seller_none():
    doubled = variant(lambda terms: {name: x * (1 if "effort" in name else 2) for name, x in terms.items()})
    assert sellers_payoff(doubled) == pytest.approx(sellers_payoff("ebay_classic"))


@pytest.mark.parametrize("name", ["confess", "rebate", "expectation"])
def test_what_a_variant_of_another_protocol_adds_counts_too(name):
    class Taxed(type(make_rules(name))):
        def step(self, state, move):
            step = super().step(state, move)
            ends = step.ends_round or self.mover(step.state) == END
            taxed = {**step.rewards.get("seller_0", {}), "tax": -0.5}
            return step._replace(rewards={**step.rewards, "seller_0": taxed}) if ends else step

    def seller(phase, legal):
        return {"claim" if "claim" in legal else legal[0]: 1}

    small = TINY_CAREER | {"memory": 1} | ({"protocol.process": "open"} if name == "expectation" else {})
    plain, taxed = (
        evaluate("career", parameters=small | {"protocol": p}, policies={"seller": seller}).payoffs
        for p in (name, Taxed)
    )
    assert plain["seller_0"] - taxed["seller_0"] == pytest.approx(0.5 * SALES)


@pytest.mark.parametrize("name", ["career", "marketplace"])
def test_money_without_a_payer_is_refused(name):
    class Printed(Refunds):
        class market_stage(Refunds.market_stage):  # noqa: N801
            def verdict(self, step):
                return Verdict(to_buyer=1)

    with pytest.raises(InputError, match="Every payment needs a payer"):
        evaluate(name, parameters={"protocol": Printed})
