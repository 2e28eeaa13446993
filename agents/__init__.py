"""Policies, learners, and seats for Gymnasium and Stable-Baselines3."""

from typing import TYPE_CHECKING

from feedback_games.envs.lazy import lazy_exports

__all__ = ["SeatEnv", "SeatVecEnv", "load_policy"]

if TYPE_CHECKING:
    from feedback_games.agents.seat import SeatEnv
    from feedback_games.agents.stored import load_policy
    from feedback_games.agents.vector import SeatVecEnv
else:
    __getattr__ = lazy_exports(__name__, {"SeatEnv": "seat", "SeatVecEnv": "vector", "load_policy": "stored"})
