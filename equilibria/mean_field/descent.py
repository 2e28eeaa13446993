"""Mirror descent in the marketplace. With rate h, temperature t and action values Q, a step is

    new logits = (old logits + h Q) / (1 + h t).

Offers and feedback take *explicit* steps, with Q under the old play. They are optimistic: they use 2 Q - Q', where Q'
are the last values. In trading such steps overshoot: trust and cheating chase each other, or trade collapses. So that
takes *implicit* steps, with Q under the new play, which makes the line above an equation to solve. Q depends on play
only through the mean field and the value of each record. Those unknowns are few, so Broyden's method finds them.

The constants were chosen by trial, for the gaps that they reach under the built-in protocols.
"""

import numpy as np
from scipy.special import expit, softmax

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.market.constants import VALUES
from feedback_games.envs.market.payoffs import of_trade
from feedback_games.equilibria.mean_field.decision_process import ENTERING, NAMING, PARTICIPATION, TRACE, Evaluation
from feedback_games.equilibria.mean_field.game import MeanField

FLOOR = 1e-4  # on every chance and share, so that an action or a record that has died out can come back
# The floor keeps beliefs at rare records from lurching. It is split by type in this proportion, so the partner believes
# that such a record's holder is a bad apple or a deadbeat, and nobody is drawn there by a trust that no one has earned.
OFF_PATH_WEIGHTS = np.array([[0.03], [3]])
LEAST_RATE, FIRST_RATE, TOP_RATE = 1e-4, 0.1, 1000.0  # of the implicit step
RETRIES, RETRY_SHARE = 6, 1 / 3  # of an implicit step that fails, each at that share of the last rate
GROWTH = (2, 2, 1.5, 1.2)  # of the implicit rate, by the Jacobians that a step took. Only long steps damp its cycles.
LEAST_BELIEF_RATE = 0.001  # at which a seller's belief about who buys follows the buyers' play
LEAST_FEEDBACK_RATE = 0.02  # as a share of the schedule's rate
SHRINK, GROW = 0.5, 1.15  # an adaptive rate's factors, after a reversal and otherwise
NUDGE = 1e-7  # the finite difference for the Jacobian
CHUNK = 400_000  # the numbers that one array may hold while the Jacobian is made, so that it stays in the cache
JACOBIANS, ITERATIONS = 3, 25  # fresh ones that a step may take before it fails, and of Broyden's method with each
LONGEST_MOVE = 1.5  # in any unknown. Shares are logarithms, so a longer move leaves the linear range.


class AdaptiveRate:
    """A step size for each entry. It halves where the direction reverses, as in Rprop (Riedmiller and Braun, 1993)."""

    def __init__(self, least: float) -> None:
        self.size, self.last, self._least = np.ones(()), np.zeros(()), least

    def note(self, move: Floats, agreement: Floats) -> None:
        self.size, self.last = np.clip(self.size * np.where(agreement < 0, SHRINK, GROW), self._least, 1), move


class Descent:
    def __init__(self, mean_field: MeanField, start: Floats, feedback_rate: float) -> None:
        self.mean_field, self.profile, populations = mean_field, start.copy(), mean_field.stationary(start)
        self.buyers, self._values = populations[1].distribution, mean_field.action_values(populations)
        self._trading = Trading(mean_field, start, populations)
        self._feedback_rate, self._feedback_rates = feedback_rate, AdaptiveRate(LEAST_FEEDBACK_RATE)

    def step(self, temperature: float, floor: float = FLOOR) -> bool:
        """An implicit step and then an explicit one. It says whether the first succeeded at its first try."""
        mean_field, old = self.mean_field, self.profile
        succeeded = self._trading.step(old, temperature, floor)
        populations = mean_field.update(old, self.buyers)
        self.buyers, values = populations[1].distribution, mean_field.action_values(populations)
        forecast, self._values = 2 * values - self._values, values
        rate, logits = self._feedback_rate * self._feedback_rates.size, np.log(np.maximum(old, floor / 2))
        self.profile = mean_field.softmax((logits + rate * forecast) / (1 + rate * temperature))
        self.profile[self._trading.sequences] = old[self._trading.sequences]
        move = self.profile - old
        self._feedback_rates.note(move, mean_field.sums(move * self._feedback_rates.last) + floor**2)
        return succeeded


class Trading:
    """Implicit steps in entering, naming, serving and shopping. Those are its `sequences`, and all others stay fixed.

    Axes: n for a batch, k terms, v value, a act, t the seller's type, j the buyer's, s and b their records.
    """

    def __init__(self, mean_field: MeanField, start: Floats, populations: tuple[Evaluation, Evaluation]) -> None:
        self.mean_field, self.seller, self.buyer = mean_field, mean_field.seller, mean_field.buyer
        terms, shopping = len(mean_field.meeting.terms), mean_field.parts["buyer"].start + 1
        self._serving = np.add.outer(self.seller.serving, range(3))  # [k, a]
        self._buying = shopping + 2 * np.arange(terms * len(VALUES)).reshape(terms, -1)  # [k, v]
        self.sequences = np.r_[PARTICIPATION, self._serving.ravel(), self._buying.ravel(), self._buying.ravel() + 1]
        self._outcomes = self.seller.outcomes([*self.seller.channels, *self.buyer.channels, *self.buyer.unreported])
        delivered = [1 - self.seller.params.accidents, 0]
        self._extra_worth = np.outer(np.subtract(VALUES, np.mean(VALUES)), delivered)  # [v, a]
        good, bad = (of_trade(self.seller.params, VALUES[0], bad_apple, 0, 0, 0).costs for bad_apple in (0, 1))
        self._extra_cost = np.array([0, bad - good])[:, None, None]  # of a delivery, by type
        self._rate, self._floor, self._belief_rate = FIRST_RATE, FLOOR, AdaptiveRate(LEAST_BELIEF_RATE)
        self._unknowns = self._unknowns_of(*populations)
        self._believed_ratio = self._log_likelihood_ratio(start)
        self._inverse: Floats | None = None

    def step(self, profile: Floats, temperature: float, floor: float) -> bool:
        """Move the profile, and say whether the first try succeeded."""
        self._floor, self._logits = floor, np.log(np.maximum(profile[: self.sequences.max() + 1], floor / 2))
        change = self._log_likelihood_ratio(profile) - self._believed_ratio
        self._belief_rate.note(change, change * self._belief_rate.last)
        self._believed_ratio += self._belief_rate.size * change
        self._likelihoods = np.stack([np.ones_like(change), np.exp(self._believed_ratio)], axis=1)
        self._set_feedback(profile)
        for attempt in range(RETRIES):
            # The new logits are `memory` times the old ones, and `precision` times the actions' values.
            self._memory, self._precision = 1 / (1 + self._rate * temperature), 1 / (temperature + 1 / self._rate)
            took = self._solve(tolerance=max(20 * floor, 1e-9))
            self._rate = min(max(self._rate * (RETRY_SHARE if took is None else GROWTH[took]), LEAST_RATE), TOP_RATE)
            if took is not None:
                participation, serves, buys = self._play(self._unknowns[None])
                profile[PARTICIPATION], profile[self._serving] = participation[PARTICIPATION, 0, :, :, None], serves[0]
                profile[self._buying], profile[self._buying + 1] = buys[0, :, :, 0], buys[0, :, :, 1]
                return attempt == 0
        return False

    def _log_likelihood_ratio(self, profile: Floats) -> Floats:
        """What her buying adds to the log odds that the buyer is a deadbeat: [k, s, b]."""
        buying = np.log(profile[self._buying].mean(axis=1) + self._floor / 100)
        return np.asarray(buying[:, 1] - buying[:, 0])

    def _set_feedback(self, profile: Floats) -> None:
        """Hold this profile's feedback fixed, and work out what a sale then brings both sides."""
        mean_field, all_buying = self.mean_field, profile.copy()
        all_buying[self._buying] = 1
        selling, plan = profile[mean_field.parts["seller"]], self.buyer.plan(all_buying[mean_field.parts["buyer"]])
        offered, chances = (np.array(column) for column in zip(*mean_field.meeting.offers, strict=True))
        by_type = []
        for only in np.eye(2)[:, :, None, None]:
            expected = self.seller.amounts(plan * only, self._outcomes)
            by_type.append([self.seller.backed_up(selling, channel)[self._serving[:, :2]] for channel in expected])
        amounts = np.array(by_type).swapaxes(0, 1) / chances[:, None, None, None, None]  # [channel, j, k, a, t, s, b]
        amounts[0, :, :, 0] -= self._extra_cost  # the reward for delivering
        self._sellers, self._buyers, unreported = np.split(amounts, np.array([1, 2]) * len(self.seller.channels))
        self._buyers[0] -= self.buyer.stones * unreported.sum(axis=0)
        self._offers = self.seller.plan(selling)[offered] * chances[:, None, None, None]  # [k, t, s, b]

    def _solve(self, tolerance: float) -> int | None:
        """Move the unknowns by Broyden's method. Returns the Jacobians that it took, or None if it failed."""
        point, residual = self._unknowns, self._residuals(self._unknowns[None])[0]
        for jacobians in range(JACOBIANS + 1):
            if jacobians or self._inverse is None:
                self._inverse = self._inverse_jacobian(point, residual)
            for _ in range(ITERATIONS):
                if np.abs(residual).max() < tolerance:
                    break
                move = -self._inverse @ residual
                move *= min(LONGEST_MOVE / np.abs(move).max(), 1)
                new = self._residuals((point + move)[None])[0]  # even a move that fails teaches something
                change = self._inverse @ (new - residual)
                self._inverse += np.outer(move - change, move @ self._inverse) / (move @ change or np.inf)
                if np.linalg.norm(new) < np.linalg.norm(residual):
                    point, residual = point + move, new
            if np.abs(residual).max() < tolerance:
                self._unknowns = point
                return jacobians
        return None

    def _inverse_jacobian(self, point: Floats, residual: Floats) -> Floats:
        chunks = min(1 + len(point) * self._buying.size * self._likelihoods[0].size // CHUNK, len(point))
        nudged = np.array_split(point + NUDGE * np.eye(len(point)), chunks)
        slopes = (np.concatenate([self._residuals(chunk) for chunk in nudged]) - residual) / NUDGE
        return np.asarray(np.linalg.inv(slopes.T), float)

    def _residuals(self, points: Floats) -> Floats:
        """The mean field and values that the step's play leads to, less those that it responded to."""
        sellers, buyers = (np.exp(logs) - self._floor * OFF_PATH_WEIGHTS for logs in self._split(points)[::2])
        participation, serves, buys = self._play(points)
        bought = buys[:, :, :, 0].mean(axis=2)  # [n, k, j, s, b]
        served = serves[:, :, :2] * self._offers[:, None]  # [n, k, a, t, s, b]
        selling = np.einsum("nkjsb,nkatsb,cjkatsb->cnts", buyers[:, None, :, None] * bought, served, self._sellers)
        met = served * sellers[:, None, None, :, :, None]
        buying = np.einsum("nkjsb,cnkjsb->cnjb", bought, np.einsum("nkatsb,cjkatsb->cnkjsb", met, self._buyers))
        buying[0] += np.einsum("nkvjsb,nkvsb->njb", buys[:, :, :, 0], self._extra(met)) / len(VALUES)
        sides = Evaluation(self.seller, participation, selling), Evaluation(self.buyer, self.buyer.staying, buying)
        return self._unknowns_of(*sides) - points

    def _play(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The step's choices: [sequence, n, t, s], [n, k, a, t, s, b] and [n, k, v, buy or pass, j, s, b]."""
        sellers, sellers_values, buyers, buyers_values = self._split(points)
        memory, precision, logits = self._memory, self._precision, self._logits
        values = self.seller.participation_values(sellers_values)
        participation = memory * logits[: PARTICIPATION.stop, None, :, :, 0] + precision * values
        for decision in (ENTERING, NAMING):
            participation[decision] = softmax(participation[decision], 0)
        tremble = min(10 * self._floor, 1e-3)  # or nobody would be left to see whether entering pays again
        participation[ENTERING] += tremble * (0.5 - participation[ENTERING])

        beliefs = _shares(np.exp(buyers)[:, None, :, None] * self._likelihoods)
        stakes = _stakes(self.seller.worth(self.seller.onward(*self.seller.naming(participation), sellers_values)))
        values, illegal = np.zeros((len(points), *logits[self._serving].shape)), self.seller.mask_logits[self._serving]
        values[:, :, :2] = np.einsum("nkjsb,cnts,cjkatsb->nkatsb", beliefs, stakes, self._sellers)
        serves = softmax(memory * logits[self._serving] + precision * values + illegal, 2)

        rare_terms = self._floor * OFF_PATH_WEIGHTS[..., None] * (len(self._offers) > 1)
        beliefs = _shares(np.exp(sellers)[:, None, :, :, None] * (self._offers + TRACE) + rare_terms)
        met = serves[:, :, :2] * beliefs[:, :, None]
        stakes = _stakes(self.buyer.worth(self.buyer.params.patience * buyers_values))
        sale = np.einsum("nkatsb,cnjb,cjkatsb->nkjsb", met, stakes, self._buyers)
        odds = memory * (logits[self._buying] - logits[self._buying + 1])
        odds = odds + precision * (sale[:, :, None] + self._extra(met)[:, :, :, None])
        return participation, serves, expit(np.stack([odds, -odds], axis=3))

    def _extra(self, met: Floats) -> Floats:
        """What goods of each value bring beyond those of the mean value: [n, k, v, s, b]."""
        return np.asarray(np.einsum("va,nkasb->nkvsb", self._extra_worth, met.sum(axis=3)))

    def _unknowns_of(self, seller: Evaluation, buyer: Evaluation) -> Floats:
        """The log of the sellers' distribution, their values, and the same for buyers. `_split` parts them again."""
        parts = []
        for side in (seller, buyer):
            parts += [np.log(np.maximum(side.distribution, 0) + self._floor * OFF_PATH_WEIGHTS + TRACE), side.values]
        return np.concatenate([part.reshape(*part.shape[:-2], -1) for part in parts], axis=-1)

    def _split(self, points: Floats) -> list[Floats]:
        sellers, buyers = 2 * len(self.seller.records), 2 * len(self.buyer.records)
        return [part.reshape(len(points), 2, -1) for part in np.split(points, np.cumsum([sellers, sellers, buyers]), 1)]


def _shares(weights: Floats) -> Floats:
    """Of each type, which is the third axis."""
    return np.asarray(weights / weights.sum(2, keepdims=True))


def _stakes(worth: Floats) -> Floats:
    """What one unit of each channel is worth."""
    return np.concatenate([np.ones((1, *worth.shape[1:])), worth])
