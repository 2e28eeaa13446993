"""One role's magnetic mirror descent in a stationary game, where one trader's record is what the others learn from.

Four things differ from `mmd_role.py`, each for a fault of the plain learner. See docs/methods/learning.md.

- Exploration falls to a twentieth, since all the traders in a seat explore together, and so blur the records.
- All values move to their common level first, since an action that is seldom tried would lag far below the others.
- Each batch is swept until its values settle. One sweep a batch leaves them about a lifetime of decisions behind.
- A step is bounded, since a record comes to be worth a hundred times the stakes of uniform play.
"""

import numpy as np
from scipy.sparse import csr_array
from torch import Tensor

from feedback_games.agents.learners.mmd_role import VALUES, MMDRole
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Transitions

# The tuned values below were chosen by trial on `career`.
LEVELLING = 0.5  # the share of the values' common error that one batch removes
MAX_SWEEPS = 100
SETTLED = 1e-3  # in stakes: the change in any value at which sweeps stop
MAX_ADVANTAGE = 0.3  # in stakes


class StationaryRole(MMDRole):
    rate_fall, exploration_fall = 0.3, 0.05
    evidence, half_rate_visits = 3, 5  # threats are met seldom, and must be learned before play settles

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None:
        known = self._known_values(batch)
        counts, sums = batch.totals((self.latest(batch.situations) * known).sum(axis=1))
        # Adding 1 to all values lowers a transition's error by 1 - discount.
        if ending := float((1 - batch.discount).sum()):
            self.table.lines[VALUES] += LEVELLING * (sums - counts * known).sum() / ending
        super().learn(batch, progress, rng)

    def _targets(self, batch: Transitions, values: Floats) -> tuple[Floats, Floats]:
        """Expected SARSA on the same batch again and again, each time with the values that it last gave."""
        counts, rewards = batch.totals(np.zeros(len(values)))
        shares = self.latest(batch.situations) / (counts + self.evidence)
        fixed = (shares * (rewards + self.evidence * self._known_values(batch))).sum(axis=1)
        weights = shares[batch.row, batch.action] * batch.discount
        onward = csr_array((weights, (batch.row, batch.next_row)), (len(values), len(values)))
        for _ in range(MAX_SWEEPS):
            values, before = fixed + onward @ values, values
            if np.abs(values - before).max() <= SETTLED * float(self.stakes):
                break
        return batch.totals(values)

    def _step(self, lines: Tensor, advantages: Tensor, visits: Tensor, progress: float) -> None:
        super()._step(lines, advantages.clamp(-MAX_ADVANTAGE, MAX_ADVANTAGE), visits, progress)

    def _known_values(self, batch: Transitions) -> Floats:
        slots = self.table.find(batch.situations)
        return self.table.lines[VALUES].index_select(0, slots).double().numpy()
