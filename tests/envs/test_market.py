"""The market: its two paths, its books, and what learners make of it."""

from collections import defaultdict

import numba
import numpy as np
import pytest
from support import TINY_MARKET, assert_mean, game, learn

from feedback_games.agents.policies.base import Uniform
from feedback_games.agents.seats.env_runner import EnvRunner
from feedback_games.envs import InputError, Ledger, make_env
from feedback_games.envs.factory import without_idle
from feedback_games.envs.market import engine
from feedback_games.envs.market.batched import MarketArena, run_episodes, seating
from feedback_games.envs.market.constants import SELLER_BANDS
from feedback_games.envs.market.statistics import area_under_curve
from feedback_games.envs.stages import NAMES
from feedback_games.train import evaluate

SHORT = {"protocol.periods": 1}  # which spares the scripts most of their situations
BUSY = {**TINY_MARKET, "entry_fee": 0.3, "stoning": 0.5}


def uniformly(played):
    return seating(played.engine.seats, {role: played.situations(role).uniform for role in played.engine.seats})


def scripted(buyer="truthful", seller="truthful", **parameters):
    policies = {"buyer": buyer, "seller": seller}
    return evaluate("market", parameters=parameters, policies=policies, episodes=10, deviations=False).behaviour


def paths(parameters):
    slow = parameters.get("protocol") not in ("ebay_withdrawal", "rebate")
    return pytest.param(parameters, marks=pytest.mark.slow if slow else (), id="-".join(map(str, parameters.values())))


PROTOCOLS = [{"protocol": name} | (SHORT if name in ("ebay_detailed", "ebay_withdrawal") else {}) for name in NAMES]


@pytest.mark.parametrize("parameters", [*map(paths, PROTOCOLS), paths({"protocol.rating_reward": 0.2, **SHORT})])
def test_the_paths_agree_and_money_is_conserved(parameters):
    played = game("market", **without_idle("market", BUSY | parameters))
    outcome = run_episodes(played.engine.world, uniformly(played), 4000, seed=0)
    assert outcome.traders["cash"].sum(axis=1) + outcome.platform == pytest.approx(0, abs=1e-9)
    assert outcome.platform.std() > 0

    runner, totals = played.runner, np.zeros((150, 8))
    runner.seat(dict.fromkeys(played.roles, Uniform()))
    runner.seed(1)
    for episode in range(len(totals)):
        runner.reset()
        for agent in runner.env.agent_iter():
            observed, reward, _, truncated, _ = runner.env.last()
            totals[episode, runner.env.possible_agents.index(agent)] += reward
            runner.step(None if truncated else runner.choose(agent, runner.situation(agent, observed)))
        assert totals[episode] == pytest.approx(runner.env.live.traders["earned"])
    assert_mean(totals[:, :3].sum(axis=1), outcome.traders["earned"][:, :3].sum(axis=1).mean())
    assert_mean(totals[:, 3:].sum(axis=1), outcome.traders["earned"][:, 3:].sum(axis=1).mean())


def test_shoppers_see_what_a_ledger_of_the_trades_would_show_and_nothing_hidden():
    env = make_env("market", protocol="honest", sellers=3, buyers=10, rounds=40, patience=0.999)
    ledger, names, recent, checked = Ledger(), {}, defaultdict(list), set()
    env.reset(seed=0)
    for agent in env.agent_iter():
        if env.truncations[agent]:
            break
        view = env.view(agent)
        if view["phase"] == "entering":
            names[agent] = (agent, env.infos[agent]["occupant"])
        if view["phase"] == "shopping":
            shopper, shown = agent, view
            assert (view["bad_apple"], view["went_wrong"]) == (None, None)
        action = {"entering": "enter", "naming": "keep_name", "shopping": "buy", "serving": "deliver"}[view["phase"]]
        env.step(env.layout.action_index[action])
        if action == "deliver":
            positive, _, negative = ledger.counts(names[agent])
            assert (view["deadbeat"], view["value"]) == (None, None)
            assert shown["seller_ratings"] == max(band for band in SELLER_BANDS[0] if band <= positive + negative)
            assert shown["seller_problems"] == min(
                top for top in SELLER_BANDS[1] if 100 * negative <= top * (positive + negative)
            )
            assert shown["recent_problem"] == (-1 in recent[names[agent]][-5:])
            sign = 1 if env.rewards[shopper] > 0 else -1
            ledger.rate(shopper, names[agent], sign)
            recent[names[agent]].append(sign)
            checked.add((shown["seller_ratings"], shown["seller_problems"]))
    assert len(checked) > 8


def test_hidden_types_never_show():
    env, situation = make_env("market", **TINY_MARKET, **SHORT), numba.njit(engine.situation)
    runner = EnvRunner(env)
    runner.seat({"buyer": Uniform(), "seller": Uniform()})
    runner.seed(0)

    for _ in range(10):
        runner.reset()
        while not env.truncations[agent := env.agent_selection]:
            now, others = env.live.meeting[0], np.arange(8) != env.possible_agents.index(agent)
            env.live.traders["bad"][others] ^= 1
            assert situation(env.world.fixed, env.live) == now["row"]
            env.live.traders["bad"][others] ^= 1
            runner.step(runner.choose(agent, runner.situation(agent, env.observe(agent))))


def test_a_fair_market_by_hand():
    found = scripted(lambda legal: {legal[0]: 1}, protocol="honest", deadbeats=0, buyer_trouble=0)
    assert (found["trade"], found["cheating"], found["bad_trades_on_record"]) == (1, 0, 1)
    assert found["bad_trades"] == pytest.approx(0.1, abs=0.005)
    assert found["buyer_surplus"] == pytest.approx(0.9 * np.mean([1.15, 1.25, 1.4, 1.6, 2, 3]) - 1, abs=0.015)
    assert (found["seller_surplus"], found["platform_revenue"]) == pytest.approx((0.45 - 0.04, 0.05 + 0.04))
    assert found["bad_apple_lifetime"] == pytest.approx(50, rel=0.3)


@pytest.mark.slow
def test_the_protocols_own_rules_run():
    answered = {
        name: scripted(seller="imitator", protocol=name, **SHORT)["bad_trades_on_record"]
        for name in ("ebay_classic", "ebay_withdrawal")
    }
    assert answered == {"ebay_classic": 1, "ebay_withdrawal": 0}
    lied_to = scripted(
        seller=lambda legal: {"claim" if "claim" in legal else legal[0]: 1},
        protocol="confess",
        listing_fee=0,
        commission=0,
    )
    assert lied_to["platform_revenue"] == pytest.approx(21 / 140 * lied_to["trade"] * lied_to["bad_trades"])


def test_stoning_brings_out_courteous_buyers():
    plain, stoned = (
        scripted("courteous", "courteous", stoning=s, recent=1000, accidents=0.3, **SHORT)["bad_trades_on_record"]
        for s in (0, 1)
    )
    assert plain == pytest.approx(0.03, abs=0.005)
    assert 0.05 < stoned < 0.2


def test_stoning_costs_a_silent_buyer_and_pays_no_complainer():
    def payoff(buyer, stoning):
        parameters = {**TINY_MARKET, "rounds": 30, "accidents": 0.5, "stoning": stoning, "scripted_buyers": 0.5}
        parameters |= {"protocol": "ebay_one_sided", **SHORT}
        buys = {"scripted_buyer": lambda legal: {"negative" if "negative" in legal else legal[0]: 1}}
        policies = {"buyer": lambda legal: {buyer if buyer in legal else legal[0]: 1}, "seller": "silent", **buys}
        return evaluate("market", parameters=parameters, policies=policies, deviations=False).payoffs["buyer_0"]

    assert payoff("negative", 1) == payoff("negative", 0)
    assert payoff("wait", 1) < payoff("wait", 0) - 0.5


def test_scripted_and_learned_traders_mix():
    played = game("market", **TINY_MARKET, **SHORT, scripted_sellers=0.4)
    session = learn(played, frozen={"scripted_seller": "cheater"}, iterations=2, batch=100)
    assert list(session.learner.policies()) == ["seller", "buyer"]
    assert played.monitor(session.policies(), 0).payoffs.keys() == {"seller_0", "scripted_seller_0", "buyer_0"}


def test_a_transition_runs_to_the_traders_next_round():
    played = game("market", protocol="none", sellers=2, buyers=1, rounds=50, patience=0.9, bad_apples=0)
    stay = played.resolve({"seller": lambda legal: {legal[0]: 1}})["seller"]
    arena = MarketArena(played.engine.world, played.engine.seats, {"buyer": played.situations("buyer").uniform})
    batch = arena.play({"seller": stay.probabilities}, 5000, seed=0)["seller"]
    assert set(batch.discount) == {0.9}
    assert {batch.situations.view(row)["phase"] for row in set(batch.next_row)} == {"naming"}
    opening = np.array([batch.situations.view(row)["phase"] != "serving" for row in batch.row])
    assert set(batch.reward[opening].round(6)) == {-0.2, 0.25, -0.75}


def test_area_under_curve_counts_ties_as_half():
    assert area_under_curve([1, 2, 3], [0, 1, 1], [1, 1, 0]) == pytest.approx(3.5 / 4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_bad_apples_learn_to_cheat_without_feedback_and_to_deliver_under_honest_feedback(seed):
    found = {}
    for protocol in ("none", "honest"):
        played = game("market", protocol=protocol)
        found[protocol] = played.monitor(learn(played, seed=seed, iterations=250).policies(), seed).behaviour
    assert found["none"]["bad_apple_cheating"] > 0.95
    assert found["honest"]["bad_apple_cheating"] < 0.35
    assert found["honest"]["trust"] > found["none"]["trust"] + 0.1


@pytest.mark.slow
def test_a_deviator_finds_the_gain_from_cheating_unwatched():
    result = evaluate(
        "market", parameters={"protocol": "none", "bad_apples": 1}, policies={"buyer": "truthful", "seller": "truthful"}
    )
    assert not result.exact
    assert result.intervals["gains"]["seller_0"][0] > 0.5 * result.payoffs["seller_0"]


def test_a_protocols_parameters_are_checked():
    with pytest.raises(InputError, match="Did you mean 'voice'"):
        make_env("market", **{"protocol.voise": 1})
