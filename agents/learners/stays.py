"""In a population, traders come and go. Which actions end a stay is learned from play."""

import numpy as np
from numpy.typing import NDArray

from feedback_games.agents.policies.networks import Arrays, situation_keys
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Transitions
from feedback_games.envs.core.fields import Layout, Situations

EXIT_EVIDENCE = 4  # tries that must all end a stay before the action counts as an exit, since any may end by chance
SAMPLE = 2000  # transitions of a batch that are enough to measure a correlation
CARRIED = 0.3  # the correlation from which an entry of the observation counts as carried to the next one


class Stays:
    """What a role's own transitions have shown about a trader's stay."""

    def __init__(self, layout: Layout) -> None:
        # By action: how often it was tried, the stay went on, and the next observation was the same again.
        self.tried, self.went_on, self.returned = np.zeros((3, len(layout.actions)))
        self.offered_later = np.zeros(len(layout.actions), bool)  # whether it was ever legal at a next observation
        self.carried = np.zeros(layout.width, bool)  # by entry of the observation

    def watch(self, batch: Transitions) -> None:
        going_on, actions = batch.discount > 0, len(self.tried)
        self.tried += np.bincount(batch.action, minlength=actions)
        self.went_on += np.bincount(batch.action, going_on, actions)
        self.returned += np.bincount(batch.action, going_on & (batch.next_row == batch.row), actions)
        if len(sample := np.flatnonzero(going_on)[:: 1 + len(batch) // SAMPLE]):
            seen, next_rows = batch.situations.observations, batch.next_row[sample]
            self.offered_later |= batch.situations.masks[next_rows].any(axis=0)
            self.carried |= _correlations(seen[batch.row[sample]], seen[next_rows]) > CARRIED

    @property
    def exits(self) -> NDArray[np.bool_]:
        """By action: whether it has always ended the stay."""
        return np.asarray((self.tried >= EXIT_EVIDENCE) & (self.went_on == 0))

    def leaving(self, situations: Situations) -> NDArray[np.intp]:
        """The rows that offer an exit."""
        return np.flatnonzero(situations.masks[:, self.exits].any(axis=1))

    def entrances(self, situations: Situations) -> NDArray[np.intp]:
        """The rows that offer an exit before anything else has happened. One who takes it learns nothing further."""
        return np.flatnonzero(situations.masks[:, self.exits & ~self.offered_later].any(axis=1))

    def carrying_on(self, masks: NDArray[np.bool_]) -> NDArray[np.intp]:
        """For each mask, the legal action that is no exit, and most often left the trader as she was."""
        unchanged = np.where(self.exits, -1, self.returned / self.tried.clip(min=1))
        return np.asarray(np.where(masks, unchanged, -np.inf).argmax(axis=1))

    def without_luck(self, batch: Transitions, values: Floats) -> Floats:
        """What a trader doesn't carry to her next observation is luck, so the next values are averaged over it."""
        arrivals = np.bincount(batch.next_row, batch.discount, len(values))
        rows = np.flatnonzero(arrivals)
        carried = batch.situations.observations[rows][:, self.carried]
        own_states = np.unique(situation_keys(carried, batch.situations.masks[rows]), return_inverse=True)[1]
        means = np.bincount(own_states, (arrivals * values)[rows]) / np.bincount(own_states, arrivals[rows])
        averaged = np.zeros(len(values))
        averaged[rows] = means[own_states]
        return averaged

    def state(self) -> Arrays:
        return vars(self)

    def restore(self, state: Arrays) -> None:
        vars(self).update({name: array.copy() for name, array in state.items()})


def _correlations(before: NDArray[np.float32], after: NDArray[np.float32]) -> Floats:
    """Between the same columns of each, and 0 where either is constant."""
    one, other = (x - x.mean(axis=0, dtype=float) for x in (before, after))
    return np.asarray((one * other).mean(axis=0) / (one.std(axis=0) * other.std(axis=0) + 1e-9))
