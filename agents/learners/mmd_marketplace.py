"""Mirror descent for the marketplace, where one choice changes a trader's payoff very little.

She stays about fifty rounds and earns about ten times the price, while how she rates may be worth a hundredth of the
price. So small a difference needs many samples. Mirror descent with rate h and temperature t takes the logits to

    logits = (the mean of past advantages, fading by about h t a step) / t,

and this learner keeps that mean directly, so that a rare information set learns as fast as a common one. The
temperature is in units of the price, and is never switched off, or play would circle.
"""

import numpy as np
import torch
from torch import Tensor

from feedback_games.agents.learners.mmd_market import MarketRole
from feedback_games.agents.learners.mmd_role import (
    COLUMNS,
    LEGAL,
    LOGITS,
    POLICY,
    SOFTENING,
    TRIES,
    VALUES,
    WARM_UP,
    total,
)
from feedback_games.agents.policies.networks import masked, situation_keys
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Transitions
from feedback_games.envs.core.fields import Situations

STAYING = 0.06  # the share of the run in which traders take no exit, and carry on as they are
COOLED = 0.7  # the share after which the temperature and the rate stay as they are
LEAST_EXPLORATION = 0.02  # random moves change everyone's records, and so what is learned about them
RATE_FALL = 0.2  # the share of the rate that is left once cooled
START_FADING = 10  # over a run, so that play that ends at its start isn't merely held there
EVIDENCE, LINE_EVIDENCE = 5, 0.3  # the samples that an old value counts for: an action's, and its whole row's
RECENT = 0.1  # the fading of the short mean, which optimism adds to the long one
SUMS, VISITS, RECENT_SUMS, RECENT_VISITS, LEARNED = range(len(COLUMNS), len(COLUMNS) + 5)


class MarketplaceRole(MarketRole):
    """`LOGITS` keep the start, and `LEARNED` is the weight that the advantages have won from it."""

    columns = LEARNED + 1

    def start_from(self, situations: Situations, strategy: Floats) -> None:
        super().start_from(situations, strategy)
        self.stakes.fill_(1)  # marks the start as given

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        chances = super().act(situations, learning, progress)
        if learning:
            rows = np.setdiff1d(self.stays.leaving(situations), self.stays.entrances(situations))
            self._explore(chances, situations, rows, self._random_share(learning, 1))
        return chances

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None:
        lines, rate = self.table.lines, _between(self.settings.rate, RATE_FALL * self.settings.rate, progress)
        fading = min(rate * self._temperature(progress), 0.5) if progress > WARM_UP else 1.0
        lines[SUMS : VISITS + 1] *= 1 - fading
        lines[RECENT_SUMS : RECENT_VISITS + 1] *= 1 - max(RECENT, fading)
        if progress > WARM_UP:
            lines[LEARNED].lerp_(torch.ones(()), min(max(fading, START_FADING / self.settings.iterations), 1))
        super().learn(batch, progress, rng)
        if progress < STAYING:
            self._stay(batch.situations)

    def _stay(self, situations: Situations) -> None:
        """Sellers who leave at random would see no future in the market, and leave on purpose."""
        rows = self.stays.leaving(situations)
        lines, slots = self.table.lines, self.table.find(situations)[rows]
        if self.stakes == 0:
            start = np.eye(len(self.layout.actions))[self.stays.carrying_on(situations.masks[rows])]
            lines[LOGITS, slots] = torch.tensor(start + SOFTENING, dtype=torch.float32).log()
        lines[LEARNED, slots] = 0
        lines[POLICY, slots] = masked(lines[LOGITS, slots], lines[LEGAL, slots] > 0).softmax(dim=1)

    def _random_share(self, learning: bool, progress: float) -> float:
        most = self.settings.exploration
        return _between(most, min(LEAST_EXPLORATION, most), progress) if learning else self.settings.tremble

    def _targets(self, batch: Transitions, values: Floats) -> tuple[Floats, Floats]:
        """What a trader doesn't carry to her next observation is luck, so the next value is averaged over it."""
        arrivals = np.bincount(batch.next_row, batch.discount, len(values))
        rows = np.flatnonzero(arrivals)
        carried = batch.situations.observations[rows][:, self.stays.carried]
        own_states = np.unique(situation_keys(carried, batch.situations.masks[rows]), return_inverse=True)[1]
        means = np.bincount(own_states, (arrivals * values)[rows]) / np.bincount(own_states, arrivals[rows])
        averaged = np.zeros(len(values))
        averaged[rows] = means[own_states]
        return batch.totals(averaged)

    def _update(self, lines: Tensor, counts: Tensor, sums: Tensor, progress: float) -> None:
        values, visits, evidence = lines[VALUES], total(counts), lines[TRIES].clamp(max=EVIDENCE)
        # Values drift fifty times as far as a round's reward does. So all move together, and then each whole line.
        drift = (sums - counts * values).sum() / visits.sum()
        self.table.lines[VALUES] += drift
        values += drift
        values += total(sums - counts * values) / (visits + LINE_EVIDENCE)
        values += (sums - counts * values) / (counts + evidence).clamp(min=1)
        lines[TRIES] += counts
        advantages = (values - total(lines[POLICY] * values)) * lines[LEGAL]
        for column, amount in ((SUMS, visits * advantages), (VISITS, visits)):
            lines[column] += amount
            lines[column + RECENT_SUMS - SUMS] += amount
        weight = self.settings.optimism * RECENT
        means = (lines[SUMS] + weight * lines[RECENT_SUMS]) / (lines[VISITS] + weight * lines[RECENT_VISITS] + 1)
        logits = lines[LOGITS].lerp(means / self._temperature(progress), lines[LEARNED])
        lines[POLICY] = masked(logits, lines[LEGAL] > 0).softmax(dim=1)
        self._average(lines, visits, progress)

    def _temperature(self, progress: float) -> float:
        last = self.settings.noise or self.settings.last_temperature
        return _between(max(self.settings.first_temperature, last), last, progress)


def _between(first: float, last: float, progress: float) -> float:
    return float(first * (last / first) ** min(progress / COOLED, 1)) if first else 0.0
