"""Torch modules: the default network, a user's own, and any module as a policy."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from feedback_games.agents.policies.base import TOLERANCE, Policy
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.user_files import explain, is_file_spec, load_object, without_code

Arrays = dict[str, NDArray[Any]]
STATE_NAMES = ("state", "hidden", "hidden_state", "hx", "h", "memory")  # of a recurrent module's parameter
SPOT_CHECKS = 8  # situations that a module is also asked about outside a batch
IMITATION_STEPS = 1000  # gradient steps in fitting a network to a given strategy, chosen by trial
IMITATION_RATE = 0.01  # Adam's first step size there, which falls linearly to 0
IMITATION_SOFTENING = 0.005  # the share of uniform play in the target, so that every action is still tried


def perceptron(*sizes: int) -> nn.Sequential:
    layers = [layer for inputs, outputs in pairwise(sizes) for layer in (nn.Linear(inputs, outputs), nn.Tanh())]
    return nn.Sequential(*layers[:-1])


def is_perceptron(module: object) -> bool:
    """Whether its weights alone say what it is."""
    if type(module) is not nn.Sequential or list(module._modules) != list(map(str, range(len(module) | 1))):
        return False
    layers, between = list(module)[::2], list(module)[1::2]
    return all(type(x) is nn.Linear and x.bias is not None for x in layers) and all(type(x) is nn.Tanh for x in between)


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
        raise InputError(f"network can't be {name}: give a class or function of (inputs, outputs), or file.py:name.")
    try:
        network: nn.Module = maker(inputs, outputs).eval()
        answer = network(torch.zeros(2, inputs))
    except Exception as error:
        raise InputError(f"The network {name}({inputs}, {outputs}) failed: {explain(error)}") from error
    if not isinstance(answer, Tensor) or answer.shape != (2, outputs):
        raise InputError(
            f"The network {name} must return one tensor, with {outputs} outputs for each observation. "
            "For a recurrent one, write a loop over TensorEnv."
        )
    return network


class ModulePolicy(Policy):
    """A module from a batch of observations, and masks if it takes them, to logits. Illegal ones are ignored.

    A recurrent one also takes its `state`, which is None at first, and returns the logits and its next state.
    """

    def __init__(self, module: nn.Module, name: str) -> None:
        if not isinstance(module, nn.Module):
            raise InputError(f"Policy {name} is a {type(module).__name__}. Give a torch module that returns logits.")
        self.module, self.name = module, name
        later = list(inspect.signature(module.forward).parameters.values())[1:]
        required = [p.name for p in later if p.kind is p.POSITIONAL_OR_KEYWORD and p.default is p.empty]
        self.takes_masks = any(name not in STATE_NAMES for name in required)
        self._state_name = next((p.name for p in later if p.name in STATE_NAMES), None)
        self._state: Any = None
        self.remembers = hasattr(module, "reset") or self._state_name is not None

    def probabilities(self, situations: Situations) -> Floats:
        masks = torch.tensor(situations.masks)
        with self.blamed(situations, 0):
            logits = self._logits(torch.tensor(situations.observations), masks)
        if not isinstance(logits, Tensor) or logits.shape != masks.shape:
            found = f"the shape {tuple(logits.shape)}" if isinstance(logits, Tensor) else f"a {type(logits).__name__}"
            hint = " (a recurrent module must take a parameter `state`)" * isinstance(logits, tuple)
            problem = f"returned {found}, not logits of the shape {tuple(masks.shape)}{hint}"
            raise self.complaint(situations, 0, problem)
        return self.checked(situations, logits.cpu().double().masked_fill(~masks, -torch.inf).softmax(dim=1).numpy())

    def table(self, situations: Situations) -> Floats | None:
        if self.remembers or not self.repeats(first := self.probabilities(situations), self.probabilities(situations)):
            return None
        # Play asks about one situation at a time, and a module may mix the lines of a batch.
        for row in np.unique(np.linspace(0, len(situations) - 1, SPOT_CHECKS, dtype=int)):
            alone = Situations(situations.layout, situations.observations[[row]], situations.masks[[row]])
            if np.abs(self.probabilities(alone) - first[row]).max() > TOLERANCE:
                return None
        return first

    def mark(self, situations: Situations) -> object:
        return self.probabilities(situations).tobytes()

    def for_agent(self) -> Policy:
        shared = {id(weights): weights for weights in self.module.parameters()}  # so that it follows their training
        return ModulePolicy(deepcopy(self.module, shared), self.name)

    def reset(self) -> None:
        self._state = None
        if hasattr(self.module, "reset"):
            self.module.reset()  # type: ignore[operator]

    @torch.no_grad()
    def _logits(self, observations: Tensor, masks: Tensor) -> Any:
        was_training = self.module.training
        like = next(self.module.parameters(), observations)
        inputs = (observations.to(like), masks.to(like.device))[: 1 + self.takes_masks]
        try:
            logits = self.module.eval()(*inputs, **({self._state_name: self._state} if self._state_name else {}))
        finally:
            self.module.train(was_training)
        if self._state_name and isinstance(logits, tuple | list):
            logits, self._state = logits[0], logits[-1]
        return logits


def imitate(
    network: nn.Module, situations: Situations, strategy: Floats, logits: Callable[[], Tensor] | None = None
) -> None:
    """Fit a network to a strategy, softened so that every action is still tried.

    `logits` stands in for a call of the network on the situations. Its answer and the strategy may have a first axis.
    """
    observations, masks = tensors(situations)
    inputs = (observations, masks) if ModulePolicy(network, "").takes_masks else (observations,)
    softened = (1 - IMITATION_SOFTENING) * strategy + IMITATION_SOFTENING * situations.uniform
    target, optimiser = torch.tensor(softened).to(next(network.parameters())), torch.optim.Adam(network.parameters())
    masks = masks.to(target.device)
    for step in range(IMITATION_STEPS):
        optimiser.param_groups[0]["lr"] = IMITATION_RATE * (1 - step / IMITATION_STEPS)
        logs = masked(logits() if logits else network(*inputs), masks).log_softmax(dim=-1)
        descend(optimiser, -(target * logs).sum() / len(situations))


def descend(optimiser: torch.optim.Optimizer, loss: Tensor) -> None:
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


def tensors(situations: Situations) -> tuple[Tensor, Tensor]:
    return torch.from_numpy(situations.observations), torch.from_numpy(situations.masks)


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


@contextmanager
def torch_threads(threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        yield
    finally:
        torch.set_num_threads(before)
