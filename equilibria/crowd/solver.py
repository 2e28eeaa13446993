"""Equilibria of the marketplace, to a tolerance. Descent may circle, so the exact check picks its best point."""

from collections.abc import Iterator
from itertools import count, islice
from math import inf
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import TooLargeError
from feedback_games.equilibria.crowd.analysis import Crowd
from feedback_games.equilibria.crowd.descent import Descent
from feedback_games.equilibria.crowd.figures import Figures
from feedback_games.equilibria.crowd.traders import ENTER, KEEP_NAME
from feedback_games.equilibria.solvers.budget import Budget

TOLERANCE, MAX_RECORDS = 0.005, 120
FLOOR, COLDEST, CHECKED_BELOW, CHECK_EVERY = 1e-4, 0.001, 0.006, 4
TREMBLE = 1e-3  # smaller chances only keep descent going
ATTEMPTS, ATTEMPTS_AT_TRADE, NO_TRADE, PROMISING = 10, 3, 0.05, 0.05
NOISY_STEPS, STALLED, NOISY_FLOOR, LOGIT_RESIDUAL = 600, 100, 1e-14, 1e-7
ROUNDING = 1e-8  # a lower floor can be lost in the rounding of the crowd, and steps then fail


class Course(NamedTuple):
    steps: int
    warmest: float
    feedback_rate: float


COURSES = (Course(120, 0.05, 5), Course(120, 0.05, 10), Course(160, 0.02, 3), Course(100, 0.1, 7))
STAYING_NEAR, GOING_ON = Course(120, 0.003, 5), Course(60, 0.005, 3)


class Found(NamedTuple):
    profile: Floats
    gap: float
    trades: bool  # no trade is always an equilibrium, and seldom the one that is wanted


class Solver:
    def __init__(self, crowd: Crowd, figures: Figures, budget: Budget, tolerance: float | None) -> None:
        if (records := sum(crowd.shape[2:])) > MAX_RECORDS:
            raise TooLargeError(
                f"The two sides have {records} possible records, and the solver's limit is {MAX_RECORDS}. Lower "
                "seller_memory or buyer_memory, or use train or evaluate."
            )
        self.crowd, self.figures, self.budget, self.tries = crowd, figures, budget, 0
        self.tolerance = TOLERANCE if tolerance is None else tolerance

    def one(self, seed: int | None = None) -> Found:
        """With trade, if the attempts find one. Every other attempt goes on from the most promising point."""
        best = promising = self._checked(self.start(seed))
        for attempt in count() if self.budget.seconds < inf else range(ATTEMPTS):
            start, course = (
                self.start(seed if attempt < 4 else [seed or 0, attempt]),
                COURSES[attempt // 2 % len(COURSES)],
            )
            if attempt % 2:
                start, course = (promising.profile, GOING_ON) if promising.gap < PROMISING else (start, COURSES[2])
            for found in self._points(start, course):
                best = min(best, found, key=self._rank)
                promising = found if found.trades and found.gap < promising.gap else promising
            hopeless = attempt + 1 >= ATTEMPTS_AT_TRADE and promising.gap >= PROMISING
            if self.budget.spent or (best.gap <= self.tolerance and (best.trades or hopeless)):
                break
        return best

    def descend(self, start: Floats, course: Course) -> Found:
        return min(self._points(start, course), key=self._rank)

    def nearest(self, start: Floats) -> Found:
        """The first point within the tolerance on the way from `start`, or else the best."""
        best = self._checked(start)
        for found in islice(self._points(start, STAYING_NEAR), 1, None) if best.gap > self.tolerance else ():
            if (best := min(best, found, key=lambda found: found.gap)).gap <= self.tolerance:
                break
        return best

    def at_noise(self, noise: float, start: Floats | None, seed: int | None) -> Floats:
        """The logit equilibrium, or the nearest to one that descent came."""
        warmest = max(COURSES[0].warmest, noise) if start is None else noise
        descent = Descent(self.crowd, self.start(seed) if start is None else self._softened(start), 10, FLOOR)
        best, least_floor, news = (inf, descent.profile), NOISY_FLOOR, 0
        for step in range(NOISY_STEPS):
            descent.floor, failures = max(FLOOR * 0.7 ** max(step - 40, 0), least_floor), descent.failures
            descent.step(temperature := max(warmest * 0.95**step, noise))
            if descent.failures > failures and descent.floor < ROUNDING:
                least_floor = ROUNDING
            self.budget.charge(1)
            if step % 10 == 9 and (residual := self.crowd.logit_residual(descent.profile, noise)) < best[0]:
                best, news = (residual, descent.profile.copy()), step if residual < 0.9 * best[0] else news
            stalled = temperature == noise and step > news + STALLED
            if best[0] < LOGIT_RESIDUAL or stalled or self.budget.spent:
                break
        return best[1]

    def start(self, seed: int | list[int] | None) -> Floats:
        """Sellers enter, keep their names and serve, since from uniform play trade can die before it begins."""
        logits = self.crowd.reference_logits.copy()
        if seed is not None:
            logits += np.random.default_rng(seed).normal(0, 2, (len(logits), 1, 1, 1))
        logits[[ENTER, KEEP_NAME]] += 5
        for decision in self.crowd.meeting.sides["seller"].decisions:
            logits[decision.first : decision.first + 2] += 2 * (decision.phase == "serving")
        return self.crowd.softmax(logits)

    def without_trade(self) -> Floats:
        """Nobody buys, since any seller who entered would decline."""
        logits, sides = np.zeros(self.crowd.shape), self.crowd.meeting.sides
        for side, part in self.crowd.parts.items():
            for decision in (decision for decision in sides[side].decisions if decision.phase != "feedback"):
                logits[part][decision.first + len(decision.actions) - 1] = 50  # stay_out, leave, decline and pass
        return self.crowd.softmax(logits)

    def _points(self, start: Floats, course: Course) -> Iterator[Found]:
        self.tries += 1
        yield self._checked(start)
        descent = Descent(self.crowd, self._softened(start), course.feedback_rate, FLOOR)
        for step, temperature in enumerate(np.geomspace(course.warmest, COLDEST, course.steps), start=1):
            descent.step(temperature)
            self.budget.charge(1)
            if (spent := self.budget.spent) or (step % CHECK_EVERY == 0 and temperature < CHECKED_BELOW):
                yield self._checked(
                    self.crowd.normalised(descent.profile * (descent.profile > TREMBLE)), descent.buyers
                )
            if spent:
                return

    def _checked(self, profile: Floats, buyers: Floats | None = None) -> Found:
        standings = self.crowd.settle(profile, buyers)
        gap = self.crowd.scale.gap(self.crowd.gains(standings))
        return Found(profile, gap, self.figures.trade(*standings) > NO_TRADE)

    def _softened(self, profile: Floats) -> Floats:
        return (1 - FLOOR) * profile + FLOOR * self.crowd.softmax(self.crowd.reference_logits)

    def _rank(self, found: Found) -> tuple[bool, bool, float]:
        near = found.gap <= self.tolerance
        return not near, near and not found.trades, found.gap
