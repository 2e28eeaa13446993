"""The equilibria that a run is set beside. They are only ever shown: no learner sees them."""

from dataclasses import replace

from feedback_games.train.results.result import Result
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring import status
from feedback_games.train.scoring.tabled import TabledGame
from feedback_games.train.solving.tabled import (
    brief,
    compared,
    credible_equilibria,
    logit_equilibrium,
    nearest,
    reference_equilibrium,
    short_budget,
)

SEARCH_WORK = 4  # moves that the search may visit, for each decision of the run
UNSOLVED = (
    "The solver found no equilibrium in the time that a run gives it, so the `solved` figures are none. Try `solve`."
)


class References:
    """Empty where a role is frozen, or the game has no tables."""

    def __init__(self, session: Session) -> None:
        self._session, self._noise = session, session.noise
        self.rules = session.game.rules
        self.solved: Result | None = None
        self.others: list[Result] = []
        if isinstance(game := session.game, TabledGame) and not session.frozen:
            self.solved = (
                logit_equilibrium(game, short_budget(game), self._noise) if self._noise else reference_equilibrium(game)
            )
            work = SEARCH_WORK * session.attempts[0].iterations * session.attempts[0].batch
            self.others = [] if self._noise else credible_equilibria(game, self.solved, work)

    def applied(self, learned: Result) -> Result:
        game = self._session.game
        if self.solved is None or not isinstance(game, TabledGame):
            return learned
        learned = replace(learned, equilibrium=brief(self.solved))
        learned = status.warned(learned, [UNSOLVED] * (self.solved.status == "unconverged"))
        if learned.intervals:
            return learned
        if not self._noise:
            known = [self.solved, *self.others, *filter(None, [self._session.start])]
            return replace(learned, nearest=nearest(game, learned, known))
        found = logit_equilibrium(game, short_budget(game), self._noise, game.flat(learned))
        facts = compared(game, learned, found)
        reached = facts.pop("alike") and found.status == "equilibrium" and learned.status != "not_equilibrium"
        return replace(learned, nearest={"reached": reached, **brief(found), **facts})
