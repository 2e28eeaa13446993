"""The default network, and torch modules as named arrays."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.fields import Situations

Arrays = dict[str, NDArray[Any]]
IMITATION_STEPS = 1000


def perceptron(*sizes: int) -> nn.Sequential:
    layers = [layer for inputs, outputs in pairwise(sizes) for layer in (nn.Linear(inputs, outputs), nn.Tanh())]
    return nn.Sequential(*layers[:-1])


def new_network(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """Two hidden layers. The outputs start at 0, so a new policy is uniform."""
    network = perceptron(inputs, width, width, outputs)
    for parameter in network[-1].parameters():
        nn.init.zeros_(parameter)
    return network


def masked(logits: Tensor, masks: Tensor) -> Tensor:
    # Finite, because 0 times infinity would put NaN into entropies and their gradients.
    return logits.masked_fill(~masks, -1e30)


def situation_keys(observations: NDArray[np.float32], masks: NDArray[np.bool_]) -> list[bytes]:
    return [row.tobytes() for row in np.hstack([observations, masks], dtype=np.float32)]


def module_arrays(module: nn.Module) -> Arrays:
    return {name: tensor.detach().numpy().copy() for name, tensor in module.state_dict().items()}


def load_module(module: nn.Module, arrays: Arrays) -> None:
    module.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})


def nested(groups: Mapping[str, Arrays]) -> Arrays:
    return {f"{group}/{name}": array for group, arrays in groups.items() for name, array in arrays.items()}


def group(arrays: Arrays, name: str) -> Arrays:
    return {key.removeprefix(f"{name}/"): array for key, array in arrays.items() if key.startswith(f"{name}/")}


def descend(optimiser: torch.optim.Optimizer, loss: torch.Tensor) -> None:
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


def optimiser_arrays(optimiser: torch.optim.Optimizer) -> Arrays:
    slots = optimiser.state_dict()["state"]
    return {f"{index}.{name}": value.numpy().copy() for index, slot in slots.items() for name, value in slot.items()}


def load_optimiser(optimiser: torch.optim.Optimizer, arrays: Arrays) -> None:
    slots: dict[int, dict[str, torch.Tensor]] = {}
    for key, array in arrays.items():
        index, name = key.split(".")
        slots.setdefault(int(index), {})[name] = torch.tensor(array)
    optimiser.load_state_dict({**optimiser.state_dict(), "state": slots})


def imitate(network: nn.Module, situations: Situations, strategy: Floats) -> None:
    """Fit a network to a strategy, softened so that every action is still tried."""
    observations, masks = torch.from_numpy(situations.observations), torch.from_numpy(situations.masks)
    target = torch.tensor(0.995 * strategy + 0.005 * situations.uniform, dtype=torch.float32)
    optimiser = torch.optim.Adam(network.parameters(), 0.01)
    for step in range(IMITATION_STEPS):
        optimiser.param_groups[0]["lr"] = 0.01 * (1 - step / IMITATION_STEPS)
        descend(optimiser, nn.functional.cross_entropy(masked(network(observations), masks), target))
