"""The form in which every learned policy is stored and played."""

from copy import deepcopy
from typing import Any, Literal, cast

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
        return nested({"network": module_arrays(self.network), "table": self.table})

    def probabilities(self, situations: Situations) -> Floats:
        if situations.layout.same_as(self.layout):
            return self._probabilities(situations.observations, situations.masks)
        shared = [action for action in situations.layout.actions if action in self.layout.action_index]
        theirs, ours = ([layout.action_index[a] for a in shared] for layout in (situations.layout, self.layout))
        masks = np.zeros((len(situations), len(self.layout.actions)), bool)
        masks[:, ours] = situations.masks[:, theirs]
        observations = np.array([self.layout.encode_known(situations.view(row)) for row in range(len(situations))])
        result = np.zeros(situations.masks.shape)
        result[:, theirs] = self._probabilities(observations, masks)[:, ours]
        # Where it knows none of the legal actions it has no preference.
        return np.where(masks.any(axis=1, keepdims=True), result, situations.uniform)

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

    def __init__(self, learned: LearnedPolicy, name: str) -> None:
        self.learned, self.name, self.warnings = learned, name, learned.warnings

    def probabilities(self, situations: Situations) -> Floats:
        if not self.learned.layout.slots.keys() & situations.layout.slots.keys() - {"stage"} or not (
            self.learned.layout.action_index.keys() & situations.layout.action_index.keys()
        ):
            raise InputError(f"Policy {self.name} was trained on a game with other observations and actions.")
        return self.checked(situations, self.learned.probabilities(situations))

    def mark(self, situations: Situations) -> object:
        return [weights.detach().numpy().tobytes() for weights in self.learned.parameters()]
