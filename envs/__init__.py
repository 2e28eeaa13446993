"""The games. Importing this registers them with PettingZoo, and loads neither PyTorch nor Numba."""

from feedback_games.envs.core.aec import GameEnv
from feedback_games.envs.core.errors import InputError, TooLargeError
from feedback_games.envs.core.fields import Category, Number, flag
from feedback_games.envs.core.parameters import Parameters, amount, count, option, probability
from feedback_games.envs.core.rules import CHANCE, END, Rules, Step, ratio
from feedback_games.envs.factory import list_environments, make_env, make_rules, register_environments
from feedback_games.envs.ledger import Ledger
from feedback_games.envs.rating import RatingGame

__all__ = [
    "CHANCE",
    "END",
    "Category",
    "GameEnv",
    "InputError",
    "Ledger",
    "Number",
    "Parameters",
    "RatingGame",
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
