"""A rule on trial: its equilibria in each of several cases, and the play that learners come to."""

import time
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple, Self, TypeVar

from feedback_games.agents.learners.registry import learner_class
from feedback_games.envs.core.errors import InputError, unknown, whole_number
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec
from feedback_games.envs.factory import make_rules
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.one import pivoted_exactly
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.designing.beliefs import is_excused
from feedback_games.train.designing.screening import trusting_play
from feedback_games.train.designing.space import Choices
from feedback_games.train.designing.states import by_kind_of_seller
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.table_parts import TableChecker
from feedback_games.train.solving.table_methods import TableMethods
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.jobs import Job, Task, Work

K = TypeVar("K", bound=Hashable)
Play = dict[str, Any]  # its `status` and `behaviour`, and who found it: a `learner` with a seed, or the solver
EFFORT, TRUST_PASSES, SEEDS = 0.2, 1500, 16
LEAST_SECONDS = 0.5  # for a search, however little time is left
TODAY = "today's rule"
DIGITS = 3  # figures that agree this far tie


class Learners(NamedTuple):
    names: list[str]
    seeds: int

    @classmethod
    def of(cls, learner: str | Sequence[str], seeds: int | None) -> Self:
        names = [learner] if isinstance(learner, str) else list(learner)
        if (seeds is not None and not names) or not all(
            isinstance(name, str) and learner_class(name) for name in names
        ):
            raise InputError("Name the learner, as ppo or file.py:Class, so that workers can load it.")
        count = whole_number("seeds", SEEDS if seeds is None else seeds, 1, 1000)
        return cls([absolute_spec(name) if is_file_spec(name) else name for name in names], count)


def _methods(game: Game) -> TableMethods:
    assert isinstance(game.checker, TableChecker)
    (methods := TableMethods(game, game.checker)).warm_up()
    return methods


def equilibria(game: Game, outcome: str, effort: float, deadline: float = inf) -> list[Play]:
    """Those that a search for both ends of the outcome finds. Failing any, play within a gap of 1%."""
    assert isinstance(game.analysis, Analysis)
    methods, flat_game = _methods(game), FlatGame(game.analysis, Budget(passes=TRUST_PASSES))
    clock = Budget(max(deadline - time.time(), LEAST_SECONDS))
    found = methods.survey(game.fitted_noise, effort, [outcome], clock.seconds)
    thorough = effort >= EFFORT and not clock.spent
    if isinstance(game.rules.params.record, dict) and not game.fitted_noise:
        trusted = pivoted_exactly(flat_game, trusting_play(flat_game))
        found += [] if trusted is None else [game.check(flat_game.profile(flat_game.trembling(trusted)))]
    exact, near = ([own for own in found if own.status == status] for status in ("equilibrium", "near"))
    plays = []
    counted = [own for own in exact if own is found[0] or not is_excused(own, flat_game)]  # the first is `solve`'s
    for own in counted or exact or near:
        sellers = by_kind_of_seller(game.analysis, game.profile_of(own))
        plays.append({"status": own.status, "behaviour": own.behaviour, "sellers": sellers, "thorough": thorough})
    return plays


def _solved(work: Work) -> dict[str, Any]:
    return {"plays": equilibria(work.game, **work.job.options, deadline=work.job.deadline)}


def _learned(work: Work) -> list[dict[str, Any]]:
    """By seed: where it ended, and the equilibrium nearest to that."""
    methods, found = _methods(work.game), []
    for session in work.session.train().each():
        result = session.result()
        nearest = methods.nearest_to_learners(result, session.noise, [])
        plays = [{"learner": session.name, "status": result.status, "behaviour": result.behaviour}]
        plays += [{"status": "equilibrium", "behaviour": nearest["behaviour"]}] * (nearest["status"] == "equilibrium")
        found.append({"plays": plays})
    return found


SOLVE, LEARN = Task("trial", _solved), Task("learners' trial", _learned, for_groups=True)


def check_goal(goal: Goal, parameters: Choices) -> None:
    if goal.name not in (known := make_rules("career", **parameters).statistics):
        raise unknown("statistic", goal.name, known)


def score(goal: Goal, behaviour: Mapping[str, Any] | None) -> float:
    """Higher is better."""
    return -inf if not behaviour or behaviour.get(goal.name) is None else goal.sign * behaviour[goal.name]


@dataclass(frozen=True)
class Jury:
    """With `best_case`, it takes the best equilibrium of each case. A rule is always judged by its worst case."""

    pool: Workers
    folder: Path
    goal: Goal
    best_case: bool = False

    @property
    def judged_by(self) -> str:
        return "best" if self.best_case else "worst"

    def run(self, jobs: Sequence[Job], seconds: float = inf, **options: Any) -> list[Any]:
        """The jobs' results. They share the seconds, and each has a deadline, so that the next gets what it leaves."""
        costs = {job.key: (make_rules("career", **job.parameters).size() or 1) ** 0.5 for job in jobs}
        loads, ends = [0.0] * self.pool.size, dict[str, float]()
        for key in sorted(costs, key=costs.__getitem__, reverse=True):
            ends[key] = min(loads) + costs[key]
            loads[loads.index(min(loads))] = ends[key]
        timed = {job.key: replace(job, deadline=time.time() + seconds * ends[job.key] / max(loads)) for job in jobs}
        outputs = self.pool.run([timed[key] for key in ends], self.folder, **options)
        for error in filter(None, (output.error for output in outputs.values())):
            raise InputError(f"A rule couldn't be tried: {error} Finished work is kept for the next try.")
        return [outputs[job.key].result for job in jobs]

    def solve(self, cases: Mapping[K, Choices], seconds: float = inf, effort: float = EFFORT) -> dict[K, list[Play]]:
        options = {"outcome": self.goal.name, "effort": effort}
        again = round(seconds) if seconds < inf else 0  # as a seed, so that more time doesn't reuse a hurried search
        jobs = [Job("career", SOLVE, max(again, 0), own, options=options).with_attachments() for own in cases.values()]
        return {key: found["plays"] for key, found in zip(cases, self.run(jobs, seconds), strict=True)}

    def learn(self, cases: Mapping[K, Choices], learners: Learners) -> dict[K, list[Play]]:
        asked = [(key, name, seed) for key in cases for name in learners.names for seed in range(learners.seeds)]
        jobs = [Job("career", LEARN, seed, cases[key], learner=name).with_attachments() for key, name, seed in asked]
        plays: dict[K, list[Play]] = {key: [] for key in cases}
        for (key, *_), found in zip(asked, self.run(jobs), strict=True):
            plays[key] += found["plays"]
        return plays

    def verdict(self, plays: Sequence[Play]) -> dict[str, Any]:
        """On one case. A learner's play counts if it has settled, and `worst` is None if nothing counts."""
        valued = [play for play in plays if score(self.goal, play["behaviour"]) > -inf]
        valued.sort(key=lambda play: score(self.goal, play["behaviour"]))
        counted = [play for play in valued if play["status"] != "not_equilibrium"]
        worst, best = (counted[0]["behaviour"], counted[-1]["behaviour"]) if counted else (None, None)
        exact = {round(score(self.goal, play["behaviour"]), 7) for play in counted if play["status"] == "equilibrium"}
        learners = {}
        for name in dict.fromkeys(play["learner"] for play in valued if "learner" in play):
            own = [play for play in valued if play.get("learner") == name]
            values, settled = [play["behaviour"][self.goal.name] for play in own], sum(x in counted for x in own)
            learners[name] = {"low": min(values), "median": median(values), "high": max(values)}
            learners[name] |= {"seeds": len(own), "settled": settled}
        return {"worst": worst, "best": best, "equilibria": len(exact), "learners": learners}

    def line(self, name: str, parameters: Choices, plays: Mapping[str, Sequence[Play]]) -> dict[str, Any]:
        """A rule's line in a ranking, from its plays by case."""
        cases = {case: self.verdict(own) for case, own in plays.items()}
        worst = min(cases, key=lambda case: score(self.goal, cases[case]["worst"]))
        best = max((case["best"] for case in cases.values()), key=lambda own: score(self.goal, own))
        return {"rules": name, "parameters": parameters, "worst": cases[worst]["worst"], "best": best, "cases": cases}

    def scores(self, line: Mapping[str, Any]) -> list[float]:
        """By case. One that wasn't solved counts against a new rule, but not against today's."""
        found = [score(self.goal, case[self.judged_by]) for case in line["cases"].values()]
        return [own for own in found if own > -inf or line["rules"] != TODAY] or found

    def ranked(self, lines: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
        """Best first. Of two that tie in their worst case, the mean of the cases decides, and then the given order."""

        def merit(line: Mapping[str, Any]) -> tuple[float, float]:
            return round(min(self.scores(line)), DIGITS), round(fmean(self.scores(line)), DIGITS)

        order = sorted(lines, key=merit, reverse=True)
        return [line | {"rank": 1 + sum(merit(other) > merit(line) for other in lines)} for line in order]
