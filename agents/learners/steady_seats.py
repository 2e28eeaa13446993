"""Seats with less noise in their rewards, for our own use of Stable-Baselines3's PPO."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from feedback_games.agents.seats.vec_env import SeatVecEnv

RESTARTED = 0.5  # of an endless game's copies, before each rollout, so that both early and late rounds are met


class SteadySeats(VecEnvWrapper):
    """Rewards in a fixed unit, and on tables true discounting.

    A public seat discounts by ending at random, and in a long game that luck drowns the stakes of any one move. A
    rollout buffer weighs the next value by 1 - done, so a fractional `done` discounts without it.
    """

    def __init__(self, env: VecEnv, unit: float, stakes: float) -> None:
        super().__init__(env)
        self.unit, self.stakes = unit, stakes  # `stakes` is a typical advantage, in that unit
        self._tabled = env if isinstance(env, SeatVecEnv) else None
        if self._tabled:
            self._tabled.seats.weigh()

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        if self._tabled is None:
            observations, rewards, ended, infos = self.venv.step_wait()
            return observations, rewards / self.unit, ended, infos
        seats = self._tabled.seats
        rewards = seats.step(self._tabled.last_actions)[0] / self.unit
        return self._tabled.observations(), rewards, 1 - seats.going_on, [{}] * self.num_envs

    def between_rollouts(self, last_seen: Any, rng: np.random.Generator) -> Any:
        """The observations to go on from. An endless game would otherwise never see its first rounds again."""
        if self._tabled is None or last_seen is None or not self._tabled.tables.rules.endless:
            return last_seen
        self._tabled.seats.restart_some(rng.random(self.num_envs) < RESTARTED)
        return self._tabled.observations()
