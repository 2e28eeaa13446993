"""The motives that explain the data: each local maximum of likelihood times prior, and draws around them.

A *story* is a posterior mode, under one *structure*: a number of periods, and the optional motives that are absent.
A point z has a standard normal prior, so a mode is a local minimum of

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
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, logsumexp, softmax

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.estimation.experiment import Experiment
from feedback_games.train.calibration.estimation.model import Play
from feedback_games.train.calibration.estimation.priors import Prior

NUDGE = 1e-4  # the Jacobian's finite difference, in the prior's standard deviations
NUDGED_TOLERANCE = 1e-8  # in any probability
SAME_STORY = 0.5  # modes no further apart than this in any motive are one, in the prior's standard deviations
LEAST_WEIGHT = 0.005  # a story with less of the posterior mass isn't reported
LEAST_ROUGH_WEIGHT = 5e-4  # nor refined with less than this; lower, since rough weights may still change
TOLERANCES = (1e-3, 1e-6)  # the relative fall in cost that ends a rough search, and the refinement of its result
# Multiples of the allowance for the model's error, which a search lowers in turn. A wide one smooths away local modes.
NARROWING, SHARPENING = (30, 10, 3, 1), (0.3, 0.1, 0)
PASSING_TOLERANCE = 0.02  # as `TOLERANCES`, on the way
START_SPREAD = 0.7  # of the random starts, in the prior's standard deviations
FLAT = 1e-9  # a gradient this small ends either
DRAW_STEPS = 40  # the most evaluations for one draw; a draw that stops early stays too near its story
DRAW_TOLERANCE = 0.02  # over the number of cells, the relative fall in cost that ends a draw
CARRIED = 3  # of the best stories are tried under each other strategic structure
MISFIT_CHANCE = 0.001
# A habit that the model lacks looks like strategy, since strategic stories bend more. So the Bayes factor between those
# and the others is raised to this power, as in a fractional posterior (Grünwald and van Ommen, 2017).
TRUST = 0.5
FAILED = 1e4  # the residual where no equilibrium is found, so large that least squares steps back
T = TypeVar("T")
Motives = dict[str, Any]


class Structure(NamedTuple):
    periods: int | None  # None leaves each set of rules its own
    absent: tuple[str, ...]


@dataclass
class Story:
    point: Floats
    structure: Structure
    plays: list[Play]  # by experiment
    deviance: float  # with the allowance for the model's error, unless the story was sharpened
    fitted: float  # the effective number of parameters, which is the trace of the hat matrix
    evidence: float  # the logarithm of its weight, up to a constant
    strategic: bool
    weight: float = 0.0

    @property
    def cost(self) -> float:
        return self.deviance + float(self.point @ self.point)

    @property
    def motives(self) -> Motives:
        return dict(self.plays[0].motives)


class _Objective:
    """Residuals for least squares. Play is the equilibrium that `solve` gives for the motives."""

    def __init__(
        self, experiments: Sequence[Experiment], prior: Prior, structure: Structure, shift: Floats, allowance: float = 1
    ) -> None:
        self._experiments, self._prior, self._structure, self._shift = experiments, prior, structure, shift
        self._allowance = allowance
        self._latest: tuple[bytes, list[Play] | None] = (b"-", None)

    def motives(self, point: Floats) -> Motives:
        periods, absent = self._structure
        return self._prior.motives(point, absent) | ({"periods": periods} if periods else {})

    def plays(self, point: Floats) -> list[Play] | None:
        if self._latest[0] != point.tobytes():
            found = [experiment.models.solve(self.motives(point)) for experiment in self._experiments]
            self._latest = (point.tobytes(), list(filter(None, found)) if all(found) else None)
        return self._latest[1]

    def residuals(self, point: Floats) -> Floats:
        plays = self.plays(point)
        if plays is None:
            return np.full(len(self._shift), FAILED)
        return np.asarray(np.concatenate([self._misses(plays), point]) - self._shift)

    def jacobian(self, point: Floats) -> Floats:
        slopes = np.eye(len(self._shift), len(point), len(point) - len(self._shift))
        if (plays := self.plays(point)) is None:
            return 0 * slopes
        here = self._misses(plays)
        for column, moved in enumerate(map(self.motives, point + NUDGE * np.eye(len(point)))):
            if moved != plays[0].motives:
                pairs = zip(self._experiments, plays, strict=True)
                there = [e.models.solve(moved, play, NUDGED_TOLERANCE) or play for e, play in pairs]
                slopes[: len(here), column] = (self._misses(there) - here) / NUDGE
        return np.nan_to_num(slopes)

    def minimise(self, start: Floats, steps: int, tolerance: float) -> Floats:
        if not len(start):
            return start
        options = {"max_nfev": steps, "ftol": tolerance, "xtol": None, "gtol": FLAT}
        return np.asarray(least_squares(self.residuals, start, self.jacobian, **options).x)

    def _misses(self, plays: Sequence[Play]) -> Floats:
        return np.concatenate(
            [e.residuals(play, self._allowance) for e, play in zip(self._experiments, plays, strict=True)]
        )


class Posterior:
    def __init__(self, experiments: Sequence[Experiment], prior: Prior, periods: Sequence[int | None], seed: int):
        self.experiments, self.prior, self.seed = experiments, prior, seed
        self.structures = [Structure(*each) for each in product(periods, prior.absences)]
        self.cells = sum(experiment.size for experiment in experiments)
        self._free_cells = sum(experiment.freedom for experiment in experiments)
        self._size = self.cells + len(prior.free)

    def stories(self, starts: int, steps: int, progress: Callable[[], object]) -> list[Story]:
        """The distinct maxima, weightiest first. Each structure is searched from the prior's centre, and the `starts`
        random points are shared among them."""
        structures = self.structures
        afresh, roughly, finely = (
            partial(self._climb, steps=steps, tolerance=TOLERANCES[fine], allowances=allowances)
            for fine, allowances in ((False, NARROWING), (False, NARROWING[-2:]), (True, NARROWING[-1:]))
        )
        found = side_by_side(afresh, [(self.prior.start, structure) for structure in structures], int)
        points = (np.random.default_rng([self.seed, n]).normal(self.prior.start, START_SPREAD) for n in range(starts))
        # Without the strategic motives there is hardly more than one mode.
        rugged = [structure for structure in structures if self.prior.is_strategic(structure.absent)] or structures
        found += side_by_side(roughly, [(point, rugged[n % len(rugged)]) for n, point in enumerate(points)], progress)
        best = _weighed(found, 0)[:CARRIED]
        carried = [(story.point, other) for story in best for other in rugged if other != story.structure]
        found += side_by_side(roughly, carried, int)
        rough = _weighed(found, LEAST_ROUGH_WEIGHT)
        if not (stories := _weighed(side_by_side(finely, [(s.point, s.structure) for s in rough], int), LEAST_WEIGHT)):
            raise InputError("No search ended at an equilibrium. Try more starts, or another seed.")
        return stories

    def draw(self, story: Story, index: int) -> Motives:
        # Opposite pairs, so that a few draws are centred.
        shift = np.random.default_rng([self.seed, index // 2, 1]).normal(size=self._size) * (-1) ** index
        objective = _Objective(self.experiments, self.prior, story.structure, shift)
        return objective.motives(objective.minimise(story.point, DRAW_STEPS, DRAW_TOLERANCE / self.cells))

    def fits(self, story: Story) -> bool:
        """By the chi-square test of its deviance."""
        return bool(chdtrc(self.freedom(story), story.deviance) >= MISFIT_CHANCE)

    def freedom(self, story: Story) -> float:
        """The degrees of freedom. The test needs at least one, although a fit may leave less."""
        return max(self._free_cells - story.fitted, 1)

    def sharpened(self, story: Story, steps: int) -> Story:
        """The nearest mode without the allowance for the model's error, if that is as near the data as the truth."""

        def close(exact: Story) -> bool:
            return bool(chdtrc(self._free_cells or 1, exact.deviance) >= MISFIT_CHANCE)

        exact = self._climb(story.point, story.structure, steps, TOLERANCES[0], SHARPENING)
        return replace(exact, weight=story.weight) if exact and close(exact) else story

    def _climb(
        self, point: Floats, structure: Structure, steps: int, tolerance: float, allowances: Sequence[float] = (1,)
    ) -> Story | None:
        for allowance in allowances:
            objective = _Objective(self.experiments, self.prior, structure, np.zeros(self._size), allowance)
            point = objective.minimise(point, steps, tolerance if allowance == allowances[-1] else PASSING_TOLERANCE)
        if (plays := objective.plays(point)) is None:
            return None
        residuals, slopes = objective.residuals(point), objective.jacobian(point)
        # How much more curved the posterior is than the prior, in each direction.
        gains = np.linalg.svd(slopes[: self.cells], compute_uv=False) ** 2 if len(point) else np.zeros(0)
        evidence = -(residuals @ residuals + np.log1p(gains).sum()) / 2
        deviance, fitted = np.square(residuals[: self.cells]).sum(), (gains / (1 + gains)).sum()
        strategic = self.prior.is_strategic(structure.absent)
        return Story(point, structure, plays, float(deviance), float(fitted), float(evidence), strategic)


def _weighed(found: Sequence[Story | None], least: float) -> list[Story]:
    """The distinct stories that have at least this weight, weightiest first."""
    kept: list[Story] = []
    for story in sorted(filter(None, found), key=lambda story: round(story.cost, 4)):
        rivals = (other.point for other in kept if other.structure == story.structure)
        if all(np.abs(story.point - point).max(initial=0) > SAME_STORY for point in rivals):
            kept.append(story)
    if not kept:
        return []
    evidence, strategic = np.array([story.evidence for story in kept]), np.array([story.strategic for story in kept])
    for kind in (strategic, ~strategic):
        evidence[kind] -= (1 - TRUST) * logsumexp(evidence[kind]) if kind.any() else 0
    weights = softmax(evidence)
    weights = np.where(weights >= least, weights, 0) / weights[weights >= least].sum()
    weighed = (replace(story, weight=float(weight)) for story, weight in zip(kept, weights, strict=True) if weight)
    return sorted(weighed, key=lambda story: -story.weight)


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
