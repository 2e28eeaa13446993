"""Equilibria of the marketplace, to a tolerance.

An *attempt* runs mirror descent while its temperature falls. Descent may circle an equilibrium without reaching it, so
the exact check scores points along the way, and the best is kept. Temperatures are in units of the price. The constants
were chosen by trial, for the gaps that they reach under the built-in protocols.
"""

from collections.abc import Iterator
from itertools import count, islice
from math import inf
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import TooLargeError
from feedback_games.equilibria.mean_field.decision_process import ENTER_SEQUENCE, KEEP_NAME_SEQUENCE
from feedback_games.equilibria.mean_field.descent import FLOOR, Descent
from feedback_games.equilibria.mean_field.game import MeanField
from feedback_games.equilibria.solvers.budget import Budget

TOLERANCE = 0.005  # the gap that descent reaches under every built-in protocol in about a minute
MAX_RECORDS = 120  # of both sides. The implicit step inverts a matrix with four lines for each.
COLDEST = 0.001  # the temperature at an attempt's end
CHECKED_BELOW = 0.006  # at a higher temperature, noise alone leaves too large a gap to be worth a check
CHECK_EVERY = 4  # steps
TREMBLE = 1e-3  # smaller chances only keep descent going, and are dropped for the check
ATTEMPTS = 10  # without a budget in seconds
ATTEMPTS_AT_TRADE = 3  # before an equilibrium without trade is accepted
NO_TRADE = 0.05  # fewer trades than this, for a seat and round, count as none
PROMISING = 0.05  # a gap from which it pays to go on, and not to start afresh
PLAIN_ATTEMPTS = 4  # from the usual start, before random ones
START_SPREAD = 2  # the standard deviation of a random start's logits
STAYING_LOGIT, SERVING_LOGIT = 5, 2  # what a start adds for entering and keeping a name, and for not declining
# For logit play, the temperature and then the floor fall by a factor at each step.
NOISY_STEPS, NOISY_RATE, COOLING = 600, 10, 0.95
FLOOR_FALLS_FROM, FLOOR_FALL, NOISY_FLOOR = 40, 0.7, 1e-14
STALLED = 100  # steps in which the residual hasn't fallen by a tenth
LOGIT_RESIDUAL = 1e-7  # at which descent stops
ROUNDING = 1e-8  # a lower floor can be lost in the rounding of the mean field, and steps then fail


class Schedule(NamedTuple):
    steps: int
    warmest: float
    feedback_rate: float


SCHEDULES = (Schedule(120, 0.05, 5), Schedule(120, 0.05, 10), Schedule(160, 0.02, 3), Schedule(100, 0.1, 7))
STAYING_NEAR, GOING_ON = Schedule(120, 0.003, 5), Schedule(60, 0.005, 3)


class Found(NamedTuple):
    profile: Floats
    gap: float
    trades: bool  # no trade is always an equilibrium, and seldom the one that is wanted


class MeanFieldSolver:
    def __init__(self, mean_field: MeanField, budget: Budget, tolerance: float | None) -> None:
        if (records := sum(mean_field.shape[2:])) > MAX_RECORDS:
            raise TooLargeError(
                f"The two sides have {records} possible records, and the solver's limit is {MAX_RECORDS}. Lower "
                "seller_memory or buyer_memory, or use train or evaluate."
            )
        self.mean_field, self.budget, self.tries = mean_field, budget, 0
        self.tolerance = TOLERANCE if tolerance is None else tolerance

    def one(self, seed: int | None = None) -> Found:
        """With trade, if the attempts find one. Every other attempt goes on from the most promising point."""
        best = promising = self._checked(self.start(seed))
        for attempt in count() if self.budget.seconds < inf else range(ATTEMPTS):
            start = self.start(seed if attempt < PLAIN_ATTEMPTS else [seed or 0, attempt])
            schedule = SCHEDULES[2 if attempt % 2 else attempt // 2 % len(SCHEDULES)]
            if attempt % 2 and promising.gap < PROMISING:
                start, schedule = promising.profile, GOING_ON
            for found in self._points(start, schedule):
                best = min(best, found, key=self._rank)
                promising = found if found.trades and found.gap < promising.gap else promising
            hopeless = attempt + 1 >= ATTEMPTS_AT_TRADE and promising.gap >= PROMISING
            if self.budget.spent or (best.gap <= self.tolerance and (best.trades or hopeless)):
                break
        return best

    def descend(self, start: Floats, schedule: Schedule) -> Found:
        return min(self._points(start, schedule), key=self._rank)

    def nearest(self, start: Floats) -> Found:
        """The first point within the tolerance on the way from `start`, or else the best."""
        best = self._checked(start)
        for found in islice(self._points(start, STAYING_NEAR), 1, None) if best.gap > self.tolerance else ():
            if (best := min(best, found, key=lambda found: found.gap)).gap <= self.tolerance:
                break
        return best

    def at_noise(self, noise: float, start: Floats | None, seed: int | None) -> Floats:
        """The logit equilibrium, or the nearest to one that descent came."""
        warmest = max(SCHEDULES[0].warmest, noise) if start is None else noise
        descent = Descent(self.mean_field, self.start(seed) if start is None else self._softened(start), NOISY_RATE)
        best, least_floor, news = (inf, descent.profile), NOISY_FLOOR, 0
        for step in range(NOISY_STEPS):
            temperature = max(warmest * COOLING**step, noise)
            floor = max(FLOOR * FLOOR_FALL ** max(step - FLOOR_FALLS_FROM, 0), least_floor)
            if not descent.step(temperature, floor) and floor < ROUNDING:
                least_floor = ROUNDING
            self.budget.charge(1)
            if step % 10 == 9 and (residual := self.mean_field.from_logit(descent.profile, noise)[0]) < best[0]:
                best, news = (residual, descent.profile.copy()), step if residual < 0.9 * best[0] else news
            stalled = temperature == noise and step > news + STALLED
            if best[0] < LOGIT_RESIDUAL or stalled or self.budget.spent:
                break
        return best[1]

    def start(self, seed: int | list[int] | None) -> Floats:
        """Sellers enter, keep their names and serve, since from uniform play trade can die before it begins."""
        logits = self.mean_field.reference_logits.copy()
        if seed is not None:
            logits += np.random.default_rng(seed).normal(0, START_SPREAD, (len(logits), 1, 1, 1))
        logits[[ENTER_SEQUENCE, KEEP_NAME_SEQUENCE]] += STAYING_LOGIT
        logits[np.add.outer(self.mean_field.seller.serving, (0, 1))] += SERVING_LOGIT
        return self.mean_field.softmax(logits)

    def without_trade(self) -> Floats:
        """Nobody buys, since any seller who entered would decline."""
        logits, sides = np.zeros(self.mean_field.shape), self.mean_field.meeting.sides
        for side, part in self.mean_field.parts.items():
            for decision in (decision for decision in sides[side].decisions if decision.phase != "feedback"):
                logits[part][decision.first + len(decision.actions) - 1] = 50  # stay_out, leave, decline and pass
        return self.mean_field.softmax(logits)

    def _points(self, start: Floats, schedule: Schedule) -> Iterator[Found]:
        self.tries += 1
        yield self._checked(start)
        descent = Descent(self.mean_field, self._softened(start), schedule.feedback_rate)
        for step, temperature in enumerate(np.geomspace(schedule.warmest, COLDEST, schedule.steps), start=1):
            descent.step(temperature)
            self.budget.charge(1)
            if (spent := self.budget.spent) or (step % CHECK_EVERY == 0 and temperature < CHECKED_BELOW):
                without_trembles = self.mean_field.normalised(descent.profile * (descent.profile > TREMBLE))
                yield self._checked(without_trembles, descent.buyers)
            if spent:
                return

    def _checked(self, profile: Floats, buyers: Floats | None = None) -> Found:
        populations = self.mean_field.stationary(profile, buyers)
        gap = self.mean_field.scale.gap(self.mean_field.gains(populations))
        return Found(profile, gap, float(self.mean_field.statistics.buyers_trades(*populations).sum()) > NO_TRADE)

    def _softened(self, profile: Floats) -> Floats:
        return (1 - FLOOR) * profile + FLOOR * self.mean_field.softmax(self.mean_field.reference_logits)

    def _rank(self, found: Found) -> tuple[bool, bool, float]:
        near = found.gap <= self.tolerance
        return not near, near and not found.trades, found.gap
