"""Which letter a reply gives, and whether the probabilities of some replies are those of the model's answer."""

import re
from collections.abc import Iterable, Mapping

UNDECIDED = "?"  # a reply that is only markup or reasoning so far, and so may yet give any letter
LEAST_LEGAL, MOST_UNDECIDED = 0.75, 0.02  # of the probability, in an exact answer
Answer = dict[str, float]  # the probability of each letter and of UNDECIDED; the rest fell on replies that give none
Replies = Iterable[tuple[str, float]]  # beginnings that exclude each other, with their probabilities

OPENS_THOUGHT = re.compile(r"[<\[][\w:]*(?:think|thought|reasoning)\w*[>\]]", re.IGNORECASE)
THOUGHTS = re.compile(r".*[<\[]/[\w:]*(?:think|thought|reasoning)\w*[>\]]", re.IGNORECASE | re.DOTALL)
MARKUP = re.compile(r"""(?:[\s*_`"'“(\[{#$:>\\-]|<?(?:answer|option|boxed)(?![a-z]))*""", re.IGNORECASE)
ENDING = re.compile(r"</s>|<[^>]*(?:end|eos|eot)", re.IGNORECASE)
LETTER = re.compile(r"[A-Za-z](?! *[^\W_]|['\u2019]\w)")  # "A good question" is no answer
WORD_PIECES = str.maketrans("Ġ▁Ċĉ", "  \n\t")  # how tokenizers write white space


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
