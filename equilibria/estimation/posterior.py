"""The motives that explain the data: each local maximum of likelihood times prior, and draws around them.

A *story* is a posterior mode. A point z has a standard normal prior, so a mode is a local minimum of

    cost(z) = deviance(z) + |z|^2 = -2 log(likelihood * prior) + a constant

which is a nonlinear least squares problem. A story's weight is Laplace's approximation to the posterior mass around
it, in proportion to exp(-cost / 2) / sqrt(det(J^T J)), where J is the Jacobian of the residuals.

With more motives than cells the posterior lies along curved ridges, so draws come from refitting with the data and
the prior's centre perturbed. That is randomised maximum likelihood (Oliver, He and Reynolds, 1996).
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import least_squares
from scipy.special import softmax

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.equilibria.estimation.cells import NOBODY, Counts, deviance_residuals
from feedback_games.equilibria.estimation.model import Model, Play
from feedback_games.equilibria.estimation.priors import Prior

NUDGE = 1e-5  # the Jacobian's finite difference, in the prior's standard deviations
SAME_STORY = 0.35  # modes no further apart than this in any motive are one, in the prior's standard deviations
TWINS = 0.1  # in the same unit: modes this close are one at the end, even if their optional motives differ
LEAST_WEIGHT = 0.005  # a story with less of the posterior mass isn't reported
LEAST_ROUGH_WEIGHT = 1e-4  # nor refined with less than this; lower, since rough weights may still change
TOLERANCES = (1e-3, 1e-7)  # the relative fall in cost that ends a rough search, and the refinement of its result
FLAT = 1e-9  # a gradient this small ends either
DRAW_STEPS = 40  # the most evaluations for one draw; a draw that stops early stays too near its story
DRAW_TOLERANCE = 0.02  # over the number of cells, the relative fall in cost that ends a draw
HOPELESS = 25  # a mode with this much more cost than the best is dropped: its density is e^-12.5 of the best's
CARRIED = 3  # of the best stories are tried with each other choice of optional motives
T = TypeVar("T")
Motives = dict[str, float]
FAILED = 1e4  # the residual where no equilibrium is found, so large that least squares steps back


class Experiment:
    """One set of counts, and the model of the rules under which they arose."""

    def __init__(self, model: Model, counts: Counts) -> None:
        self.model, self.observed = model, counts
        labels, shares = model.labelled(counts.label)
        for label in (label for label, trades in counts.by_label.items() if trades and label not in labels):
            raise InputError(
                f"The data have trades ({', '.join(label)}) that can't happen under {model.rules.name}. "
                "Name the rules that were in force, with --rules."
            )
        self.labels = sorted(label for label in labels if label != NOBODY or counts.unrated is not None)
        self._shares = shares[[labels.index(label) for label in self.labels]]
        self.counts = np.array([counts.by_label.get(label, 0.0) for label in self.labels])

    def chances(self, play: Play) -> Floats:
        chances = self._shares @ self.model.occurrences(play)
        return np.asarray(chances / chances.sum())

    def residuals(self, play: Play) -> Floats:
        return deviance_residuals(self.counts, self.chances(play))


@dataclass
class Story:
    point: Floats
    absent: Sequence[str]  # the optional motives that it does without
    plays: list[Play]  # by experiment
    deviance: float
    evidence: float  # the logarithm of its weight, up to a constant
    weight: float = 0.0

    @property
    def cost(self) -> float:
        return round(self.deviance + float(self.point @ self.point), 4)


class _Objective:
    """Residuals for least squares. Each solve starts from the equilibria of the last point that was accepted."""

    def __init__(
        self,
        experiments: Sequence[Experiment],
        motives: Callable[[Floats], Motives],
        near: Sequence[Play | None],
        shift: Floats,
    ):
        self.experiments, self.motives, self.near, self.shift = experiments, motives, near, shift
        self._latest: tuple[bytes, list[Play] | None] = (b"-", None)

    def plays(self, point: Floats) -> list[Play] | None:
        if self._latest[0] != point.tobytes():
            motives = self.motives(point)
            found = [e.model.solve(motives, near) for e, near in zip(self.experiments, self.near, strict=True)]
            if not self.shift.any() and any(self.near):  # a search goes on past a fold, and a draw stays with its story
                found = [play or e.model.solve(motives) for e, play in zip(self.experiments, found, strict=True)]
            self._latest = (point.tobytes(), list(filter(None, found)) if all(found) else None)
        return self._latest[1]

    def residuals(self, point: Floats) -> Floats:
        plays = self.plays(point)
        return np.full(len(self.shift), FAILED) if plays is None else self._of(plays, point)

    def jacobian(self, point: Floats) -> Floats:
        if (plays := self.plays(point)) is None:
            return np.zeros((len(self.shift), len(point)))
        self.near, here, columns = plays, self._of(plays, point), []
        for moved in point + NUDGE * np.eye(len(point)):
            motives = self.motives(moved)
            there = [e.model.nudged(play, motives) for e, play in zip(self.experiments, plays, strict=True)]
            columns.append((self._of(there, moved) - here) / NUDGE)
        return np.nan_to_num(np.transpose(columns))

    def minimise(self, start: Floats, steps: int, tolerance: float) -> Floats:
        if not len(start):
            return start
        options = {"max_nfev": steps, "ftol": tolerance, "xtol": None, "gtol": FLAT}
        return np.asarray(least_squares(self.residuals, start, self.jacobian, **options).x)

    def _of(self, plays: Sequence[Play], point: Floats) -> Floats:
        misses = [experiment.residuals(play) for experiment, play in zip(self.experiments, plays, strict=True)]
        return np.asarray(np.concatenate([*misses, point]) - self.shift)


class Posterior:
    def __init__(self, experiments: Sequence[Experiment], prior: Prior, seed: int) -> None:
        self.experiments, self.prior, self.seed = experiments, prior, seed
        self.cells = sum(len(experiment.labels) for experiment in experiments)
        self._size = self.cells + len(prior.free)

    def stories(self, starts: int, steps: int, progress: Callable[[], object]) -> list[Story]:
        """The distinct maxima that `starts` searches find, weightiest first."""
        absences, size = self.prior.absences, len(self.prior.free)
        points = (np.random.default_rng([self.seed, n]).normal(0, n >= len(absences), size) for n in range(starts))
        roughly, finely = (partial(self._climb, steps=steps, tolerance=tolerance) for tolerance in TOLERANCES)
        found = side_by_side(roughly, zip(points, cycle(absences)), progress)
        carried = [(s.point, absent) for s in _distinct(found)[:CARRIED] for absent in absences if absent != s.absent]
        found += side_by_side(roughly, carried, int)
        stories = _weighed(
            side_by_side(finely, [(s.point, s.absent) for s in _weighed(found, LEAST_ROUGH_WEIGHT)], int)
        )
        if not stories:
            raise InputError("No search ended at an equilibrium. Try more starts, or another seed.")
        return stories

    def draw(self, story: Story, index: int) -> Motives:
        # Opposite pairs, so that a few draws are centred.
        shift = np.random.default_rng([self.seed, index // 2, 1]).normal(size=self._size) * (-1) ** index
        objective = _Objective(self.experiments, partial(self.prior.motives, absent=story.absent), story.plays, shift)
        return objective.motives(objective.minimise(story.point, DRAW_STEPS, DRAW_TOLERANCE / self.cells))

    def _climb(self, start: Floats, absent: Sequence[str], steps: int, tolerance: float) -> Story | None:
        point = self._fresh(absent).minimise(start, steps, tolerance)
        # Afresh, so that the story is the equilibrium that `solve` gives for its motives.
        objective = self._fresh(absent)
        if (plays := objective.plays(point)) is None:
            return None
        residuals, slopes = objective.residuals(point), objective.jacobian(point)
        evidence = -(residuals @ residuals + (np.linalg.slogdet(slopes.T @ slopes)[1] if len(point) else 0)) / 2
        return Story(point, absent, plays, float(np.square(residuals[: self.cells]).sum()), float(evidence))

    def _fresh(self, absent: Sequence[str]) -> _Objective:
        motives = partial(self.prior.motives, absent=absent)
        return _Objective(self.experiments, motives, [None] * len(self.experiments), np.zeros(self._size))


def _distinct(found: Sequence[Story | None]) -> list[Story]:
    """Cheapest first."""
    kept: list[Story] = []
    for story in sorted(filter(None, found), key=lambda story: story.cost):
        rivals = (other.point for other in kept if other.absent == story.absent)
        new = all(np.abs(story.point - point).max(initial=0) > SAME_STORY for point in rivals)
        if new and (not kept or story.cost < kept[0].cost + HOPELESS):
            kept.append(story)
    return kept


def _weighed(found: Sequence[Story | None], least: float = LEAST_WEIGHT) -> list[Story]:
    """The distinct stories with their weights. At the end, one whose optional motive does nothing joins its twin."""
    kept: list[Story] = []
    distinct = sorted(_distinct(found), key=lambda story: -len(story.absent))
    for story, weight in zip(distinct, softmax([s.evidence for s in distinct]) if distinct else (), strict=True):
        twins = (other for other in kept if least == LEAST_WEIGHT and np.abs(story.point - other.point).max() < TWINS)
        if twin := next(twins, None):
            twin.weight += float(weight)
        else:
            kept.append(replace(story, weight=float(weight)))
    kept = [story for story in kept if story.weight >= least]
    total = sum(story.weight for story in kept)
    return sorted((replace(story, weight=story.weight / total) for story in kept), key=lambda story: -story.weight)


def side_by_side(work: Callable[..., T], tasks: Iterable[Sequence[Any]], progress: Callable[[], object]) -> list[T]:
    """On two threads, since compiled passes take half the time and the rest can't be shared. The order is kept."""
    results, pool = [], ThreadPoolExecutor(2)
    try:
        for result in pool.map(lambda task: work(*task), tasks):
            results.append(result)
            progress()
    finally:
        pool.shutdown(cancel_futures=True)
    return results
