"""The equilibria that a run is set beside. They are only ever shown: no learner sees them."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from feedback_games.train.results.result import Result, is_tabulated
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring import status
from feedback_games.train.scoring.stepped import SteppedGame
from feedback_games.train.solving.likeness import brief
from feedback_games.train.solving.selection import has_solver, solver_for

UNSOLVED = (
    "The solver found no equilibrium in the time that a run gives it, so the `solved` figures are none. Try `solve`."
)
# By game, noise and decisions. A sweep's worker keeps a game from one seed to the next.
_KNOWN = WeakKeyDictionary[SteppedGame, dict[tuple[float | None, int], list[Result]]]()


class References:
    """The solver's equilibrium, and then any others. There are none if a role is frozen, or without a solver."""

    def __init__(self, session: Session) -> None:
        self._session, first = session, session.attempts[0]
        self._solver = solver_for(session.game) if has_solver(session.game) and not session.frozen else None
        known, key = _KNOWN.setdefault(session.game, {}), (session.noise, first.iterations * first.batch)
        if self._solver and key not in known:
            known[key] = self._solver.for_run(*key)
        self.equilibria = known[key] if self._solver else []

    def added_to(self, learned: Result) -> Result:
        if not self._solver or not self.equilibria:
            return learned
        solved = self.equilibria[0]
        learned = replace(learned, equilibrium=brief(solved))
        learned = status.warned(learned, [UNSOLVED] * (solved.status == "unconverged"))
        if not is_tabulated(learned):  # only tables have a distance
            return learned
        known = [*self.equilibria, *filter(None, [self._session.start])]
        return replace(learned, nearest=self._solver.nearest_to_learners(learned, self._session.noise, known))
