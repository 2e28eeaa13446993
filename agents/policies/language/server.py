"""A model behind any server with OpenAI's chat interface, through the official client.

The address and the key come from the environment alone, so no file can send a key anywhere.
"""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from functools import cached_property
from math import exp
from typing import Annotated, Any

from pydantic import AfterValidator, AliasChoices, AliasPath, BaseModel, Field, ValidationError

from feedback_games.agents.policies.language import questions
from feedback_games.agents.policies.language.questions import UNDECIDED, Answer, Question, letter_of
from feedback_games.envs.core.errors import InputError

ADDRESS, KEY = "OPENAI_BASE_URL", "OPENAI_API_KEY"
TOP_TOKENS = 20  # the most that OpenAI lists
REPLY_TOKENS = 16  # enough for markup, a letter, and to tell that from a word
TRIES = 8  # for a reply that is a refusal or garbled
KEY_PIECE = 6  # characters in a row that give a key away


class MustSampleError(Exception):
    """A server's probabilities aren't those of its answer, so its replies must be drawn."""


class Token(BaseModel):
    token: Annotated[str, AfterValidator(questions.spelled)]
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
    def ran_out(self) -> bool:
        """Whether it spent all its tokens before it came to an answer."""
        return self.finish == "length" and letter_of(self.text) == UNDECIDED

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
        return questions.tally(replies, letters) if sum(chance for _, chance in replies) < 1.01 and not misleads else {}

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


@dataclass
class Manner:
    """How a server agrees to be asked. Once it has accepted a request, only the limit may change."""

    begun: bool = True  # whether the reply is begun for it
    limit: str | None = "max_tokens"  # the name of the limit on a reply's length; None for a model that reasons
    top_tokens: int = TOP_TOKENS
    accepted: bool = False
    shown: int = 0  # tokens in its first list that could be read

    def gives_way(self, complaint: str, question: Question) -> bool:
        """Drop what a server complains of, and say whether there was anything. Complaints of a begun reply vary."""
        if "logprobs" in complaint and question.draw is None:
            if self.top_tokens <= 5:
                raise MustSampleError
            self.top_tokens //= 2
        elif "max_completion_tokens" in complaint and self.limit == "max_tokens":
            self.limit = "max_completion_tokens"
        elif self.begun:
            self.begun = False
        else:
            return False
        return True


class ServerModel:
    """`retries` is for rate limits, time-outs and server errors, after which the client backs off."""

    def __init__(self, model: str, concurrency: int, retries: int, timeout: float) -> None:
        self.name, self._model, self._concurrency = f"openai:{model}", model, concurrency
        self._options = {"max_retries": retries, "timeout": timeout}
        self._manner = Manner()

    def open(self) -> str:
        vars(self).pop("_client", None)
        self._manner = Manner()
        address = re.sub(r"^\w+://([^/]*@)?|[?#].*", "", os.environ.get(ADDRESS, ""))  # without any password
        return f"{self.name} at {address.rstrip('/')}"

    def answers(self, asked: Sequence[Question]) -> Iterator[tuple[int, Answer]]:
        failures: list[Exception] = []

        def answer(question: Question) -> Answer | None:
            try:
                return None if failures else self._answer(question)
            except Exception as error:  # answers that are under way are paid for, so they are handed on first
                failures.append(error)
                return None

        yield 0, self._answer(asked[0])  # alone, since it may have to settle the manner of asking
        pool = ThreadPoolExecutor(self._concurrency)
        try:
            places = {pool.submit(answer, question): place for place, question in enumerate(asked[1:], 1)}
            yield from ((places[done], found) for done in as_completed(places) if (found := done.result()))
        finally:
            pool.shutdown(cancel_futures=True)
        if failures:
            raise failures[0]

    def _answer(self, question: Question) -> Answer:
        return self._read(question) if question.draw is None else self._drawn(question)

    def _read(self, question: Question) -> Answer:
        """A reply that can't be read may be a passing fault, or a rare turn of the model's, so it is asked again."""
        for _ in range(TRIES):
            reply = self._reply(question)
            if reply.has_reasoned:
                raise MustSampleError
            if questions.is_exact(answer := reply.answer(question.options)):
                self._manner.shown = self._manner.shown or reply.shown
                return answer
            if not (reply.shown or self._manner.shown) and letter_of(reply.text) in question.options:
                raise MustSampleError
        is_short = reply.shown < self._manner.shown and reply.unlisted > questions.MOST_UNDECIDED
        if is_short and letter_of(reply.text) in question.options:
            raise InputError(
                f"{self.name} cut its list of log probabilities short, from {self._manner.shown} tokens to "
                f"{reply.shown}, which hides likely answers. Try again, or give LanguageModel always_sample=True."
            )
        raise MustSampleError

    def _drawn(self, question: Question) -> Answer:
        for tries in range(1, TRIES + 1):
            reply = self._reply(question)
            if (letter := letter_of(reply.text)) and letter in question.options:
                return {letter: 1 / tries}
            if reply.ran_out:  # to draw again would favour the answers that come quickly
                break
        raise questions.no_answer(self.name, question, _without_key(reply.text))

    def _reply(self, question: Question) -> Completion:
        """A model that spends its few tokens before it answers gets as many as the server allows."""
        limited = self._manner.limit is not None
        reply = self._request(question)
        if limited and reply.ran_out and not reply.gives_a_letter:
            self._manner.limit = None
            if question.draw is None and not reply.shown:  # it reasons out of sight
                raise MustSampleError
            return self._request(question)
        return reply

    def _request(self, question: Question) -> Completion:
        client, manner, openai = self._client, self._manner, questions.optional_library("openai", "openai")
        asked = {"model": self._model, "messages": question.messages()[: 2 if manner.begun else 1], "temperature": 1}
        asked |= {limit: REPLY_TOKENS} if (limit := manner.limit) else {}
        asked |= {"logprobs": True, "top_logprobs": manner.top_tokens} if question.draw is None else {}
        try:
            reply = Completion.model_validate_json(client.chat.completions.with_raw_response.create(**asked).content)
        except openai.APIStatusError as error:
            refused = error.status_code in (400, 403, 422) or "prefill" in str(error)
            if refused and not manner.accepted and manner.gives_way(str(error), question):
                return self._request(question)
            raise self._failure(str(error), error.status_code) from None
        except openai.OpenAIError as error:
            raise self._failure(str(error)) from None
        except ValidationError:
            raise self._failure("its reply is no chat completion") from None
        manner.accepted = True
        return reply

    def _failure(self, cause: str, status: int = 0) -> InputError:
        fixes = {401: f"Check {KEY}.", 403: f"Check {KEY}.", 429: "Wait, or lower `concurrency`."}
        fix = fixes.get(status, f"Check the model's name, and the server at {ADDRESS}.")
        cause = "Error code: 401" if status == 401 else " ".join(_without_key(cause).split())[:300]
        return InputError(
            f"{self.name} failed ({cause}). {fix} Earlier answers are kept. The same command carries on from "
            "probabilities, and from sampled replies if you give LanguageModel unchanged=True."
        )

    @cached_property
    def _client(self) -> Any:
        openai = questions.optional_library("openai", "openai")
        if not (os.environ.get(KEY) or os.environ.get(ADDRESS)):
            raise InputError(f"{self.name} needs a server. Set {ADDRESS} to its address, or {KEY} for OpenAI's own.")
        if not ((key := os.environ.get(KEY, "").strip() or "none").isascii() and key.isprintable()):
            raise InputError(f"{KEY} holds a character that no key has. Copy the key again.")
        try:
            return openai.OpenAI(api_key=key, **self._options)
        except Exception:  # the HTTP library's own, whose message may quote a password
            raise InputError(f"{ADDRESS} or a proxy's variable holds no address. Write http://HOST:PORT/v1.") from None


def _without_key(text: str) -> str:
    """Hide each word with a piece of the key or of the address's password, since a server may echo only a part."""
    passwords = re.findall(r"(?:://[^/:]*:|=)([^/@&]+)(?=@|&|$)", os.environ.get(ADDRESS, ""))
    secrets = [os.environ.get(KEY, "").strip(), *passwords]
    pieces = {own[n : n + KEY_PIECE] for own in filter(None, secrets) for n in range(max(len(own) - KEY_PIECE, 0) + 1)}
    pieces |= {own[-4:] for own in secrets if own}
    return re.sub(r"\S+", lambda word: "[key]" if any(piece in word[0] for piece in pieces) else word[0], text)
