"""Self-play with one learner for each role."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from feedback_games.agents.learners.base import Learner, OwnNetworkSettings
from feedback_games.agents.policies.networks import descend, masked, tensors
from feedback_games.agents.policies.stored import LearnedPolicy
from feedback_games.agents.saving import Checkpointed
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Actor, Arena, Transitions
from feedback_games.envs.core.fields import Layout, Situations
from feedback_games.envs.core.parameters import amount, count

CHUNK = 8192  # situations that a network gets at once, so that a large game's stay in the processor's cache
MIN_ENDING = 1e-3  # caps the horizon at 1000 decisions, for a batch in which hardly any game ends


class RoleLearner(Checkpointed, ABC):
    """One role's part of a self-play learner. Adam trains its networks, and `progress` runs from 0 to 1."""

    def __init__(self, layout: Layout, settings: Any, rate: float, **networks: nn.Module) -> None:
        self.layout, self.settings, self._parts = layout, settings, nn.ModuleDict(networks)
        self.optimiser = torch.optim.Adam(self._parts.parameters(), rate, fused=True)
        self.saved: dict[str, Any] = {"parts": self._parts, "optimiser": self.optimiser}

    def buffer(self, name: str, tensor: Tensor, saved: bool = True) -> Tensor:
        """A tensor that checkpoints hold beside the networks. Change it only in place."""
        self._parts.register_buffer(name, tensor, persistent=saved)
        return tensor

    @abstractmethod
    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        """Its action probabilities in training. `learning` says whether it is this role's turn to learn."""

    @abstractmethod
    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None: ...

    @abstractmethod
    def policy(self) -> LearnedPolicy: ...


T = TypeVar("T", bound=RoleLearner)


class SelfPlay(Checkpointed, Learner, Generic[T]):
    """The roles take turns to explore and learn, so that none adapts to another's random moves."""

    role_learner: Callable[[Layout, Any], T]

    def __init__(self, arena: Arena, settings: Any, seed: int) -> None:
        super().__init__(arena, settings, seed)
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self.saved = self.by_role = {role: self.role_learner(arena.layout, settings) for role in arena.roles}

    def iterate(self, iteration: int) -> None:
        learning, *playing = self.seeds(iteration, 1 + len(self.by_role))
        rng = np.random.default_rng(learning)
        progress, share = (iteration + 1) / self.settings.iterations, self.settings.batch // len(self.by_role)
        for (role, role_learner), seed in zip(self.by_role.items(), playing, strict=True):
            exploring = {role: partial(role_learner.act, learning=True, progress=progress)}
            batch = self.arena.play(self._partner_actors(iteration) | exploring, share, seed)[role]
            if len(batch):
                role_learner.learn(batch.discounted(self.settings.gamma), progress, rng)

    def policies(self) -> dict[str, LearnedPolicy]:
        return {role: role_learner.policy() for role, role_learner in self.by_role.items()}

    def _partner_actors(self, iteration: int) -> dict[str, Actor]:
        progress = (iteration + 1) / self.settings.iterations
        return {role: partial(own.act, learning=False, progress=progress) for role, own in self.by_role.items()}


class NetworkSettings(OwnNetworkSettings):
    rate: float = amount(0.003, "Adam's step size at first.", 1e-9, 1)
    rate_fall: float = amount(0.1, "The share of it that is left at the end.", 1e-9, 1)
    epochs: int = count(4, "Gradient steps on each batch.")


class NetworkRole(RoleLearner):
    """A role learner whose policy is one network, the `actor`, trained at a falling rate."""

    actor: nn.Module

    def __init__(self, layout: Layout, settings: NetworkSettings, **networks: nn.Module) -> None:
        super().__init__(layout, settings, settings.rate, **networks)
        self._scale = self.buffer("scale", torch.zeros(()))
        self._answers: dict[nn.Module, tuple[Situations, Floats]] = {}

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        return self.answers(self.actor, situations, lambda logits, masks: masked(logits, masks).double().softmax(dim=1))

    @torch.no_grad()
    def answers(self, network: nn.Module, situations: Situations, read: Callable[[Tensor, Tensor], Tensor]) -> Floats:
        """What `read` makes of a network's outputs and the masks. It is kept until the next gradient step."""
        if network not in self._answers or self._answers[network][0] is not situations:
            (seen, masks), found = tensors(situations), np.empty(situations.masks.shape)
            for rows in (slice(start, start + CHUNK) for start in range(0, len(situations), CHUNK)):
                found[rows] = read(network(seen[rows]), masks[rows]).numpy()
            self._answers[network] = (situations, found)
        return self._answers[network][1]

    def descend(self, loss: Tensor, progress: float) -> None:
        self._answers.clear()
        self.optimiser.param_groups[0]["lr"] = self.settings.rate * self.settings.rate_fall**progress
        descend(self.optimiser, loss)

    def policy(self) -> LearnedPolicy:
        return LearnedPolicy(self.layout, self.actor)

    def value_scale(self, batch: Transitions) -> float:
        """A unit for values, fixed by the first batch with a reward: a typical reward times the horizon."""
        if self._scale == 0:
            horizon = 1 / max(1 - float(batch.discount.mean()), MIN_ENDING)
            self._scale += abs(batch.reward.mean()) * horizon + batch.reward.std()
        return float(self._scale) or 1.0
