"""The solver for games with tables. Its numerical methods are in `equilibria/solvers`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import cast

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.flat import TRACE, FlatGame
from feedback_games.equilibria.solvers.logit import RANDOM_SPREAD, RANDOM_STARTS, at_noise, logit_residual
from feedback_games.equilibria.solvers.newton import EXACT
from feedback_games.equilibria.solvers.one import (
    LOST_PATH,
    REFINED,
    Found,
    is_doubted,
    load_compiled,
    nearest_equilibrium,
    one_equilibrium,
)
from feedback_games.equilibria.solvers.search import Equilibrium, Goal, Search
from feedback_games.equilibria.solvers.threats import Threat, without_empty_threats
from feedback_games.train.results import parts
from feedback_games.train.results.result import Result
from feedback_games.train.scoring import status
from feedback_games.train.scoring.tabled import TabledGame
from feedback_games.train.solving.base import Solver
from feedback_games.train.solving.likeness import compared, ranges

LISTED_STATISTICS = 5

# Runs and surveys count their budgets in passes over the tables, so that no result depends on the machine's speed.
# `WORK` is in moves visited, which gives a large game fewer passes.
RUN_WORK, MIN_RUN_PASSES, MAX_RUN_PASSES = 3e8, 1500, 30_000  # for a run's equilibrium, and again for its nearest
SEARCH_WORK_PER_DECISION, MIN_SEARCH_PASSES, MAX_SEARCH_PASSES = 4, 20_000, 50_000  # for its other equilibria
SURVEY_WORK, MAX_SURVEY_PASSES = 1e9, 100_000  # for one unit of a survey's effort
PASSES_PER_START = 20_000  # of a survey of logit equilibria
SAME_PLAY = 1e-4  # the share of decisions within which two of those count as one


class TabledSolver(Solver[TabledGame]):
    search_seconds, logit_seconds = 30.0, 120.0

    def figure_names(self) -> list[str]:
        return [*self._statistics(), *self.game.rules.agents]

    def warm_up(self) -> None:
        load_compiled(self._within(Budget()))

    def one(self, budget: Budget, tolerance: float | None, start: Result | None, seed: int | None) -> Result:
        flat_game, tries = self._within(budget), 1
        tolerance = status.EXACT_GAP if tolerance is None else tolerance
        if start is None:
            found = one_equilibrium(flat_game, tolerance, None if seed is None else self._random_logits(seed))
        else:
            flat = nearest_equilibrium(flat_game, self.game.flat(start))
            found = Found(flat, flat_game.gap(flat))
        if found.gap > max(tolerance, EXACT):
            effort = Budget(passes=min(self._passes(SURVEY_WORK), MAX_SURVEY_PASSES), progress=budget.progress)
            found, tries = self._first_found(budget if budget.seconds < inf else effort, seed or 0, found)
        result = status.solved(self._result(found.flat), found.gap, max(tolerance, EXACT))
        result = status.warned(result, [status.RESTS_ON_BELIEFS] * found.is_doubted)
        short = result.status == "unconverged"
        return replace(result, search={"sought": "one", "tries": tries, "budget_spent": True}) if short else result

    def logit(self, budget: Budget, noise: float, start: Result | None, seed: int | None) -> Result:
        if start is not None:
            return self._logit(budget, noise, self.game.flat(start))
        return self._logit(budget, noise, None if seed is None else self._flat_game.softmax(self._random_logits(seed)))

    def search(
        self,
        budget: Budget,
        tolerance: float | None,
        goal: Goal | None,
        first: Result,
        start: Result | None,
        seed: int | None,
    ) -> Result:
        flat_game = self._within(budget)
        search = Search(flat_game, seed or 0, goal)
        search.start_from(self.game.flat(first), "equilibrium")
        if start is not None:
            search.start_from(nearest_equilibrium(flat_game, self.game.flat(start)), "nearest to the start")
        self._start_from_named_profiles(search)
        search.run()
        if not search.collection.found:
            raise InputError(
                f"The budget of {budget.seconds:g} seconds ran out before any equilibrium was found. Raise --seconds."
            )
        effort = parts.Effort(
            sought=goal.words if goal else "all",
            tries=search.tries,
            last_news=search.last_news,
            seconds=budget.elapsed,
            budget_spent=budget.spent,
            found=len({id(entry.group) for entry in search.collection.found}),
        )
        if goal is None:
            return self._listed(search, effort, first)
        if search.best is None:
            raise InputError(
                f"{goal.name} has no value in any equilibrium found, since its condition never arises. Try --all."
            )
        return replace(self._described([search.best])[0], search=effort)

    def survey(self, noise: float | None = None, effort: float = 0, seek: Sequence[str] = ()) -> list[Result]:
        if noise:
            return list(self._logit_survey(noise))
        return list(self._exact_survey(effort * min(self._passes(SURVEY_WORK), MAX_SURVEY_PASSES), seek))

    def for_run(self, noise: float | None, decisions: int) -> list[Result]:
        if noise:
            return [self._logit(self._run_budget(), noise, None)]
        found = one_equilibrium(self._within(self._run_budget()), status.EXACT_GAP)
        if found.gap > status.NEAR_GAP:
            found = self._first_found(self._run_budget(), 0, found)[0]
        solved = status.solved(self._result(found.flat), found.gap, status.NEAR_GAP)
        passes = min(self._passes(SEARCH_WORK_PER_DECISION * decisions), MAX_SEARCH_PASSES)
        if passes < MIN_SEARCH_PASSES:
            return [solved]
        search = Search(self._within(Budget(passes=passes)))
        search.start_from(self.game.flat(solved), "equilibrium")
        self._start_from_named_profiles(search)
        search.run()
        return [solved, *self._described([entry for entry in search.collection.found if not entry.threat])]

    def nearest_to_learners(self, learned: Result, noise: float | None, known: Sequence[Result]) -> parts.Nearest:
        near = learned.status != "not_equilibrium"
        if noise:
            result = self._logit(self._run_budget(), noise, self.game.flat(learned))
            alike, beside = compared(self.game, learned, result)
            reached = alike and near and result.status == "equilibrium"
            return cast(parts.Nearest, {"reached": reached, **beside})  # mypy wants even the optional key
        flat_game = self._within(self._run_budget())
        found = nearest_equilibrium(flat_game, self.game.flat(learned), [self.game.flat(other) for other in known])
        alike, beside = compared(self.game, learned, self._result(flat_game.trembling(found)))
        solved = flat_game.gap(found) <= REFINED
        credible = self._is_credible(found) if solved else None
        return {"reached": alike and near and solved, **beside, "credible": credible}

    def _is_credible(self, flat: Floats) -> bool:
        without_trembles = self._flat_game.normalised(flat * (flat > 1e3 * TRACE))
        return without_empty_threats(self._flat_game, without_trembles)[1] is None

    @cached_property
    def _flat_game(self) -> FlatGame:
        return FlatGame(self.game.analysis)

    def _within(self, budget: Budget) -> FlatGame:
        self._flat_game.budget = budget
        return self._flat_game

    def _passes(self, work: float) -> float:
        return work / len(self.game.tables.target)

    def _run_budget(self) -> Budget:
        return Budget(passes=float(np.clip(self._passes(RUN_WORK), MIN_RUN_PASSES, MAX_RUN_PASSES)))

    def _first_found(self, budget: Budget, seed: int, otherwise: Found) -> tuple[Found, int]:
        """Where the solver's own path has failed: a search's first undoubted equilibrium, and the tries in all."""
        search, found = Search(self._within(budget), seed), list[Found]()

        def note(entry: Equilibrium) -> bool:
            doubted = is_doubted(search.game, entry.flat, otherwise.flat)
            if not doubted or otherwise.gap > LOST_PATH:
                found.append(Found(entry.flat, search.game.gap(entry.flat), doubted))
            return not doubted

        search.run(note)
        return min(found, key=lambda each: each.is_doubted, default=otherwise), 1 + search.tries

    def _random_logits(self, seed: int) -> Floats:
        return np.random.default_rng(seed).normal(0, RANDOM_SPREAD, len(self._flat_game.row))

    def _statistics(self) -> list[str]:
        return list(self.game.analysis.behaviour(self.game.tables.profile()))

    def _result(self, flat: Floats, name: str = "equilibrium") -> Result:
        return self.game.check(self._flat_game.profile(flat), name=name)

    def _logit(self, budget: Budget, noise: float, start: Floats | None) -> Result:
        flat = at_noise(self._within(budget), noise, start)
        residual = logit_residual(self._flat_game, flat, noise)
        return self.game.solved_with_noise(self._flat_game.profile(flat), noise, residual)

    def _start_from_named_profiles(self, search: Search) -> None:
        for name, profile in self.game.named_profiles(self.game.rules.named_profiles()):
            search.start_from(profile[search.game.masks], name)

    def _logit_survey(self, noise: float) -> Iterator[Result]:
        game, flat_game, kept = self.game, self._flat_game, list[Floats]()
        named = (profile[flat_game.masks] for _, profile in game.named_profiles(game.shared_strategies()))
        random = (flat_game.softmax(self._random_logits(seed)) for seed in range(RANDOM_STARTS))
        for start in (None, *named, *random):
            found = self._logit(Budget(passes=PASSES_PER_START), noise, start)
            new = all(flat_game.distance(game.flat(found), other) > SAME_PLAY for other in kept)
            if new and found.status == "equilibrium":
                kept.append(game.flat(found))
                yield found

    def _exact_survey(self, passes: float, seek: Sequence[str]) -> Iterator[Result]:
        flat_game = self._within(Budget())
        first = one_equilibrium(flat_game)[0]
        yield self._result(first)
        if not passes:
            return
        search = Search(flat_game)
        search.start_from(first, "equilibrium")
        self._start_from_named_profiles(search)
        for goal in (None, *(Goal(name, sign) for name in seek for sign in (1, -1))):
            flat_game.budget, search.goal, search.tries, search.last_news = Budget(passes=passes), goal, 0, 0
            search.best = max(search.collection.found, key=goal.score, default=None) if goal else None
            search.run()
        yield from (self._result(entry.flat) for entry in search.collection.found if not entry.threat)

    def _listed(self, search: Search, effort: parts.Effort, first: Result) -> Result:
        shown = list(self.game.rules.signature or self._statistics())[:LISTED_STATISTICS]
        entries = search.collection.listed([*shown, *self.game.rules.agents[-2:]])
        results, own = self._described(entries), self.game.flat(first)
        if first.status == "equilibrium" and search.game.distance(own, entries[0].flat) > SAME_PLAY:
            # Its gap is small enough for `solve`, but the search's stricter test moved it or left it out.
            results.insert(0, replace(first, credible=self._is_credible(own)))
        results[1:] = sorted(results[1:], key=lambda entry: not entry.credible)
        return replace(results[0], equilibria=results, ranges=ranges(results), search={**effort, "shown": shown})

    def _described(self, entries: Sequence[Equilibrium]) -> list[Result]:
        continua = list(dict.fromkeys(id(entry.group) for entry in entries if entry.on_continuum))
        return [
            replace(
                self._result(entry.flat, entry.name or "equilibrium"),
                continuum=1 + continua.index(id(entry.group)) if entry.on_continuum else None,
                credible=entry.threat is None,
                threat=entry.threat and self._threat(entry.threat),
            )
            for entry in entries
        ]

    def _threat(self, threat: Threat) -> parts.Threat:
        tables, row = self.game.tables, int(self._flat_game.row[threat.plays])
        role = next(role for role, rows in tables.rows.items() if row < rows.stop)
        view = tables.situations[role].view(row - tables.rows[role].start)
        plays, better = (tables.rules.actions[self._flat_game.masks.nonzero()[1][entry]] for entry in threat)
        situation = {name: value for name, value in view.items() if value is not None}
        return {"role": role, "situation": situation, "plays": plays, "better": better}
