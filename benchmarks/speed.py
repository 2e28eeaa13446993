"""Our speed beside our peers', in one run on one core. Run it on an otherwise idle machine."""

import random
import time
from statistics import median

import numpy as np
import pettingzoo
import pyspiel
import torch
from open_spiel.python import policy
from sb3_contrib import MaskablePPO

from feedback_games.agents import SeatVecEnv
from feedback_games.envs import BatchEnv, make_env, make_parallel_env
from feedback_games.envs.batch.simulator import Simulator
from feedback_games.equilibria.efg import Tree
from feedback_games.train.reporting.tables import table
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring.selection import open_game

ROUNDS = 7
torch.set_num_threads(1)
game = open_game("ebay_classic", {})
uniform = game.tables.profile()


def race(ours, theirs):
    """Median rates over alternating rounds, after one to warm up. Each function returns the work that it did."""

    def rate(work):
        started = time.perf_counter()
        return work() / (time.perf_counter() - started)

    rates = [(rate(ours), rate(theirs)) for _ in range(ROUNDS + 1)][1:]
    return [median(side) for side in zip(*rates, strict=True)]


def kuhn_from_python():
    kuhn, decisions = pyspiel.load_game("kuhn_poker"), 0
    for _ in range(20_000):
        state = kuhn.new_initial_state()
        while not state.is_terminal():
            decisions += not state.is_chance_node()
            state.apply_action(random.choice(state.legal_actions()))  # its deals are uniform
        state.returns()
    return decisions


def stepper(env, episodes):
    def work():
        decisions = 0
        for _ in range(episodes):
            env.reset()
            for _ in env.agent_iter():
                observed, _, terminated, truncated, _ = env.last()
                over = terminated or truncated
                env.step(None if over else random.choice(observed["action_mask"].nonzero()[0].tolist()))
                decisions += not over
        return decisions

    return work


def every_seat():
    games = BatchEnv(make_env("ebay_classic"), 4096)
    games.reset(seed=0)
    return lambda: sum(len(games.step(games.sample()).agent) for _ in range(500))


def parallel_marketplace():
    """Only the traders who have a choice count as deciding."""
    env, decisions = make_parallel_env("marketplace"), 0
    observed, _ = env.reset(seed=0)
    while env.agents:
        legal = {agent: seen["action_mask"].nonzero()[0].tolist() for agent, seen in observed.items()}
        observed, *_ = env.step({agent: random.choice(own) for agent, own in legal.items()})
        decisions += sum(len(own) > 1 for own in legal.values())
    return decisions


def default_training():
    return Session(game, "mmd", {"iterations": 100}, 0, {}).train().progress.decisions


class TimedSeats(SeatVecEnv):
    seconds = 0.0

    def step_wait(self):
        return self._timed(super().step_wait)

    def env_method(self, name, *arguments, **options):
        return self._timed(super().env_method, name)

    def _timed(self, method, *arguments):
        started = time.perf_counter()
        result = method(*arguments)
        self.seconds += time.perf_counter() - started
        return result


shares = []


def maskable_ppo():
    """Tuned for throughput: our compiled VecEnv, many copies, large minibatches and few epochs."""
    seats = TimedSeats(game.tables, "buyer", num_envs=256)
    model = MaskablePPO("MlpPolicy", seats, gamma=1, n_steps=32, batch_size=2048, n_epochs=4, device="cpu")
    started = time.perf_counter()
    model.learn(40_960)
    shares.append(seats.seconds / (time.perf_counter() - started))
    return model.num_timesteps


def repeated(function, times):
    return lambda: len([function() for _ in range(times)])


simulator, tree = Simulator(game.tables), pyspiel.load_efg_game(Tree(game.tables).text)
their_uniform = policy.python_policy_to_pyspiel_policy(policy.TabularPolicy(tree))
np.testing.assert_allclose(pyspiel.nash_conv(tree, their_uniform), game.analysis.nash_conv(uniform))
races = {
    "batched decisions | OpenSpiel's Kuhn poker from Python": (
        lambda: simulator.episodes(uniform, 10**6, 0).decisions,
        kuhn_from_python,
    ),
    "`BatchEnv` decisions | the same": (every_seat(), kuhn_from_python),
    "training decisions | MaskablePPO": (default_training, maskable_ppo),
    "AEC decisions | PettingZoo's tic-tac-toe": (
        stepper(make_env("ebay_classic"), 10_000),
        stepper(pettingzoo.make("aec", "classic/tictactoe-v3"), 500),
    ),
    "Parallel `marketplace` decisions | its AEC form": (parallel_marketplace, stepper(make_env("marketplace"), 1)),
    "NashConv | OpenSpiel's C++": (
        repeated(lambda: game.analysis.nash_conv(uniform), 200),
        repeated(lambda: pyspiel.nash_conv(tree, their_uniform), 20),
    ),
}
lines = []
for title, contenders in races.items():
    ours, theirs = race(*contenders)
    lines.append([*title.split(" | "), f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:,.1f}"])
print(table(lines, ["per second", "peer", "ours", "peer's", "ratio"], "pipe", 2))
print(f"\nSeatVecEnv takes {median(shares):.1%} of the MaskablePPO run's time.")
