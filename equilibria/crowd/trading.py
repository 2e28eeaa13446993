"""Entering, naming, serving and shopping, while feedback stays as it is: one implicit step of mirror descent.

Explicit steps circle here, or collapse to no trade. An implicit step responds to the crowd that the step itself
leads to. Its unknowns are few, the crowd and the worth of each record, so Newton's method can find them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.market.constants import VALUES
from feedback_games.equilibria.crowd.analysis import TRACE, Crowd, Standing
from feedback_games.equilibria.crowd.sequences import back_up
from feedback_games.equilibria.crowd.traders import ENDS, ENTER, GATES, KEEP_NAME

NUDGE, CHUNK = 1e-7, 400_000  # for the Jacobian: the difference, and the numbers that an array may hold
JACOBIANS, ITERATIONS, LONGEST_MOVE = 3, 25, 1.5
DOUBT = np.array([0.03, 3])  # the floor by type: what hardly anyone shows is put down to the bad one


class Pull(NamedTuple):
    """A step's logits are `memory` times the last ones, and `sharpness` times the actions' values."""

    memory: float
    sharpness: float
    floor: float  # a share of the seats that is believed to hold each record, so that beliefs there don't lurch

    @classmethod
    def of(cls, rate: float, temperature: float, floor: float) -> "Pull":
        return cls(1 / (1 + rate * temperature), 1 / (temperature + 1 / rate), floor)


class Trading:
    """Axes: n for a batch, k terms, v value, a act, t the seller's type, j the buyer's, s and b their records."""

    def __init__(self, crowd: Crowd) -> None:
        self.crowd, self.seller, self.buyer = crowd, crowd.seller, crowd.buyer
        terms, shopping = len(crowd.meeting.terms), crowd.parts["buyer"].start + 1
        serving = next(d.first for d in crowd.meeting.sides["seller"].decisions if d.phase == "serving")
        self._serving = serving + np.arange(terms * 3).reshape(terms, 3)
        self._buying = shopping + 2 * np.arange(terms * len(VALUES)).reshape(terms, -1)
        channels = [*self.seller.channels[:ENDS], *self.buyer.channels[:ENDS]]
        self._outcomes = self.seller.outcomes(channels + [{"unreported": 1}] * (self.seller.params.stoning > 0))
        delivered = np.array([1 - self.seller.params.accidents, 0])
        self._extra_worth = np.outer(np.subtract(VALUES, np.mean(VALUES)), delivered)  # [v, a]
        self._inverse: Floats | None = None
        self.sequences = np.r_[GATES, self._serving.ravel(), self._buying.ravel(), self._buying.ravel() + 1]
        """Those that a step moves."""

    def unknowns(self, standings: tuple[Standing, Standing], floor: float) -> Floats:
        parts = [(self._logs(s.crowd, floor), s.life.values) for s in standings]
        return np.concatenate([part.ravel() for pair in parts for part in pair])

    def face(self, profile: Floats) -> None:
        """Work out what a sale brings both sides under this profile's feedback."""
        crowd, keen = self.crowd, profile.copy()
        keen[self._buying] = 1
        selling, plan = profile[crowd.parts["seller"]], self.buyer.plan(keen[crowd.parts["buyer"]])
        offered, chances = (np.array(column) for column in zip(*crowd.meeting.offers, strict=True))
        by_type = []
        for only in np.eye(2)[:, :, None, None]:
            prospects = self.seller.amounts(plan * only, self._outcomes)
            by_type.append([self._backed_up(selling, channel)[self._serving[:, :2]] for channel in prospects])
        amounts = np.array(by_type).swapaxes(0, 1) / chances[:, None, None, None, None]  # [channel, j, k, a, t, s, b]
        amounts[0, :, :, 0] -= self.seller.extra_cost  # the reward for delivering
        if len(amounts) > 2 * ENDS:
            amounts[ENDS] -= self.buyer.stones * amounts[-1]
        self._sellers, self._buyers = amounts[:ENDS], amounts[ENDS : 2 * ENDS]
        self._offers = self.seller.plan(selling)[offered] * chances[:, None, None, None]  # [k, t, s, b]

    def keenness(self, profile: Floats, floor: float) -> Floats:
        """What her buying adds to the log odds that the buyer is a deadbeat: [k, s, b]."""
        buying = np.log(profile[self._buying].mean(axis=1) + floor / 100)
        return np.asarray(buying[:, 1] - buying[:, 0])

    def step(self, profile: Floats, unknowns: Floats, keenness: Floats, pull: Pull) -> int | None:
        """Move the profile and the unknowns. Returns the Jacobians that it took, or None if it failed."""
        self._logits = np.log(np.maximum(profile[: self.sequences.max() + 1], pull.floor / 2))
        self._pull, self._keen = pull, np.stack([np.ones_like(keenness), np.exp(keenness)], axis=1)
        tolerance = max(20 * pull.floor, 1e-9)
        point = unknowns.copy()
        miss = self._misses(point[None])[0]
        for jacobians in range(JACOBIANS + 1):
            if jacobians or self._inverse is None:
                self._inverse = self._inverse_jacobian(point, miss)
            point, miss = self._broyden(self._inverse, point, miss, tolerance)
            if np.abs(miss).max() < tolerance:
                unknowns[:] = point
                gates, serves, buys = self._play(point[None])
                profile[GATES], profile[self._serving] = gates[GATES, 0, :, :, None], serves[0]
                profile[self._buying], profile[self._buying + 1] = buys[0, :, :, 0], buys[0, :, :, 1]
                return jacobians
        return None

    def _broyden(self, inverse: Floats, point: Floats, miss: Floats, tolerance: float) -> tuple[Floats, Floats]:
        for _ in range(ITERATIONS):
            if np.abs(miss).max() < tolerance:
                break
            move = -inverse @ miss
            move *= min(LONGEST_MOVE / np.abs(move).max(), 1)
            new = self._misses((point + move)[None])[0]  # even a move that fails teaches something
            change = inverse @ (new - miss)
            inverse += np.outer(move - change, move @ inverse) / (move @ change or np.inf)
            if np.linalg.norm(new) < np.linalg.norm(miss):
                point, miss = point + move, new
        return point, miss

    def _inverse_jacobian(self, point: Floats, miss: Floats) -> Floats:
        chunks = min(1 + len(point) * self._buying.size * self._keen[0].size // CHUNK, len(point))
        nudged = np.array_split(point + NUDGE * np.eye(len(point)), chunks)
        slopes = (np.concatenate([self._misses(chunk) for chunk in nudged]) - miss) / NUDGE
        return np.asarray(np.linalg.inv(slopes.T), float)

    def _misses(self, points: Floats) -> Floats:
        """The crowd and values that the step's play leads to, less those that it responded to."""
        sellers, buyers = (np.exp(logs) - self._pull.floor * DOUBT[:, None] for logs in self._split(points)[::2])
        gates, serves, buys = self._play(points)
        sold = buyers[:, None, :, None] * buys[:, :, :, 0].mean(axis=2)  # [n, k, j, s, b]
        served = serves[:, :, :2] * self._offers[:, None]  # [n, k, a, t, s, b]
        selling = np.einsum("nkjsb,nkatsb,cjkatsb->cnts", sold, served, self._sellers)
        met = served * sellers[:, None, None, :, :, None]
        sale, extra = np.einsum("nkatsb,cjkatsb->cnkjsb", met, self._buyers), self._extra(met)
        buying = np.einsum("nkjsb,cnkjsb->cnjb", buys[:, :, :, 0].mean(axis=2), sale)
        buying[0] += np.einsum("nkvjsb,nkvsb->njb", buys[:, :, :, 0], extra) / len(VALUES)
        parts = []
        for trader, per_round in ((self.seller, selling), (self.buyer, buying)):
            life = trader.life(gates, per_round)
            parts += [self._logs(trader.crowd(gates, life), self._pull.floor), life.values]
        return np.asarray(np.concatenate([part.reshape(len(points), -1) for part in parts], axis=1) - points)

    def _play(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The step's choices: [sequence, n, t, s], [n, k, a, t, s, b] and [n, k, v, buy or pass, j, s, b]."""
        sellers, sellers_values, buyers, buyers_values = self._split(points)
        (memory, sharpness, _), logits = self._pull, self._logits
        gates = memory * logits[: GATES.stop, None, :, :, 0] + sharpness * self.seller.gate_values(sellers_values)
        gates[ENTER:KEEP_NAME], gates[KEEP_NAME:] = softmax(gates[ENTER:KEEP_NAME], 0), softmax(gates[KEEP_NAME:], 0)
        tremble = min(10 * self._pull.floor, 1e-3)  # or nobody would be left to see whether entering pays again
        gates[ENTER:KEEP_NAME] += tremble * (0.5 - gates[ENTER:KEEP_NAME])

        beliefs = _shares(np.exp(buyers)[:, None, :, None] * self._keen, 2)
        stakes = _stakes(self.seller.worth(self.seller.onward(gates, sellers_values)))
        serves = np.zeros((len(points), *self._serving.shape, *logits.shape[1:]))
        serves[:, :, :2] = np.einsum("nkjsb,cnts,cjkatsb->nkatsb", beliefs, stakes, self._sellers)
        serves = softmax(memory * logits[self._serving] + sharpness * serves + self.seller.bar[self._serving], 2)

        rare_terms = self._pull.floor * DOUBT[:, None, None] * (len(self._offers) > 1)
        beliefs = _shares(np.exp(sellers)[:, None, :, :, None] * (self._offers + TRACE) + rare_terms, 2)
        met = serves[:, :, :2] * beliefs[:, :, None]
        stakes = _stakes(self.buyer.worth(self.buyer.onward(gates, buyers_values)))
        sale = np.einsum("nkatsb,cnjb,cjkatsb->nkjsb", met, stakes, self._buyers)
        odds = memory * (logits[self._buying] - logits[self._buying + 1])
        odds = odds + sharpness * (sale[:, :, None] + self._extra(met)[:, :, :, None])
        return gates, serves, expit(np.stack([odds, -odds], axis=3))

    def _extra(self, met: Floats) -> Floats:
        """What goods of each value bring beyond those of the mean value: [n, k, v, s, b]."""
        return np.asarray(np.einsum("va,nkasb->nkvsb", self._extra_worth, met.sum(axis=3)))

    def _split(self, points: Floats) -> list[Floats]:
        """The log of the sellers' crowd, their values, and the same for buyers."""
        sellers, buyers = (2 * len(trader.records) for trader in self.crowd.traders)
        parts = np.split(points, np.cumsum([sellers, sellers, buyers]), axis=1)
        return [part.reshape(len(points), 2, -1) for part in parts]

    def _backed_up(self, strategy: Floats, prospects: Floats) -> Floats:
        amounts = np.broadcast_to(prospects, strategy.shape).copy()
        back_up(self.seller.tree, strategy, amounts, False)
        return amounts

    @staticmethod
    def _logs(crowd: Floats, floor: float) -> Floats:
        return np.asarray(np.log(np.maximum(crowd, 0) + floor * DOUBT[:, None] + TRACE))


def _shares(weights: Floats, axis: int) -> Floats:
    return np.asarray(weights / weights.sum(axis, keepdims=True))


def _stakes(worth: Floats) -> Floats:
    """What one unit of each channel is worth."""
    return np.concatenate([np.ones((1, *worth.shape[1:])), worth])
