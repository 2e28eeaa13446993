"""Policies, learners, and seats for Gymnasium and Stable-Baselines3."""

from typing import TYPE_CHECKING

from feedback_games.envs.core.lazy_imports import lazy_exports

__all__ = ["Batched", "LanguageModel", "Learner", "Mixture", "SeatEnv", "SeatVecEnv", "load_policy"]

if TYPE_CHECKING:
    from feedback_games.agents.learners.base import Learner
    from feedback_games.agents.policies.batched import Batched
    from feedback_games.agents.policies.language.seat import LanguageModel
    from feedback_games.agents.policies.mixtures import Mixture
    from feedback_games.agents.policies.stored import load_policy
    from feedback_games.agents.seats.gym_env import SeatEnv
    from feedback_games.agents.seats.vec_env import SeatVecEnv
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "Batched": "policies.batched",
            "LanguageModel": "policies.language.seat",
            "Learner": "learners.base",
            "Mixture": "policies.mixtures",
            "SeatEnv": "seats.gym_env",
            "SeatVecEnv": "seats.vec_env",
            "load_policy": "policies.stored",
        },
    )
