"""The interface through which `solve`, runs, sweeps and comparisons find a game's equilibria."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.results.parts import Nearest
from feedback_games.train.results.result import Result
from feedback_games.train.scoring.checked import CheckedGame

Game = TypeVar("Game", bound=CheckedGame)


class Solver(ABC, Generic[Game]):
    """Turns a numerical back end's profiles into results. Each kind of game with an exact check has one subclass.

    A `seed` starts a method from a random profile. A `tolerance` is the relative gap to stop at, or None for the
    back end's own.
    """

    search_seconds: float  # the budgets that `solve` gives, unless the user sets one
    logit_seconds: float

    def __init__(self, game: Game) -> None:
        self.game = game

    @abstractmethod
    def figure_names(self) -> list[str]:
        """The statistics and agents that a search can maximise."""

    @abstractmethod
    def one(self, budget: Budget, tolerance: float | None, start: Result | None, seed: int | None) -> Result:
        """One equilibrium: the nearest to `start`, if there is one."""

    @abstractmethod
    def logit(self, budget: Budget, noise: float, start: Result | None, seed: int | None) -> Result:
        """A logit equilibrium at the temperature `noise`."""

    @abstractmethod
    def search(
        self,
        budget: Budget,
        tolerance: float | None,
        goal: Goal | None,
        first: Result,
        start: Result | None,
        seed: int | None,
    ) -> Result:
        """The equilibrium found that is best for `goal`. Without a goal, a result that lists all that were found.

        `first` is the answer of `one`, which counts among them.
        """

    @abstractmethod
    def survey(self, noise: float | None = None, effort: float = 0, seek: Sequence[str] = ()) -> list[Result]:
        """The equilibria across which a claim or a ranking must hold, with the solver's own first.

        They are logit equilibria from several starts if there is `noise`, and else exact ones without empty threats.
        The search gets some `effort`, and as much again for the highest and lowest of each figure in `seek`. Effort is
        counted in passes, so any machine finds the same.
        """

    def warm_up(self) -> None:
        """Load compiled code, so that loading it isn't charged to a budget of seconds."""

    def for_run(self, noise: float | None, decisions: int) -> list[Result]:
        """The equilibria to show beside a run of this size, with the solver's own first. None, if that is too slow."""
        return []

    def nearest_to_learners(self, learned: Result, noise: float | None, known: Sequence[Result]) -> Nearest | None:
        """The equilibrium nearest to a run's result, which may be one of those `known`."""
        return None
