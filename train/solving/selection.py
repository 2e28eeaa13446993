"""Which solver a game gets."""

from typing import Any

from feedback_games.envs.core.errors import InputError, TooLargeError
from feedback_games.envs.market.marketplace import Marketplace
from feedback_games.train.scoring.market import MarketGame
from feedback_games.train.scoring.marketplace import MarketplaceGame
from feedback_games.train.scoring.stepped import SteppedGame
from feedback_games.train.scoring.tabled import TabledGame
from feedback_games.train.solving.base import Solver
from feedback_games.train.solving.marketplace import MarketplaceSolver
from feedback_games.train.solving.tabled import TabledSolver

SOLVERS: dict[type[SteppedGame], type[Solver[Any]]] = {TabledGame: TabledSolver, MarketplaceGame: MarketplaceSolver}


def has_solver(game: SteppedGame) -> bool:
    return type(game) in SOLVERS


def solver_for(game: SteppedGame) -> Solver[Any]:
    if has_solver(game):
        return SOLVERS[type(game)](game)
    if type(game) is MarketGame and isinstance(game.rules, Marketplace):
        raise InputError(
            f"Under {game.rules.params.protocol} a trader forgets moves that still matter, so there is no exact "
            "check. Keep them in the stage's fields, or use train or evaluate."
        )
    raise TooLargeError(f"{game.name} has no tables, so it can't be solved or exported. Use train or evaluate.")
