"""The policy interface: what can take a seat, and how its answers are checked."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Actor
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.user_files import explain

TOLERANCE = 1e-4  # on the sum of probabilities, which float32 arithmetic leaves slightly off
ROUNDING = 1e-5  # on one probability: answers this close are the same, and this little below 0 is 0


def same_answers(one: Floats, other: Floats) -> bool:
    return bool(np.abs(one - other).max(initial=0) <= ROUNDING)


def first_legal(actions: NDArray[np.integer[Any]], masks: NDArray[np.bool_]) -> NDArray[np.integer[Any]]:
    """The mapping for learners without masks: an illegal action becomes the first legal one."""
    return np.where(masks[np.arange(len(masks)), actions], actions, masks.argmax(axis=1))


class Policy(ABC):
    """Chooses actions for a role. `name` appears in reports and in messages about its answers."""

    name = "policy"
    remembers = False
    jitters = False  # whether its answers were seen to vary by rounding, so that no digest of them lasts
    warnings: Sequence[str] = ()  # about where it came from, which results that it plays in repeat
    self_contained = False  # whether it holds none of the user's code, so that a result can carry it

    @abstractmethod
    def probabilities(self, situations: Situations) -> Floats:
        """Action probabilities, one line a situation."""

    def table(self, situations: Situations) -> Floats | None:
        """The policy's whole strategy, or None if it keeps memory or only shows sampled actions."""
        return self.probabilities(situations)

    def mark(self, situations: Situations) -> object:
        """A cheap value that changes whenever the strategy does, as when a network trains on."""
        return None

    def unfamiliar(self, situations: Situations) -> NDArray[np.bool_]:
        """The situations that its own game didn't have, in which a trained policy can only guess."""
        return np.zeros(len(situations), bool)

    def adapted(self) -> "Policy":
        """The policy with some answer everywhere, as a start for learners or a solver under other rules."""
        return self

    def for_agent(self) -> "Policy":
        """The policy as one agent holds it, with a memory of its own."""
        return self

    def for_episode(self, rng: np.random.Generator) -> "Policy":
        """The policy that its role follows in the next episode."""
        return self

    def reset(self) -> None:  # noqa: B027
        """Forget the last episode."""

    def complaint(self, situations: Situations, row: int, problem: str) -> InputError:
        return InputError(
            f"Policy {self.name} {problem}, in the situation ({situations.label(row)}). "
            f"The legal actions there are {', '.join(situations.legal(row))}."
        )

    @contextmanager
    def blamed(self, situations: Situations, row: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise self.complaint(situations, row, f"raised {explain(error)}") from error

    def checked(self, situations: Situations, answer: Floats, first_row: int = 0) -> Floats:
        """Probabilities for the rows from `first_row` on, once they are known to be distributions."""
        masks = situations.masks[first_row : first_row + len(answer)]
        problems = {
            "returned NaN or infinity": ~np.isfinite(answer).all(axis=1),
            "returned a negative probability": (answer < -ROUNDING).any(axis=1),
            "put weight on an illegal action": ((answer > ROUNDING) & ~masks).any(axis=1),
            "returned probabilities that don't sum to 1": np.abs(answer.sum(axis=1) - 1) > TOLERANCE,
        }
        for problem, rows in problems.items():
            if rows.any():
                row = int(rows.argmax())
                given = {a: p for a, p in zip(situations.layout.actions, answer[row].tolist(), strict=True) if p}
                raise self.complaint(situations, first_row + row, f"{problem}, {given}")
        answer = np.maximum(answer, 0) * masks
        return np.asarray(answer / answer.sum(axis=1, keepdims=True))


Player = Actor | Policy
"""What plays a learning role in training. Only a policy can keep memory, or draw once an episode."""


class Uniform(Policy):
    name = "uniform"

    def probabilities(self, situations: Situations) -> Floats:
        return situations.uniform


class Tabulated(Policy):
    """A strategy that is already laid out over one game's situations."""

    def __init__(self, strategy: Floats) -> None:
        self.strategy = strategy

    def probabilities(self, situations: Situations) -> Floats:
        return self.strategy


class Numbered(Policy):
    """An array of probabilities, with a line for each of `Situations.numbers` and a column for each action."""

    def __init__(self, chances: Floats, name: str) -> None:
        self.chances, self.name = chances, name

    def probabilities(self, situations: Situations) -> Floats:
        if situations.numbers is None:
            raise InputError(f"Policy {self.name} is an array, and here situations have no numbers. Give a function.")
        if self.chances.shape != situations.masks.shape:
            raise InputError(
                f"Policy {self.name} is an array of the shape {self.chances.shape}. Give it a line for each of the "
                f"role's information sets and a column for each action, which is {situations.masks.shape}."
            )
        return self.checked(situations, np.asarray(self.chances, float))

    def mark(self, situations: Situations) -> object:
        return self.chances.tobytes()


class Acting(Policy):
    """A learner's actor, which is a function from situations to probabilities."""

    def __init__(self, actor: Actor) -> None:
        self.actor = actor

    def probabilities(self, situations: Situations) -> Floats:
        return self.actor(situations)


def policy_of(player: Player) -> Policy:
    return player if isinstance(player, Policy) else Acting(player)


class Carried(Policy):
    """One game's strategy in another with the same actions. In a new situation it takes the first legal one."""

    def __init__(self, situations: Situations, strategy: Floats) -> None:
        self.situations, self.strategy = situations, strategy

    def probabilities(self, situations: Situations) -> Floats:
        known = {self.situations.label(row): line for row, line in enumerate(self.strategy)}
        first = np.eye(situations.masks.shape[1])[situations.masks.argmax(axis=1)]
        return np.array([known.get(situations.label(row), line) for row, line in enumerate(first)])
