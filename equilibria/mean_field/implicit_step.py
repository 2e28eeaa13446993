"""One implicit step of mirror descent in entering, naming, serving and shopping, while feedback stays as it is.

With rate h, temperature t and action values Q, a step of mirror descent is

    new logits = (old logits + h Q) / (1 + h t).

An explicit step takes Q under the old play. Here that overshoots: trust and cheating chase each other, or trade
collapses. An implicit step takes Q under the new play, which makes the line above an equation to solve. Q depends on
play only through the mean field and the value of each record. Those unknowns are few, so Broyden's method finds them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.market.constants import VALUES
from feedback_games.envs.market.payoffs import of_trade
from feedback_games.equilibria.mean_field.decision_process import (
    ENDS,
    ENTER_SEQUENCE,
    KEEP_NAME_SEQUENCE,
    PARTICIPATION,
)
from feedback_games.equilibria.mean_field.game import TRACE, MeanField, Population
from feedback_games.equilibria.mean_field.sequences import back_up

NUDGE = 1e-7  # the finite difference for the Jacobian
CHUNK = 400_000  # the numbers that one array may hold while the Jacobian is made, so that it stays in the cache
JACOBIANS = 3  # fresh ones that a step may take before it fails
ITERATIONS = 25  # of Broyden's method with each
LONGEST_MOVE = 1.5  # in any unknown. Shares are logarithms, so a longer move leaves the linear range.
# The floor is split by type in this proportion. So at a record that almost nobody has, the partner believes that its
# holder is a bad apple or a deadbeat, and nobody is drawn there by a trust that no one has earned.
OFF_PATH_WEIGHTS = np.array([0.03, 3])


class StepWeights(NamedTuple):
    """A step's logits are `memory` times the last ones, and `precision` times the actions' values."""

    memory: float
    precision: float
    floor: float  # a share of the seats that is believed to hold each record, so that beliefs there don't lurch

    @classmethod
    def of(cls, rate: float, temperature: float, floor: float) -> "StepWeights":
        return cls(1 / (1 + rate * temperature), 1 / (temperature + 1 / rate), floor)


class ImplicitStep:
    """Axes: n for a batch, k terms, v value, a act, t the seller's type, j the buyer's, s and b their records."""

    def __init__(self, mean_field: MeanField) -> None:
        self.mean_field, self.seller, self.buyer = mean_field, mean_field.seller, mean_field.buyer
        terms, shopping = len(mean_field.meeting.terms), mean_field.parts["buyer"].start + 1
        serving = next(d.first for d in mean_field.meeting.sides["seller"].decisions if d.phase == "serving")
        self._serving = serving + np.arange(terms * 3).reshape(terms, 3)
        self._buying = shopping + 2 * np.arange(terms * len(VALUES)).reshape(terms, -1)
        channels = [*self.seller.channels[:ENDS], *self.buyer.channels[:ENDS]]
        self._outcomes = self.seller.outcomes(channels + [{"unreported": 1}] * (self.seller.params.stoning > 0))
        delivered = np.array([1 - self.seller.params.accidents, 0])
        self._extra_worth = np.outer(np.subtract(VALUES, np.mean(VALUES)), delivered)  # [v, a]
        good, bad = (of_trade(self.seller.params, VALUES[0], bad_apple, 0, 0, 0).costs for bad_apple in (0, 1))
        self._extra_cost = np.array([0, bad - good])[:, None, None]  # of a delivery, by type
        self._inverse: Floats | None = None
        self.sequences = np.r_[PARTICIPATION, self._serving.ravel(), self._buying.ravel(), self._buying.ravel() + 1]
        """Those that a step moves."""

    def unknowns(self, populations: tuple[Population, Population], floor: float) -> Floats:
        parts = [(self._logs(s.distribution, floor), s.evaluation.values) for s in populations]
        return np.concatenate([part.ravel() for pair in parts for part in pair])

    def set_feedback(self, profile: Floats) -> None:
        """Hold this profile's feedback fixed, and work out what a sale then brings both sides."""
        mean_field, all_buying = self.mean_field, profile.copy()
        all_buying[self._buying] = 1
        selling, plan = profile[mean_field.parts["seller"]], self.buyer.plan(all_buying[mean_field.parts["buyer"]])
        offered, chances = (np.array(column) for column in zip(*mean_field.meeting.offers, strict=True))
        by_type = []
        for only in np.eye(2)[:, :, None, None]:
            expected = self.seller.amounts(plan * only, self._outcomes)
            by_type.append([self._backed_up(selling, channel)[self._serving[:, :2]] for channel in expected])
        amounts = np.array(by_type).swapaxes(0, 1) / chances[:, None, None, None, None]  # [channel, j, k, a, t, s, b]
        amounts[0, :, :, 0] -= self._extra_cost  # the reward for delivering
        if len(amounts) > 2 * ENDS:
            amounts[ENDS] -= self.buyer.stones * amounts[-1]
        self._sellers, self._buyers = amounts[:ENDS], amounts[ENDS : 2 * ENDS]
        self._offers = self.seller.plan(selling)[offered] * chances[:, None, None, None]  # [k, t, s, b]

    def log_likelihood_ratio(self, profile: Floats, floor: float) -> Floats:
        """What her buying adds to the log odds that the buyer is a deadbeat: [k, s, b]."""
        buying = np.log(profile[self._buying].mean(axis=1) + floor / 100)
        return np.asarray(buying[:, 1] - buying[:, 0])

    def step(self, profile: Floats, unknowns: Floats, log_likelihood_ratio: Floats, weights: StepWeights) -> int | None:
        """Move the profile and the unknowns. Returns the Jacobians that it took, or None if it failed."""
        self._logits = np.log(np.maximum(profile[: self.sequences.max() + 1], weights.floor / 2))
        self._weights, self._likelihoods = (
            weights,
            np.stack([np.ones_like(log_likelihood_ratio), np.exp(log_likelihood_ratio)], axis=1),
        )
        tolerance = max(20 * weights.floor, 1e-9)
        point = unknowns.copy()
        residual = self._residuals(point[None])[0]
        for jacobians in range(JACOBIANS + 1):
            if jacobians or self._inverse is None:
                self._inverse = self._inverse_jacobian(point, residual)
            point, residual = self._broyden(self._inverse, point, residual, tolerance)
            if np.abs(residual).max() < tolerance:
                unknowns[:] = point
                participation, serves, buys = self._play(point[None])
                profile[PARTICIPATION], profile[self._serving] = participation[PARTICIPATION, 0, :, :, None], serves[0]
                profile[self._buying], profile[self._buying + 1] = buys[0, :, :, 0], buys[0, :, :, 1]
                return jacobians
        return None

    def _broyden(self, inverse: Floats, point: Floats, residual: Floats, tolerance: float) -> tuple[Floats, Floats]:
        for _ in range(ITERATIONS):
            if np.abs(residual).max() < tolerance:
                break
            move = -inverse @ residual
            move *= min(LONGEST_MOVE / np.abs(move).max(), 1)
            new = self._residuals((point + move)[None])[0]  # even a move that fails teaches something
            change = inverse @ (new - residual)
            inverse += np.outer(move - change, move @ inverse) / (move @ change or np.inf)
            if np.linalg.norm(new) < np.linalg.norm(residual):
                point, residual = point + move, new
        return point, residual

    def _inverse_jacobian(self, point: Floats, residual: Floats) -> Floats:
        chunks = min(1 + len(point) * self._buying.size * self._likelihoods[0].size // CHUNK, len(point))
        nudged = np.array_split(point + NUDGE * np.eye(len(point)), chunks)
        slopes = (np.concatenate([self._residuals(chunk) for chunk in nudged]) - residual) / NUDGE
        return np.asarray(np.linalg.inv(slopes.T), float)

    def _residuals(self, points: Floats) -> Floats:
        """The mean field and values that the step's play leads to, less those that it responded to."""
        sellers, buyers = (
            np.exp(logs) - self._weights.floor * OFF_PATH_WEIGHTS[:, None] for logs in self._split(points)[::2]
        )
        participation, serves, buys = self._play(points)
        sold = buyers[:, None, :, None] * buys[:, :, :, 0].mean(axis=2)  # [n, k, j, s, b]
        served = serves[:, :, :2] * self._offers[:, None]  # [n, k, a, t, s, b]
        selling = np.einsum("nkjsb,nkatsb,cjkatsb->cnts", sold, served, self._sellers)
        met = served * sellers[:, None, None, :, :, None]
        sale, extra = np.einsum("nkatsb,cjkatsb->cnkjsb", met, self._buyers), self._extra(met)
        buying = np.einsum("nkjsb,cnkjsb->cnjb", buys[:, :, :, 0].mean(axis=2), sale)
        buying[0] += np.einsum("nkvjsb,nkvsb->njb", buys[:, :, :, 0], extra) / len(VALUES)
        parts = []
        for trader, per_round in ((self.seller, selling), (self.buyer, buying)):
            evaluation = trader.evaluate(participation, per_round)
            parts += [
                self._logs(trader.distribution(participation, evaluation), self._weights.floor),
                evaluation.values,
            ]
        return np.asarray(np.concatenate([part.reshape(len(points), -1) for part in parts], axis=1) - points)

    def _play(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The step's choices: [sequence, n, t, s], [n, k, a, t, s, b] and [n, k, v, buy or pass, j, s, b]."""
        sellers, sellers_values, buyers, buyers_values = self._split(points)
        (memory, precision, _), logits = self._weights, self._logits
        participation = memory * logits[
            : PARTICIPATION.stop, None, :, :, 0
        ] + precision * self.seller.participation_values(sellers_values)
        participation[ENTER_SEQUENCE:KEEP_NAME_SEQUENCE], participation[KEEP_NAME_SEQUENCE:] = (
            softmax(participation[ENTER_SEQUENCE:KEEP_NAME_SEQUENCE], 0),
            softmax(participation[KEEP_NAME_SEQUENCE:], 0),
        )
        tremble = min(10 * self._weights.floor, 1e-3)  # or nobody would be left to see whether entering pays again
        participation[ENTER_SEQUENCE:KEEP_NAME_SEQUENCE] += tremble * (
            0.5 - participation[ENTER_SEQUENCE:KEEP_NAME_SEQUENCE]
        )

        beliefs = _shares(np.exp(buyers)[:, None, :, None] * self._likelihoods, 2)
        stakes = _stakes(self.seller.worth(self.seller.onward(participation, sellers_values)))
        serves = np.zeros((len(points), *self._serving.shape, *logits.shape[1:]))
        serves[:, :, :2] = np.einsum("nkjsb,cnts,cjkatsb->nkatsb", beliefs, stakes, self._sellers)
        serves = softmax(
            memory * logits[self._serving] + precision * serves + self.seller.mask_logits[self._serving], 2
        )

        rare_terms = self._weights.floor * OFF_PATH_WEIGHTS[:, None, None] * (len(self._offers) > 1)
        beliefs = _shares(np.exp(sellers)[:, None, :, :, None] * (self._offers + TRACE) + rare_terms, 2)
        met = serves[:, :, :2] * beliefs[:, :, None]
        stakes = _stakes(self.buyer.worth(self.buyer.onward(participation, buyers_values)))
        sale = np.einsum("nkatsb,cnjb,cjkatsb->nkjsb", met, stakes, self._buyers)
        odds = memory * (logits[self._buying] - logits[self._buying + 1])
        odds = odds + precision * (sale[:, :, None] + self._extra(met)[:, :, :, None])
        return participation, serves, expit(np.stack([odds, -odds], axis=3))

    def _extra(self, met: Floats) -> Floats:
        """What goods of each value bring beyond those of the mean value: [n, k, v, s, b]."""
        return np.asarray(np.einsum("va,nkasb->nkvsb", self._extra_worth, met.sum(axis=3)))

    def _split(self, points: Floats) -> list[Floats]:
        """The log of the sellers' distribution, their values, and the same for buyers."""
        sellers, buyers = (2 * len(trader.records) for trader in self.mean_field.traders)
        parts = np.split(points, np.cumsum([sellers, sellers, buyers]), axis=1)
        return [part.reshape(len(points), 2, -1) for part in parts]

    def _backed_up(self, strategy: Floats, expected: Floats) -> Floats:
        amounts = np.broadcast_to(expected, strategy.shape).copy()
        back_up(self.seller.tree, strategy, amounts, False)
        return amounts

    @staticmethod
    def _logs(distribution: Floats, floor: float) -> Floats:
        return np.asarray(np.log(np.maximum(distribution, 0) + floor * OFF_PATH_WEIGHTS[:, None] + TRACE))


def _shares(weights: Floats, axis: int) -> Floats:
    return np.asarray(weights / weights.sum(axis, keepdims=True))


def _stakes(worth: Floats) -> Floats:
    """What one unit of each channel is worth."""
    return np.concatenate([np.ones((1, *worth.shape[1:])), worth])
