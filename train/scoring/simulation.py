"""Score policies by simulation, where they keep memory or only sample, or the game has no tables."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.seats.env_runner import EnvRunner
from feedback_games.envs.batch.compiled import Floats, Seed
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.train.results.parts import TacticFigures
from feedback_games.train.scoring.tactics import TacticCounter

MAX_EPISODE_TURNS = 1_000_000


class Estimate(NamedTuple):
    mean: float
    margin: float  # half the width of a 95% interval

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        spread = stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples))
        return cls(float(samples.mean()), float(spread))

    def minus(self, other: "Estimate") -> "Estimate":
        return Estimate(self.mean - other.mean, float(np.hypot(self.margin, other.margin)))

    @property
    def interval(self) -> list[float]:
        return [self.mean - self.margin, self.mean + self.margin]


class Sample(NamedTuple):
    payoffs: dict[str, Estimate]
    events: dict[Any, float]  # per episode
    choices: Counter[tuple[str, bytes, int]]  # by role, observation and action
    tactics: dict[str, TacticFigures]


class Lookup(Policy):
    """A tabulated strategy that answers one situation at a time."""

    def __init__(self, situations: Situations, strategy: Floats) -> None:
        self.lines = {seen.tobytes(): line for seen, line in zip(situations.observations, strategy, strict=True)}

    def probabilities(self, situations: Situations) -> Floats:
        return np.array([self.lines[seen.tobytes()] for seen in situations.observations])


def simulate(runner: EnvRunner, policies: Mapping[str, Policy], episodes: int, seed: Seed) -> Sample:
    """Play through the PettingZoo interface. A policy under an agent's name overrides its role's."""
    env, agents = runner.env, list(runner.roles)
    returns = {agent: np.zeros(episodes) for agent in agents}
    events: dict[Any, float] = defaultdict(float)
    choices: Counter[tuple[str, bytes, int]] = Counter()
    tactics = TacticCounter(runner)
    runner.seat(policies)
    runner.seed(seed)
    for episode in range(episodes):
        runner.reset()
        for agent in env.agent_iter(MAX_EPISODE_TURNS):
            observed, reward, terminated, truncated, _ = env.last()
            returns[agent][episode] += reward
            if terminated or truncated:
                runner.step(None)
                continue
            situation = runner.situation(agent, observed)
            action = runner.choose(agent, situation)
            if runner.ours:
                choices[runner.roles[agent], observed["observation"].tobytes(), action] += 1
                tactics.note(agent, situation, action)
            runner.step(action)
        tactics.end_episode()
        if env.agents:
            raise InputError(f"An episode ran past {MAX_EPISODE_TURNS:,} turns. Give the environment an end.")
        for event, total in env.unwrapped.events().items() if runner.ours else ():
            events[event] += total / episodes
    return Sample({agent: Estimate.of(returns[agent]) for agent in agents}, events, choices, tactics.figures())


def observed_strategy(tables: Tables, role: str, sample: Sample) -> Floats:
    """How often a role chose each action at each observation, smoothed by one uniform visit."""
    situations = tables.situations[role]
    rows = {seen.tobytes(): row for row, seen in enumerate(situations.observations)}
    counts = situations.uniform.copy()
    for (chooser, seen, action), times in sample.choices.items():
        if chooser == role:
            counts[rows[seen], action] += times
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
