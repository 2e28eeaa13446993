"""The equilibria that a run is set beside. They are only ever shown: no learner sees them."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from feedback_games.train.results.result import Result, is_tabulated
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring import status
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.table_checker import TableChecker
from feedback_games.train.solving.starts import brief
from feedback_games.train.solving.table_methods import TableMethods

UNSOLVED = (
    "The solver found no equilibrium in the time that a run gives it, so the `solved` figures are none. Try `solve`."
)
# By game, noise and decisions. A sweep's worker keeps a game from one seed to the next.
_KNOWN = WeakKeyDictionary[Game, dict[tuple[float | None, int], list[Result]]]()


class References:
    """The solver's equilibrium, and then any others. There are none if a role is frozen, or without tables."""

    def __init__(self, session: Session) -> None:
        game, first, self._session = session.game, session.attempts[0], session
        self._solver, self.equilibria = None, list[Result]()
        if game.has_checker and isinstance(game.checker, TableChecker) and not session.frozen:
            self._solver = TableMethods(game, game.checker)
            known, key = _KNOWN.setdefault(game, {}), (session.noise, first.iterations * first.batch)
            self.equilibria = known[key] = known.get(key) or self._solver.for_run(*key)

    def added_to(self, learned: Result) -> Result:
        if not self._solver:
            return learned
        solved = self.equilibria[0]
        learned = replace(learned, equilibrium=brief(solved))
        learned = status.warned(learned, [UNSOLVED] * (solved.status == "unconverged"))
        if not is_tabulated(learned):  # only tables have a distance
            return learned
        known = [*self.equilibria, *filter(None, [self._session.start])]
        return replace(learned, nearest=self._solver.nearest_to_learners(learned, self._session.noise, known))
