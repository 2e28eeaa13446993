"""What every learner offers to a training run."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
import torch
from pydantic import PlainSerializer
from torch import nn

from feedback_games.agents import saving
from feedback_games.agents.policies.base import Player
from feedback_games.agents.policies.networks import Arrays, imitate, new_network, own_network, torch_threads
from feedback_games.agents.policies.specs import as_policy
from feedback_games.agents.seats.sealed_arena import SealedArena
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Arena, Transitions
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.parameters import Parameters, amount, count, option, probability
from feedback_games.envs.core.user_files import without_code

# With the setting `noise`, a learner's own temperature or bonuses fade at this rate over the run. They are gone after
# two thirds of it, which leaves the last third to settle at the given noise.
NOISE_FADING = 1.5
MIN_BATCH = 16
T = TypeVar("T")
Code = Annotated[T, PlainSerializer(without_code)]  # a setting that may hold code, which a run stores by name


class Settings(Parameters):
    iterations: int = count(900, "Rounds of playing and learning.", high=10**8)
    batch: int = count(150_000, "Decisions in each round, by all agents together.", low=MIN_BATCH, high=4_000_000)
    width: int = count(64, "Units in each of the network's two hidden layers.", high=4096)
    gamma: float = probability(1.0, "A further discount per decision, for other people's environments. Ours need none.")


class OwnNetworkSettings(Settings):
    network: Code[Any] = option(None, "Makes a torch module from the numbers of inputs and outputs, in place of ours.")

    def new_network(self, inputs: int, outputs: int) -> nn.Module:
        if self.network is None:
            return new_network(inputs, self.width, outputs)
        return own_network(self.network, inputs, outputs)


def noise_setting() -> Any:
    return amount(None, "End at logit play of this temperature, in units of payoff.", 1e-9)


class Learner(ABC):
    """Trains a policy for each of `arena.roles`. Ours and users' subclass it alike: see docs/how-to/learners.md.

    Args:
        arena: Plays given action probabilities, and returns each learning role's transitions.
        settings: An instance of the class's `Settings`, with the user's choices applied.
        seed: The run's seed, from which `seeds` derives those of each round.
    """

    Settings: ClassVar[type[Settings]] = Settings
    defaults: ClassVar[dict[str, dict[str, Any]]] = {}
    """Other settings by the kind of arena: "tables", "stationary", "population", "mean field" or "loop".

    Those under "start" or "start in KIND" are for a run from a given strategy. "random start" replaces them for one
    from a random strategy.
    """
    attempts: ClassVar[Sequence[Mapping[str, Any]]] = ({},)
    """Other settings for each fresh attempt at a given gap, shortest first."""
    _needs_cpu: ClassVar[bool] = False  # whether it would ignore another `arena.device`
    _spare_batches: ClassVar[int] = 0  # that it plays for each role before its first iteration
    _loadable: Sequence[str] = ()  # the attributes that it has when it is new

    def __init__(self, arena: Arena, settings: Any, seed: int) -> None:
        self.arena, self.settings, self.seed = arena, settings, seed

    @classmethod
    def _seeds_at_once(cls, arena: SealedArena, settings: Any) -> int | None:
        """How many it should get as arguments, if it takes several. `policies` then takes a seed's place among them.

        Such a learner draws none of PyTorch's shared random numbers as it iterates, so threads may run several.
        """
        return None

    @classmethod
    def _seated(cls, arena: SealedArena, settings: Any, *seeds: int) -> Self:
        learner = cls(arena, settings, *seeds)
        learner._loadable = saving.attribute_names(learner)
        return learner

    def _obstacle_to_resuming(self) -> str | None:
        """A learner with its own `restore` answers for that itself."""
        by_default = type(self).restore is Learner.restore
        return saving.obstacle_to_loading(self, self.state(), self._loadable) if by_default else None

    @abstractmethod
    def iterate(self, iteration: int) -> int | None:
        """Play and learn for one round. If it also plays outside the arena, it returns all its decisions together.

        Args:
            iteration: The round's number, from 0 up to `settings.iterations - 1`.
        """

    @abstractmethod
    def policies(self) -> Mapping[str, Any]:
        """By role: a torch module that returns logits, or any other policy."""

    def play(self, iteration: int) -> dict[str, Transitions]:
        """A batch of play by the present policies, with the same memory and draws as when they are scored.

        Args:
            iteration: The round's number, which picks the seed. The same number gives the same random draws.
        """
        policies: Any = Learner._partner_actors(self, iteration)  # a sealed arena takes these as well as actors
        batches = self.arena.play(policies, self.settings.batch, self.seeds(iteration, 1)[0])
        return {role: batch.discounted(self.settings.gamma) for role, batch in batches.items()}

    def log(self, name: str, value: Any) -> None:
        """Add to the curve `learner/NAME` in TensorBoard. A point is the mean of the values since the last.

        Args:
            name: Such as "loss" or "buyer/entropy".
            value: A number, or a tensor of one. A tensor is not read until a point is due, so a device needn't wait.
        """
        if np.prod(np.shape(value)) != 1 or isinstance(value, str | None):
            raise InputError(f"{type(self).__name__} logged {name} as no single number. Give one, such as a mean.")
        if isinstance(self.arena, SealedArena):  # a deviator, which a market trains to score play, has no curves
            self.arena.meter.log(name, value)

    def _partner_actors(self, iteration: int) -> Mapping[str, Player]:
        """How its roles play while another role's learner learns. By default they follow `policies`."""
        return {role: as_policy(policy, role) for role, policy in self.policies().items()}

    def state(self) -> Arrays:
        """All that `restore` needs. By default the modules, optimisers, arrays and numbers that it holds."""
        return saving.attribute_arrays(self)

    def restore(self, state: Arrays) -> None:
        """Go on from a checkpoint.

        Args:
            state: The arrays that the method `state` gave.
        """
        saving.load_attributes(self, state)

    def start_from(self, role: str, situations: Situations, strategy: Floats) -> None:
        """Begin near a given strategy, in place of uniform play. By default it fits the role's module to it.

        Args:
            role: The one of `arena.roles` whose policy to set.
            situations: The observations and action masks at which the strategy is given.
            strategy: Probabilities by [situation, action].
        """
        module = self.policies()[role]
        # A policy that is made anew for each call is only a copy of what learns.
        if not isinstance(module, nn.Module) or module is not self.policies()[role] or as_policy(module).remembers:
            raise InputError(
                f"{type(self).__name__} can't begin from a given strategy. Choose mmd, ppo or sb3-ppo, or in a learner "
                "of your own, define start_from."
            )
        imitate(module, situations, strategy)

    def seeds(self, iteration: int, count: int) -> list[np.random.SeedSequence]:
        """Independent seeds that depend only on the run's seed and the round, so a resumed run draws the same.

        Args:
            iteration: The round's number.
            count: How many to give. The first is the one that `play` uses.
        """
        return np.random.SeedSequence(self.seed, spawn_key=(iteration,)).spawn(count)


def one_thread() -> AbstractContextManager[None]:
    """Small tensors gain nothing from threads, and one thread adds in the same order on any machine."""
    return torch_threads(1)


@contextmanager
def seeded_torch(*entropy: int) -> Iterator[None]:
    """PyTorch's random numbers follow from the run, and are the caller's own again afterwards."""
    gpus = range(torch.cuda.device_count() * torch.cuda.is_initialized())
    with torch.random.fork_rng(devices=gpus), one_thread():
        for generator in (torch.default_generator, *torch.cuda.default_generators):
            generator.manual_seed(int(np.random.SeedSequence(entropy).generate_state(1)[0]))
        yield
