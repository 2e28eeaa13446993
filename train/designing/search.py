"""The search for a rule: rounds of *climbs*, each a run of CMA-ES (Hansen, 2016) over the genes of one ladder.

A climb follows the quick estimate. Its ladder is then judged by exact equilibria, and the best start the next round.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, product
from math import inf
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from cmaes import CMA

from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.designing.ladders import PLAINEST, Ladder
from feedback_games.train.designing.screening import Screen
from feedback_games.train.designing.space import NO_ATTACK, Choices, Space
from feedback_games.train.designing.trials import Jury, Play, equilibria, score
from feedback_games.train.sweeps.jobs import Job, Task, Work, game_of

# Chosen by trial on the default market.
ESTIMATES, SPREAD = 150, 0.3  # a climb's estimates for each tier, and the genes' standard deviation at its start
CLIMBING, PRUNING = 0.55, 0.7  # the shares of its time by which those steps end
CLIMB_EFFORT = 0.03  # of the exact search
CALM = 0.05  # the weight of the case without an attack, which decides between ladders with the same worst case
NEGLIGIBLE, NEAR_TIE = 3e-4, 0.01  # what a plainer ladder may lose, and a way of rating that is quicker to search
ROUND, CASE_SECONDS = 4, 2  # climbs for each worker in a later round, and the least time for each case of one
FRESH, REVISED = 0.3, 0.15  # the chances that a climb starts from a plain ladder, and under another way of rating


class Found(NamedTuple):
    choices: Choices  # the way of rating
    ladder: Ladder
    score: float
    plays: dict[str, list[Play]]  # by attack


class Climber:
    def __init__(self, job: Job) -> None:
        self.goal, self.ladder = Goal(*job.options["goal"]), Ladder(*job.options["ladder"])
        self.clock, self._seed = Budget(job.deadline - time.time()), job.seed
        self.screens = [Screen(own, self.ladder, job.options["best_case"]) for own in job.options["cases"].values()]

    def scores(self, ladder: Ladder, screens: Sequence[Screen]) -> list[float]:
        return [max(score(self.goal, screen.behaviour(ladder)), -1e9) for screen in screens]

    def merit(self, ladder: Ladder, screens: Sequence[Screen] = ()) -> float:
        scores = self.scores(ladder, screens or self.screens)
        return min(scores) + CALM * scores[0]

    def climbed(self) -> Ladder:
        best = self.ladder
        optimiser, highest = CMA(np.ravel(best.genes), SPREAD, seed=self._seed), self.merit(best)
        for _ in range(ESTIMATES * len(best.genes) // optimiser.population_size):
            if self.clock.elapsed > CLIMBING * self.clock.seconds:
                break
            # A generation meets only the case without an attack, and the one that is worst for its mean.
            worst = self.screens[int(np.argmin(self.scores(best.with_genes(optimiser.mean), self.screens)))]
            screens = list(dict.fromkeys([self.screens[0], worst]))
            points = [optimiser.ask() for _ in range(optimiser.population_size)]
            losses = [-self.merit(best.with_genes(point), screens) for point in points]
            optimiser.tell(list(zip(points, losses, strict=True)))
            if (merit := self.merit(leader := best.with_genes(points[np.argmin(losses)]))) > highest:
                best, highest = leader, merit
        return self._pruned(best, highest - NEGLIGIBLE)

    def _pruned(self, ladder: Ladder, least: float) -> Ladder:
        for (gene, value), tier in product(PLAINEST, range(len(ladder.genes))):
            plainer = ladder.plainer(tier, gene, value)
            is_new = plainer.record() != ladder.record()
            if is_new and self.clock.elapsed < PRUNING * self.clock.seconds and self.merit(plainer) >= least:
                ladder = plainer
        return ladder


def _screened(work: Work) -> dict[str, Any]:
    """Without an attack, and with all together."""
    cases = list(work.job.options["cases"].items())
    climber = Climber(replace(work.job, options=work.job.options | {"cases": dict([cases[0], cases[-1]])}))
    return {"merit": climber.merit(climber.ladder), "moves": len(climber.screens[0].tables.target)}


def _climbed(work: Work) -> dict[str, Any]:
    climber, cases, plays = Climber(work.job), work.job.options["cases"], dict[str, Any]()
    ladder = climber.climbed()
    for name, case in cases.items():
        game = game_of(replace(work.job, parameters=case | {"record": ladder.record()}))
        deadline = time.time() + (work.job.deadline - time.time()) / (len(cases) - len(plays))
        found = equilibria(game, climber.goal.name, CLIMB_EFFORT, deadline)
        found.sort(key=lambda play: score(climber.goal, play["behaviour"]))
        plays[name] = found[:1] + found[1:][-1:]  # the two ends
    return {"ladder": ladder, "plays": plays}


SCREEN, CLIMB = Task("screen", _screened), Task("climb", _climbed)


class Search:
    def __init__(self, space: Space, jury: Jury, seed: int, kept: Mapping[str, Any]) -> None:
        self.space, self.jury, self.seed, self.rounds = space, jury, seed, kept.get("rounds", 0)
        self.found = [Found(choices, Ladder(*ladder), *rest) for choices, ladder, *rest in kept.get("found", ())]

    def state(self) -> dict[str, Any]:
        return {"rounds": self.rounds, "found": self.found}

    def ways(self) -> list[Choices]:
        """The ways of rating to begin with: the best under plain ladders, and the one with the smallest game.

        Each parameter in turn takes its best value, and a near tie goes to the smaller game.
        """
        choices, sizes = {key: own[0] for key, own in self.space.options.items()}, []
        ladders = [Ladder.plain(3, start, self.space.fee) for start in (0, 1)]
        for key, values in self.space.options.items():
            tried = list(product((choices | {key: value} for value in values), ladders))
            found = self.jury.run([self._job(SCREEN, *pair, 0) for pair in tried])
            near = (k for k, own in enumerate(found) if own["merit"] >= max(x["merit"] for x in found) - NEAR_TIE)
            choices = tried[min(near, key=lambda k: found[k]["moves"])][0]
            sizes += [(own["moves"], way) for own, (way, _) in zip(found, tried, strict=True)]
        smallest = min(sizes, key=itemgetter(0), default=(0, choices))[1]
        return [choices] if smallest == choices else [smallest, choices]

    def climb(self, ways: Sequence[Choices], seconds: float, **options: Any) -> bool:
        """One round, if there is time for it. The first tries each size of ladder."""
        size, rng = self.jury.pool.size, np.random.default_rng([self.seed, self.rounds])
        room = size * max(int(seconds / CASE_SECONDS / (1 + len(self.space.attacks))), 0)
        if self.rounds and room == 0:
            return False
        plain = [(way, ladder) for ladder in self._plain_ladders() for way in ways]
        starts = list(islice(self._later(plain, rng), min(room, ROUND * size))) if self.found else plain[: room or size]
        jobs = [self._job(CLIMB, *start, int(rng.integers(2**31))) for start in starts]
        for (own, _), result in zip(starts, self.jury.run(jobs, seconds, **options), strict=True):
            value = min(self.jury.scores(self.jury.line("", {}, result["plays"])))
            self.found += [Found(own, Ladder(*result["ladder"]), value, result["plays"])] * (value > -inf)
        self.found.sort(key=lambda own: -own.score)
        self.rounds += 1
        return True

    def finalists(self, count: int) -> list[Found]:
        """The best few, and each that has fewer tiers than all better ones."""
        sizes = [len(own.ladder.record()["tiers"]) for own in self.found]
        return [own for k, own in enumerate(self.found) if k < count or sizes[k] < min(sizes[:k])]

    def _plain_ladders(self) -> list[Ladder]:
        """The long ones first, with newcomers in the middle and at the bottom. Those with them at the top come last."""
        sizes = range(self.space.tiers, 1, -1)
        heights = [*product(sizes, (0.65, 0)), *product(sizes, [1])]
        shapes = dict.fromkeys((size, round(height * (size - 1))) for size, height in heights)
        return [Ladder.plain(size, start, self.space.fee) for size, start in shapes]

    def _later(self, plain: Sequence[Any], rng: np.random.Generator) -> Iterator[tuple[Choices, Ladder]]:
        parents = [*self.finalists(3), *self.found[:3]]
        while True:
            choices, ladder, *_ = parents[rng.integers(len(parents))]
            ladder = plain[int(rng.integers(len(plain)))][1] if rng.random() < FRESH else ladder
            if (options := list(self.space.options.items())) and rng.random() < REVISED:
                key, values = options[rng.integers(len(options))]
                choices = choices | {key: values[rng.integers(len(values))]}
            yield choices, ladder

    def _job(self, task: Task, choices: Choices, ladder: Ladder, seed: int) -> Job:
        cases = self.space.attacked(self.space.under(choices, ladder))
        options = {"cases": cases, "ladder": ladder, "goal": self.jury.goal, "best_case": self.jury.best_case}
        return Job("career", task, seed, cases[NO_ATTACK], options=options).with_attachments()
