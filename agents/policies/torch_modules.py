"""Torch modules as policies."""

import inspect
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from feedback_games.agents.policies.base import TOLERANCE, Policy, same_answers
from feedback_games.agents.policies.learned import LearnedPolicy, TrainedPolicy
from feedback_games.agents.policies.networks import STATE_NAMES, takes_masks
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations

SPOT_CHECKS = 8


def model_policy(model: Any, name: str) -> Policy:
    if isinstance(model, LearnedPolicy):
        return TrainedPolicy(model, name)
    if hasattr(model, "predict"):
        from feedback_games.agents.policies.sb3 import SB3Policy  # only now is the library worth its import

        return SB3Policy(model, name)
    if not isinstance(model, nn.Module):
        raise InputError(f"Policy {name} is a {type(model).__name__}. Give a torch module that returns logits.")
    return ModulePolicy(model, name)


class ModulePolicy(Policy):
    """A module from a batch of observations, and masks if it takes them, to logits. Illegal ones are ignored.

    A recurrent one also takes its `state`, which is None at first, and returns the logits and its next state.
    """

    def __init__(self, module: nn.Module, name: str) -> None:
        self.module, self.name = module, name
        later = list(inspect.signature(module.forward).parameters.values())[1:]
        self._state_name = next((p.name for p in later if p.name in STATE_NAMES), None)
        self._state: Any = None
        self.remembers = hasattr(module, "reset") or self._state_name is not None
        self._takes_masks = takes_masks(module)

    def probabilities(self, situations: Situations) -> Floats:
        masks = torch.tensor(situations.masks)
        with self.blamed(situations, 0):
            logits = self._logits(torch.tensor(situations.observations), masks)
        if not isinstance(logits, Tensor) or logits.shape != masks.shape:
            found = f"the shape {tuple(logits.shape)}" if isinstance(logits, Tensor) else f"a {type(logits).__name__}"
            hint = " (a recurrent module must take a parameter `state`)" * isinstance(logits, tuple)
            problem = f"returned {found}, not logits of the shape {tuple(masks.shape)}{hint}"
            raise self.complaint(situations, 0, problem)
        return self.checked(situations, logits.double().masked_fill(~masks, -torch.inf).softmax(dim=1).numpy())

    def table(self, situations: Situations) -> Floats | None:
        if self.remembers:
            return None
        first, second = self.probabilities(situations), self.probabilities(situations)
        self.jitters |= not np.array_equal(first, second)
        if not same_answers(first, second):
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
        if not self.remembers:
            return self
        shared = {id(weights): weights for weights in self.module.parameters()}  # so that it follows their training
        return ModulePolicy(deepcopy(self.module, shared), self.name)

    def reset(self) -> None:
        self._state = None
        if hasattr(self.module, "reset"):
            self.module.reset()  # type: ignore[operator]

    def _logits(self, observations: Tensor, masks: Tensor) -> Any:
        was_training = self.module.training
        like = next(self.module.parameters(), observations)
        inputs = (observations.to(like), masks.to(like.device))[: 1 + self._takes_masks]
        try:
            with torch.no_grad():
                logits = self.module.eval()(*inputs, **({self._state_name: self._state} if self._state_name else {}))
            if self._state_name and isinstance(logits, tuple | list):
                logits, self._state = logits[0], logits[-1]
        finally:
            self.module.train(was_training)
        return logits.cpu() if isinstance(logits, Tensor) else logits
