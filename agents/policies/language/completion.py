"""A server's reply, and the probabilities of the answer in it."""

from collections.abc import Collection, Iterator
from math import exp
from typing import Annotated, Any

from pydantic import AfterValidator, AliasChoices, AliasPath, BaseModel, Field

from feedback_games.agents.policies.language.reading import UNDECIDED, Answer, letter_of, spelled, tally

TOP_TOKENS = 20  # the most that OpenAI lists


class Token(BaseModel):
    token: Annotated[str, AfterValidator(spelled)]
    logprob: float | None = None  # JSON has no minus infinity
    top_logprobs: list["Token"] | None = None

    @property
    def chance(self) -> float:
        return 0 if self.logprob is None else exp(min(self.logprob, 1))

    def listed(self) -> list["Token"]:
        """The tokens that could have stood here. Some servers leave the chosen one out of their list."""
        top = self.top_logprobs or []
        return top if any(other.token == self.token for other in top) else [*top, self]


class Message(BaseModel):
    content: str | list[dict[str, Any]] | None = None
    refusal: str | None = None
    reasoning: Any = Field(None, validation_alias=AliasChoices("reasoning_content", "reasoning"))


class Completion(BaseModel):
    message: Message = Field(validation_alias=AliasPath("choices", 0, "message"))
    finish: str | None = Field(None, validation_alias=AliasPath("choices", 0, "finish_reason"))
    tokens: list[Token] | None = Field(None, validation_alias=AliasPath("choices", 0, "logprobs", "content"))
    reasoning_tokens: int | None = Field(
        None, validation_alias=AliasPath("usage", "completion_tokens_details", "reasoning_tokens")
    )

    @property
    def text(self) -> str:
        content = self.message.refusal or self.message.content or ""
        return content if isinstance(content, str) else "".join(str(part.get("text", "")) for part in content)

    @property
    def was_cut(self) -> bool:
        return self.finish == "length"

    @property
    def has_reasoned(self) -> bool:
        """If so, the probabilities of its answer are those after one chain of thought among many."""
        return bool(self.reasoning_tokens or str(self.message.reasoning or "").strip())

    @property
    def shown(self) -> int:
        """The length of its first list of likely tokens."""
        return len(self.tokens[0].top_logprobs or []) if self.tokens else 0

    @property
    def unlisted(self) -> float:
        """The probability that this list leaves out."""
        return 1 - sum(token.chance for token in self.tokens[0].listed()) if self.tokens else 1

    @property
    def gives_a_letter(self) -> bool:
        """Whether its tokens do, whatever its text holds."""
        return letter_of("".join(place.token for place in self.tokens or [])) not in (None, UNDECIDED)

    def answer(self, letters: Collection[str]) -> Answer:
        """Empty if the list is no distribution, or if its letter only began other words, as in "A good question"."""
        replies = list(self._replies(letters))
        chosen = replies and letter_of(replies[-1][0])
        misleads = chosen in letters and letter_of(self.text) not in (chosen, UNDECIDED)
        return tally(replies, letters) if sum(chance for _, chance in replies) < 1.01 and not misleads else {}

    def _replies(self, letters: Collection[str]) -> Iterator[tuple[str, float]]:
        """Follow the reply through its markup, with what else might have come at each token. It is given last."""
        text, reach = "", 1.0
        for place in self.tokens or []:
            listed = place.listed()
            yield from ((text + t.token, reach * t.chance) for t in listed if t.token != place.token)
            yield "", reach * _hidden(listed, text, letters)
            text += place.token
            reach *= sum(t.chance for t in listed if t.token == place.token)
            if letter_of(text) != UNDECIDED:
                break
        yield text, reach


def _hidden(listed: list[Token], before: str, letters: Collection[str]) -> float:
    """The probability that unlisted tokens may give to letters. Beyond a full list, no token beats the last one."""
    rest = max(1 - sum(token.chance for token in listed), 0)
    if len(listed) < TOP_TOKENS:
        return rest
    unlisted = set(letters) - {letter_of(before + token.token) for token in listed}
    return min(rest, max(len(unlisted), 1) * sorted(token.chance for token in listed)[-TOP_TOKENS])
