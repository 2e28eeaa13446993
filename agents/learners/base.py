"""What every learner offers to a training run."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import torch

from feedback_games.agents.policies.learned import LearnedPolicy
from feedback_games.agents.policies.networks import Arrays
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Arena
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.parameters import Parameters, count, probability


class Settings(Parameters):
    iterations: int = count(900, "Rounds of playing and learning.", high=10**8)
    batch: int = count(150_000, "Decisions sampled in each round, by all agents together.", low=16, high=4_000_000)
    width: int = count(64, "Units in each of the network's two hidden layers.", high=4096)
    gamma: float = probability(1.0, "A further discount per decision, for other people's environments. Ours need none.")


class Learner(ABC):
    """Trains one policy for each of the arena's roles. Its randomness depends on the seed and iteration alone."""

    Settings: ClassVar[type[Settings]]
    defaults: ClassVar[dict[str, dict[str, Any]]] = {}
    """Other settings by `Arena.kind`, and under "start" for a run from a given strategy."""
    _builds_seats: ClassVar[bool] = False  # Stable-Baselines3 plays in seats, which are built from the unsealed arena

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

    def start_from(self, role: str, situations: Situations, strategy: Floats) -> None:
        """Begin near a given strategy, in place of uniform play."""
        raise InputError(f"{type(self).__name__} can't begin from a given strategy. Choose mmd, ppo or sb3-ppo.")

    def seeds(self, iteration: int, count: int) -> list[np.random.SeedSequence]:
        return np.random.SeedSequence(self.seed, spawn_key=(iteration,)).spawn(count)


@contextmanager
def one_thread() -> Iterator[None]:
    """Small tensors gain nothing from threads, and one thread adds in the same order on any machine."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
