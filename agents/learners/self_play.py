"""Self-play with one learner for each role."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from feedback_games.agents.learners.base import Learner
from feedback_games.agents.policies.stored import LearnedPolicy
from feedback_games.agents.saving import Checkpointed
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Actor, Arena, Transitions
from feedback_games.envs.core.fields import Layout, Situations


class RoleLearner(Checkpointed, ABC):
    """One role's part of a self-play learner. Adam trains its networks, and `progress` runs from 0 to 1."""

    def __init__(self, layout: Layout, settings: Any, rate: float, **networks: nn.Module) -> None:
        self.layout, self.settings, self._parts = layout, settings, nn.ModuleDict(networks)
        self.optimiser = torch.optim.Adam(self._parts.parameters(), rate, fused=True)
        self.saved: dict[str, Any] = {"parts": self._parts, "optimiser": self.optimiser}

    def buffer(self, name: str, tensor: Tensor) -> Tensor:
        """A tensor that checkpoints hold beside the networks. Change it only in place."""
        self._parts.register_buffer(name, tensor)
        return tensor

    @abstractmethod
    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        """Its action probabilities in training. `learning` says whether it is this role's turn to learn."""

    @abstractmethod
    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> dict[str, Tensor]:
        """Returns its losses by name."""

    @abstractmethod
    def policy(self) -> LearnedPolicy: ...


T = TypeVar("T", bound=RoleLearner)


class SelfPlay(Checkpointed, Learner, Generic[T]):
    """The roles take turns to explore and learn, so that none adapts to another's random moves."""

    role_learner: Callable[[Layout, Any], T]
    _needs_cpu = True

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
            losses = role_learner.learn(batch.discounted(self.settings.gamma), progress, rng) if len(batch) else {}
            for name, loss in losses.items():
                self.log(f"{role}/{name}", loss)

    def policies(self) -> dict[str, LearnedPolicy]:
        return {role: role_learner.policy() for role, role_learner in self.by_role.items()}

    def _partner_actors(self, iteration: int) -> dict[str, Actor]:
        progress = (iteration + 1) / self.settings.iterations
        return {role: partial(own.act, learning=False, progress=progress) for role, own in self.by_role.items()}
