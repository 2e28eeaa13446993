"""What a way to reach a model must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import isfinite
from typing import Any, NamedTuple

from feedback_games.agents.policies.language.reading import UNDECIDED, Answer, legal_mass, letter_of, tally
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.user_files import explain

BEGUN = "Answer:"  # the model's reply starts with this, so that its next token is a letter
STRAY_LEGAL = 0.1  # less than this on the letters is a slip, if one other reply has most of the probability


class Question(NamedTuple):
    """One situation, with its options in one order.

    Args:
        introduction: The rules and the seat's payoffs, which are the same in every question.
        text: The situation and the lettered options.
        options: The action that each letter stands for.
        draw: The number of a sampled reply, or None if the letters' probabilities are wanted.
    """

    introduction: str
    text: str
    options: Mapping[str, str]
    draw: int | None = None

    def messages(self) -> list[dict[str, str]]:
        """The chat, with the answer begun. It has no system's message, since some models have no place for one."""
        parts = {"user": f"{self.introduction}\n\n{self.text}", "assistant": BEGUN}
        return [{"role": role, "content": content} for role, content in parts.items()]


class NoAnswerError(InputError):
    """A model gave no legal answer."""

    def __init__(self, name: str, question: Question, reply: str) -> None:
        asked = question.text.partition("\n")[0]
        cause = " It spent its reply on reasoning or markup." * (letter_of(reply) == UNDECIDED)
        super().__init__(
            f"{name} gave none of the letters {', '.join(question.options)}, but {reply[:200]!r}.{cause} "
            f"It was asked: {asked} Try another model or wording."
        )


class MustSampleError(Exception):
    """A server's probabilities aren't those of its answer, so its replies must be drawn."""


class Backend(ABC):
    name: str

    def open(self) -> str | None:
        """Turn to whichever model has the name at present. Give the name of its cache, or None to have none."""
        return None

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
                given = [[(str(k), float(p)) for k, p in answer.items()] for answer in self._function(batch)]
            except Exception as error:
                raise InputError(f"{self.name} must give {{letter: probability}} for each: {explain(error)}") from error
            if len(given) != len(batch):
                raise InputError(f"{self.name} gave {len(given)} answers for {len(batch)} questions.")
            for place, (question, replies) in enumerate(zip(batch, given, strict=True), start):
                if not all(isfinite(p) and p >= 0 for _, p in replies) or sum(p for _, p in replies) > 1.001:
                    raise InputError(f"{self.name} gave {dict(replies)}. Give probabilities, and not their logarithms.")
                yield place, answer_from(replies, self.name, question)


def answer_from(replies: Sequence[tuple[str, float]], name: str, question: Question) -> Answer:
    """For a model that can't be sampled. One that mostly reasons, or is set on another reply, gives no answer."""
    answer = tally(replies, question.options)
    likeliest, chance = max(replies, key=lambda reply: reply[1], default=("", 0))
    legal = legal_mass(answer)
    if not legal > 0 or answer[UNDECIDED] > 0.5 or (legal < STRAY_LEGAL and chance > 0.5):
        raise NoAnswerError(name, question, likeliest)
    return answer


def missing_extra(library: str, extra: str) -> InputError:
    return InputError(f"That model needs the library {library}. Install it with: pip install 'feedback-games[{extra}]'")
