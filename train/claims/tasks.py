"""What a worker does for the claims."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from feedback_games.agents.policies.base import Acting
from feedback_games.equilibria.exact import Analysis
from feedback_games.train.results.result import Result
from feedback_games.train.solving.solver import Solver
from feedback_games.train.sweeps.jobs import Task, Work, game_of
from feedback_games.train.sweeps.tasks import experiment


def _with_more_figures(work: Work) -> list[dict[str, Any]]:
    moved = _mover(work) if work.job.options else lambda _: {}
    return experiment(work, lambda result: _derived(result) | moved(result))


EXPERIMENT = Task("experiment", _with_more_figures, for_groups=True)


def _derived(result: Result) -> dict[str, Any]:
    """A marketplace's `cheating` is per trade, and can rise just because there is less honest trade."""
    shares = result.behaviour
    if not shares.keys() >= {"cheating", "trade"}:
        return {}
    return {"behaviour": {**shares, "cheated_shoppers": (shares["cheating"] or 0) * (shares["trade"] or 0)}}


def _mover(work: Work) -> Callable[[Any], dict[str, Any]]:
    """Scores a result's buyer under other rules: against their equilibrium's seller, and against his best answer."""
    solver = Solver(game_of(replace(work.job, environment=work.job.options["moved_to"])))
    game, seller = solver.game, solver.survey(work.job.settings.get("noise"))[0].strategies["seller"]

    def moved(result: Any) -> dict[str, Any]:
        profile = game.profile({"buyer": Acting(result.strategies["buyer"].carried), "seller": seller})
        assert profile is not None
        assert isinstance(game.analysis, Analysis)
        first, response = game.check(profile).to_json(), game.analysis.responses(profile)["seller_0"]
        profile[response.rows] = response.strategy
        return {"moved": first, "answered": game.check(profile).to_json()}

    return moved
