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

from feedback_games.agents.learners.mmd_role import (
    COLUMNS,
    LEGAL,
    LOGITS,
    POLICY,
    TRIES,
    VALUES,
    WARM_UP,
    MMDRole,
    total,
)
from feedback_games.agents.policies.networks import masked
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Transitions
from feedback_games.envs.core.fields import Situations

STAYING = 0.06  # the share of the run in which sellers must enter and keep their names
COOLED = 0.7  # the share after which the temperature and the rate stay as they are
LEAST_EXPLORATION = 0.02  # random moves change everyone's records, and so what is learned about them
RATE_FALL = 0.2  # the share of the rate that is left once cooled
START_FADING = 10  # over a run, so that play that ends at its start isn't merely held there
EVIDENCE, LINE_EVIDENCE = 5, 0.3  # the samples that an old value counts for: an action's, and its whole row's
RECENT = 0.1  # the fading of the short mean, which optimism adds to the long one
SUMS, VISITS, RECENT_SUMS, RECENT_VISITS, LEARNED = range(len(COLUMNS), len(COLUMNS) + 5)


class MarketplaceRole(MMDRole):
    """`LOGITS` keep the start, and `LEARNED` is the weight that the advantages have won from it."""

    columns = LEARNED + 1

    def start_from(self, situations: Situations, strategy: Floats) -> None:
        super().start_from(situations, strategy)
        self.stakes.fill_(1)

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        stays, entrances, uniform = situations.stays, situations.entrances, situations.uniform
        if self.stakes == 0:  # Sellers who leave at random would see no future in the market, and leave on purpose.
            start = uniform.copy()
            start[stays] = np.eye(start.shape[1])[situations.masks[stays].argmax(axis=1)]
            self.start_from(situations, start)
        latest, most = self.latest(situations), self.settings.exploration
        least = min(LEAST_EXPLORATION, most)
        share = _between(most, least, progress) if learning else self.settings.tremble
        chances: Floats = latest + share * (uniform - latest)
        if learning:
            chances[stays] = latest[stays] + least * (uniform[stays] - latest[stays])
            chances[entrances] = 0.25 * latest[entrances] + 0.75 * uniform[entrances]
        return chances

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None:
        lines, rate = self.table.lines, _between(self.settings.rate, RATE_FALL * self.settings.rate, progress)
        fading = min(rate * self._temperature(progress), 0.5) if progress > WARM_UP else 1.0
        lines[SUMS : VISITS + 1] *= 1 - fading
        lines[RECENT_SUMS : RECENT_VISITS + 1] *= 1 - max(RECENT, fading)
        if progress > WARM_UP:
            lines[LEARNED].lerp_(torch.ones(()), min(max(fading, START_FADING / self.settings.iterations), 1))
        if progress < STAYING:
            lines[LEARNED, self.table.find(batch.situations)[batch.situations.stays]] = 0
        super().learn(batch, progress, rng)

    def _targets(self, batch: Transitions, values: Floats) -> tuple[Floats, Floats]:
        """Next round's partner is luck, so the next value is averaged over partners."""
        own_states = batch.situations.own_states
        assert own_states is not None
        arrivals = np.bincount(batch.next_row, batch.discount, len(values))
        means = np.bincount(own_states, arrivals * values) / np.maximum(np.bincount(own_states, arrivals), 1e-9)
        return batch.totals(means[own_states])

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
