"""The learners by name. Each is imported when it is asked for, because PyTorch takes seconds to load."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.user_files import is_file_spec, load_object, without_code

if TYPE_CHECKING:
    from feedback_games.agents.learners.base import Learner

DEFAULT_LEARNER = "mmd"
LEARNERS = {
    "mmd": "mmd:MMD",
    "ppo": "ppo:PPO",
    "nfsp": "nfsp:NFSP",
    "q-learning": "q_learning:QLearning",
    "sb3-ppo": "sb3:SB3PPO",
    "sb3-dqn": "sb3:SB3DQN",
}
OTHER_ROLES = "*"  # in learners by role, the key of the one for all the roles that aren't named


def learner_name(spec: str | Mapping[str, str]) -> str:
    """A user's learner goes by its class."""
    if isinstance(spec, str):
        return spec.rpartition(":")[2]
    return "+".join(f"{role}={learner_name(own)}" for role, own in spec.items())


def learner_class(learner: Any) -> "type[Learner]":
    """By name, as `file.py:Class`, or as the class itself."""
    from feedback_games.agents.learners.base import Learner

    found = learner
    if isinstance(learner, str) and is_file_spec(learner):
        found = load_object(learner)
    elif isinstance(learner, str):
        if learner not in LEARNERS:
            raise InputError(
                f"{unknown('learner', learner, LEARNERS)} A class of your own, or file.py:Class, works too."
            )
        module, _, name = LEARNERS[learner].partition(":")
        found = getattr(import_module(f"feedback_games.agents.learners.{module}"), name)
    if not (isinstance(found, type) and issubclass(found, Learner)):
        raise InputError(f"{without_code(learner)} is no learner. Give a subclass of feedback_games.agents.Learner.")
    if found.__abstractmethods__:
        raise InputError(f"{found.__name__} must also define {', '.join(sorted(found.__abstractmethods__))}.")
    if not (isinstance(found.Settings, type) and issubclass(found.Settings, Learner.Settings)):
        raise InputError(f"The Settings of {found.__name__} must be a subclass of Learner.Settings.")
    return found
