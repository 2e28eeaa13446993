"""The networks of independent runs as one module, with a first axis for the run."""

from collections.abc import Sequence
from copy import deepcopy

import torch
from torch import Tensor, nn

from feedback_games.agents.policies.networks import is_perceptron


class Stack(nn.Module):
    """From inputs by [run, situation, input] to outputs by [run, output, situation]. The runs may share their inputs.

    Perceptrons run in one batched product for each layer. Any other network must come alone.
    """

    def __init__(self, networks: Sequence[nn.Module]) -> None:
        super().__init__()
        self.network, self._runs, self._batched = deepcopy(networks[0]), len(networks), is_perceptron(networks[0])
        if self._batched:
            for stacked, *own in zip(self.parameters(), *(network.parameters() for network in networks), strict=True):
                stacked.data = torch.stack(own).detach()

    def forward(self, inputs: Tensor) -> Tensor:
        if not self._batched:
            outputs: Tensor = self.network(inputs[0]).T[None]
            return outputs
        hidden = inputs.mT.expand(self._runs, -1, -1)
        for layer in self.network.children():
            hidden = layer.bias[..., None].baddbmm(layer.weight, hidden) if type(layer) is nn.Linear else hidden.tanh_()
        return hidden

    def of_run(self, run: int) -> nn.Module:
        """A copy of one run's network, on the CPU."""
        own = {id(each): nn.Parameter(each[run].detach().clone()) for each in self.parameters() if self._batched}
        return deepcopy(self.network, own).cpu()
