"""A model behind any server with OpenAI's chat interface, through the official client.

The address and the key come from the environment alone, so no file can send a key anywhere.
"""

import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import cached_property
from itertools import accumulate
from math import exp
from threading import Event
from typing import Any
from urllib.parse import urlsplit

from feedback_games.agents.policies.language.backend import (
    BEGUN,
    Answer,
    Backend,
    NoAnswerError,
    Question,
    missing_extra,
)
from feedback_games.envs.core.errors import InputError

ADDRESS, KEY = "OPENAI_BASE_URL", "OPENAI_API_KEY"
TOP_TOKENS = 20  # the most that OpenAI gives
REPLY_TOKENS = 8  # enough to tell a letter from a word
MOST_HIDDEN = 0.02  # of the probability, beyond a shorter list than that
TRIES = 4  # for a reply that is a refusal or garbled
LETTER = re.compile(r"\W*(?:Answer\W*)?([A-Za-z])(?:[).:*\n]|\s*$)")  # "A good question" is no answer


class ServerModel(Backend):
    """`retries` is for rate limits, time-outs and server errors, after which the client backs off."""

    def __init__(self, model: str, concurrency: int, retries: int, timeout: float) -> None:
        self.name, self._model, self._concurrency = f"openai:{model}", model, concurrency
        self._options = {"max_retries": retries, "timeout": timeout}
        self._limit = "max_tokens"
        self._probed: dict[str, Any] = {}

    def identity(self) -> str:
        address = urlsplit(os.environ.get(ADDRESS, ""))
        return f"{self.name} at {address.netloc.rpartition('@')[2]}{address.path.rstrip('/')}"

    def only_samples(self, question: Question) -> bool:
        """Only a legal answer settles it, since a refusal may lack log probabilities on any server."""
        for _ in range(TRIES):
            try:
                choice = self._reply(question, sampling=False)
            except _NoLogprobsError:
                return True
            sampling = _shows_too_few(choice, question)
            if _sampled(choice, question) if sampling else _read(choice, question):
                self._probed[repr(question)] = choice  # it is paid for, so it counts as the first answer
                return sampling
        raise self._no_answer(question, choice)

    def answers(self, questions: Sequence[Question]) -> Iterator[tuple[int, Answer]]:
        failed, failure = Event(), None

        def answer(question: Question) -> Answer | None:
            try:
                return None if failed.is_set() else self._answer(question)
            except InputError:
                failed.set()
                raise

        self._client  # noqa: B018  # made here, so that the threads share one
        with ThreadPoolExecutor(self._concurrency) as pool:
            places = {pool.submit(answer, question): place for place, question in enumerate(questions)}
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
        for tries in range(1, TRIES + 1):
            choice = self._probed.pop(repr(question), None) or self._reply(question, self.sampling)
            if answer := _sampled(choice, question) if self.sampling else _read(choice, question):
                return dict.fromkeys(answer, 1 / tries) if self.sampling else answer
        raise self._no_answer(question, choice)

    def _no_answer(self, question: Question, choice: Any) -> NoAnswerError:
        reply = getattr(choice.message, "refusal", None) or choice.message.content or ""
        return NoAnswerError(self.name, question, _without_key(reply))

    def _reply(self, question: Question, sampling: bool) -> Any:
        import openai

        limit = self._limit
        asked = {limit: REPLY_TOKENS} | ({} if sampling else {"logprobs": True, "top_logprobs": TOP_TOKENS})
        try:
            reply = self._client.chat.completions.create(
                model=self._model, messages=question.messages(), temperature=1, **asked
            )
        except (openai.BadRequestError, openai.PermissionDeniedError, openai.UnprocessableEntityError) as error:
            if "logprobs" in str(error) and not sampling:
                raise _NoLogprobsError(self._failure(error)) from None
            if "max_completion_tokens" in str(error) and limit == "max_tokens":
                self._limit = "max_completion_tokens"
                return self._reply(question, sampling)
            raise InputError(self._failure(error)) from None
        except openai.OpenAIError as error:
            raise InputError(self._failure(error)) from None
        except ValueError:  # it isn't JSON
            reply = None
        if not getattr(reply, "choices", None) or not getattr(reply.choices[0], "message", None):
            raise InputError(self._failure(ValueError("its reply is no chat completion")))
        return reply.choices[0]

    def _failure(self, error: Exception) -> str:
        status = getattr(error, "status_code", None)
        fix = (
            f"Check {KEY}."
            if status in (401, 403)
            else "Wait, or lower `concurrency`."
            if status == 429
            else f"Check the model's name, and the server at {ADDRESS}."
        )
        # A server may echo a part of a wrong key.
        cause = f"Error code: {status}" if status == 401 else " ".join(_without_key(str(error)).split())[:300]
        return f"{self.name} failed ({cause}). {fix} Earlier answers are kept, so the same command carries on."

    @cached_property
    def _client(self) -> Any:
        try:
            import openai
        except ImportError:
            raise missing_extra("openai", "openai") from None
        if not (os.environ.get(KEY) or os.environ.get(ADDRESS)):
            raise InputError(f"{self.name} needs a server. Set {ADDRESS} to its address, or {KEY} for OpenAI's own.")
        options: Any = self._options
        return openai.OpenAI(api_key=os.environ.get(KEY) or "none", **options)


class _NoLogprobsError(InputError):
    """The server refuses to give log probabilities."""


def _without_key(text: str) -> str:
    key = os.environ.get(KEY, "")
    return text.replace(key, "[key]").replace(key.strip(), "[key]") if key.strip() else text


def _top_tokens(choice: Any) -> list[Any]:
    """The likeliest tokens where the answer begins. Some servers first repeat the words that were begun for them."""
    content = list(getattr(getattr(choice, "logprobs", None), "content", None) or [])
    texts = list(accumulate(str(entry.token) for entry in content))
    if texts and texts[-1].lstrip().startswith(BEGUN):
        content = [entry for entry, text in zip(content, texts, strict=True) if text.partition(BEGUN)[2].strip()]
    return list(getattr(content[0], "top_logprobs", None) or []) if content else []


def _shows_too_few(choice: Any, question: Question) -> bool:
    """Whether the server cut its list short, and so may hide a likely letter."""
    top = _top_tokens(choice)
    hidden = 1 - sum(exp(min(entry.logprob, 0)) for entry in top if isinstance(entry.logprob, int | float))
    lacks_a_letter = not question.options.keys() <= {str(entry.token).strip() for entry in top}
    return len(top) < TOP_TOKENS and lacks_a_letter and hidden > MOST_HIDDEN


def _read(choice: Any, question: Question) -> Answer | None:
    answer = dict.fromkeys(question.options, 0.0)
    for entry in _top_tokens(choice):
        if (letter := str(entry.token).strip()) in answer and isinstance(entry.logprob, int | float):
            answer[letter] += exp(min(entry.logprob, 0))
    return answer if sum(answer.values()) > 0 else None


def _sampled(choice: Any, question: Question) -> Answer | None:
    found = LETTER.match(str(choice.message.content or ""))
    return {found[1]: 1.0} if found and found[1] in question.options else None
