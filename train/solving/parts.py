"""The part that a `Solver` is built from: the numerical methods that go with a game's checker."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.results.parts import Effort
from feedback_games.train.results.result import Result
from feedback_games.train.scoring import status
from feedback_games.train.scoring.game import Game


class Request(NamedTuple):
    budget: Budget
    start: Floats | None = None  # a profile to begin from
    seed: int | None = None  # for a random one instead
    tolerance: float | None = None  # the relative gap to stop at, in place of the method's own


class Methods(Protocol):
    search_seconds: float  # the budgets that `solve` gives, unless the user sets one
    logit_seconds: float

    def figure_names(self) -> list[str]:
        """The statistics and agents that a search can maximise."""

    def warm_up(self) -> None:
        """Load compiled code, so that loading it isn't charged to a budget of seconds."""

    def one(self, request: Request) -> Result:
        """One equilibrium: the nearest to the start, if there is one."""

    def logit(self, request: Request, noise: float) -> Result:
        """A logit equilibrium at that temperature."""

    def search(self, request: Request, first: Result, goal: Goal | None) -> tuple[list[Result], Effort]:
        """The equilibria found, among which `first` counts. With a goal, only the best that has a value for it."""

    def survey(self, noise: float | None = None, effort: float = 0, seek: Sequence[str] = ()) -> list[Result]:
        """The equilibria across which a claim or a ranking must hold, with the solver's own first.

        They are logit equilibria from several starts if there is `noise`, and else exact ones without empty threats.
        The search gets some `effort`, and as much again for the highest and lowest of each figure in `seek`. Effort is
        counted in passes, so any machine finds the same.
        """


def one_result(game: Game, profile: Floats, gap: float, tolerance: float, tries: int) -> Result:
    """Of the profile nearest to an equilibrium that a method came to."""
    result = status.solved(game.check(profile), gap, tolerance)
    return replace(result, search=Effort(sought="one", tries=tries, budget_spent=True)) if gap > tolerance else result


def logit_result(game: Game, profile: Floats, noise: float, residual: float) -> Result:
    result = game.check(profile, "logit equilibrium")
    result = status.solved_with_noise(result, noise, residual, game.checker.logit_tolerance)
    return status.with_fitted_noise(result, game.fitted_noise)


def effort_of(budget: Budget, goal: Goal | None, tries: int, last_news: int, found: int) -> Effort:
    sought, seconds, spent = goal.words if goal else "all", budget.elapsed, budget.spent
    return Effort(sought=sought, tries=tries, last_news=last_news, seconds=seconds, budget_spent=spent, found=found)
