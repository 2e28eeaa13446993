"""The games. Importing this registers them with PettingZoo, and loads neither PyTorch nor Numba."""

from feedback_games.envs.aec import GameEnv
from feedback_games.envs.errors import InputError, TooLargeError
from feedback_games.envs.fields import Category, Number, flag
from feedback_games.envs.ledger import Ledger
from feedback_games.envs.parameters import Parameters, amount, count, option, probability
from feedback_games.envs.registry import list_environments, make_env, make_rules, register_environments
from feedback_games.envs.rules import CHANCE, END, Rules, Step, ratio

__all__ = [
    "CHANCE",
    "END",
    "Category",
    "GameEnv",
    "InputError",
    "Ledger",
    "Number",
    "Parameters",
    "Rules",
    "Step",
    "TooLargeError",
    "amount",
    "count",
    "flag",
    "list_environments",
    "make_env",
    "make_rules",
    "option",
    "probability",
    "ratio",
]

register_environments()
