"""A learner with a NumPy table: Hedge, which plays each action by the exponential of its summed advantages.

feedback-games benchmark --learner examples/tabular_learner.py:Hedge --quick
"""

import numpy as np

from feedback_games.agents import Learner
from feedback_games.envs import amount, count
from feedback_games.train import train


class Hedge(Learner):
    class Settings(Learner.Settings):
        iterations: int = count(400, "Rounds of playing and learning.", high=10**6)
        batch: int = count(5000, "Decisions in each round.", high=10**7)
        rate: float = amount(1.0, "The step size, per unit of payoff.")

    def __init__(self, arena, settings, seed):
        super().__init__(arena, settings, seed)
        shapes = {role: (arena.information_sets[role], len(arena.layout.actions)) for role in arena.roles}
        self.logits, self.values = ({role: np.zeros(shape) for role, shape in shapes.items()} for _ in range(2))
        self.tables = {role: np.zeros(shape) for role, shape in shapes.items()}

    def policies(self):
        return self.tables  # each has a line for every number of a situation

    def actor(self, role):
        def act(situations):
            logits = np.where(situations.masks, self.logits[role][situations.numbers], -np.inf)
            weights = np.exp(logits - logits.max(axis=1, keepdims=True))
            self.tables[role][situations.numbers] = policy = weights / weights.sum(axis=1, keepdims=True)
            return 0.95 * policy + 0.05 * situations.uniform

        return act

    def iterate(self, iteration):
        actors = {role: self.actor(role) for role in self.arena.roles}
        for role, batch in self.arena.play(actors, self.settings.batch, self.seeds(iteration, 1)[0]).items():
            values, table, numbers = self.values[role], self.tables[role], batch.situations.numbers
            tries, sums = batch.totals((table * values).sum(axis=1)[numbers])
            values[numbers] += (sums - tries * values[numbers]) / (tries + 10)
            self.logits[role] += self.settings.rate * (values - (table * values).sum(axis=1, keepdims=True))


if __name__ == "__main__":
    print(train("ebay_blind", learner=Hedge, resume=True))
