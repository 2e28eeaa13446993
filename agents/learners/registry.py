"""The learners by name. Each is imported when it is asked for, because PyTorch takes seconds to load."""

from importlib import import_module
from typing import TYPE_CHECKING

from feedback_games.envs.core.errors import look_up

if TYPE_CHECKING:
    from feedback_games.agents.learners.base import Learner

DEFAULT_LEARNER = "mmd"
LEARNERS = {"mmd": "mmd:MMD", "ppo": "ppo:PPO", "nfsp": "nfsp:NFSP", "sb3-ppo": "sb3:SB3PPO", "sb3-dqn": "sb3:SB3DQN"}


def learner_class(name: str) -> "type[Learner]":
    module, _, attribute = look_up("learner", name, LEARNERS).partition(":")
    found: type[Learner] = getattr(import_module(f"feedback_games.agents.learners.{module}"), attribute)
    return found
