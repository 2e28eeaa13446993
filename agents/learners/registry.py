"""The learners by name, and their settings for each kind of game.

Each is imported when it is asked for, because PyTorch takes seconds to load.
"""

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
    "shaper": "shaper:Shaper",
    "nfsp": "nfsp:NFSP",
    "q-learning": "q_learning:QLearning",
    "sb3-ppo": "sb3:SB3PPO",
    "sb3-dqn": "sb3:SB3DQN",
}
STACKING = ("ppo", "shaper")  # they train several seeds in one set of tensors, so a worker gets their seeds in groups
NO_TEMPERATURE = {"first_temperature": 1e-9, "last_temperature": 1e-9}
# What replaces a learner's usual settings, by `Arena.kind` as in `Learner.defaults`. All were chosen by trial.
# Play through PettingZoo's "loop" is slow, so its batches are small.
DEFAULTS: dict[str, dict[str, dict[str, Any]]] = {
    "mmd": {
        "loop": {"iterations": 400, "batch": 2048},
        "population": {"iterations": 600, "batch": 100_000, "exploration": 0.06, "tremble": 0.02, "rate": 6},
        "mean field": {
            "iterations": 2400,
            "batch": 100_000,
            "rate": 0.7,
            "optimism": 40,
            "first_temperature": 0.03,
            "last_temperature": 0.007,
            "exploration": 0.25,
            "tremble": 0.001,
            "averaging": 0.2,
        },
        "stationary": {
            "iterations": 2000,
            "batch": 100_000,
            "rate": 0.5,
            "first_temperature": 0.2,
            "last_temperature": 0.01,
            "exploration": 0.4,
            "tremble": 0.3,
            "averaging": 0.15,
        },
        "start": NO_TEMPERATURE | {"tremble": 0.002},
        "start in stationary": NO_TEMPERATURE | {"exploration": 0.04, "tremble": 0.002},
        "start in mean field": {"first_temperature": 0.007, "rate": 0.4, "exploration": 0.05},
    },
    "ppo": {
        "loop": {"iterations": 300, "batch": 2048},
        "population": {"iterations": 600, "batch": 100_000},
        "mean field": {"iterations": 600, "batch": 100_000},
        # A rating costs a thousandth of what a career is worth. It takes long exploration and little noise to see that.
        "stationary": {"barrier": 0.12, "barrier_fall": 0.004, "trace": 0.5, "rate_fall": 0.3},
        "start": {"entropy": 0.003, "rate": 0.002, "barrier": 0.001},
        "random start": {},
    },
    "nfsp": {
        "loop": {"iterations": 300, "batch": 2048},
        "population": {"batch": 100_000},
        "mean field": {"batch": 100_000},
    },
    "q-learning": {"loop": {"iterations": 400, "batch": 2048}},
    "sb3-ppo": {
        "loop": {"iterations": 60, "batch": 4096, "epochs": 4},
        "start": {"entropy": 0.001, "rate": 0.001, "tremble": 0.002},
    },
}
# Once its shaping has faded, play must still be free to move to an equilibrium.
DEFAULTS["shaper"] = DEFAULTS["ppo"] | {"tables": {"rate": 0.02, "barrier": 0.06}}
# For `ppo` and `shaper` in a reform. A new critic sees what cheating saves before it sees what that costs, so it must
# watch first, or cheating would rise under an unchanged rule. Then the actor needs more freedom than at a mere start.
REFORMING = {"watching": 0.1, "rate": 0.005, "barrier": 0.03, "magnet": 0.03}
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
            raise InputError(f"{unknown('learner', learner, LEARNERS)} Your own class, or file.py:Class, works too.")
        module, _, name = LEARNERS[learner].partition(":")
        found = getattr(import_module(f"feedback_games.agents.learners.{module}"), name)
    if not (isinstance(found, type) and issubclass(found, Learner)):
        raise InputError(f"{without_code(learner)} is no learner. Give a subclass of feedback_games.agents.Learner.")
    if found.__abstractmethods__:
        raise InputError(f"{found.__name__} must also define {', '.join(sorted(found.__abstractmethods__))}.")
    if not (isinstance(found.Settings, type) and issubclass(found.Settings, Learner.Settings)):
        raise InputError(f"The Settings of {found.__name__} must be a subclass of Learner.Settings.")
    return found
