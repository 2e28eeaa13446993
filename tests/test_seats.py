"""One role's seat, for Gymnasium and Stable-Baselines3."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from support import TINY_MARKET, assert_mean, game

from feedback_games.agents import SeatEnv, SeatVecEnv
from feedback_games.envs import InputError, list_environments, make_env
from feedback_games.envs.rules import role_of

SEATS = [
    ("ebay_withdrawal", {}, "seller"),
    ("ebay_one_sided", {}, "seller"),
    ("rebate", {}, "buyer"),
    ("rebate", {}, "buyer_3"),
    ("effort", {}, "seller"),
    ("confess", {}, "buyer"),
    ("confess", {}, "seller"),
    ("confess", {"committed": 0.4, "rounds": 3}, "buyer"),
]


def exact_payoff(played, seat, policies=None):
    payoffs = played.score(played.resolve(policies or {})).payoffs
    return np.mean([payoff for agent, payoff in payoffs.items() if seat in (agent, role_of(agent))])


def returns(seats, choose, episodes):
    """The first episodes of each copy: stopping at a fixed step would leave out the long ones."""
    seats.seed(0)
    observations, running, done = seats.reset(), np.zeros(seats.num_envs), [[] for _ in range(seats.num_envs)]
    while min(map(len, done)) < episodes:
        observations, rewards, ended, _ = seats.step(choose(observations, seats.action_masks()))
        running += rewards
        for copy in np.flatnonzero(ended):
            done[copy].append(running[copy])
        running[ended] = 0
    return [total for totals in done for total in totals[:episodes]]


@pytest.mark.parametrize("name", [entry["name"] for entry in list_environments()])
@pytest.mark.parametrize("role", ["buyer", "seller"])
def test_both_environment_checkers_pass(name, role):
    seat = SeatEnv(make_env(name, **(TINY_MARKET if name == "market" else {})), role)
    check_env(seat, skip_render_check=True)
    check_for_sb3(seat)


@pytest.mark.parametrize(("name", "parameters", "seat"), SEATS)
def test_a_seats_return_is_its_exact_payoff(name, parameters, seat):
    played, rng = game(name, **parameters), np.random.default_rng(0)
    payoff = exact_payoff(played, seat)
    vector = SeatVecEnv(played.tables, seat, num_envs=200)
    assert_mean(returns(vector, lambda _, masks: (rng.random(masks.shape) * masks).argmax(axis=1), 150), payoff)

    env, totals = SeatEnv(make_env(name, **parameters), seat), np.zeros(600)
    for episode in range(len(totals)):
        env.reset(seed=episode)
        over = False
        while not over:
            _, reward, over, _, _ = env.step(rng.choice(np.flatnonzero(env.action_masks())))
            totals[episode] += reward
    assert_mean(totals, payoff)


def test_in_the_market_an_episode_is_one_traders_stay():
    seat = SeatEnv(make_env("market", **TINY_MARKET | {"rounds": 1000, "patience": 0.999}), "seller_0")
    actions = seat.host.layout.action_index
    seat.set_opponents({"buyer": lambda legal: {"pass" if "pass" in legal else legal[0]: 1}})
    seat.reset(seed=0)
    for _ in range(3):  # he pays to list for a round, in which nobody buys, and leaves
        assert seat.step(actions["enter"])[1:3] == (pytest.approx(-0.2), False)
        assert seat.step(actions["leave"])[1:3] == (0, True)
        seat.reset()
    assert seat.host.occupant("seller_0") == 4


@pytest.mark.parametrize("algorithm", [MaskablePPO, PPO, DQN])
def test_a_model_is_scored_as_it_plays_illegal_actions_included(algorithm):
    played = game("ebay_withdrawal")
    seats = SeatVecEnv(played.tables, "buyer", {"seller": "truthful"}, num_envs=200)
    model = algorithm("MlpPolicy", seats, seed=1, **({"buffer_size": 1000} if algorithm is DQN else {"n_steps": 8}))

    def choose(observations, masks):
        return model.predict(observations, **({"action_masks": masks} if algorithm is MaskablePPO else {}))[0]

    assert_mean(returns(seats, choose, 150), exact_payoff(played, "buyer", {"buyer": model, "seller": "truthful"}))


def test_copies_have_random_numbers_of_their_own():
    seats = SeatVecEnv(make_env("ebay_classic"), "buyer", num_envs=64)
    seats.seed(5)
    first = seats.reset()
    seats.seed(5)
    assert np.array_equal(first, seats.reset())
    assert len(np.unique(first, axis=0)) > 3


def test_an_opponent_with_memory_needs_the_plain_seat():
    with pytest.raises(InputError, match="SeatEnv"):
        SeatVecEnv(make_env("ebay_classic"), "buyer", {"seller": lambda: "wait"})
