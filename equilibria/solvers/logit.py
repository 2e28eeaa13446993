"""An equilibrium solver: follow logit equilibria (McKelvey and Palfrey, 1998) as their noise goes to 0."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.exact import Analysis

TREMBLE = 0.01  # times the noise: keeps every observation reachable, so that Bayes' rule applies at each
WORK = 6e8  # moves that each of the two methods may visit, over all its passes
MIN_TRACING_PASSES, MAX_TRACING_PASSES = 2000, 20_000
ANNEALING_PASSES = (400, 2000)


def solve_profile(
    analysis: Analysis,
    tolerance: float = 1e-6,
    seed: int | None = None,
    effort: float = 1.0,
    progress: Callable[[], object] = lambda: None,
) -> Floats:
    """The profile with the smallest NashConv found, stopping at a relative gap of `tolerance`.

    Without a seed the path starts from uniform play. A seed starts it from a random profile, which may
    lead to another equilibrium. `effort` scales the budget, and `progress` is called after each pass over the game.
    """
    best = analysis.tables.profile()
    least = analysis.uniform_nash_conv
    if analysis.relative_gap(least) == 0:
        return best
    logit = _LogitResponse(analysis, seed, progress)
    moves = len(analysis.tables.target)
    affordable = effort * WORK / moves
    tracing = min(MAX_TRACING_PASSES * effort, affordable) if affordable >= MIN_TRACING_PASSES else 0
    annealing = int(np.clip(affordable, *ANNEALING_PASSES))
    for profile in chain(_trace(logit, tracing), _anneal(logit, annealing)):
        nash_conv = analysis.nash_conv(profile)
        if nash_conv < least:
            best, least = profile, nash_conv
        if least <= tolerance * analysis.uniform_nash_conv:
            break
    return best


def rough_profile(analysis: Analysis, passes: int) -> Floats:
    """A quick approximation, with no check of its gap, for searches that solve many games."""
    *_, last = _anneal(_LogitResponse(analysis, None, lambda: None), passes, coldest=1e3)
    last[last < 1e-3] = 0  # trembles would pass for rare behaviour
    return np.asarray(last / last.sum(axis=1, keepdims=True))


class _LogitResponse:
    """Logits cover the legal actions only, row after row. Precision is the inverse of the noise."""

    def __init__(self, analysis: Analysis, seed: int | None, progress: Callable[[], object]) -> None:
        self.analysis, self.progress = analysis, progress
        self.masks = analysis.tables.masks
        self.widths = self.masks.sum(axis=1)
        self.starts = np.cumsum(self.widths) - self.widths
        self.uniform = 1 / self.spread(self.widths)
        size = len(self.uniform)
        self.prior = np.zeros(size) if seed is None else np.random.default_rng(seed).normal(0, 3, size)
        self.passes = 0
        self.scale = self._stakes()

    def spread(self, by_row: np.ndarray) -> Floats:
        return np.repeat(by_row, self.widths)

    def row_sums(self, by_action: Floats) -> Floats:
        return self.spread(np.add.reduceat(by_action, self.starts))

    def softmax(self, logits: Floats) -> Floats:
        weights = np.exp(np.maximum(logits - self.spread(np.maximum.reduceat(logits, self.starts)), -100))
        return np.asarray(weights / self.row_sums(weights))

    def profile(self, logits: Floats, precision: float) -> Floats:
        tremble = TREMBLE / (1 + abs(precision))
        profile = np.zeros(self.masks.shape)
        profile[self.masks] = (1 - tremble) * self.softmax(logits) + tremble * self.uniform
        return profile

    def advantages(self, logits: Floats, precision: float) -> Floats:
        self.passes += 1
        self.progress()
        values = self.analysis.action_values(self.profile(logits, precision))[0][self.masks]
        return (values - self.row_sums(values * self.uniform)) / self.scale

    def residual(self, point: Floats) -> Floats:
        """Zero at a logit equilibrium. A point is the logits followed by the precision."""
        return np.asarray(point[:-1] - self.prior - point[-1] * self.advantages(point[:-1], point[-1]))

    def lower(self, point: Floats, direction: Floats) -> Floats:
        """Apply the metric that measures steps: change in behaviour, and relative change in precision."""
        chances = self.softmax(point[:-1])
        weights = chances + TREMBLE / (1 + abs(point[-1]))
        change = (direction[:-1] - self.row_sums(direction[:-1] * chances)) * weights**2 / (weights + 1e-3)
        return np.append(change - chances * self.row_sums(change), direction[-1] / (1 + abs(point[-1])) ** 2)

    def _stakes(self) -> Floats:
        """Each role's typical advantage under uniform play, so that one precision suits every role."""
        tables = self.analysis.tables
        uniform = tables.profile()
        values, reach = self.analysis.action_values(uniform)
        variance = (uniform * (values - (uniform * values).sum(axis=1, keepdims=True)) ** 2).sum(axis=1)
        stakes = np.zeros(len(reach))
        for rows in tables.rows.values():
            stakes[rows] = np.sqrt(variance[rows] @ reach[rows] / max(reach[rows].sum(), 1e-300))
        return self.spread(np.maximum(stakes, 1e-3 * (stakes.max() or np.abs(tables.rewards).max())))


def _trace(logit: _LogitResponse, passes: float) -> Iterator[Floats]:
    """Follow the branch by arc length (Turocy, 2005), which carries on where it folds back."""
    point, length = np.append(logit.prior, 0.0), 0.3
    direction = np.append(logit.advantages(logit.prior, 0.0), 1.0)
    while logit.passes < passes and length > 1e-5 and point[-1] < 1e10:
        direction = direction / np.sqrt(logit.lower(point, direction) @ direction)
        corrected = _correct(logit, point + length * direction, logit.lower(point, direction), length)
        if corrected is None:
            length /= 2
            continue
        found, iterations = corrected
        direction, point = found - point, found
        length = min(length * (1.6 if iterations < 4 else 1), 2)
        yield logit.profile(point[:-1], point[-1])


def _correct(logit: _LogitResponse, point: Floats, across: Floats, length: float) -> tuple[Floats, int] | None:
    """Newton's method within the plane normal to `across`. None if it strays or stalls."""
    limit = 0.7 * length + 1e-3
    for iteration in range(6):
        residual = logit.residual(point)
        if np.abs(logit.softmax(point[:-1] - residual) - logit.softmax(point[:-1])).max() < 1e-5:
            return (point, iteration) if point[-1] > 0 else None
        step = _newton_step(logit, point, residual, across)
        size = np.sqrt(abs(logit.lower(point, step) @ step))
        if not size <= limit:
            return None
        point, limit = point + step, 0.7 * float(size) + 1e-6
    return None


def _newton_step(logit: _LogitResponse, point: Floats, residual: Floats, across: Floats) -> Floats:
    def apply_jacobian(direction: Floats) -> Floats:
        nudge = 1e-6 / max(float(np.abs(direction).max()), 1e-300)
        return np.append((logit.residual(point + nudge * direction) - residual) / nudge, across @ direction)

    jacobian = LinearOperator((len(point),) * 2, apply_jacobian, dtype=float)
    return np.asarray(gmres(jacobian, -np.append(residual, 0), rtol=1e-4, restart=60, maxiter=1)[0])


def _anneal(logit: _LogitResponse, passes: int, coldest: float = 1e6) -> Iterator[Floats]:
    """Optimistic mirror descent with falling noise. It is less precise than tracing, but never stalls."""
    logits, before, rate = logit.prior, None, 3.0
    for index, precision in enumerate(np.geomspace(1, coldest, passes), start=1):
        advantages = logit.advantages(logits, precision)
        forecast = advantages if before is None else 2 * advantages - before
        logits = (logits + rate * (forecast + logit.prior / precision)) / (1 + rate / precision)
        before = advantages
        if index % 50 == 0 or index == passes:
            yield logit.profile(logits, precision)
