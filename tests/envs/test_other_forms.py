"""BatchEnv, the Parallel form, Gymnasium ids, `state()` and the mapping of illegal actions."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pettingzoo
import pytest
import supersuit
from pettingzoo.test import max_cycles_test, parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils.conversions import parallel_to_aec
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env
from support import TINY_MARKET, TINY_MARKETPLACE, assert_mean, game, score

from feedback_games.envs import BatchEnv, InputError, make_env, make_parallel_env
from feedback_games.train import evaluate

SHORT = {"protocol.periods": 1}
FEW_SEATS = TINY_MARKETPLACE | {"seats": 3, "rounds": 6}
NAMES = ["ebay_withdrawal", "confess", "effort"]


def test_batched_play_shows_what_the_environment_shows():
    certain = {"buyer_satisfied": 1, "seller_satisfied": 0, "busy": 0, "reciprocators": 1}
    env, games = make_env("ebay_withdrawal", **certain), BatchEnv(make_env("ebay_withdrawal", **certain), 1)
    env.reset(seed=0)
    turn = games.reset(seed=0)
    for _ in range(300):
        seen = env.observe(env.agent_selection)
        assert games.agents[turn.agent[0]] == env.agent_selection
        assert np.array_equal(np.hstack([turn.observation[0], turn.action_mask[0]]), np.hstack(list(seen.values())))
        actions = games.sample()
        env.step(actions[0])
        turn = games.step(actions)
        assert turn.rewards[0].tolist() == pytest.approx(list(env.rewards.values()))
        assert turn.done[0] == env.terminations["buyer_0"]
        if turn.done[0]:
            env.reset()


def test_batched_actions_are_checked():
    games = BatchEnv(make_env("ebay_blind"), 4000)
    first = games.reset(seed=0)
    with pytest.raises(InputError, match=r"legal actions are 0 \(wait\)"):
        games.step(np.full(4000, 4))
    with pytest.raises(InputError, match="4000 whole numbers"):
        games.step([0])
    assert_mean(games.sample(np.tile([1, 0, 3, 9, 9], (4000, 1))), 1.5)
    forgiving = BatchEnv(make_env("ebay_blind"), 4000, illegal="first_legal")
    assert np.array_equal(forgiving.reset(seed=0).observation, first.observation)
    assert np.array_equal(forgiving.step(np.full(4000, 4)).observation, games.step(np.zeros(4000, int)).observation)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "parameters"), [*((n, {}) for n in NAMES), ("market", TINY_MARKET | SHORT), ("marketplace", FEW_SEATS)]
)
def test_pettingzoos_own_checks(name, parameters):
    make = partial(pettingzoo.make, "parallel", f"feedback_games/{name}-v0", **parameters)
    parallel_api_test(make(), 200)
    parallel_seed_test(make)
    state_test(make_env(name, illegal="first_legal", **parameters), make())


def at_random(observations, rng):
    masks = np.array([seen["action_mask"] for seen in observations.values()])
    return dict(zip(observations, (masks * rng.random(masks.shape)).argmax(axis=1), strict=True))


def test_the_parallel_market_is_the_turn_based_one():
    parallel, turns = make_parallel_env("market", **TINY_MARKET), make_env("market", **TINY_MARKET)
    (observations, infos), _, rng = parallel.reset(seed=3), turns.reset(seed=3), np.random.default_rng(0)
    while parallel.agents:
        assert np.array_equal(parallel.state(), turns.state())
        assert infos == turns.infos
        actions = at_random(observations, rng)
        turns.step(actions[turns.agent_selection])
        observations, rewards, _, truncations, infos = parallel.step(actions)
        assert (rewards, truncations) == (pytest.approx(turns.rewards), turns.truncations)


@pytest.mark.parametrize("protocol", ["ebay_withdrawal", "rebate"])
def test_the_parallel_marketplace_moves_in_every_meeting_and_plays_as_the_check_says(protocol):
    played, rng, found = (
        game("marketplace", protocol=protocol, seller_memory=2, rounds=40),
        np.random.default_rng(0),
        [],
    )
    parallel = make_parallel_env("marketplace", protocol=protocol, seller_memory=2, rounds=40, seats=200)
    for seed in range(8):
        (observations, _), steps, paid = parallel.reset(seed=seed), 0, 0
        while parallel.agents:
            observations, rewards, *_ = parallel.step(at_random(observations, rng))
            steps, paid = steps + 1, paid + sum(rewards.values())
        assert steps < 40 * 16
        assert paid == pytest.approx(parallel.env.live.traders["earned"].sum())
        found.append(parallel.env.rules.behaviour(parallel.env.events()))
    exact = played.score({}).behaviour
    for name in ("trade", "cheating", "positive_share", "new_names", "welfare"):
        assert_mean([behaviour[name] for behaviour in found], exact[name])


def test_max_cycles():
    parallel = partial(make_parallel_env, "confess", rounds=20)
    max_cycles_test(SimpleNamespace(parallel_env=parallel, env=lambda **options: parallel_to_aec(parallel(**options))))


def test_the_parallel_form_pays_every_agent_under_supersuit():
    vector = supersuit.pettingzoo_env_to_vec_env_v1(make_parallel_env("ebay_blind"))
    vector.reset(seed=0)
    returns = []
    while len(returns) < 3000:
        _, rewards, ended, _, _ = vector.step(np.full(2, 2))  # always negative
        returns += [rewards] * bool(ended.all())
    assert_mean(returns, list(score("ebay_blind", "always_negative").payoffs.values()))


def test_an_illegal_action_can_become_the_first_legal_one():
    envs = make_env("ebay_blind", illegal="first_legal"), make_env("ebay_blind")
    for env, action in zip(envs, (4, 0), strict=True):
        env.reset(seed=1)
        env.step(action)
    assert np.array_equal(*(env.state() for env in envs))
    assert envs[0].state()[-2:].tolist() == [0, 1]


def test_stable_baselines_makes_a_seat_from_its_id_and_logs_returns():
    seats = make_vec_env("feedback_games/ebay_blind-buyer-v0", 2, env_kwargs={"opponents": {"seller": "silent"}})
    model = MaskablePPO("MlpPolicy", seats, n_steps=32, gamma=1).learn(64)
    assert any(episode["r"] != 0 for episode in model.ep_info_buffer)
    assert evaluate("ebay_blind", policies={"buyer": model}).exact
