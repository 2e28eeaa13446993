"""Mirror descent in the marketplace: implicit in trading, and explicit in offers and feedback.

`implicit_step.py` has the equation. The explicit step is optimistic: it uses 2 Q - Q', where Q' are the last action
values. The constants were chosen by trial, for the gaps that they reach under the built-in protocols.
"""

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.mean_field.game import MeanField
from feedback_games.equilibria.mean_field.implicit_step import ImplicitStep, StepWeights

LEAST_RATE, FIRST_RATE, TOP_RATE = 1e-4, 0.1, 1000.0  # of the implicit step
RETRIES = 6  # of an implicit step that fails, each at `RETRY_SHARE` of the last rate
RETRY_SHARE = 1 / 3
LEAST_BELIEF_RATE = 0.001  # at which a seller's belief about who buys follows the buyers' play
LEAST_FEEDBACK_RATE = 0.02  # as a share of the schedule's rate
SHRINK, GROW = 0.5, 1.15  # an adaptive rate's factors, after a reversal and otherwise
GROWTH = (2, 2, 1.5, 1.2)  # of the implicit rate, by the Jacobians that a step took. Only long steps damp its cycles.


class AdaptiveRate:
    """A step size for each entry. It halves where the direction reverses, as in Rprop (Riedmiller and Braun, 1993)."""

    def __init__(self, least: float) -> None:
        self.size, self.last, self._least = np.ones(()), np.zeros(()), least

    def note(self, move: Floats, agreement: Floats) -> None:
        self.size, self.last = np.clip(self.size * np.where(agreement < 0, SHRINK, GROW), self._least, 1), move


class Descent:
    def __init__(self, mean_field: MeanField, start: Floats, feedback_rate: float, floor: float) -> None:
        self.mean_field, self.profile, self.floor, self.failures = mean_field, start.copy(), floor, 0
        populations, self._trading = mean_field.stationary(start), ImplicitStep(mean_field)
        self.buyers, self._unknowns = populations[1].distribution, self._trading.unknowns(populations, floor)
        self._rate, self._feedback_rate, self._values = FIRST_RATE, feedback_rate, mean_field.action_values(populations)
        self._log_likelihood_ratio = self._trading.log_likelihood_ratio(start, floor)
        self._belief_rate, self._feedback_rates = AdaptiveRate(LEAST_BELIEF_RATE), AdaptiveRate(LEAST_FEEDBACK_RATE)

    def step(self, temperature: float) -> None:
        self._trade(temperature)
        self._give_feedback(temperature)

    def _trade(self, temperature: float) -> None:
        trading = self._trading
        change = trading.log_likelihood_ratio(self.profile, self.floor) - self._log_likelihood_ratio
        self._belief_rate.note(change, change * self._belief_rate.last)
        self._log_likelihood_ratio += self._belief_rate.size * change
        trading.set_feedback(self.profile)
        for _ in range(RETRIES):
            weights = StepWeights.of(self._rate, temperature, self.floor)
            took = trading.step(self.profile, self._unknowns, self._log_likelihood_ratio, weights)
            self._rate = min(max(self._rate * (RETRY_SHARE if took is None else GROWTH[took]), LEAST_RATE), TOP_RATE)
            self.failures += took is None
            if took is not None:
                return

    def _give_feedback(self, temperature: float) -> None:
        mean_field, old, trading = self.mean_field, self.profile, self._trading.sequences
        populations = mean_field.update(old, self.buyers)
        self.buyers, values = populations[1].distribution, mean_field.action_values(populations)
        forecast, self._values = 2 * values - self._values, values
        rate = self._feedback_rate * self._feedback_rates.size
        logits = np.log(np.maximum(old, self.floor / 2))
        self.profile = mean_field.softmax((logits + rate * forecast) / (1 + rate * temperature))
        self.profile[trading] = old[trading]
        move = self.profile - old
        self._feedback_rates.note(move, mean_field.sums(move * self._feedback_rates.last) + self.floor**2)
