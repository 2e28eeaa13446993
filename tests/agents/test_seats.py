"""One role's seat, for Gymnasium and Stable-Baselines3."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
import supersuit
import torch
from gymnasium.utils.env_checker import check_env
from pettingzoo.utils import wrappers
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from support import TINY_MARKET, assert_mean, cases, game

from feedback_games.agents import SeatEnv, SeatVecEnv
from feedback_games.envs import GameEnv, InputError, list_environments, make_env, make_rules
from feedback_games.envs.core.rules import role_of
from feedback_games.equilibria import paper_strategies
from feedback_games.train import evaluate

GAMES = {entry["name"] for entry in list_environments()}
CHECKED_QUICKLY = ("ebay_classic", "confess", "career", "market")
SEATS = cases(
    [
        ("ebay_withdrawal", {}, "seller"),
        ("ebay_one_sided", {}, "seller"),
        ("confess", {"committed": 0.4, "rounds": 3}, "buyer"),
    ],
    [
        ("rebate", {}, "buyer"),
        ("rebate", {}, "buyer_3"),
        ("effort", {}, "seller"),
        ("confess", {}, "buyer"),
        ("confess", {}, "seller"),
    ],
)


def exact_payoff(played, seat, policies=None):
    payoffs = played.score(played.resolve(policies or {})).payoffs
    return np.mean([payoff for agent, payoff in payoffs.items() if seat in (agent, role_of(agent))])


def returns(seats, choose, episodes):
    """The first episodes of each copy: stopping at a fixed step would leave out the long ones."""
    seats.seed(0)
    observations, running, done = seats.reset(), np.zeros(seats.num_envs), [[] for _ in range(seats.num_envs)]
    while min(map(len, done)) < episodes:
        observations, rewards, ended, _ = seats.step(choose(observations, np.array(seats.env_method("action_masks"))))
        running += rewards
        for index in np.flatnonzero(ended):
            done[index].append(running[index])
        running[ended] = 0
    return [total for totals in done for total in totals[:episodes]]


@pytest.mark.parametrize("name", cases(CHECKED_QUICKLY, sorted(GAMES - {*CHECKED_QUICKLY})))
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
    actions = seat.runner.layout.action_index
    seat.set_opponents({"buyer": lambda legal: {"pass" if "pass" in legal else legal[0]: 1}})
    seat.reset(seed=0)
    for _ in range(3):  # he pays to list for a round, in which nobody buys, and leaves
        assert seat.step(actions["enter"])[1:3] == (pytest.approx(-0.2), False)
        assert seat.step(actions["leave"])[1:3] == (0, True)
        seat.reset()
    assert seat.runner.occupant("seller_0") == 4


@pytest.mark.parametrize("algorithm", cases([MaskablePPO, DQN], [PPO]))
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


IMITATOR = {"seller": "imitator"}


def plain(env, opponents=IMITATOR):
    return DummyVecEnv([lambda: SeatEnv(env, "buyer", opponents)])


def compiled(env, opponents=IMITATOR, copies=1):
    return SeatVecEnv(env, "buyer", opponents, copies)


def opinionated(seats):
    """An untrained model whose choices depend strongly on what it sees."""
    model = MaskablePPO("MlpPolicy", seats, seed=0, n_steps=8, batch_size=8, n_epochs=1).learn(8 * seats.num_envs)
    model.policy.action_net.weight.data.normal_(0, 3), model.policy.action_net.bias.data.zero_()
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        lambda seats: VecNormalize(VecMonitor(seats), norm_reward=False),
        lambda seats: VecFrameStack(VecNormalize(seats, norm_reward=False), 3),
        lambda seats: VecNormalize(VecFrameStack(seats, 2), norm_reward=False),
    ],
)
def test_a_model_is_scored_on_the_observations_that_it_was_trained_on(wrap):
    seats = wrap(compiled(make_env("ebay_classic"), copies=200))
    model = opinionated(seats)
    model.get_vec_normalize_env().training = False
    played = returns(seats, lambda seen, masks: model.predict(seen, action_masks=masks)[0], 100)
    result = evaluate("ebay_classic", policies={"buyer": model, **IMITATOR}, episodes=1500, deviations=False)
    assert result.exact == (seats.observation_space == seats.unwrapped.observation_space)
    if result.exact:
        assert_mean(played, result.payoffs["buyer_0"])
        model.env = seats.venv  # as if the normaliser were ignored
        model._last_obs = model._last_original_obs = model._vec_normalize_env = None
        raw = evaluate("ebay_classic", policies={"buyer": model, **IMITATOR})
        assert abs(raw.payoffs["buyer_0"] - result.payoffs["buyer_0"]) > 0.05
    else:
        low, high = result.intervals["payoffs"]["buyer_0"]
        assert abs(np.mean(played) - (low + high) / 2) < high - low


def test_a_saved_model_needs_its_normaliser():
    seats = VecNormalize(compiled(make_env("ebay_classic"), copies=8))
    model = opinionated(seats)
    model.save("model.zip"), seats.save("statistics")
    with pytest.raises(InputError, match=r"VecNormalize\.load"):
        evaluate("ebay_classic", policies={"buyer": MaskablePPO.load("model.zip")})
    loaded = MaskablePPO.load("model.zip", env=VecNormalize.load("statistics", seats.venv))
    assert evaluate("ebay_classic", policies={"buyer": loaded}) == evaluate("ebay_classic", policies={"buyer": model})


def briefly_trained(kind, seats):
    settings = {"buffer_size": 100} if kind is DQN else {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
    model = kind("MlpPolicy", seats, seed=0, **settings).learn(64)
    model.save("first")
    return model


@pytest.mark.slow
@pytest.mark.parametrize("kind", [PPO, DQN])
def test_a_model_that_has_lost_its_normaliser_is_refused_however_it_comes(kind):
    bare = compiled(make_env("ebay_classic"), copies=4)
    model = briefly_trained(kind, normalised := VecNormalize(bare))
    kind.load("first", env=normalised).save("again")
    moved = kind.load("first", env=normalised)
    moved.set_env(bare)
    ways = [
        ("first.zip", "other observations"),
        ("again.zip", "saved again"),
        (kind.load("again"), "saved again"),
        (kind.load("first", env=bare), "has no VecNormalize"),
        (kind.load("again", env=bare), "has no VecNormalize"),
        (kind.load("first", env=bare, force_reset=False), "other observations"),
        (kind.load("first", env=VecNormalize(bare)), "without statistics"),
        (moved, "has no VecNormalize"),
        (model.policy, "network alone"),
    ]
    for policy, cause in ways:
        with pytest.raises(InputError, match=cause):
            evaluate("ebay_classic", policies={"buyer": policy})
    whole = (model, kind.load("again", env=normalised))
    live, loaded = (evaluate("ebay_classic", policies={"buyer": own}).payoffs for own in whole)
    assert live == loaded


@pytest.mark.parametrize("kind", cases([PPO], [DQN]))
def test_a_model_that_shows_plain_training_is_scored(kind):
    bare = compiled(make_env("ebay_classic"), copies=4)
    ways = [briefly_trained(kind, bare), "first.zip", kind.load("first", env=bare, force_reset=kind is PPO)]
    live, *others = (evaluate("ebay_classic", policies={"buyer": policy}).payoffs for policy in ways)
    assert others == [live, live]


class Shaping(gymnasium.Wrapper):
    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        return seen, reward + 1, *rest


class Swapping(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step((action + 1) % 3)


class Halving(VecEnvWrapper):
    def reset(self):
        return self.venv.reset() / 2

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return seen / 2, *rest


class Blinding(wrappers.BaseWrapper):
    def observe(self, agent):
        seen = self.env.observe(agent)
        return seen | {"observation": seen["observation"] * 0}


def seat():
    return SeatEnv(make_env("ebay_classic"), "buyer", IMITATOR)


@pytest.mark.parametrize(
    ("make", "culprit"),
    cases(
        [
            (lambda: Shaping(Monitor(seat(), "log")), None),
            (lambda: gymnasium.wrappers.NormalizeObservation(seat()), "NormalizeObservation"),
            (lambda: gymnasium.wrappers.FrameStackObservation(seat(), 2), "FrameStackObservation"),
            (lambda: Swapping(seat()), "Swapping"),
            (lambda: Halving(compiled(make_env("ebay_classic"))), "Halving"),
            (lambda: SeatEnv(Blinding(make_env("ebay_classic")), "buyer"), "a PettingZoo wrapper"),
        ],
        [(lambda: SubprocVecEnv([lambda: Swapping(seat())], "fork"), "Swapping")],
    ),
)
def test_other_wrappers_are_refused_if_they_change_what_the_model_sees_or_does(make, culprit):
    model = PPO("MlpPolicy", make(), n_steps=8, batch_size=8, n_epochs=1).learn(8)
    if culprit is None:
        assert evaluate("ebay_classic", policies={"buyer": model}).exact
    else:
        with pytest.raises(InputError, match=f"{culprit}.*torch module"):
            evaluate("ebay_classic", policies={"buyer": model})
    model.env.close()


class Generous(GameEnv):
    def last(self, observe=True):
        seen, reward, *rest = super().last(observe)
        return seen, reward + 1, *rest


@pytest.mark.parametrize(
    ("make", "ignored"),
    [
        (lambda: make_env("ebay_classic", max_cycles=1), "max_cycles"),
        (lambda: wrappers.OrderEnforcingWrapper(wrappers.ClipRewardV1(make_env("ebay_classic"), 0, 1)), "ClipRewardV1"),
        (lambda: Generous(make_rules("ebay_classic")), "Generous"),
    ],
)
def test_tables_never_stand_in_for_an_altered_game(make, ignored):
    with pytest.raises(InputError, match=f"{ignored}. Use SeatEnv"):
        compiled(make())
    assert not evaluate(make(), episodes=10).exact


def test_guards_change_nothing_and_other_spaces_are_refused():
    assert compiled(wrappers.OrderEnforcingWrapper(make_env("ebay_classic"))).reset().any()

    class Narrow(wrappers.BaseWrapper):
        def action_space(self, agent):
            return gymnasium.spaces.Discrete(2)

    with pytest.raises(InputError, match="wrap its seat"):
        SeatEnv(Narrow(make_env("ebay_classic")), "buyer")


@pytest.mark.parametrize("kind", [plain, compiled])
@pytest.mark.parametrize("form", ["module", "function", "set_opponents"])
def test_both_seats_follow_an_opponent_that_changes(kind, form):
    env = make_env("ebay_classic", buyer_satisfied=1, busy=0)
    module, plan = torch.nn.Linear(env.layout.width, len(env.layout.actions)), {"wait": 1}
    seats = kind(env, {"seller": {"module": module, "function": lambda: plan}.get(form, "silent")})
    seats.reset()
    for sign, worth in (("positive", 0.2), ("negative", -1)):
        module.weight.data.zero_(), module.bias.data.zero_(), plan.clear()
        module.bias.data[env.layout.action_index[sign]], plan[sign] = 50, 1
        if form == "set_opponents":
            seats.env_method("set_opponents", {"seller": lambda sign=sign: {sign: 1}})
        assert seats.step(np.array([1]))[1] == pytest.approx([0.3 - 0.05 + worth])
    with pytest.raises(InputError, match="no action 9"):
        seats.step(np.array([9]))


@pytest.mark.parametrize(("name", "role"), [("ebay_classic", "buyer"), ("confess", "seller"), ("effort", "seller")])
def test_a_reward_wrapper_that_changes_nothing_changes_no_return(name, role):
    def rewards(env):
        one, found = SeatEnv(env, role), []
        for episode in range(60):
            one.reset(seed=episode)
            for _ in range(3):  # longer episodes are left half way
                _, reward, over, _, _ = one.step(1)
                found.append(reward)
                if over:
                    break
        return found

    assert rewards(supersuit.clip_reward_v0(make_env(name), -1e6, 1e6)) == pytest.approx(rewards(make_env(name)))


@pytest.mark.parametrize(
    ("name", "parameters", "seller"),
    cases([("ebay_classic", {}, "sniper")], [("rebate", {}, "pooling"), ("market", TINY_MARKET, "courteous")]),
)
def test_a_seat_copies_pickles_and_renders(name, parameters, seller):
    env = make_env(name, render_mode="ansi", **parameters)
    opponents = {"seller": paper_strategies(env.rules).get(seller, seller)}
    one = SeatEnv(env, "buyer", opponents)
    one.reset()
    assert one.render() == env.render() != ""
    for seats in [DummyVecEnv([lambda: one])] + [compiled(env, opponents) for _ in range(name != "market")]:
        for seed, futures in ((None, 3), (0, 1)):
            seed is None or seats.seed(seed)
            seats.reset()
            twins = [copy.deepcopy(seats), pickle.loads(pickle.dumps(seats)), seats]
            played = [[twin.reset(), *(twin.step(np.array([0]))[:2] for _ in range(60))] for twin in twins]
            assert len(set(map(str, played))) == futures
