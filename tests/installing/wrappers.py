"""Collect episodes under TorchRL's and Tianshou's PettingZoo wrappers, and compare rewards with our own books.

Both libraries are heavy, so this stands apart from the test suite: `make wrappers` runs it.
"""

from collections import Counter
from importlib.metadata import version

import numpy as np
import pettingzoo
from tianshou.env import PettingZooEnv
from torchrl.envs.libs.pettingzoo import PettingZooWrapper

from feedback_games.envs import list_environments
from feedback_games.envs.core.checks import amounts

EPISODES = 10
SMALL = {"market": {"sellers": 2, "buyers": 3, "rounds": 3}, "marketplace": {"seats": 2, "rounds": 3}}


def books(env):
    """Each agent's return in the episode just played, from the rules' own record of it."""
    if not hasattr(env, "history"):
        return dict(zip(env.possible_agents, env.live.traders["earned"], strict=True))
    totals, weights = dict.fromkeys(env.possible_agents, 0.0), dict.fromkeys(env.possible_agents, 1.0)
    for step in env.history():
        for agent, reward in amounts(env.rules, step)[0]:
            totals[agent] += weights[agent] * reward
        for agent in weights:
            weights[agent] *= (env.rules.discount(agent) / env.rules.survival) ** step.ends_round * (
                step.replaced != agent
            )
    return totals


def torchrl_returns(env, seed):
    wrapped = PettingZooWrapper(env, use_mask=True, categorical_actions=True, seed=seed)
    rollout = wrapped.rollout(10_000)
    assert rollout["next", "done"][-1].all()
    return {agents[0]: float(rollout["next", group, "reward"].sum()) for group, agents in wrapped.group_map.items()}


def tianshou_returns(env, seed):
    wrapped, rng, totals, over = PettingZooEnv(env), np.random.default_rng(seed), Counter(), False
    observed, _ = wrapped.reset(seed=seed)
    while not over:
        observed, rewards, terminated, truncated, _ = wrapped.step(rng.choice(np.flatnonzero(observed["mask"])))
        totals.update(dict(zip(wrapped.agents, rewards, strict=True)))
        over = terminated or truncated
    return totals


for library, returns in (("torchrl", torchrl_returns), ("tianshou", tianshou_returns)):
    for entry in list_environments():
        env = pettingzoo.make("aec", entry["id"], **SMALL.get(entry["name"], {}))
        for seed in range(EPISODES):
            theirs, ours = returns(env, seed), books(env)
            np.testing.assert_allclose([theirs[agent] for agent in ours], list(ours.values()), rtol=1e-4, atol=1e-4)
    print(f"{library} {version(library)}: the rewards are right in {EPISODES} episodes of each environment")
