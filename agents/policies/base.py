"""The policy interface, with the checks of its answers, and the policies that only hold arrays or other policies."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Actor
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations, View
from feedback_games.envs.core.user_files import explain

TOLERANCE = 1e-4  # on the sum of probabilities, which float32 arithmetic leaves slightly off
ROUNDING = 1e-5  # on one probability: answers this close are the same, and this little below 0 is 0


def first_legal(actions: NDArray[np.integer[Any]], masks: NDArray[np.bool_]) -> NDArray[np.integer[Any]]:
    """The mapping for learners without masks: an illegal action becomes the first legal one."""
    return np.where(masks[np.arange(len(masks)), actions], actions, masks.argmax(axis=1))


def view_key(view: View, among: Container[str] | None = None) -> frozenset[Any]:
    """The same for equal views of any two games, or for views that are equal `among` some fields."""
    return frozenset((name, x) for name, x in view.items() if x is not None and (among is None or name in among))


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
        return None if self.remembers else self.probabilities(situations)

    def mark(self, situations: Situations) -> object:
        """A cheap value that changes whenever the strategy does, as when a network trains on."""
        return None

    def unfamiliar(self, situations: Situations) -> NDArray[np.bool_]:
        """The situations that its own game didn't have, in which a trained policy can only guess."""
        return np.zeros(len(situations), bool)

    def named(self, name: str) -> "Policy":
        """The policy as it came from a run or a learner of that name. One with a name of its own keeps that."""
        return self

    def adapted(self) -> "Policy":
        """The policy with some answer everywhere, as a start for learners or a solver under other rules."""
        return self

    def for_agent(self) -> "Policy":
        """A policy that `remembers`, with a memory of its own for one agent."""
        return self

    def for_episode(self, rng: np.random.Generator) -> "Policy":
        """The policy that its role follows in the next episode."""
        return self

    def reset(self) -> None:  # noqa: B027
        """Forget the last episode."""

    def repeats(self, one: Floats, other: Floats) -> bool:
        """Whether two answers to the same questions are the same. Undeclared memory or dice would part them."""
        self.jitters |= not np.array_equal(one, other)
        return bool(np.abs(one - other).max(initial=0) <= ROUNDING)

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
    """An actor, which is a function from situations to probabilities."""

    def __init__(self, actor: Actor, name: str = Policy.name, warnings: Sequence[str] = ()) -> None:
        self.actor, self.name, self.warnings = actor, name, warnings

    def probabilities(self, situations: Situations) -> Floats:
        return self.actor(situations)


def policy_of(player: Player) -> Policy:
    return player if isinstance(player, Policy) else Acting(player)


class Mixture(Policy):
    """A policy that draws one of several at the start of each episode. All the agents of its role follow that one.

    Args:
        policies: Anything that works as a policy, such as names, functions, modules and best responses.
        weights: Their relative chances, which needn't add up to 1. They are equal unless given.
    """

    name = "mixture"

    def __init__(self, policies: Sequence[Any], weights: Sequence[float] | Floats | None = None) -> None:
        if isinstance(policies, str) or not isinstance(policies, Sequence) or not policies:
            raise InputError(f"A Mixture can't be made of {policies!r}. Give a list of one policy or more.")
        try:
            chances = np.ones(len(policies)) if weights is None else np.asarray(weights, float)
        except (TypeError, ValueError):
            chances = np.zeros(0)
        if chances.shape != (len(policies),) or not (np.all(chances >= 0) and 0 < chances.sum() < np.inf):
            raise InputError(f"A Mixture can't have the weights {weights}. Give each policy one from 0 up, not all 0.")
        self.policies = [policy for policy, chance in zip(policies, chances, strict=True) if chance]
        self.weights: Floats = chances[chances > 0] / chances.sum()

    def probabilities(self, situations: Situations) -> Floats:
        raise InputError("A Mixture can't play here, since it draws once an episode. Give one of its policies.")

    def table(self, situations: Situations) -> None:
        return None

    def unfamiliar(self, situations: Situations) -> NDArray[np.bool_]:
        return np.asarray(np.any([policy.unfamiliar(situations) for policy in self.policies], axis=0))

    def for_episode(self, rng: np.random.Generator) -> Policy:
        drawn: Policy = self.policies[rng.choice(len(self.policies), p=self.weights)]
        return drawn


def parts_of(policy: Any) -> list[tuple[Any, float]]:
    """The policies that may be drawn, with their chances. Mixtures within a mixture are opened up."""
    if not isinstance(policy, Mixture):
        return [(policy, 1.0)]
    drawn = zip(policy.policies, policy.weights.tolist(), strict=True)
    return [(part, weight * share) for inner, weight in drawn for part, share in parts_of(inner)]
