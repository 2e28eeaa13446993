"""Torch modules and Stable-Baselines3 models as policies."""

import inspect
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from feedback_games.agents.networks import LearnedPolicy
from feedback_games.agents.policy import Policy, first_legal
from feedback_games.envs.compiled import Floats
from feedback_games.envs.errors import InputError
from feedback_games.envs.fields import Situations


def model_policy(model: Any, name: str) -> Policy:
    if isinstance(model, LearnedPolicy):
        return TrainedPolicy(model, name)
    if hasattr(model, "predict"):
        return SB3Policy(model, name)
    if not isinstance(model, nn.Module):
        raise InputError(f"Policy {name} is a {type(model).__name__}. Give a torch module that returns logits.")
    return ModulePolicy(model, name)


class TrainedPolicy(Policy):
    def __init__(self, learned: LearnedPolicy, name: str) -> None:
        self.learned, self.name = learned, name

    def probabilities(self, situations: Situations) -> Floats:
        if not self.learned.layout.slots.keys() & situations.layout.slots.keys() - {"stage"} or not (
            self.learned.layout.action_index.keys() & situations.layout.action_index.keys()
        ):
            raise InputError(f"Policy {self.name} was trained on a game with other observations and actions.")
        return self.checked(situations, self.learned.probabilities(situations))


class ModulePolicy(Policy):
    """A module from a batch of observations, and masks if it takes them, to logits. Illegal ones are ignored."""

    def __init__(self, module: nn.Module, name: str) -> None:
        self.module, self.name = module, name
        self.remembers = hasattr(module, "reset")
        required = [p for p in inspect.signature(module.forward).parameters.values() if p.default is p.empty]
        self._takes_masks = sum(p.kind is p.POSITIONAL_OR_KEYWORD for p in required) > 1

    def probabilities(self, situations: Situations) -> Floats:
        masks = torch.tensor(situations.masks)
        with self.blamed(situations, 0):
            logits = self._logits(torch.tensor(situations.observations), masks)
        if not isinstance(logits, Tensor) or logits.shape != masks.shape:
            found = f"the shape {tuple(logits.shape)}" if isinstance(logits, Tensor) else f"a {type(logits).__name__}"
            raise self.complaint(situations, 0, f"returned {found}, not logits of the shape {tuple(masks.shape)}")
        return self.checked(situations, logits.double().masked_fill(~masks, -torch.inf).softmax(dim=1).numpy())

    def table(self, situations: Situations) -> Floats | None:
        if self.remembers:
            return None
        first = self.probabilities(situations)
        return first if np.array_equal(first, self.probabilities(situations)) else None

    def for_agent(self) -> Policy:
        return ModulePolicy(deepcopy(self.module), self.name) if self.remembers else self

    def reset(self) -> None:
        if self.remembers:
            self.module.reset()  # type: ignore[operator]

    def _logits(self, observations: Tensor, masks: Tensor) -> Any:
        was_training = self.module.training
        like = next(self.module.parameters(), observations)
        inputs = (observations.to(like), masks.to(like.device))[: 1 + self._takes_masks]
        try:
            with torch.no_grad():
                logits = self.module.eval()(*inputs)
        finally:
            self.module.train(was_training)
        return logits.cpu() if isinstance(logits, Tensor) else logits


class SB3Policy(Policy):
    """A model's action probabilities. One trained without masks has its illegal actions mapped as in training."""

    def __init__(self, model: Any, name: str) -> None:
        self.network, self.name = getattr(model, "policy", model), name
        if hasattr(self.network, "lstm_actor"):
            raise InputError(
                f"Policy {name} is recurrent. Wrap it in an object that keeps its state, with __call__ and reset."
            )

    def probabilities(self, situations: Situations) -> Floats:
        with self.blamed(situations, 0), torch.no_grad():
            chances = self._unmapped(situations)
        if chances.shape != situations.masks.shape:
            raise self.complaint(situations, 0, f"has {chances.shape[1]} actions, not {situations.masks.shape[1]}")
        rows, mapped = np.arange(len(chances)), np.zeros(chances.shape)
        for action in range(chances.shape[1]):
            mapped[rows, first_legal(np.full(len(rows), action), situations.masks)] += chances[:, action]
        return self.checked(situations, mapped)

    def _unmapped(self, situations: Situations) -> Floats:
        network = self.network
        network.set_training_mode(False)
        inputs: Any = situations.observations
        if hasattr(network.observation_space, "spaces"):  # trained on the AEC environment's Dict
            inputs = {"observation": inputs, "action_mask": situations.masks.astype(np.int8)}
        if not hasattr(network, "get_distribution"):  # a Q-learner is greedy
            return np.asarray(np.eye(network.action_space.n)[network.predict(inputs, deterministic=True)[0]])
        takes_masks = "action_masks" in inspect.signature(network.get_distribution).parameters
        masks = {"action_masks": situations.masks} if takes_masks else {}
        distribution = network.get_distribution(network.obs_to_tensor(inputs)[0], **masks).distribution
        return np.asarray(distribution.probs.double().cpu().numpy())
