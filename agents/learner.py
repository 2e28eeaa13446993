"""What every learner offers to a training run."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np
import torch

from feedback_games.agents.networks import Arrays, LearnedPolicy, group, load_module, module_arrays, nested
from feedback_games.envs.compiled import Floats
from feedback_games.envs.experience import Arena, Transitions
from feedback_games.envs.fields import Layout, Situations
from feedback_games.envs.parameters import Parameters, count, probability


class Settings(Parameters):
    iterations: int = count(900, "Rounds of playing and learning.", high=10**8)
    batch: int = count(150_000, "Decisions sampled in each round, by all agents together.", low=16, high=4_000_000)
    width: int = count(64, "Units in each of the network's two hidden layers.", high=4096)
    gamma: float = probability(1.0, "A further discount per decision, for other people's environments. Ours need none.")


class Learner(ABC):
    """Trains one policy for each of the arena's roles. Its randomness depends on the seed and iteration alone."""

    Settings: ClassVar[type[Settings]]
    defaults: ClassVar[dict[str, dict[str, Any]]] = {}
    """Other settings by `Arena.kind`. A PettingZoo loop is a hundred times slower than the simulator."""

    def __init__(self, arena: Arena, settings: Any, seed: int) -> None:
        self.arena, self.settings, self.seed = arena, settings, seed

    @abstractmethod
    def iterate(self, iteration: int) -> int:
        """Play and learn for one round. Returns the number of decisions made."""

    @abstractmethod
    def policies(self) -> dict[str, LearnedPolicy]: ...

    @abstractmethod
    def state(self) -> Arrays:
        """All that `restore` needs to carry on."""

    @abstractmethod
    def restore(self, state: Arrays) -> None: ...

    def seeds(self, iteration: int, count: int) -> list[np.random.SeedSequence]:
        return np.random.SeedSequence(self.seed, spawn_key=(iteration,)).spawn(count)


class Student(Protocol):
    """One role's part of a self-play learner. `progress` runs from 0 to 1."""

    def __init__(self, layout: Layout, settings: Any) -> None: ...
    def act(self, situations: Situations, learning: bool, progress: float) -> Floats: ...
    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None: ...
    def policy(self) -> LearnedPolicy: ...
    def state(self) -> Arrays: ...
    def restore(self, state: Arrays) -> None: ...


T = TypeVar("T", bound=Student)


class SelfPlay(Learner, Generic[T]):
    """The roles take turns to explore and learn, so that none adapts to another's random moves."""

    student: type[T]

    def __init__(self, arena: Arena, settings: Any, seed: int) -> None:
        super().__init__(arena, settings, seed)
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self.students = {role: self.student(arena.layout, settings) for role in arena.roles}

    def iterate(self, iteration: int) -> int:
        learning, *playing = self.seeds(iteration, 1 + len(self.students))
        rng = np.random.default_rng(learning)
        progress, share = (iteration + 1) / self.settings.iterations, self.settings.batch // len(self.students)
        for (role, student), seed in zip(self.students.items(), playing, strict=True):
            actors = {r: partial(s.act, learning=r == role, progress=progress) for r, s in self.students.items()}
            batch = self.arena.play(actors, share, seed)[role]
            if len(batch):
                student.learn(batch.discounted(self.settings.gamma), progress, rng)
        return int(share * len(self.students))

    def policies(self) -> dict[str, LearnedPolicy]:
        return {role: student.policy() for role, student in self.students.items()}

    def state(self) -> Arrays:
        return nested({role: student.state() for role, student in self.students.items()})

    def restore(self, state: Arrays) -> None:
        for role, student in self.students.items():
            student.restore(group(state, role))


class Trainable:
    """A student whose whole state is a torch module, `parts`, and its optimiser."""

    parts: torch.nn.Module
    optimiser: torch.optim.Optimizer

    def value_scale(self, batch: Transitions) -> float:
        """A unit for values, fixed by the first batch with a reward: a typical reward times the horizon."""
        scale = self.parts.get_buffer("scale")
        if scale == 0:
            horizon = 1 / max(1 - float(batch.discount.mean()), 1e-3)
            scale += abs(batch.reward.mean()) * horizon + batch.reward.std()
        return float(scale) or 1.0

    def state(self) -> Arrays:
        return nested({"parts": module_arrays(self.parts), "optimiser": optimiser_arrays(self.optimiser)})

    def restore(self, state: Arrays) -> None:
        load_module(self.parts, group(state, "parts"))
        load_optimiser(self.optimiser, group(state, "optimiser"))


@contextmanager
def one_thread() -> Iterator[None]:
    """Small tensors gain nothing from threads, and one thread adds in the same order on any machine."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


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
