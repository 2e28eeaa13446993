"""Equilibria of a market of very many traders. The mathematics is in `equilibria/mean_field`."""

from collections.abc import Iterator, Sequence
from itertools import count, islice
from math import inf

from feedback_games.equilibria.mean_field.solver import NO_TRADE, SCHEDULES, Found, MeanFieldSolver
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.results.parts import Effort
from feedback_games.train.results.result import Result
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.market_parts import MeanFieldChecker
from feedback_games.train.solving.parts import Request, effort_of, logit_result, one_result

ALIKE = 0.05  # in each signature statistic, since a tolerance blurs them
SURVEY_STEPS = 600  # for one unit of a survey's effort
NEAR_LOGIT = 0.02  # the gap up to which a survey takes logit play that hasn't settled


class MeanFieldMethods:
    search_seconds, logit_seconds = 120.0, inf

    def __init__(self, game: Game, checker: MeanFieldChecker) -> None:
        self.game, self._checker = game, checker

    def figure_names(self) -> list[str]:
        return [*self.game.rules.statistics, *(f"{role}_0" for role in self.game.roles)]

    def warm_up(self) -> None:
        """Its budgets are long enough to do without."""

    def one(self, request: Request) -> Result:
        solver = self._solver(request)
        found = solver.one(request.seed) if request.start is None else solver.nearest(request.start)
        return one_result(self.game, found.profile, found.gap, solver.tolerance, solver.tries)

    def logit(self, request: Request, noise: float) -> Result:
        profile = self._solver(request).at_noise(noise, request.start, request.seed)
        return logit_result(self.game, profile, noise, self._checker.analysis.from_logit(profile, noise)[0])

    def search(self, request: Request, first: Result, goal: Goal | None) -> tuple[list[Result], Effort]:
        solver, kept = self._solver(request), [first] * (first.status != "unconverged")
        tries, news = 1, len(kept)
        for tries, (name, found) in enumerate(self._tries(solver, request), start=2):
            if found.gap <= solver.tolerance and self._keep(kept, self.game.check(found.profile, name), goal):
                news = tries
            if request.budget.spent:
                break
        effort = effort_of(request.budget, goal, tries, news, len(kept))
        effort["tolerance"] = solver.tolerance
        valued = [result for result in kept if _merit(result, goal) is not None]
        if goal is None:
            return valued, {**effort, "shown": list(self.game.rules.signature)}
        return sorted(valued, key=lambda result: -(_merit(result, goal) or 0))[:1], effort

    def survey(self, noise: float | None = None, effort: float = 0, seek: Sequence[str] = ()) -> list[Result]:
        if noise:
            tried = (self.logit(Request(Budget(), seed=seed), noise) for seed in ((None, 0) if effort >= 1 else [None]))
            found = [result for result in tried if (result.relative_gap or 0) <= NEAR_LOGIT]
        else:
            found = [self.one(Request(Budget()))]
            if effort >= 1:
                found += self.search(Request(Budget(passes=effort * SURVEY_STEPS)), found[0], None)[0]
        return [result for result in found if (result.behaviour["trade"] or 0) > NO_TRADE] or found[:1]

    def _solver(self, request: Request) -> MeanFieldSolver:
        return MeanFieldSolver(self._checker.analysis, request.budget, request.tolerance)

    def _tries(self, solver: MeanFieldSolver, request: Request) -> Iterator[tuple[str, Found]]:
        if request.start is not None:
            yield "nearest to the start", solver.nearest(request.start)
        yield "equilibrium", solver.nearest(solver.without_trade())
        named = self.game.named_profiles()
        for attempt in count(1):
            start = solver.start([request.seed or 0, attempt])
            yield "equilibrium", solver.descend(start, SCHEDULES[attempt % len(SCHEDULES)])
            yield from (("equilibrium", solver.nearest(profile)) for _, profile in islice(named, 1))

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


def _merit(result: Result, goal: Goal | None) -> float | None:
    """Higher is better: the goal's figure, or else a small gap."""
    value = result.relative_gap if goal is None else result.figures[goal.name]
    return None if value is None else value * (goal.sign if goal else -1)
