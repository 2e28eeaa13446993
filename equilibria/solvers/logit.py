"""Logit equilibria (McKelvey and Palfrey, 1998) of the agent form, and ways to follow them as their noise falls.

In a logit quantal response equilibrium p, play at each information set I is a noisy response to p itself:

    p(a | I) is proportional to exp(prior(I, a) + precision * Q_p(I, a) / scale(I))

Q_p is the action value of `passes.py`, and the noise is scale / precision. Without a prior, precision 0 gives
uniform play. As the precision grows, the solutions approach a Nash equilibrium. `trace` follows their branch by
predictor-corrector continuation, `settle` solves at one precision by Newton's method, and `anneal` approximates the
branch by mirror descent.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, compiled
from feedback_games.equilibria.graph import Masks
from feedback_games.equilibria.solvers import passes
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.passes import Arrays, add_scaled

TREMBLE = 0.01  # times the noise: keeps every observation reachable, so that Bayes' rule applies at each
KRYLOV = 60  # the most iterations of GMRES for one Newton step; each costs a pass over the game
KRYLOV_TOLERANCE = 1e-4  # the relative residual at which GMRES stops; later Newton steps mend the rest
NUDGE = 1e-6  # the largest change of a coordinate in a finite difference

# Following the branch. Lengths are in the metric of `_lower`, and the values were chosen by trial.
RARE = 1e-3  # a change in the logit of an action rarer than this adds little to a step's length
FIRST_LENGTH = 0.3  # of the first step, after which the length adapts
MIN_LENGTH = 1e-5  # the trace has stalled once failures have halved the step to this
MAX_LENGTH = 2  # a longer step could land on another branch
GROWTH = 1.6  # lengthens the step after an easy correction
SECANT_FAILURES = 3  # in a row, after which the branch has bent away from the last step, and its tangent is worked out
EASY_CORRECTIONS = 4  # a correction is easy if it takes fewer Newton steps than this
MAX_CORRECTIONS = 6  # Newton steps before a shorter step along the branch is tried instead
CONTRACTION = 0.7  # a Newton step longer than this share of the step before is taken to be straying
FIRST_SLACK = 1e-3  # added to that limit for the first Newton step, so that a very short step can be corrected
SLACK = 1e-6  # added to it for the later ones
ON_BRANCH = 1e-5  # the error in any probability at which a correction is done
MAX_PRECISION = 1e10  # the trace ends here, where hardly any noise is left

# Annealing, and solving at one precision. These too were chosen by trial.
DESCENT_RATE = 3.0  # the step size of mirror descent, per unit of scaled advantage
DESCENT_STEPS = 50  # taken in one compiled call, between looks at the result
MAX_CHANGE = 0.35  # in any probability, by one step of `settle`; the linearisation holds only nearby
SOLVED = 1e-10  # the error in any probability at which `at_noise` is done
START_TREMBLE = 1e-3  # mixed into a given start, so that its logits are finite
RANDOM_STARTS = 4  # of a survey of logit equilibria
RANDOM_SPREAD = 3  # the standard deviation of a random start's log probabilities
START_ATTEMPTS = 20  # turns of Newton's method and mirror descent from a given start
START_NEWTON_STEPS = 8  # in each turn; few, since Newton's method is quick once it is within reach


class Equations(NamedTuple):
    """logits = prior + precision * advantages. A *point* is the logits followed by the precision."""

    game: Arrays
    prior: Floats
    scale: Floats  # the unit of each entry's advantage
    uniform: Floats
    tremble: float


class Logit:
    """The logit equilibria of a game. A prior tilts the start, and fades as the noise does.

    Each role's noise is in proportion to its stakes. With a `unit` of payoff it is the same for all, without trembles.
    """

    def __init__(self, game: FlatGame, prior: Floats | None = None, unit: float | None = None) -> None:
        self.game, self.prior = game, np.zeros(len(game.row)) if prior is None else prior
        if unit is None:
            self._equations = Equations(game.arrays, self.prior, game.stakes, game.trembles, TREMBLE)
        else:
            self._equations = Equations(game.arrays, self.prior, np.full(len(game.row), unit), game.reference, 0.0)
        self._upwards = np.append(np.zeros(len(game.row)), 1.0)  # the direction in which only the precision rises

    def played(self, point: Floats) -> Floats:
        return _played(self._equations, point)

    def trace(self, passes: float, point: Floats | None = None) -> Iterator[Floats]:
        """Points along the branch, by arc length (Turocy, 2005), which carries on where it folds back.

        It starts from `point` or from infinite noise, and stops after about this many passes.
        """
        point = np.append(self.prior, 0.0) if point is None else point
        direction = np.append(_evaluate(self._equations, point)[0], 1.0)
        if point[-1] > 0:
            direction = self._tangent(point, self._upwards)
        budget, limit, length, failures = self.game.budget, self.game.budget.passes + passes, FIRST_LENGTH, 0
        while budget.passes < limit and length > MIN_LENGTH and point[-1] < MAX_PRECISION and not budget.spent:
            direction = direction / np.sqrt(self._lower(point, direction) @ direction)
            across = self._lower(point, direction)
            if (corrected := self._correct(point + length * direction, across, length)) is None:
                length, failures = length / 2, failures + 1
                if failures == SECANT_FAILURES:
                    direction = self._tangent(point, across)
                continue
            found, iterations = corrected
            direction, point, failures = found - point, found, 0
            length = min(length * (GROWTH if iterations < EASY_CORRECTIONS else 1), MAX_LENGTH)
            yield point

    def settle(self, point: Floats, tolerance: float, steps: int = 20) -> Floats | None:
        """A logit equilibrium at the point's precision, by Newton's method in steps that change behaviour little."""
        for _ in range(steps):
            if (step := self._newton_step(point, self._upwards, tolerance)) is None:
                return point
            if not np.isfinite(step).all():
                return None
            step[-1], before = 0, self.game.softmax(point[:-1])
            while np.abs(self.game.softmax(point[:-1] + step[:-1]) - before).max() > MAX_CHANGE:
                step /= 2
            point = point + step
        return None

    def anneal(
        self, steps: int, warmest: float = 1.0, coldest: float = 1e6, start: Floats | None = None
    ) -> Iterator[Floats]:
        """Optimistic mirror descent with falling noise, which is rough but never stalls: a point now and then."""
        point = np.append(self.prior if start is None else start, warmest)
        before = _evaluate(self._equations, point)[0]
        for precisions in np.array_split(np.geomspace(warmest, coldest, steps), -(-steps // DESCENT_STEPS)):
            self.game.budget.charge(len(precisions))
            point, before = _descend(self._equations, point.copy(), before, precisions)
            yield point
            if self.game.budget.spent:
                return

    def first_on_branch(self, precision: float) -> Floats:
        """The profile where the branch first has this precision, or failing that, the one near the branch's end."""
        last = np.append(self.prior, 0.0)
        for point in self.trace(np.inf):
            if (last[-1] - precision) * (point[-1] - precision) <= 0:
                guess = last + (point - last) * (precision - last[-1]) / (point[-1] - last[-1])
                if (found := self.settle(guess, SOLVED)) is not None:
                    return self.played(found)
            last = point
        return self.near(self.played(last), precision)

    def near(self, start: Floats, precision: float) -> Floats:
        """The logit equilibrium that a profile leads to at this precision."""
        point, equations = np.append(np.log(self.game.trembling(start, START_TREMBLE)), precision), self._equations
        for _ in range(START_ATTEMPTS):  # a start may lie outside Newton's reach, and then responses bring it nearer
            if (found := self.settle(point, SOLVED, START_NEWTON_STEPS)) is not None:
                return self.played(found)
            self.game.budget.charge(DESCENT_STEPS)
            point = _descend(equations, point, _evaluate(equations, point)[0], np.full(DESCENT_STEPS, precision))[0]
        return self.played(point)

    def _lower(self, point: Floats, direction: Floats) -> Floats:
        """Apply the metric that measures steps: change in behaviour, and relative change in precision."""
        chances = self.game.softmax(point[:-1])
        weights = chances + TREMBLE / (1 + abs(point[-1]))
        change = (direction[:-1] - self.game.row_sums(direction[:-1] * chances)) * weights**2 / (weights + RARE)
        return np.append(change - chances * self.game.row_sums(change), direction[-1] / (1 + abs(point[-1])) ** 2)

    def _tangent(self, point: Floats, across: Floats) -> Floats:
        """The branch's direction, to the side that `across` points to."""
        tangent, used = _solve(self._equations, point, _evaluate(self._equations, point)[1], across, self._upwards)
        self.game.budget.charge(used)
        return tangent

    def _correct(self, point: Floats, across: Floats, length: float) -> tuple[Floats, int] | None:
        """Newton's method within the plane normal to `across`. None if it strays or stalls."""
        limit = CONTRACTION * length + FIRST_SLACK
        for iteration in range(MAX_CORRECTIONS):
            if (step := self._newton_step(point, across, ON_BRANCH)) is None:
                return (point, iteration) if point[-1] > 0 else None
            size = np.sqrt(abs(self._lower(point, step) @ step))
            if not size <= limit:
                return None
            point, limit = point + step, CONTRACTION * float(size) + SLACK
        return None

    def _newton_step(self, point: Floats, across: Floats, tolerance: float) -> Floats | None:
        """None if every probability is already within the tolerance of the logit response."""
        self.game.budget.charge(1)
        residual = _evaluate(self._equations, point)[1]
        if np.abs(self.game.softmax(point[:-1] - residual) - self.game.softmax(point[:-1])).max() < tolerance:
            return None
        step, used = _solve(self._equations, point, residual, across, -np.append(residual, 0))
        self.game.budget.charge(used)
        return step


@compiled
def _played(logit: Equations, point: Floats) -> Floats:
    tremble = logit.tremble / (1 + abs(point[-1]))
    flat: Floats = (1 - tremble) * passes.softmax(logit.game.starts, point[:-1]) + tremble * logit.uniform
    return flat


@compiled
def _evaluate(logit: Equations, point: Floats) -> tuple[Floats, Floats]:
    """The actions' advantages at a point, and the residual of the equations there."""
    advantages, starts = passes.action_values(logit.game, _played(logit, point))[0], logit.game.starts
    for row in range(len(starts) - 1):
        mean = 0.0
        for entry in range(starts[row], starts[row + 1]):
            mean += advantages[entry] * logit.uniform[entry]
        for entry in range(starts[row], starts[row + 1]):
            advantages[entry] = (advantages[entry] - mean) / logit.scale[entry]
    return advantages, point[:-1] - logit.prior - point[-1] * advantages


@compiled
def _solve(logit: Equations, point: Floats, residual: Floats, across: Floats, right: Floats) -> tuple[Floats, int]:
    """GMRES on the Jacobian with the line `across` below it. SciPy's spends more time between passes than in them."""
    basis, upper = np.empty((KRYLOV + 1, len(point))), np.empty((KRYLOV + 1, KRYLOV))
    cosines, sines, left = np.zeros(KRYLOV), np.zeros(KRYLOV), np.zeros(KRYLOV + 1)
    left[0] = size = np.sqrt(right @ right)
    np.divide(right, size, basis[0])
    used = 0
    while used < KRYLOV and abs(left[used]) > KRYLOV_TOLERANCE * size:
        new, nudge, column = basis[used + 1], NUDGE / np.abs(basis[used]).max(), upper[:, used]
        for entry, nudged in enumerate(_evaluate(logit, point + nudge * basis[used])[1]):
            new[entry] = (nudged - residual[entry]) / nudge
        new[-1] = across @ basis[used]
        for k in range(used + 1):
            column[k] = basis[k] @ new
            add_scaled(new, -column[k], basis[k])
        length = np.sqrt(new @ new)
        np.divide(new, max(length, 1e-300), new)
        for k in range(used):
            one, other = column[k], column[k + 1]
            column[k], column[k + 1] = cosines[k] * one + sines[k] * other, cosines[k] * other - sines[k] * one
        radius = np.hypot(column[used], length)
        cosines[used], sines[used], column[used] = column[used] / radius, length / radius, radius
        left[used], left[used + 1] = cosines[used] * left[used], -sines[used] * left[used]
        used += 1
    step = np.zeros(len(point))
    for k in range(used - 1, -1, -1):
        left[k] /= upper[k, k]
        add_scaled(step, left[k], basis[k])
        add_scaled(left[:k], -left[k], upper[:k, k])
    return step, used


@compiled
def _descend(logit: Equations, point: Floats, before: Floats, precisions: Floats) -> tuple[Floats, Floats]:
    for precision in precisions:
        point[-1] = precision
        advantages = _evaluate(logit, point)[0]
        for entry in range(len(advantages)):
            pull = 2 * advantages[entry] - before[entry] + logit.prior[entry] / precision
            point[entry] = (point[entry] + DESCENT_RATE * pull) / (1 + DESCENT_RATE / precision)
        before = advantages
    return point, before


def at_noise(game: FlatGame, noise: float, start: Floats | None = None) -> Floats:
    """A logit equilibrium at a temperature in payoffs: one near `start`, or else the first on the branch.

    If the budget ends first, it is the last profile reached, as `logit_residual` will show.
    """
    unit = float(game.stakes.max())
    if game.analysis.has_ruinous_moves:  # without them first, and then with the chances that the noise gives them
        part = game.without_ruinous_moves()
        rest = at_noise(part, noise, None if start is None else part.normalised(start[game.reference > 0] + 1e-9))
        start = game.softmax(game.values(game.trembling(game.extended(rest)))[0] / noise)
        if logit_residual(game, start, noise) < SOLVED:
            return start
    logit = Logit(game, unit=unit)
    return logit.first_on_branch(unit / noise) if start is None else logit.near(start, unit / noise)


def logit_residual(game: FlatGame, flat: Floats, noise: float, among: Masks | bool = True) -> float:
    """The most that any probability differs from the logit response to the profile."""
    return float(np.abs(game.softmax(game.values(flat)[0] / noise) - flat).max(initial=0, where=among))
