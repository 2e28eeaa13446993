"""What a way to reach a model must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import isfinite
from typing import Any, NamedTuple

from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.user_files import explain

BEGUN = "Answer:"  # the model's reply starts with this, so that its next token is a letter
Answer = dict[str, float]  # the probability of each letter; what is missing from 1 fell on other text


class Question(NamedTuple):
    """One situation, with its options in one order.

    Args:
        introduction: The rules and the seat's payoffs, which are the same in every question.
        text: The situation and the lettered options.
        options: The action that each letter stands for.
        draw: Tells repeated samples apart.
    """

    introduction: str
    text: str
    options: Mapping[str, str]
    draw: int = 0

    def messages(self) -> list[dict[str, str]]:
        """The chat, with the answer begun. It has no system's message, since some models have no place for one."""
        parts = {"user": f"{self.introduction}\n\n{self.text}", "assistant": BEGUN}
        return [{"role": role, "content": content} for role, content in parts.items()]


class NoAnswerError(InputError):
    """A model gave no legal answer."""

    def __init__(self, name: str, question: Question, reply: str) -> None:
        asked = question.text.partition("\n")[0]
        super().__init__(
            f"{name} gave none of the letters {', '.join(question.options)}, but {reply[:200]!r}. It was asked: "
            f"{asked} Earlier answers are kept. Try again, or with another model or wording."
        )


class Backend(ABC):
    name: str
    sampling = False  # whether to ask for single draws

    def identity(self) -> str | None:
        """All but the question that decides an answer, for the cache. With None, nothing is cached."""
        return None

    def only_samples(self, question: Question) -> bool:
        """Whether its answers are single draws, and not probabilities. It may ask the question to find out."""
        return False

    @abstractmethod
    def answers(self, questions: Sequence[Question]) -> Iterator[tuple[int, Answer]]:
        """Each with its question's place, as soon as it is known. Some letter has a positive probability in each."""


class FunctionBackend(Backend):
    """The user's own function from a batch of questions to the probabilities of their letters."""

    BATCH = 64

    def __init__(self, function: Callable[[list[Question]], Sequence[Any]]) -> None:
        self._function, self.name = function, getattr(function, "__name__", type(function).__name__)

    def answers(self, questions: Sequence[Question]) -> Iterator[tuple[int, Answer]]:
        for start in range(0, len(questions), self.BATCH):
            batch = list(questions[start : start + self.BATCH])
            try:
                given = [{str(k): float(p) for k, p in answer.items()} for answer in self._function(batch)]
            except Exception as error:
                raise InputError(f"{self.name} must give {{letter: probability}} for each: {explain(error)}") from error
            if len(given) != len(batch):
                raise InputError(f"{self.name} gave {len(given)} answers for {len(batch)} questions.")
            for place, (question, answer) in enumerate(zip(batch, given, strict=True), start):
                if not all(isfinite(p) and p >= 0 for p in answer.values()) or sum(answer.values()) > 1.001:
                    raise InputError(f"{self.name} gave {answer}. Give probabilities, and not their logarithms.")
                if not any(map(answer.get, question.options)):
                    raise NoAnswerError(self.name, question, str(answer))
                yield place, {letter: answer.get(letter, 0.0) for letter in question.options}


def missing_extra(library: str, extra: str) -> InputError:
    return InputError(f"That model needs the library {library}. Install it with: pip install 'feedback-games[{extra}]'")
