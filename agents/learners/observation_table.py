"""A table that grows a line for each new observation."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from feedback_games.agents.policies.networks import Arrays, situation_keys, tensors
from feedback_games.envs.core.fields import Layout, Situations

MAX_OBSERVATIONS = 200_000  # beyond this, and twice a batch's, the table keeps its most visited half
FirstLines = Callable[[Tensor, Tensor], Tensor]  # from new observations and their masks


class ObservationTable:
    """`lines[column, slot, action]` holds a learner's numbers. They start as `first_lines`, or as zeros."""

    def __init__(self, layout: Layout, columns: int, first_lines: FirstLines | None = None) -> None:
        self._first_lines = first_lines
        self._latest: tuple[Situations, Tensor] | None = None
        masks = torch.zeros((0, len(layout.actions)), dtype=torch.bool)
        self._hold(torch.zeros((0, layout.width)), masks, torch.zeros((columns, *masks.shape)))

    def find(self, situations: Situations) -> Tensor:
        """The slot of each situation. A new one may replace `lines`, so read that afterwards."""
        if self._latest is None or self._latest[0] is not situations:  # a simulator always shows the same ones
            known = len(self._slots)
            keys = situation_keys(situations.observations, situations.masks)
            slots = torch.tensor([self._slots.setdefault(key, len(self._slots)) for key in keys], dtype=torch.long)
            if len(self._slots) > known:
                self._add(situations, slots, slots >= known)
            self._latest = (situations, slots)
        return self._latest[1]

    def make_room(self, visits: int, needed: int) -> None:
        """Forget the rarer half when the table is full, by the column `visits`."""
        if len(self._slots) > max(MAX_OBSERVATIONS, 2 * needed):
            order = self.lines[visits, : len(self._slots)].sum(dim=1).argsort(descending=True, stable=True)
            kept = order[: len(order) // 2]
            self._hold(self.observations[kept], self.masks[kept], self.lines[:, kept])

    def state(self) -> Arrays:
        used = slice(len(self._slots))
        held = {"observations": self.observations[used], "masks": self.masks[used], "lines": self.lines[:, used]}
        return {name: tensor.numpy() for name, tensor in held.items()}

    def restore(self, arrays: Arrays) -> None:
        self._hold(*(torch.tensor(arrays[name]) for name in ("observations", "masks", "lines")))

    def _hold(self, observations: Tensor, masks: Tensor, lines: Tensor) -> None:
        self.observations, self.masks, self.lines = observations, masks, lines
        self._slots = {key: slot for slot, key in enumerate(situation_keys(observations.numpy(), masks.numpy()))}
        self._latest = None

    def _add(self, situations: Situations, slots: Tensor, new: Tensor) -> None:
        if len(self._slots) > len(self.masks):
            growth = (0, 0, 0, max(len(self._slots) - len(self.masks), len(self.masks)))
            self.observations, self.masks = pad(self.observations, growth), pad(self.masks, growth)
            self.lines = pad(self.lines, growth)
        observations, masks = (tensor[new] for tensor in tensors(situations))
        self.observations[slots[new]], self.masks[slots[new]] = observations, masks
        if self._first_lines:
            self.lines[:, slots[new]] = self._first_lines(observations, masks)
