"""Mirror descent in the marketplace: implicit in trading, and explicit in offers and feedback."""

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.crowd.analysis import Crowd
from feedback_games.equilibria.crowd.trading import Pull, Trading

LEAST_RATE, FIRST_RATE, TOP_RATE, RETRIES = 1e-4, 0.1, 1000.0, 6
LEAST_BELIEVING, LEAST_RATING = 0.001, 0.02
GROWTH = (2, 2, 1.5, 1.2)  # of trading's rate, by the Jacobians that a step took. Only long steps damp its cycles.


class Pace:
    """A step size for each entry. It halves where the direction reverses, as in Rprop (Riedmiller and Braun, 1993)."""

    def __init__(self, least: float) -> None:
        self.size, self.last, self._least = np.ones(()), np.zeros(()), least

    def note(self, move: Floats, agreement: Floats) -> None:
        self.size, self.last = np.clip(self.size * np.where(agreement < 0, 0.5, 1.15), self._least, 1), move


class Descent:
    def __init__(self, crowd: Crowd, start: Floats, feedback_rate: float, floor: float) -> None:
        self.crowd, self.profile, self.floor, self.failures = crowd, start.copy(), floor, 0
        standings, self._trading = crowd.settle(start), Trading(crowd)
        self.buyers, self._unknowns = standings[1].crowd, self._trading.unknowns(standings, floor)
        self._rate, self._feedback_rate, self._values = FIRST_RATE, feedback_rate, crowd.action_values(standings)
        self._keenness = self._trading.keenness(start, floor)
        self._believing, self._rating = Pace(LEAST_BELIEVING), Pace(LEAST_RATING)

    def step(self, temperature: float) -> None:
        self._trade(temperature)
        self._give_feedback(temperature)

    def _trade(self, temperature: float) -> None:
        trading, change = self._trading, self._trading.keenness(self.profile, self.floor) - self._keenness
        self._believing.note(change, change * self._believing.last)
        self._keenness += self._believing.size * change
        trading.face(self.profile)
        for _ in range(RETRIES):
            pull = Pull.of(self._rate, temperature, self.floor)
            took = trading.step(self.profile, self._unknowns, self._keenness, pull)
            self._rate = min(max(self._rate * (1 / 3 if took is None else GROWTH[took]), LEAST_RATE), TOP_RATE)
            self.failures += took is None
            if took is not None:
                return

    def _give_feedback(self, temperature: float) -> None:
        crowd, old, trading = self.crowd, self.profile, self._trading.sequences
        standings = crowd.sweep(old, self.buyers)
        self.buyers, values = standings[1].crowd, crowd.action_values(standings)
        forecast, self._values = 2 * values - self._values, values
        rate = self._feedback_rate * self._rating.size
        logits = np.log(np.maximum(old, self.floor / 2))
        self.profile = crowd.softmax((logits + rate * forecast) / (1 + rate * temperature))
        self.profile[trading] = old[trading]
        move = self.profile - old
        self._rating.note(move, crowd.sums(move * self._rating.last) + self.floor**2)
