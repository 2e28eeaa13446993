"""The default network, and torch modules as named arrays."""

import inspect
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.user_files import explain, is_file_spec, load_object, without_code

Arrays = dict[str, NDArray[Any]]
STATE_NAMES = ("state", "hidden", "hidden_state", "hx", "h", "memory")
IMITATION_STEPS = 1000  # gradient steps in fitting a network to a given strategy, chosen by trial
IMITATION_RATE = 0.01  # Adam's first step size there, which falls linearly to 0
IMITATION_SOFTENING = 0.005  # the share of uniform play in the target, so that every action is still tried


def perceptron(*sizes: int) -> nn.Sequential:
    layers = [layer for inputs, outputs in pairwise(sizes) for layer in (nn.Linear(inputs, outputs), nn.Tanh())]
    return nn.Sequential(*layers[:-1])


def loaded_perceptron(arrays: Arrays) -> nn.Sequential:
    weights = [arrays[f"{2 * layer}.weight"] for layer in range(len(arrays) // 2)]
    with torch.random.fork_rng(devices=[]):
        network = perceptron(weights[0].shape[1], *(len(weight) for weight in weights))
    load_module(network, arrays)
    return network


def new_network(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """Two hidden layers. The outputs start at 0, so a new policy is uniform."""
    network = perceptron(inputs, width, width, outputs)
    for parameter in network[-1].parameters():
        nn.init.zeros_(parameter)
    return network


def own_network(maker: Any, inputs: int, outputs: int) -> nn.Module:
    """A user's network, once it is known to fit. Dropout is off, because learners run it once for many decisions."""
    name = without_code(maker)
    maker = load_object(maker) if isinstance(maker, str) and is_file_spec(maker) else maker
    if isinstance(maker, nn.Module) or not callable(maker):
        raise InputError(
            f"network can't be {name}: give a class or function of (inputs, outputs), or its file.py:name."
        )
    try:
        network: nn.Module = maker(inputs, outputs).eval()
        answer = network(torch.zeros(2, inputs))
    except Exception as error:
        raise InputError(f"The network {name}({inputs}, {outputs}) failed: {explain(error)}") from error
    if not isinstance(answer, Tensor) or answer.shape != (2, outputs):
        raise InputError(
            f"The network {name} must return one tensor, with {outputs} outputs for each observation. "
            "For a recurrent one, write a loop over BatchEnv."
        )
    return network


def is_perceptron(module: nn.Module) -> bool:
    """Whether its weights alone say what it is."""
    if type(module) is not nn.Sequential or list(module._modules) != list(map(str, range(len(module) | 1))):
        return False
    layers, between = list(module)[::2], list(module)[1::2]
    return all(type(x) is nn.Linear and x.bias is not None for x in layers) and all(type(x) is nn.Tanh for x in between)


def takes_masks(module: nn.Module) -> bool:
    """Whether it needs more than observations, and than a recurrent module's state."""
    later = list(inspect.signature(module.forward).parameters.values())[1:]
    return any(p.kind is p.POSITIONAL_OR_KEYWORD for p in later if p.default is p.empty and p.name not in STATE_NAMES)


def masked(logits: Tensor, masks: Tensor) -> Tensor:
    # Finite, because 0 times infinity would put NaN into entropies and their gradients.
    return logits.masked_fill(~masks, -1e30)


def situation_keys(observations: NDArray[np.float32], masks: NDArray[np.bool_]) -> list[bytes]:
    return [row.tobytes() for row in np.hstack([observations, masks], dtype=np.float32)]


def module_arrays(module: nn.Module) -> Arrays:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in module.state_dict().items()}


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
    held = {f"{index}.{name}": value for index, slot in slots.items() for name, value in slot.items()}
    return {name: torch.as_tensor(value).cpu().numpy().copy() for name, value in held.items() if value is not None}


def load_optimiser(optimiser: torch.optim.Optimizer, arrays: Arrays) -> None:
    slots: dict[int, dict[str, torch.Tensor]] = {}
    for key, array in arrays.items():
        index, name = key.split(".")
        slots.setdefault(int(index), {})[name] = torch.tensor(array)
    optimiser.load_state_dict({**optimiser.state_dict(), "state": slots})


def imitate(network: nn.Module, situations: Situations, strategy: Floats) -> None:
    """Fit a network to a strategy, softened so that every action is still tried."""
    observations, masks = torch.from_numpy(situations.observations), torch.from_numpy(situations.masks)
    target = torch.tensor(
        (1 - IMITATION_SOFTENING) * strategy + IMITATION_SOFTENING * situations.uniform, dtype=torch.float32
    )
    inputs = (observations, masks) if takes_masks(network) else (observations,)
    optimiser = torch.optim.Adam(network.parameters(), IMITATION_RATE)
    for step in range(IMITATION_STEPS):
        optimiser.param_groups[0]["lr"] = IMITATION_RATE * (1 - step / IMITATION_STEPS)
        descend(optimiser, nn.functional.cross_entropy(masked(network(*inputs), masks), target))
