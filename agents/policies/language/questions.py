"""What a model is asked, which letter its reply gives, and whether some replies' probabilities are its answer's."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple, Protocol

from feedback_games.envs.core.errors import InputError

BEGUN = "Answer:"  # the model's reply starts with this, so that its next token is a letter
UNDECIDED = "?"  # a reply that is only markup or reasoning so far, and so may yet give any letter
LEAST_LEGAL, MOST_UNDECIDED = 0.75, 0.02  # of the probability, in an exact answer
STRAY_LEGAL = 0.1  # less than this on the letters is a slip, if one other reply has most of the probability
Answer = dict[str, float]  # the probability of each letter and of UNDECIDED; the rest fell on replies that give none
Replies = Sequence[tuple[str, float]]  # beginnings that exclude each other, with their probabilities

OPENS_THOUGHT = re.compile(r"[<\[][\w:]*(?:think|thought|reasoning)\w*[>\]]", re.IGNORECASE)
THOUGHTS = re.compile(r".*[<\[]/[\w:]*(?:think|thought|reasoning)\w*[>\]]", re.IGNORECASE | re.DOTALL)
MARKUP = re.compile(r"""(?:[\s*_`"'“(\[{#$:>\\-]|<?(?:answer|option|boxed)(?![a-z]))*""", re.IGNORECASE)
ENDING = re.compile(r"</s>|<[^>]*(?:end|eos|eot)", re.IGNORECASE)
LETTER = re.compile(r"[A-Za-z](?! *[^\W_]|['\u2019]\w)")  # "A good question" is no answer
WORD_PIECES = str.maketrans("Ġ▁Ċĉ", "  \n\t")  # how tokenizers write white space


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


class Backend(Protocol):
    """A way to reach a model."""

    name: str

    def open(self) -> str | None:
        """Turn to whichever model has the name at present. Give the name of its cache, or None to have none."""

    def answers(self, asked: Sequence[Question]) -> Iterator[tuple[int, Answer]]:
        """Each with its question's place, as soon as it is known. Some letter has a positive probability in each."""


def spelled(token: str) -> str:
    """The text of a token, which may be a raw word piece."""
    return token.translate(WORD_PIECES).replace("<0x0A>", "\n")


def after_thoughts(reply: str) -> str:
    return reply[found.end() :] if (found := THOUGHTS.match(reply)) else reply


def letter_of(reply: str) -> str | None:
    """The letter that follows any reasoning and markup, or UNDECIDED if nothing does yet. None for other words."""
    reply = after_thoughts(reply)
    rest = MARKUP.sub("", reply, count=1)
    if found := LETTER.match(rest):
        return found[0]
    begins_tag = rest.startswith("<") and not ENDING.match(rest)
    return UNDECIDED if not rest or begins_tag or OPENS_THOUGHT.search(reply) else None


def tally(replies: Replies, letters: Iterable[str]) -> Answer:
    answer = dict.fromkeys([*letters, UNDECIDED], 0.0)
    for reply, chance in replies:
        if (letter := letter_of(reply)) and letter in answer:
            answer[letter] += chance
    return answer


def legal_mass(answer: Mapping[str, float]) -> float:
    return sum(chance for letter, chance in answer.items() if letter != UNDECIDED)


def is_exact(answer: Mapping[str, float]) -> bool:
    return legal_mass(answer) >= LEAST_LEGAL and answer.get(UNDECIDED, 0) <= MOST_UNDECIDED


def answer_from(replies: Replies, name: str, question: Question) -> Answer:
    """For a model that can't be sampled. One that mostly reasons, or is set on another reply, gives no answer."""
    answer = tally(replies, question.options)
    likeliest, chance = max(replies, key=lambda reply: reply[1], default=("", 0))
    legal = legal_mass(answer)
    if not legal > 0 or answer[UNDECIDED] > 0.5 or (legal < STRAY_LEGAL and chance > 0.5):
        raise no_answer(name, question, likeliest)
    return answer


def no_answer(name: str, question: Question, reply: str) -> InputError:
    asked = question.text.partition("\n")[0]
    cause = " It spent its reply on reasoning or markup." * (letter_of(reply) == UNDECIDED)
    return InputError(
        f"{name} gave none of the letters {', '.join(question.options)}, but {reply[:200]!r}.{cause} "
        f"It was asked: {asked} Try another model or wording."
    )


def optional_library(library: str, extra: str) -> Any:
    try:
        return import_module(library)
    except ImportError:
        install = f"pip install 'feedback-games[{extra}]'"
        raise InputError(f"That model needs the library {library}. Install it with: {install}") from None
