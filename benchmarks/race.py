"""Seconds of learning until the relative gap first reaches 1%, for us and our peers on the same game, on one core."""

import argparse
import time
from functools import partial
from math import inf
from statistics import median

import numpy as np
import pyspiel
import torch
from open_spiel.python import policy, rl_environment
from open_spiel.python.pytorch import nfsp

from feedback_games.equilibria.efg import Tree
from feedback_games.train.reporting.tables import table
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring.selection import open_game

TARGET = 0.01
NFSP_EPISODES = 2000  # between checks


class Judge:
    """Every contender is scored by OpenSpiel, on the exported game."""

    def __init__(self, game):
        self.game, self.tree = game, Tree(game.tables)
        self.exported = pyspiel.load_efg_game(self.tree.text)
        self.states = policy.TabularPolicy(self.exported).states
        self.uniform = pyspiel.nash_conv(self.exported, pyspiel.UniformRandomPolicy(self.exported))

    def gap(self, chances):
        """`chances(state)` gives a probability for each legal action."""
        played = {
            state.information_state_string(): list(zip(state.legal_actions(), chances(state), strict=True))
            for state in self.states
        }
        return pyspiel.nash_conv(self.exported, played) / self.uniform

    def gap_of_ours(self, policies):
        by_label = self.tree.strategy(self.game.profile(policies))
        return self.gap(lambda state: by_label[state.information_state_string().split("-", 3)[3]].values())


def session(learner, settings, judge, seed, gap=None):
    """Like `openspiel_nfsp`, this yields the seconds spent learning so far, and the gap."""
    running = Session(judge.game, learner, settings, seed, {}, gap=gap)
    for point_due in running.iterations():
        if point_due:
            yield running.progress.seconds, judge.gap_of_ours(running.policies())


def openspiel_nfsp(judge, seed):
    env = rl_environment.Environment(judge.exported, chance_event_sampler=rl_environment.ChanceEventSampler(seed))
    sizes = (env.observation_spec()["info_state"][0], env.action_spec()["num_actions"], [64])
    tuning = {"optimizer_str": "adam", "rl_learning_rate": 0.003, "sl_learning_rate": 0.003, "batch_size": 256}
    exploration = {"epsilon_start": 0.2, "epsilon_end": 0.01, "epsilon_decay_duration": 5000}
    tuning |= {"update_target_network_every": 64, "weight_update_coeff": 0.5}
    agents = [nfsp.NFSP(p, *sizes, 20_000, 0.5, seed=10 * seed + 3 * p, **tuning, **exploration) for p in range(2)]

    def average_policy(state):
        mask = np.array(state.legal_actions_mask(), bool)
        chances = agents[state.current_player()]._act(np.array(state.information_state_tensor()), mask)[2]
        return chances[mask].astype(float) / chances[mask].astype(float).sum()

    seconds = 0.0
    while True:
        started = time.perf_counter()
        for _ in range(NFSP_EPISODES):
            step = env.reset()
            while not step.last():
                step = env.step([agents[step.observations["current_player"]].step(step).action])
            for agent in agents:
                agent.step(step)
        seconds += time.perf_counter() - started
        yield seconds, judge.gap(average_policy)


def finish(points, cap):
    """The time at the target, or infinity, and the smallest gap on the way."""
    least = inf
    for seconds, gap in points:
        if seconds > cap:
            break
        least = min(least, gap)
        if gap <= TARGET:
            return seconds, least
    return inf, least


def cell(finishes):
    times, gaps = zip(*finishes, strict=True)
    if median(times) == inf:
        return f"not reached; best {median(gaps):.1%}"
    return f"{median(times):.2f} ({min(times):.2f} to {max(times):.2f})".replace("inf", "never")


CONTENDERS = {
    "`mmd`, default settings": partial(session, "mmd", {}),
    "`mmd`, with `--gap 0.01`": partial(session, "mmd", {}, gap=TARGET),
    "MaskablePPO, as `sb3-ppo`": partial(session, "sb3-ppo", {}),
    "OpenSpiel's NFSP": openspiel_nfsp,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=60, help="seconds of learning that a contender may use")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="", help="the contenders whose titles hold this text")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    judges = {name: Judge(open_game(name, {})) for name in ("ebay_classic", "ebay_blind")}
    Session(judges["ebay_blind"].game, "mmd", {"iterations": 10}, 0, {}).train()  # loads the compiled code
    lines = (
        [
            title,
            *(cell(finish(run(j, seed), arguments.cap) for seed in range(arguments.seeds)) for j in judges.values()),
        ]
        for title, run in CONTENDERS.items()
        if arguments.only in title
    )
    print(table(lines, ["seconds to a gap of 1%", *(f"`{name}`" for name in judges)], "pipe"))
