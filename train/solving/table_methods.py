"""Equilibria of a game with tables. The mathematics is in `equilibria/solvers`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import cast

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers import one
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.flat import TRACE, FlatGame
from feedback_games.equilibria.solvers.logit import RANDOM_SPREAD, RANDOM_STARTS, at_noise, logit_residual
from feedback_games.equilibria.solvers.newton import EXACT
from feedback_games.equilibria.solvers.one import Found, is_doubted, nearest_equilibrium, one_equilibrium
from feedback_games.equilibria.solvers.search import Equilibrium, Goal, Search
from feedback_games.equilibria.solvers.threats import Threat, without_empty_threats
from feedback_games.train.results import parts
from feedback_games.train.results.result import Result, is_tabulated
from feedback_games.train.scoring import status
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.parts import shown_fields
from feedback_games.train.scoring.table_parts import TableChecker
from feedback_games.train.solving.parts import Request, effort_of, logit_result, one_result
from feedback_games.train.solving.starts import brief, compared

LISTED_STATISTICS = 5

# Runs and surveys count their budgets in passes over the tables, so that no result depends on the machine's speed.
# `WORK` is in moves visited, which gives a large game fewer passes.
RUN_WORK, MIN_RUN_PASSES, MAX_RUN_PASSES = 3e8, 1500, 30_000  # for a run's equilibrium, and again for its nearest
SEARCH_WORK_PER_DECISION, SEARCH_PASSES = 4, 20_000  # for its other equilibria, if the run is long enough to afford it
SURVEY_WORK, MAX_SURVEY_PASSES = 1e9, 100_000  # for one unit of a survey's effort
PASSES_PER_START = 20_000  # of a survey of logit equilibria
SAME_PLAY = 1e-4  # the share of decisions within which two of those count as one


class TableMethods:
    """They work on *flat* profiles, which have only the chances of the legal actions."""

    search_seconds, logit_seconds = 30.0, 120.0

    def __init__(self, game: Game, checker: TableChecker) -> None:
        self.game, self._tables, self._flat_game = game, checker.tables, FlatGame(checker.analysis)
        self._survey_passes = min(self._passes(SURVEY_WORK), MAX_SURVEY_PASSES)

    def figure_names(self) -> list[str]:
        return [*self._statistics(), *self.game.rules.agents]

    def warm_up(self) -> None:
        one.load_compiled(self._within(Budget()))

    def one(self, request: Request) -> Result:
        budget, start, seed, tolerance = request
        flat_game, tolerance, tries = self._within(budget), status.EXACT_GAP if tolerance is None else tolerance, 1
        if start is None:
            found = one_equilibrium(flat_game, tolerance, None if seed is None else self._random_logits(seed))
        else:
            flat = nearest_equilibrium(flat_game, start[flat_game.masks])
            found = Found(flat, flat_game.gap(flat))
        if found.gap > max(tolerance, EXACT):
            limited = budget if budget.seconds < inf else Budget(passes=self._survey_passes, progress=budget.progress)
            found, tries = self._first_found(limited, seed or 0, found)
        result = one_result(self.game, flat_game.profile(found.flat), found.gap, max(tolerance, EXACT), tries)
        return status.warned(result, [status.RESTS_ON_BELIEFS] * found.is_doubted)

    def logit(self, request: Request, noise: float) -> Result:
        flat_game = self._within(request.budget)
        start = None if request.seed is None else flat_game.softmax(self._random_logits(request.seed))
        flat = at_noise(flat_game, noise, start if request.start is None else request.start[flat_game.masks])
        return logit_result(self.game, flat_game.profile(flat), noise, logit_residual(flat_game, flat, noise))

    def search(self, request: Request, first: Result, goal: Goal | None) -> tuple[list[Result], parts.Effort]:
        search = self._begun(request, self._flat(first), goal)
        search.run()
        groups = len({id(entry.group) for entry in search.collection.found})
        effort = effort_of(request.budget, goal, search.tries, search.last_news, groups)
        if goal or not groups:
            return self._described([search.best] if search.best else []), effort
        shown = list(self.game.rules.signature or self._statistics())[:LISTED_STATISTICS]
        entries = search.collection.listed([*shown, *self.game.rules.agents[-2:]])
        results, own = self._described(entries), self._flat(first)
        if first.status == "equilibrium" and search.game.distance(own, entries[0].flat) > SAME_PLAY:
            # Its gap is small enough for `solve`, but the search's stricter test moved it or left it out.
            results.insert(0, replace(first, credible=self._is_credible(own)))
        return [results[0], *sorted(results[1:], key=lambda entry: not entry.credible)], {**effort, "shown": shown}

    def survey(
        self, noise: float | None = None, effort: float = 0, seek: Sequence[str] = (), seconds: float = inf
    ) -> list[Result]:
        passes = effort * self._survey_passes
        return list(self._logit_survey(noise) if noise else self._exact_survey(passes, seek, Budget(seconds)))

    def for_run(self, noise: float | None, decisions: int) -> list[Result]:
        """The equilibria to show beside a run of this size, with the solver's own first."""
        if noise:
            return [self.logit(Request(self._run_budget()), noise)]
        found = one_equilibrium(self._within(self._run_budget()), status.EXACT_GAP)
        if found.gap > status.NEAR_GAP:
            found = self._first_found(self._run_budget(), 0, found)[0]
        solved = status.solved(self._result(found.flat), found.gap, status.NEAR_GAP)
        if self._passes(SEARCH_WORK_PER_DECISION * decisions) < SEARCH_PASSES:
            return [solved]
        search = self._begun(Request(Budget(passes=SEARCH_PASSES)), self._flat(solved))
        search.run()
        return [solved, *self._described([entry for entry in search.collection.found if not entry.threat])]

    def set_beside(self, learned: Result, noise: float | None, found: list[Result], start: Result | None) -> Result:
        """A run's result, with the solver's own equilibrium from those `found` for the run, and with the nearest."""
        learned = replace(learned, equilibrium=brief(found[0]))
        learned = status.warned(learned, [status.UNSOLVED] * (found[0].status == "unconverged"))
        if not is_tabulated(learned):  # only tables have a distance
            return learned
        return replace(learned, nearest=self.nearest_to_learners(learned, noise, [*found, start] if start else found))

    def nearest_to_learners(self, learned: Result, noise: float | None, known: Sequence[Result]) -> parts.Nearest:
        """The equilibrium nearest to a run's result, which may be one of those `known`."""
        near = learned.status != "not_equilibrium"
        if noise:
            result = self.logit(Request(self._run_budget(), self.game.profile_of(learned)), noise)
            alike, beside = compared(self.game, learned, result)
            reached = alike and near and result.status == "equilibrium"
            return cast(parts.Nearest, {"reached": reached, **beside})  # mypy wants even the optional key
        flat_game = self._within(self._run_budget())
        found = nearest_equilibrium(flat_game, self._flat(learned), list(map(self._flat, known)))
        alike, beside = compared(self.game, learned, self._result(flat_game.trembling(found)))
        solved = flat_game.gap(found) <= one.REFINED
        credible = self._is_credible(found) if solved else None
        return {"reached": alike and near and solved, **beside, "credible": credible}

    def _begun(self, request: Request, first: Floats, goal: Goal | None = None) -> Search:
        """A search that knows the solver's own equilibrium, and those that the start and the named profiles lead to."""
        search, masks = Search(self._within(request.budget), request.seed or 0, goal), self._tables.masks
        search.start_from(first, "equilibrium")
        if request.start is not None:
            search.start_from(nearest_equilibrium(search.game, request.start[masks]), "nearest to the start")
        for name, profile in self.game.named_profiles(self.game.rules.named_profiles()):
            search.start_from(profile[masks], name)
        return search

    def _first_found(self, budget: Budget, seed: int, otherwise: Found) -> tuple[Found, int]:
        """Where the solver's own path has failed: a search's first undoubted equilibrium, and the tries in all."""
        search, found = Search(self._within(budget), seed), list[Found]()

        def note(entry: Equilibrium) -> bool:
            doubted = is_doubted(search.game, entry.flat, otherwise.flat)
            if not doubted or otherwise.gap > one.LOST_PATH:
                found.append(Found(entry.flat, search.game.gap(entry.flat), doubted))
            return not doubted

        search.run(note)
        return min(found, key=lambda each: each.is_doubted, default=otherwise), 1 + search.tries

    def _logit_survey(self, noise: float) -> Iterator[Result]:
        kept: list[Floats] = []
        named = [(profile, None) for _, profile in self.game.named_profiles()]
        for start, seed in ((None, None), *named, *((None, seed) for seed in range(RANDOM_STARTS))):
            found = self.logit(Request(Budget(passes=PASSES_PER_START), start, seed), noise)
            new = all(self._flat_game.distance(self._flat(found), other) > SAME_PLAY for other in kept)
            if new and found.status == "equilibrium":
                kept.append(self._flat(found))
                yield found

    def _exact_survey(self, passes: float, seek: Sequence[str], clock: Budget) -> Iterator[Result]:
        flat_game = self._within(Budget(clock.seconds / 2))
        quick = [one_equilibrium(flat_game, traces=False).flat] if clock.seconds < inf else []  # in case time runs out
        firsts = [one_equilibrium(flat_game).flat, *quick]
        yield from map(self._result, firsts)
        first = min(firsts, key=flat_game.gap)
        if not passes:
            return
        search, goals = self._begun(Request(Budget()), first), [Goal(name, sign) for name in seek for sign in (1, -1)]
        for done, goal in enumerate((None, *goals)):
            budget = Budget((clock.seconds - clock.elapsed) / (1 + len(goals) - done), passes)
            search.game.budget, search.goal, search.tries, search.last_news = budget, goal, 0, 0
            search.best = max(search.collection.found, key=goal.score, default=None) if goal else None
            search.run()
        yield from (self._result(entry.flat) for entry in search.collection.found if not entry.threat)

    def _described(self, entries: Sequence[Equilibrium]) -> list[Result]:
        continua, results = list(dict.fromkeys(id(entry.group) for entry in entries if entry.on_continuum)), []
        for entry in entries:
            continuum = 1 + continua.index(id(entry.group)) if entry.on_continuum else None
            result = self._result(entry.flat, entry.name or "equilibrium")
            threat = self._threat(entry.threat) if entry.threat else None
            results.append(replace(result, continuum=continuum, credible=threat is None, threat=threat))
        return results

    def _threat(self, threat: Threat) -> parts.Threat:
        tables, row = self._tables, int(self._flat_game.row[threat.plays])
        role = next(role for role, rows in tables.rows.items() if row < rows.stop)
        situation = shown_fields(tables.situations[role], row - tables.rows[role].start)
        plays, better = (tables.rules.actions[tables.masks.nonzero()[1][entry]] for entry in threat)
        return {"role": role, "situation": situation, "plays": plays, "better": better}

    def _is_credible(self, flat: Floats) -> bool:
        without_trembles = self._flat_game.normalised(flat * (flat > 1e3 * TRACE))
        return without_empty_threats(self._flat_game, without_trembles)[1] is None

    def _within(self, budget: Budget) -> FlatGame:
        self._flat_game.budget = budget
        return self._flat_game

    def _passes(self, work: float) -> float:
        return work / len(self._tables.target)

    def _run_budget(self) -> Budget:
        return Budget(passes=float(np.clip(self._passes(RUN_WORK), MIN_RUN_PASSES, MAX_RUN_PASSES)))

    def _random_logits(self, seed: int) -> Floats:
        return np.random.default_rng(seed).normal(0, RANDOM_SPREAD, len(self._flat_game.row))

    def _statistics(self) -> list[str]:
        return list(self._flat_game.analysis.behaviour(self._tables.profile()))

    def _flat(self, result: Result) -> Floats:
        return self.game.profile_of(result)[self._tables.masks]

    def _result(self, flat: Floats, name: str = "equilibrium") -> Result:
        return self.game.check(self._flat_game.profile(flat), name)
