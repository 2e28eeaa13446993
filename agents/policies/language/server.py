"""A model behind any server with OpenAI's chat interface, through the official client.

The address and the key come from the environment alone, so no file can send a key anywhere.
"""

import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from functools import cached_property
from threading import Event
from typing import Any

from pydantic import ValidationError

from feedback_games.agents.policies.language.backend import (
    Backend,
    MustSampleError,
    NoAnswerError,
    Question,
    missing_extra,
)
from feedback_games.agents.policies.language.completion import TOP_TOKENS, Completion
from feedback_games.agents.policies.language.reading import MOST_UNDECIDED, UNDECIDED, Answer, is_exact, letter_of
from feedback_games.envs.core.errors import InputError

ADDRESS, KEY = "OPENAI_BASE_URL", "OPENAI_API_KEY"
REPLY_TOKENS = 16  # enough for markup, a letter, and to tell that from a word
TRIES = 8  # for a reply that is a refusal or garbled
KEY_PIECE = 6  # characters in a row that give a key away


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


class ServerModel(Backend):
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

    def answers(self, questions: Sequence[Question]) -> Iterator[tuple[int, Answer]]:
        failed, failure = Event(), None

        def answer(question: Question) -> Answer | None:
            try:
                return None if failed.is_set() else self._answer(question)
            except Exception:
                failed.set()
                raise

        yield 0, self._answer(questions[0])  # alone, since it may have to settle the manner of asking
        with ThreadPoolExecutor(self._concurrency) as pool:
            places = {pool.submit(answer, question): place for place, question in enumerate(questions[1:], 1)}
            try:
                # Answers that were under way at a failure are paid for, so they are handed on first.
                for done in as_completed(places):
                    failure = failure or done.exception()
                    if not done.exception() and (found := done.result()):
                        yield places[done], found
            finally:
                failed.set()
        if failure:
            raise failure

    def _answer(self, question: Question) -> Answer:
        return self._read(question) if question.draw is None else self._drawn(question)

    def _read(self, question: Question) -> Answer:
        """A reply that can't be read may be a passing fault, or a rare turn of the model's, so it is asked again."""
        for _ in range(TRIES):
            reply = self._reply(question)
            if reply.has_reasoned:
                raise MustSampleError
            if is_exact(answer := reply.answer(question.options)):
                self._manner.shown = self._manner.shown or reply.shown
                return answer
            if not (reply.shown or self._manner.shown) and letter_of(reply.text) in question.options:
                raise MustSampleError
        is_short = reply.shown < self._manner.shown and reply.unlisted > MOST_UNDECIDED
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
            if letter == UNDECIDED and reply.was_cut:  # to draw again would favour the answers that come quickly
                break
        raise NoAnswerError(self.name, question, _without_key(reply.text))

    def _reply(self, question: Question) -> Completion:
        """A model that spends its few tokens before it answers gets as many as the server allows."""
        limited = self._manner.limit is not None
        reply = self._request(question)
        if limited and reply.was_cut and letter_of(reply.text) == UNDECIDED and not reply.gives_a_letter:
            self._manner.limit = None
            if question.draw is None and not reply.shown:  # it reasons out of sight
                raise MustSampleError
            return self._request(question)
        return reply

    def _request(self, question: Question) -> Completion:
        client, manner = self._client, self._manner
        import openai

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
        try:
            import openai
        except ImportError:
            raise missing_extra("openai", "openai") from None
        if not (os.environ.get(KEY) or os.environ.get(ADDRESS)):
            raise InputError(f"{self.name} needs a server. Set {ADDRESS} to its address, or {KEY} for OpenAI's own.")
        if not ((key := os.environ.get(KEY, "").strip() or "none").isascii() and key.isprintable()):
            raise InputError(f"{KEY} holds a character that no key has. Copy the key again.")
        options: Any = self._options
        try:
            return openai.OpenAI(api_key=key, **options)
        except Exception:  # the HTTP library's own, whose message may quote a password
            raise InputError(f"{ADDRESS} or a proxy's variable holds no address. Write http://HOST:PORT/v1.") from None


def _without_key(text: str) -> str:
    """Hide each word with a piece of the key or of the address's password, since a server may echo only a part."""
    secrets = [
        os.environ.get(KEY, "").strip(),
        *re.findall(r"(?:://[^/:]*:|=)([^/@&]+)(?=@|&|$)", os.environ.get(ADDRESS, "")),
    ]
    pieces = {own[n : n + KEY_PIECE] for own in filter(None, secrets) for n in range(max(len(own) - KEY_PIECE, 0) + 1)}
    pieces |= {own[-4:] for own in secrets if own}
    return re.sub(r"\S+", lambda word: "[key]" if any(piece in word[0] for piece in pieces) else word[0], text)
