"""Tabular Q-learning (Watkins and Dayan, 1992), as the literature on algorithmic collusion uses it.

As in Calvano et al. (2020), every role keeps its own table, all learn at once, and each takes its best action except
for a share of random moves that falls exponentially. After each decision, in order of play:

    Q(o, a) += step * (reward + discount * max over tried b of Q(next o, b) - Q(o, a))

Two things differ from theirs. Play follows the table as it stood at the start of the batch. And they start Q at the
payoffs of random play, which no learner here may read, so an entry starts as the mean of its samples.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from feedback_games.agents.learners.base import Learner, Settings
from feedback_games.agents.learners.observation_table import ObservationTable
from feedback_games.agents.learners.registry import DEFAULTS
from feedback_games.agents.policies.stored import LearnedPolicy
from feedback_games.agents.saving import Checkpointed
from feedback_games.envs.batch.compiled import Floats, Ints, compiled
from feedback_games.envs.batch.experience import Actor, Arena
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.parameters import amount, with_default

VALUES, TRIES = COLUMNS = range(2)
Table = NDArray[np.float32]
Slots = NDArray[np.int64]


class QSettings(Settings):
    """The last step size was chosen by trial, on four games that the benchmark leaves out."""

    iterations: int = with_default(Settings, "iterations", 2000)
    batch: int = with_default(Settings, "batch", 20_000)
    rate: float = amount(0.15, "The step size at first.", 1e-9, 1)
    last_rate: float = amount(0.001, "The step size at the end. Set it to `rate` for a constant one.", 1e-9, 1)
    last_exploration: float = amount(0.02, "The share of random moves at the end. It is 1 at first.", 1e-9, 1)


class QLearning(Checkpointed, Learner):
    Settings = QSettings
    defaults = DEFAULTS["q-learning"]
    _needs_cpu = True

    def __init__(self, arena: Arena, settings: QSettings, seed: int) -> None:
        super().__init__(arena, settings, seed)
        self.tables = {role: ObservationTable(arena.layout, len(COLUMNS)) for role in arena.roles}
        self.saved = self.tables  # what a checkpoint holds

    def iterate(self, iteration: int) -> None:
        settings, actors = self.settings, self._partner_actors(iteration)
        rate = settings.rate * (settings.last_rate / settings.rate) ** (iteration / settings.iterations)
        for role, batch in self.arena.play(actors, settings.batch, self.seeds(iteration, 1)[0]).items():
            table = self.tables[role]
            slots, discounts = table.find(batch.situations).numpy(), batch.discount * settings.gamma
            lines = table.lines.numpy()
            loss = _update(lines, slots[batch.row], batch.action, batch.reward, discounts, slots[batch.next_row], rate)
            self.log(f"{role}/value_loss", loss)
            table.make_room(TRIES, len(batch.situations))

    def _partner_actors(self, iteration: int) -> dict[str, Actor]:
        """How it plays while it learns, which is also what another role's learner meets."""
        exploration = self.settings.last_exploration ** (iteration / self.settings.iterations)
        return {role: partial(_act, table, exploration) for role, table in self.tables.items()}

    def policies(self) -> dict[str, LearnedPolicy]:
        found = {}
        for role, table in self.tables.items():
            lines = table.lines.numpy()
            met = np.flatnonzero(lines[TRIES].any(axis=1))
            situations = Situations(self.arena.layout, table.observations.numpy()[met], table.masks.numpy()[met])
            found[role] = LearnedPolicy.tabular(situations, _epsilon_greedy(lines, met, situations.masks, 0.0))
        return found


def _act(table: ObservationTable, exploration: float, situations: Situations) -> Floats:
    slots = table.find(situations).numpy()
    return _epsilon_greedy(table.lines.numpy(), slots, situations.masks, exploration)


@compiled
def _best(lines: Table, slot: int) -> int:
    """The best action that has been tried, or -1 if none has."""
    best = -1
    for action in range(lines.shape[2]):
        if lines[TRIES, slot, action] > 0 and (best < 0 or lines[VALUES, slot, action] > lines[VALUES, slot, best]):
            best = action
    return best


@compiled
def _epsilon_greedy(lines: Table, slots: Slots, masks: NDArray[np.bool_], exploration: float) -> Floats:
    chances = np.empty(masks.shape)
    for row in range(len(slots)):
        best = _best(lines, slots[row])
        share = (exploration if best >= 0 else 1.0) / masks[row].sum()
        for action in range(masks.shape[1]):
            chances[row, action] = share * masks[row, action] + (1 - exploration) * (action == best)
    return chances


@compiled
def _update(
    lines: Table, slots: Slots, actions: Ints, rewards: Floats, discounts: Floats, next_slots: Slots, rate: float
) -> float:
    """Returns the mean squared error."""
    values, tries, loss = lines[VALUES], lines[TRIES], 0.0
    for i in range(len(slots)):
        slot, action, best = slots[i], actions[i], _best(lines, next_slots[i])
        target = rewards[i] + (discounts[i] * values[next_slots[i], best] if best >= 0 else 0.0)
        tries[slot, action] += 1
        loss += (target - values[slot, action]) ** 2 / len(slots)
        values[slot, action] += max(rate, 1 / tries[slot, action]) * (target - values[slot, action])
    return loss
