"""The equilibria that a run is set beside. They are only ever shown: no learner sees them."""

from dataclasses import replace

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import at_noise, logit_residual
from feedback_games.train.results import Result
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring.equilibria import (
    brief,
    compared,
    credible_equilibria,
    nearest,
    reference_equilibrium,
    result_of,
    short_budget,
)
from feedback_games.train.scoring.marketplace import MarketplaceGame
from feedback_games.train.scoring.tabled import TabledGame

SEARCH_WORK = 4  # moves that the search may visit, for each decision of the run
COMMON, COMMON_IN_A_STAY = 0.01, 0.1  # visits an episode, and in a trader's stay in the marketplace


class Yardstick:
    """Empty where a role is frozen, or the game has no tables."""

    def __init__(self, session: Session) -> None:
        self._session, self._noise = session, getattr(session.settings, "noise", None)
        self.rules = session.game.rules
        self.solved: Result | None = None
        self.others: list[Result] = []
        if isinstance(game := session.game, TabledGame) and not session.frozen:
            self.solved = self._logit(game) if self._noise else reference_equilibrium(game)
            work = SEARCH_WORK * session.attempts[0].iterations * session.attempts[0].batch
            self.others = [] if self._noise else credible_equilibria(game, self.solved, work)

    def applied(self, learned: Result) -> Result:
        game = self._session.game
        if isinstance(game, MarketplaceGame) and self._noise:
            residual = game.crowd.logit_residual(game.profile_of(learned), self._noise, COMMON_IN_A_STAY)
            return replace(learned, noise=self._noise, residual=residual)
        if self.solved is None or not isinstance(game, TabledGame):
            return learned
        learned = replace(learned, equilibrium=brief(self.solved))
        if learned.intervals:
            return learned
        if not self._noise:
            known = [self.solved, *self.others, *filter(None, [self._session.start])]
            return replace(learned, nearest=nearest(game, learned, known))
        flat, flat_game = game.flat(learned), FlatGame(game.analysis)
        found = self._logit(game, flat)
        facts = compared(game, learned, found)
        reached = facts.pop("alike") and (found.residual or 0) < 1e-6
        residual = logit_residual(flat_game, flat, self._noise, flat_game.row_sums(flat_game.flows(flat)) >= COMMON)
        return replace(
            learned, noise=self._noise, residual=residual, nearest={"reached": reached, **brief(found), **facts}
        )

    def _logit(self, game: TabledGame, start: Floats | None = None) -> Result:
        flat_game, noise = short_budget(game), float(self._noise or 0)
        flat = at_noise(flat_game, noise, start)
        return replace(result_of(game, flat_game, flat), residual=logit_residual(flat_game, flat, noise))
