"""The form in which every learned policy is stored and played."""

from copy import deepcopy
from typing import Any, Literal, NamedTuple, cast
from zlib import crc32

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from feedback_games.agents.policies.base import Policy, first_legal
from feedback_games.agents.policies.networks import (
    Arrays,
    is_perceptron,
    loaded_perceptron,
    masked,
    module_arrays,
    nested,
    situation_keys,
)
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Layout, Situations

Head = Literal["softmax", "greedy", "own"]


class Weights(nn.Module):
    """Stands for a user's network in a stored run, which holds its weights but not its code."""

    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        self.arrays = arrays

    def state_dict(self, *_: Any, **__: Any) -> Any:
        return {name: torch.tensor(array) for name, array in self.arrays.items()}

    def forward(self, observations: Tensor) -> Tensor:
        if not self.arrays:
            raise InputError(
                "This policy has no network, and is stored only as a table of its own game's situations. Give it as a "
                "policy in that game, as in evaluate(folder), whose `strategies` show the table."
            )
        raise InputError(
            "This run holds no code for its network, and its table lacks some of these situations. Make the network, "
            "call its load_state_dict(load_policy(folder, role).network.state_dict()), and give it as the policy."
        )


class Familiar(NamedTuple):
    """What a policy's own game had, so that it can tell where it has never been."""

    situations: NDArray[np.uint32]  # a checksum of each
    actions: NDArray[np.bool_]  # whether each was ever legal

    @classmethod
    def of(cls, situations: Situations) -> "Familiar":
        return cls(_checksums(situations.observations, situations.masks), np.asarray(situations.masks.any(axis=0)))

    @classmethod
    def read(cls, arrays: Arrays) -> "Familiar | None":
        return cls(arrays["situations"], arrays["actions"]) if arrays else None


def _checksums(observations: NDArray[np.float32], masks: NDArray[np.bool_]) -> NDArray[np.uint32]:
    return np.array([crc32(key) for key in situation_keys(observations, masks)], np.uint32)


class LearnedPolicy(nn.Module):
    """A trained policy: a network, and optionally a table that overrides it on familiar observations.

    Called as a torch module, it maps observations to the network's logits. It can play any game with
    the same field and action names: values that it has never met encode as zeros.
    """

    def __init__(
        self, layout: Layout, network: nn.Module | Arrays, head: Head = "softmax", table: Arrays | None = None
    ) -> None:
        super().__init__()
        self.layout, self.head, self.table = layout, head, table or {}
        self.warnings: list[str] = []
        self.familiar: Familiar | None = None
        self.network: nn.Module
        if isinstance(network, nn.Module) and not is_perceptron(network):
            self.network = deepcopy(network)
        elif head == "own":
            self.network = Weights(cast(Arrays, network))
        else:
            self.network = loaded_perceptron(module_arrays(network) if isinstance(network, nn.Module) else network)
        keys = situation_keys(self.table["observations"], self.table["masks"]) if self.table else []
        self._slots = {key: slot for slot, key in enumerate(keys)}

    @classmethod
    def tabular(cls, situations: Situations, strategy: Floats) -> "LearnedPolicy":
        """A fixed strategy in the stored form. It is uniform wherever the strategy is silent."""
        shape = (len(situations.layout.actions), situations.layout.width)
        network = {"0.weight": np.zeros(shape, np.float32), "0.bias": np.zeros(shape[0], np.float32)}
        table = {"observations": situations.observations, "masks": situations.masks, "probabilities": strategy}
        return cls(situations.layout, network, table=table)

    def forward(self, observations: Tensor) -> Tensor:
        logits: Tensor = self.network(observations)
        return logits

    def arrays(self) -> Arrays:
        familiar = self.familiar._asdict() if self.familiar else {}
        return nested({"network": module_arrays(self.network), "table": self.table, "familiar": familiar})

    def probabilities(self, situations: Situations) -> Floats:
        """It is uniform where it knows none of the legal actions."""
        observations, masks = self._as_own(situations)
        if situations.layout.same_as(self.layout):
            return self._probabilities(observations, masks)
        result = self._probabilities(observations, masks) @ self.layout.renaming(situations.layout)
        return np.where(masks.any(axis=1, keepdims=True), result, situations.uniform)

    def unfamiliar(self, situations: Situations) -> NDArray[np.bool_]:
        """Without `familiar`, it can tell only those that its layout can't hold."""
        observations, masks = self._as_own(situations)
        found = masks.sum(axis=1) < situations.masks.sum(axis=1)
        if not situations.layout.same_as(self.layout):
            found |= [not self.layout.holds(situations.view(row)) for row in range(len(situations))]
        if self.familiar:
            found |= ~np.isin(_checksums(observations, masks), self.familiar.situations)
        return np.asarray(found)

    def at_a_loss(self, situations: Situations) -> NDArray[np.bool_]:
        """Where it has a choice, and no ground for a guess: it never had the actions, or it is only a table."""
        tried = self._as_own(situations)[1] & (self.familiar.actions if self.familiar else True)
        lost = ~tried.any(axis=1)
        if self.familiar and self.head != "own" and not any(weights.any() for weights in self.parameters()):
            lost |= self.unfamiliar(situations)
        return np.asarray(lost & (situations.masks.sum(axis=1) > 1))

    def _as_own(self, situations: Situations) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """The observations and masks in its own layout, which leaves out what that can't hold."""
        if situations.layout.same_as(self.layout):
            return situations.observations, situations.masks
        observations = np.array([self.layout.encode_known(situations.view(row)) for row in range(len(situations))])
        return observations, situations.masks @ situations.layout.renaming(self.layout)

    def _probabilities(self, observations: NDArray[np.float32], masks: NDArray[np.bool_]) -> Floats:
        keys = situation_keys(observations, masks) if self._slots else [b""] * len(masks)
        slots = np.array([self._slots.get(key, -1) for key in keys], int)
        if self.head == "own" and self._slots and (slots >= 0).all():
            return np.asarray(self.table["probabilities"][slots])
        with torch.no_grad():
            logits = self(torch.from_numpy(observations)).double()
        if self.head == "greedy" and not logits.isnan().any():  # NaN would pass for the first action
            return np.asarray(np.eye(masks.shape[1])[first_legal(logits.numpy().argmax(axis=1), masks)])
        result: Floats = masked(logits, torch.from_numpy(masks)).softmax(dim=1).numpy()
        if self._slots:
            result[slots >= 0] = self.table["probabilities"][slots[slots >= 0]]
        return result


class TrainedPolicy(Policy):
    self_contained = True

    def __init__(self, learned: LearnedPolicy, name: str, is_start: bool = False) -> None:
        self.learned, self.name, self.warnings, self.is_start = learned, name, learned.warnings, is_start

    def probabilities(self, situations: Situations) -> Floats:
        if not self.learned.layout.slots.keys() & situations.layout.slots.keys() - {"stage"} or not (
            self.learned.layout.action_index.keys() & situations.layout.action_index.keys()
        ):
            raise InputError(f"Policy {self.name} was trained on a game with other observations and actions.")
        if not self.is_start and (lost := self.learned.at_a_loss(situations)).any():
            problem = "was trained under other rules, so it works only as --start. It has nothing to go by"
            raise self.complaint(situations, int(lost.argmax()), problem)
        return self.checked(situations, self.learned.probabilities(situations))

    def unfamiliar(self, situations: Situations) -> NDArray[np.bool_]:
        return self.learned.unfamiliar(situations)

    def adapted(self) -> Policy:
        return TrainedPolicy(self.learned, self.name, is_start=True)

    def mark(self, situations: Situations) -> object:
        return [weights.detach().numpy().tobytes() for weights in self.learned.parameters()]
