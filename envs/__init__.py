"""The games. Importing this registers them with PettingZoo, and loads neither PyTorch nor Numba."""

from typing import TYPE_CHECKING

from feedback_games.envs.core.aec import GameEnv
from feedback_games.envs.core.errors import InputError, TooLargeError
from feedback_games.envs.core.fields import Category, Number, flag
from feedback_games.envs.core.lazy_imports import lazy_exports
from feedback_games.envs.core.market_stage import Stage, Verdict
from feedback_games.envs.core.parameters import Parameters, amount, count, option, probability
from feedback_games.envs.core.rules import CHANCE, END, Rules, Step, ratio
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.core.words import Words
from feedback_games.envs.factory import (
    list_environments,
    make_env,
    make_parallel_env,
    make_rules,
    register_environments,
)
from feedback_games.envs.ledger import Ledger
from feedback_games.envs.rating import RatingGame
from feedback_games.envs.wording import Wording

__all__ = [
    "CHANCE",
    "END",
    "BatchEnv",
    "Category",
    "GameEnv",
    "InputError",
    "Ledger",
    "Number",
    "Parameters",
    "RatingGame",
    "Rules",
    "Stage",
    "Step",
    "Tactic",
    "TooLargeError",
    "Verdict",
    "Wording",
    "Words",
    "amount",
    "check_rules",
    "count",
    "flag",
    "list_environments",
    "make_env",
    "make_parallel_env",
    "make_rules",
    "option",
    "probability",
    "ratio",
]

if TYPE_CHECKING:
    from feedback_games.envs.batch.batch_env import BatchEnv
    from feedback_games.envs.conformance import check_rules
else:
    __getattr__ = lazy_exports(__name__, {"BatchEnv": "batch.batch_env", "check_rules": "conformance"})

register_environments()
