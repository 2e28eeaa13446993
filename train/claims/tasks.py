"""What workers do for the claims, beyond a plain survey or run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from feedback_games.agents.policies.base import Acting
from feedback_games.train.solving.solver import Solver
from feedback_games.train.sweeps.tasks import main_figures
from feedback_games.train.sweeps.worker import Work, game_of


def scored(work: Work) -> dict[str, Any]:
    return {"equilibria": [work.game.score(work.game.resolve(work.job.policies), seed=work.job.seed).to_json()]}


def surveyed_and_moved(work: Work) -> dict[str, Any]:
    found, moved = Solver(work.game).survey(**work.job.settings), _mover(work)
    return {"equilibria": [main_figures(result) | moved(result) for result in found]}


def trained_and_moved(work: Work) -> dict[str, Any]:
    result = work.session.train().result()
    return result.to_json() | _mover(work)(result)


def _mover(work: Work) -> Callable[[Any], dict[str, Any]]:
    """Scores a result's buyer under other rules: against their equilibrium's seller, and against his best answer."""
    solver = Solver(game_of(replace(work.job, environment=work.job.options["moved_to"])))
    game, seller = solver.game, solver.survey(work.job.settings.get("noise"))[0].strategies["seller"]

    def moved(result: Any) -> dict[str, Any]:
        buyer = result.strategies["buyer"]
        profile = game.profile({"buyer": Acting(buyer.carried), "seller": seller})
        assert profile is not None
        first, response = game.check(profile).to_json(), game.analysis.responses(profile)["seller_0"]
        profile[response.rows] = response.strategy
        return {"moved": first, "answered": game.check(profile).to_json()}

    return moved
