"""The policy interface: what can take a seat, and how its answers are checked."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.compiled import Floats
from feedback_games.envs.errors import InputError, unknown
from feedback_games.envs.fields import Situations
from feedback_games.envs.loading import explain

TOLERANCE = 1e-4  # on the sum of probabilities, which float32 arithmetic leaves slightly off


def first_legal(actions: NDArray[np.integer[Any]], masks: NDArray[np.bool_]) -> NDArray[np.integer[Any]]:
    """The mapping for learners without masks: an illegal action becomes the first legal one."""
    return np.where(masks[np.arange(len(masks)), actions], actions, masks.argmax(axis=1))


class Policy(ABC):
    """Chooses actions for a role. `name` appears in reports and in messages about its answers."""

    name = "policy"
    remembers = False

    @abstractmethod
    def probabilities(self, situations: Situations) -> Floats:
        """Action probabilities, one line a situation."""

    def table(self, situations: Situations) -> Floats | None:
        """The policy's whole strategy, or None if it keeps memory or only shows sampled actions."""
        return self.probabilities(situations)

    def mark(self, situations: Situations) -> object:
        """A cheap value that changes whenever the strategy does, as when a network trains on."""
        return None

    def for_agent(self) -> "Policy":
        """The policy as one agent holds it, with a memory of its own."""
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
            "returned a negative probability": (answer < 0).any(axis=1),
            "put weight on an illegal action": ((answer > 0) & ~masks).any(axis=1),
            "returned probabilities that don't sum to 1": np.abs(answer.sum(axis=1) - 1) > TOLERANCE,
        }
        for problem, rows in problems.items():
            if rows.any():
                row = int(rows.argmax())
                given = {a: p for a, p in zip(situations.layout.actions, answer[row].tolist(), strict=True) if p}
                raise self.complaint(situations, first_row + row, f"{problem}, {given}")
        return np.asarray(answer / answer.sum(axis=1, keepdims=True))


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


class Carried(Policy):
    """One game's strategy in another with the same actions. In a new situation it takes the first legal one."""

    def __init__(self, situations: Situations, strategy: Floats) -> None:
        self.situations, self.strategy = situations, strategy

    def probabilities(self, situations: Situations) -> Floats:
        known = {self.situations.label(row): line for row, line in enumerate(self.strategy)}
        first = np.eye(situations.masks.shape[1])[situations.masks.argmax(axis=1)]
        return np.array([known.get(situations.label(row), line) for row, line in enumerate(first)])


class Fields(dict[str, Any]):
    """A view whose fields also read as attributes. `legal` holds the legal actions' names."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    # A function's one parameter gets all the fields if it names none. These catch one that was meant to.
    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) if isinstance(other, dict) else bool(self)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __bool__(self) -> bool:
        raise TypeError(f"its parameter holds all the fields, because it names none of {', '.join(self)}")

    def __missing__(self, name: str) -> Any:
        raise AttributeError(str(unknown("observation field", name, self)))


class FunctionPolicy(Policy):
    """A function of named observation fields, or a callable object, which has memory if it has `reset`.

    Its parameters name the fields that it wants, and `legal`; or its one parameter takes them all. It
    returns probabilities, by action name or as an array, or else a single action, which counts as sampled.
    """

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.function, self.name = function, name
        self.remembers = hasattr(function, "reset")
        self._parameters = list(inspect.signature(function).parameters.values())
        self._sampled = False
        self._marked: tuple[Situations | None, list[Callable[[], Any]]] = (None, [])

    def probabilities(self, situations: Situations) -> Floats:
        return self._ask(situations, range(len(situations)))

    def table(self, situations: Situations) -> Floats | None:
        if self.remembers:
            return None
        # Undeclared memory or dice show when the same questions get other answers in another order.
        rows = range(len(situations))
        forward, backward = self._ask(situations, rows), self._ask(situations, rows[::-1])
        return forward if not self._sampled and np.array_equal(forward, backward) else None

    def mark(self, situations: Situations) -> object:
        if getattr(getattr(self.function, "func", self.function), "__module__", "").startswith("feedback_games."):
            return None  # our own strategies never change
        if self._marked[0] is not situations:
            wanted = self._wanted([*situations.layout.slots, "legal"])
            self._marked = (situations, [self._question(situations, row, wanted) for row in range(len(situations))])
        answers = (ask() for ask in self._marked[1])
        return [
            dict(a) if isinstance(a, dict) else str(a) if isinstance(a, Mapping) else np.ravel(a).tolist()
            for a in answers
        ]

    def for_agent(self) -> Policy:
        return FunctionPolicy(deepcopy(self.function), self.name) if self.remembers else self

    def reset(self) -> None:
        if hasattr(self.function, "reset"):
            self.function.reset()

    def _question(self, situations: Situations, row: int, wanted: list[str] | None) -> Callable[[], Any]:
        fields = Fields(dict.fromkeys(situations.layout.slots), **situations.view(row), legal=situations.legal(row))
        if wanted is None:
            return partial(self.function, fields)
        return partial(self.function, **{name: fields[name] for name in wanted})

    def _ask(self, situations: Situations, rows: range) -> Floats:
        answers, wanted = np.zeros(situations.masks.shape), self._wanted([*situations.layout.slots, "legal"])
        for row in rows:
            question = self._question(situations, row, wanted)
            with self.blamed(situations, row):
                answer = question()
            answers[row] = self._read(situations, row, answer)
        return self.checked(situations, answers)

    def _wanted(self, fields: list[str]) -> list[str] | None:
        """The fields that the function takes by name, or None if it takes them all as one argument."""
        parameters = self._parameters
        if any(p.kind is p.VAR_KEYWORD for p in parameters):
            return fields
        missing = [p.name for p in parameters if p.name not in fields and p.default is p.empty]
        misspelt = missing and get_close_matches(missing[0], fields, cutoff=0.85)  # "state" is no typo of "stage"
        if len(missing) == 1 and not misspelt and not any(p.name in fields for p in parameters):
            return None
        if missing:
            raise InputError(f"Policy {self.name} takes too much. {unknown('observation field', missing[0], fields)}")
        return [p.name for p in parameters if p.name in fields]

    def _read(self, situations: Situations, row: int, answer: Any) -> Floats:
        actions = situations.layout.actions
        if isinstance(answer, int | np.integer) and not isinstance(answer, bool) and 0 <= answer < len(actions):
            answer = actions[answer]
        if isinstance(answer, str):
            self._sampled, answer = True, {answer: 1}
        if isinstance(answer, Mapping):
            for action in answer.keys() - set(actions):
                raise self.complaint(situations, row, f"returned the unknown action {action!r}")
        try:
            vector = np.array([answer.get(a, 0) for a in actions] if isinstance(answer, Mapping) else answer, float)
        except (TypeError, ValueError):
            vector = np.zeros(0)
        if vector.shape != (len(actions),):
            expected = f"{{action: probability}}, {len(actions)} probabilities, or one action"
            raise self.complaint(situations, row, f"returned {answer!r}, which is not {expected}")
        return vector


def as_policy(source: Any, name: str | None = None) -> Policy:
    """A policy from a function, a callable object or its class, a torch module or a Stable-Baselines3 model."""
    if isinstance(source, Policy):
        return source
    name = name or getattr(source, "__name__", type(source).__name__)
    if isinstance(source, type):
        try:
            source = source()
        except Exception as error:
            raise InputError(f"Policy {name} can't be made without arguments: {explain(error)}") from error
    libraries = {cls.__module__.partition(".")[0] for cls in type(source).__mro__}
    if libraries & {"torch", "stable_baselines3"}:
        from feedback_games.agents.models import model_policy  # only now is PyTorch worth its import

        return model_policy(source, name)
    if not callable(source):
        raise InputError(
            f"Policy {name} is a {type(source).__name__}. Give a function, a torch module, "
            "a Stable-Baselines3 model, a run's folder or a strategy's name."
        )
    return FunctionPolicy(source, name)
