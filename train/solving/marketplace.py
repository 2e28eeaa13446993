"""The solver for the marketplace. Its numerical methods are in `equilibria/mean_field`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice
from math import inf

from feedback_games.envs.core.errors import InputError
from feedback_games.equilibria.mean_field.solver import NO_TRADE, SCHEDULES, Found, MeanFieldSolver
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.results.parts import Effort
from feedback_games.train.results.result import Result
from feedback_games.train.scoring import status
from feedback_games.train.scoring.marketplace import MarketplaceGame
from feedback_games.train.solving.base import Solver
from feedback_games.train.solving.likeness import ranges

ALIKE = 0.05  # in each signature statistic, since a tolerance blurs them
SURVEY_STEPS = 600  # for one unit of a survey's effort
NEAR_LOGIT = 0.02  # the gap up to which a survey takes logit play that hasn't settled


class MarketplaceSolver(Solver[MarketplaceGame]):
    search_seconds, logit_seconds = 120.0, inf

    def figure_names(self) -> list[str]:
        return [*self.game.rules.statistics, *(f"{role}_0" for role in self.game.roles)]

    def one(self, budget: Budget, tolerance: float | None, start: Result | None, seed: int | None) -> Result:
        back_end = self._back_end(budget, tolerance)
        found = back_end.one(seed) if start is None else back_end.nearest(self.game.profile_of(start))
        result = self.game.check(found.profile)
        if found.gap > back_end.tolerance:
            result = replace(result, search={"sought": "one", "tries": back_end.tries, "budget_spent": True})
        return status.solved(result, found.gap, back_end.tolerance)

    def logit(self, budget: Budget, noise: float, start: Result | None, seed: int | None) -> Result:
        game = self.game
        profile = self._back_end(budget, None).at_noise(noise, game.profile_of(start) if start else None, seed)
        return game.solved_with_noise(profile, noise, game.mean_field.logit_residual(profile, noise))

    def search(
        self,
        budget: Budget,
        tolerance: float | None,
        goal: Goal | None,
        first: Result,
        start: Result | None,
        seed: int | None,
    ) -> Result:
        back_end, kept = self._back_end(budget, tolerance), [first] * (first.status != "unconverged")
        tries, news = 1, len(kept)
        for tries, (name, found) in enumerate(self._tries(back_end, start, seed or 0), start=2):
            if found.gap <= back_end.tolerance and self._keep(kept, self.game.check(found.profile, name=name), goal):
                news = tries
            if budget.spent:
                break
        effort = Effort(
            sought=goal.words if goal else "all",
            tries=tries,
            last_news=news,
            seconds=budget.elapsed,
            budget_spent=True,
            found=len(kept),
            tolerance=back_end.tolerance,
        )
        return self._listed([result for result in kept if _merit(result, goal) is not None], goal, effort)

    def survey(self, noise: float | None = None, effort: float = 0, seek: Sequence[str] = ()) -> list[Result]:
        if noise:
            tried = (self.logit(Budget(), noise, None, seed) for seed in ((None, 0) if effort >= 1 else (None,)))
            found = [result for result in tried if (result.relative_gap or 0) <= NEAR_LOGIT]
        else:
            found = [self.one(Budget(), None, None, None)]
            if effort >= 1:
                found += (
                    self.search(Budget(passes=effort * SURVEY_STEPS), None, None, found[0], None, None).equilibria or ()
                )
        return [result for result in found if (result.behaviour["trade"] or 0) > NO_TRADE] or found[:1]

    def _back_end(self, budget: Budget, tolerance: float | None) -> MeanFieldSolver:
        return MeanFieldSolver(self.game.mean_field, self.game.statistics, budget, tolerance)

    def _tries(self, back_end: MeanFieldSolver, start: Result | None, seed: int) -> Iterator[tuple[str, Found]]:
        if start is not None:
            yield "nearest to the start", back_end.nearest(self.game.profile_of(start))
        yield "equilibrium", back_end.nearest(back_end.without_trade())
        named = self.game.named_profiles(self.game.shared_strategies())
        for attempt in count(1):
            yield "equilibrium", back_end.descend(back_end.start([seed, attempt]), SCHEDULES[attempt % len(SCHEDULES)])
            yield from (("equilibrium", back_end.nearest(profile)) for _, profile in islice(named, 1))

    def _keep(self, kept: list[Result], result: Result, goal: Goal | None) -> bool:
        """Add a result, or let it replace a worse one that is alike. True if none was alike. A list keeps its first."""
        twin = next((place for place, other in enumerate(kept) if self._alike(result, other)), None)
        if twin is None:
            kept.append(result)
        elif (twin or goal) and (_merit(result, goal) or 0) > (_merit(kept[twin], goal) or 0):
            kept[twin] = result
        return twin is None

    def _alike(self, one: Result, other: Result) -> bool:
        if max(one.behaviour["trade"] or 0, other.behaviour["trade"] or 0) < ALIKE:
            return True
        return all(abs((one.behaviour[n] or 0) - (other.behaviour[n] or 0)) <= ALIKE for n in self.game.rules.signature)

    def _listed(self, kept: list[Result], goal: Goal | None, effort: Effort) -> Result:
        if not kept:
            which = f"equilibrium with a value of {goal.name}" if goal else "equilibrium"
            raise InputError(f"The budget ran out before any {which} was found. Raise --seconds, or --tolerance.")
        if goal is None:
            effort["shown"] = list(self.game.rules.signature)
            return replace(kept[0], equilibria=kept, ranges=ranges(kept), search=effort)
        return replace(max(kept, key=lambda result: _merit(result, goal) or 0), search=effort)


def _merit(result: Result, goal: Goal | None) -> float | None:
    """Higher is better: the goal's figure, or else a small gap."""
    value = result.relative_gap if goal is None else (result.behaviour | result.payoffs)[goal.name]
    return None if value is None else value * (goal.sign if goal else -1)
