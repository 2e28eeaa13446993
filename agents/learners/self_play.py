"""Self-play with one learner for each role."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from feedback_games.agents.learners.base import Learner, OwnNetworkSettings, Settings
from feedback_games.agents.policies.learned import LearnedPolicy
from feedback_games.agents.policies.networks import (
    Arrays,
    descend,
    group,
    load_module,
    load_optimiser,
    masked,
    module_arrays,
    nested,
    optimiser_arrays,
)
from feedback_games.envs.batch.compiled import Floats, compiled
from feedback_games.envs.batch.experience import Actor, Arena, Transitions
from feedback_games.envs.core.fields import Layout, Situations
from feedback_games.envs.core.parameters import amount, count, with_default

CHUNK = 8192  # situations that a network gets at once, so that a large game's stay in the processor's cache
MIN_ENDING = 1e-3  # caps the horizon at 1000 decisions, for a batch in which hardly any game ends


class RoleLearner(Protocol):
    """One role's part of a self-play learner. `progress` runs from 0 to 1."""

    def __init__(self, layout: Layout, settings: Any) -> None: ...
    def act(self, situations: Situations, learning: bool, progress: float) -> Floats: ...
    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None: ...
    def policy(self) -> LearnedPolicy: ...
    def state(self) -> Arrays: ...
    def restore(self, state: Arrays) -> None: ...


T = TypeVar("T", bound=RoleLearner)


class SelfPlay(Learner, Generic[T]):
    """The roles take turns to explore and learn, so that none adapts to another's random moves."""

    role_learner: type[T]

    def __init__(self, arena: Arena, settings: Any, seed: int) -> None:
        super().__init__(arena, settings, seed)
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self.by_role = {role: self.role_learner(arena.layout, settings) for role in arena.roles}

    def iterate(self, iteration: int) -> int:
        learning, *playing = self.seeds(iteration, 1 + len(self.by_role))
        rng = np.random.default_rng(learning)
        progress, share = (iteration + 1) / self.settings.iterations, self.settings.batch // len(self.by_role)
        for (role, role_learner), seed in zip(self.by_role.items(), playing, strict=True):
            actors = {r: partial(s.act, learning=r == role, progress=progress) for r, s in self.by_role.items()}
            batch = self.arena.play(actors, share, seed)[role]
            if len(batch):
                role_learner.learn(batch.discounted(self.settings.gamma), progress, rng)
        return int(share * len(self.by_role))

    def policies(self) -> dict[str, LearnedPolicy]:
        return {role: role_learner.policy() for role, role_learner in self.by_role.items()}

    def _partner_actors(self, iteration: int) -> dict[str, Actor]:
        progress = (iteration + 1) / self.settings.iterations
        return {role: partial(own.act, learning=False, progress=progress) for role, own in self.by_role.items()}

    def state(self) -> Arrays:
        return nested({role: role_learner.state() for role, role_learner in self.by_role.items()})

    def restore(self, state: Arrays) -> None:
        for role, role_learner in self.by_role.items():
            role_learner.restore(group(state, role))


class Trainable:
    """A role_learner whose whole state is a torch module, `parts`, and its optimiser."""

    parts: torch.nn.Module
    optimiser: torch.optim.Optimizer

    def state(self) -> Arrays:
        return nested({"parts": module_arrays(self.parts), "optimiser": optimiser_arrays(self.optimiser)})

    def restore(self, state: Arrays) -> None:
        load_module(self.parts, group(state, "parts"))
        load_optimiser(self.optimiser, group(state, "optimiser"))


class NetworkRole(Trainable):
    """A role learner whose policy is one network, trained with Adam at a falling rate."""

    def __init__(self, layout: Layout, settings: Any, policy: nn.Module, parts: Mapping[str, nn.Module]) -> None:
        self.layout, self.settings, self._policy = layout, settings, policy
        self.parts = nn.ModuleDict(parts)
        self.parts.register_buffer("scale", torch.zeros(()))
        self.optimiser = torch.optim.Adam(self.parts.parameters(), settings.rate, fused=True)
        self._answers: dict[nn.Module, tuple[Situations, Floats]] = {}

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        return self.answers(self._policy, situations, _softmax)

    def answers(self, network: nn.Module, situations: Situations, read: Callable[[Tensor, Tensor], Tensor]) -> Floats:
        """What `read` makes of a network's outputs and the masks. It is kept until the next gradient step."""
        if network not in self._answers or self._answers[network][0] is not situations:
            found = np.empty(situations.masks.shape)
            with torch.no_grad():
                for seen, masks, out in zip(
                    *(x.split(CHUNK) for x in (*tensors(situations), torch.from_numpy(found))), strict=True
                ):
                    out.copy_(read(network(seen), masks))
            self._answers[network] = (situations, found)
        return self._answers[network][1]

    def descend(self, loss: Tensor) -> None:
        self._answers.clear()
        descend(self.optimiser, loss)

    def policy(self) -> LearnedPolicy:
        return LearnedPolicy(self.layout, self._policy)

    def slow_down(self, progress: float) -> None:
        self.optimiser.param_groups[0]["lr"] = self.settings.rate * self.settings.rate_fall**progress

    def value_scale(self, batch: Transitions) -> float:
        """A unit for values, fixed by the first batch with a reward: a typical reward times the horizon."""
        scale = self.parts.get_buffer("scale")
        if scale == 0:
            horizon = 1 / max(1 - float(batch.discount.mean()), MIN_ENDING)
            scale += abs(batch.reward.mean()) * horizon + batch.reward.std()
        return float(scale) or 1.0


class NetworkSettings(OwnNetworkSettings):
    iterations: int = with_default(Settings, "iterations", 400)
    batch: int = with_default(Settings, "batch", 40_000)
    rate: float = amount(0.003, "Adam's step size at first.", 1e-9, 1)
    rate_fall: float = amount(0.1, "The share of it that is left at the end.", 1e-9, 1)
    epochs: int = count(4, "Gradient steps on each batch.")


# By `Arena.kind`. Play through PettingZoo's loop is slow, so its batches are small.
NETWORK_DEFAULTS: dict[str, dict[str, Any]] = {
    "loop": {"iterations": 300, "batch": 2048},
    "market": {"batch": 100_000},
    "marketplace": {"batch": 100_000},
}


def _softmax(logits: Tensor, masks: Tensor) -> Tensor:
    return masked(logits, masks).double().softmax(dim=1)


@compiled
def mixed(one: Floats, other: Floats, share: float) -> Floats:
    """Mostly one strategy, with a share of another. NumPy would make three passes."""
    return (1 - share) * one + share * other


def tensors(situations: Situations) -> tuple[Tensor, Tensor]:
    return torch.from_numpy(situations.observations), torch.from_numpy(situations.masks)
