"""What sampled play gives a learner, whether it comes from the batched simulator or a PettingZoo loop."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, Records, Seed, compiled, record_type
from feedback_games.envs.core.fields import Layout, Situations

Actor = Callable[[Situations], Floats]
"""Gives action probabilities, one line a situation."""
_INDICES, _AMOUNTS = ("row", "action", "next_row", "following", "episode"), ("reward", "discount")
TRANSITION = record_type(("role", *_INDICES), _AMOUNTS, np.int32)


@dataclass(frozen=True, eq=False)
class Transitions:
    """One role's decisions in order of play. Each runs to the same agent's next decision."""

    situations: Situations
    row: Ints  # an index into `situations`
    action: Ints
    reward: Floats  # all that the agent got on the way, discounted back to the decision
    discount: Floats  # the weight of what follows; 0 at the agent's end
    next_row: Ints  # meaningless where `discount` is 0
    following: Ints  # the index of the agent's next transition; -1 at its end, or where play was cut off
    episode: Ints  # counts from 0 in each batch, and is the same for all the agents of one game

    @classmethod
    def of(cls, situations: Situations, log: Records) -> "Transitions":
        """A view of the `TRANSITION` records that compiled play has filled."""
        return cls(situations, **{name: log[name] for name in _INDICES + _AMOUNTS})

    def __len__(self) -> int:
        return len(self.row)

    def discounted(self, gamma: float) -> "Transitions":
        return self if gamma == 1 else replace(self, discount=self.discount * gamma)

    def compact(self) -> "Transitions":
        """The same transitions, without the situations that they never meet."""
        whole, met = self.situations, np.zeros(len(self.situations), bool)
        met[self.row] = met[self.next_row] = True
        new_row = (met.cumsum() - 1).astype(np.int32)
        numbers = None if whole.numbers is None else whole.numbers[met]
        situations = Situations(whole.layout, whole.observations[met], whole.masks[met], numbers=numbers)
        return replace(self, situations=situations, row=new_row[self.row], next_row=new_row[self.next_row])

    def only(self, kept: NDArray[np.bool_]) -> "Transitions":
        """Some of the transitions. One whose successor is left out counts as cut off."""
        places = np.append(np.where(kept, kept.cumsum() - 1, -1), -1).astype(np.int32)
        columns = {name: getattr(self, name)[kept] for name in _INDICES + _AMOUNTS}
        return replace(self, **columns | {"following": places[columns["following"]]})

    def totals(self, values: Floats) -> tuple[Floats, Floats]:
        """By row and action: how often it was tried, and the sum of reward plus the next row's value."""
        counts, sums = np.zeros((2, *self.situations.masks.shape))
        _add_up(counts, sums, (self.row, self.action, self.reward, self.discount, self.next_row), values)
        return counts, sums

    def advantages(self, values: Floats, trace: float) -> Floats:
        """Generalised advantage estimates (Schulman et al., 2016), given each row's value."""
        errors = self.reward + self.discount * values[self.next_row] - values[self.row]
        return _trace_back(errors, self.discount * trace, self.following)


class Arena(Protocol):
    """Where learners play. This interface gives them only observations, masks and their own rewards."""

    kind: str  # tables or stationary; loop; population or mean field, in both of which traders come and go
    layout: Layout
    roles: list[str]  # those that learn
    information_sets: Mapping[str, int] | None  # by role: how many `Situations.numbers` there are

    def play(self, actors: Mapping[str, Actor], decisions: int, seed: Seed) -> dict[str, Transitions]:
        """Play until about `decisions` decisions have been made, by all agents together.

        The arrays may be overwritten by the next call.
        """


@compiled
def _add_up(counts: Floats, sums: Floats, columns: tuple[Ints, Ints, Floats, Floats, Ints], values: Floats) -> None:
    row, action, reward, discount, next_row = columns
    for i in range(len(row)):
        counts[row[i], action[i]] += 1
        sums[row[i], action[i]] += reward[i] + discount[i] * values[next_row[i]]


@compiled
def _trace_back(errors: Floats, decay: Floats, following: Ints) -> Floats:
    for i in range(len(errors) - 1, -1, -1):
        if following[i] >= 0:
            errors[i] += decay[i] * errors[following[i]]
    return errors
