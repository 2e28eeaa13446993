"""A language model in a seat: one question for each situation and order of its options."""

import sys
from collections.abc import Callable, Hashable, Sequence
from string import ascii_letters
from typing import Any, NamedTuple

import numpy as np

from feedback_games.agents.policies.batched import AskedOnce, situation_key
from feedback_games.agents.policies.language.backend import Answer, Backend, FunctionBackend, Question
from feedback_games.agents.policies.language.cache import Cache, digest
from feedback_games.agents.policies.language.server import ServerModel
from feedback_games.agents.progress import progress_bar
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import Rules
from feedback_games.envs.wording import Wording

PREFIXES = ("hf:", "openai:")
LETTERS = (ascii_letters[26:] + ascii_letters[:26]).replace("I", "")  # "I" would also begin a refusal
LEAST_LEGAL, MOST_ORDER_EFFECT = 0.5, 0.2  # beyond these a result warns


def is_model_spec(spec: object) -> bool:
    return isinstance(spec, str) and spec.startswith(PREFIXES)


class LanguageModel:
    """A language model as a policy, for any role of any game with rules. Nothing is loaded until it is asked.

    Args:
        model: "hf:MODEL_OR_FOLDER", "openai:MODEL", or a function from a list of questions to a list of
            `{letter: probability}`. A function's answers aren't cached on disk.
        wording: A subclass of `Wording`, in place of ours.
        orders: The most orders in which a situation's options are offered. By default each option gets each letter.
        samples: For a server without log probabilities, the least replies in each situation.
        concurrency: The most calls to a server at a time.
        retries: How often a call is repeated after a rate limit, a time-out or a server's error.
        timeout: The seconds that one call may take.
        progress: Whether to say how many calls are coming, and to show their progress.
    """

    def __init__(
        self,
        model: str | Callable[[list[Question]], Sequence[Any]],
        *,
        wording: type[Wording] = Wording,
        orders: int | None = None,
        samples: int = 24,
        concurrency: int = 4,
        retries: int = 6,
        timeout: float = 120,
        progress: bool = True,
    ) -> None:
        if not (isinstance(wording, type) and issubclass(wording, Wording)):
            raise InputError(f"wording can't be {wording!r}: it must be a subclass of feedback_games.envs.Wording.")
        self.wording, self.progress, self.samples = wording, progress, whole_number("samples", samples, 2)
        self.orders = None if orders is None else whole_number("orders", orders, 1)
        limits = whole_number("concurrency", concurrency, 1, 256), whole_number("retries", retries, 0)
        self.backend = _backend(model, *limits, positive_number("timeout", timeout))

    def seated(self, rules: Any, role: str) -> "ModelSeat":
        """The policy that it is in one seat.

        Args:
            rules: The game.
            role: The seat's role.
        """
        if not isinstance(rules, Rules):
            raise InputError(f"{self.backend.name} can only play a game that has rules to tell it. Try career.")
        return ModelSeat(self, self.wording(rules, role))


def _backend(model: Any, concurrency: int, retries: int, timeout: float) -> Backend:
    if callable(model):
        return FunctionBackend(model)
    kind, _, name = str(model).partition(":")
    if not (is_model_spec(model) and name.strip()):
        raise InputError(f"A language model can't be {model!r}. Write hf:MODEL_OR_FOLDER or openai:MODEL.")
    if kind == "openai":
        return ServerModel(name, concurrency, retries, timeout)
    from feedback_games.agents.policies.language.local import LocalModel  # only now is PyTorch worth its import

    return LocalModel(name)


class Asked(NamedTuple):
    """The answers in one situation."""

    chances: Floats  # [order, draw, legal action], each line adding up to 1
    legal: float  # the mean probability that fell on the letters


class ModelSeat(AskedOnce):
    """Its strategy is the mean, over the orders, of the letters' probabilities given that the answer is one of them."""

    def __init__(self, model: LanguageModel, wording: Wording) -> None:
        super().__init__()
        self.name, self._model, self._wording = model.backend.name, model, wording
        self._asked: dict[Hashable, Asked] = {}
        self._cache: Cache | None = None
        self._introduction, self._sampled, self._calls = "", False, 0

    def learn(self, situations: Situations, rows: Sequence[int]) -> None:
        if self._cache is None:
            self._cache, self._introduction = Cache(self._model.backend.identity()), self._wording.introduction()
        by_row = [self._questions(situations, row) for row in rows]
        with self._cache.held():
            self._sampled = self._only_samples(self._cache, by_row[0][0])
            # By row, order and draw.
            questions = [[[q._replace(draw=n) for n in range(self._draws(own))] for q in own] for own in by_row]
            self._ask(self._cache, [q for own in questions for draws in own for q in draws], quietly=len(rows) == 1)
        for row, own in zip(rows, questions, strict=True):
            legal = situations.legal(row)
            chances = np.array([[_by_action(self._cache.known[_key(q)], q, legal) for q in draws] for draws in own])
            totals = chances.sum(axis=2, keepdims=True)
            # A sampled answer is 1 over the replies that it took.
            legal_share = float(1 / (1 / totals).mean() if self._sampled else totals.mean())
            self._asked[situation_key(situations, row)] = asked = Asked(chances / totals, legal_share)
            self.keep(situations, row, _laid_out(situations, row, asked.chances.mean(axis=(0, 1))))

    def _questions(self, situations: Situations, row: int) -> list[Question]:
        legal, view = situations.legal(row), situations.view(row)
        if len(legal) > len(LETTERS):
            raise InputError(f"{len(legal)} moves are more than there are letters for. Try a larger price_step.")
        orders = min(self._model.orders or len(legal), len(legal))
        shifts = (number * len(legal) // orders for number in range(orders))
        lettered = (dict(zip(LETTERS, legal[shift:] + legal[:shift], strict=False)) for shift in shifts)
        return [Question(self._introduction, self._wording.question(view, options), options) for options in lettered]

    def _draws(self, orders: Sequence[Question]) -> int:
        """Two at least, so that their spread can be seen."""
        return max(-(-self._model.samples // len(orders)), 2) if self._sampled else 1

    def _only_samples(self, cache: Cache, question: Question) -> bool:
        backend = self._model.backend
        if "only samples" not in cache.known:
            cache.add("only samples", backend.only_samples(question))
        backend.sampling = bool(cache.known["only samples"])
        return backend.sampling

    def _ask(self, cache: Cache, questions: Sequence[Question], quietly: bool) -> None:
        """A seat that plays step by step asks about one situation at a time, which isn't worth a report."""
        wanted = {_key(question): question for question in questions}
        for key in (key for key, question in wanted.items() if len(question.options) == 1):
            cache.known[key] = {LETTERS[0]: 1.0}
        if not (new := [question for key, question in wanted.items() if key not in cache.known]):
            return
        if show := self._model.progress and not quietly:
            kept = f" Another {len(wanted) - len(new):,} answers are known already." * (len(new) < len(wanted))
            print(f"Asking {self.name} {len(new):,} questions as the {self._wording.role}.{kept}", file=sys.stderr)
        with progress_bar("asking", show, total=len(new), leave=False) as bar:
            for place, answer in self._model.backend.answers(new):
                cache.add(_key(new[place]), answer)
                self._calls += 1
                bar.update()

    def facts(self) -> dict[str, Any]:
        """The figures of a result's `language_models`."""
        asked = [each for each in self._asked.values() if each.chances.shape[2] > 1]
        by_order = [each.chances.mean(axis=1) for each in asked if len(each.chances) > 1]
        effects = [np.abs(own - own.mean(axis=0)).sum(axis=1).mean() / 2 for own in by_order]
        legal, words = [each.legal for each in asked] or [1.0], type(self._wording)
        return {
            "model": self.name,
            "wording": words.version if words is Wording else f"{words.__name__} {words.version}",
            "situations": len(asked),
            "questions": sum(each.chances[..., 0].size for each in asked),
            "asked_now": self._calls,
            "legal": float(np.mean(legal)),
            "least_legal": float(min(legal)),
            "order_effect": float(np.mean(effects)) if effects else None,
            "sampled": self._sampled,
        }

    @property
    def warnings(self) -> list[str]:  # type: ignore[override]
        facts = self.facts()
        legal, order = facts["legal"], facts["order_effect"] or 0
        found = {
            f"Only {legal:.0%} of its probability fell on legal answers, and we scored that part.": legal < LEAST_LEGAL,
            f"The order of the options moves {order:.0%} of its probability.": order > MOST_ORDER_EFFECT,
            "Its strategy is estimated from sampled replies.": self._sampled,
        }
        return [text for text, applies in found.items() if applies]

    def resampled(self, situations: Situations, rng: np.random.Generator) -> Floats:
        """Its strategy from a bootstrap of its sampled replies."""
        lines = []
        for row in range(len(situations)):
            chances = self._asked[situation_key(situations, row)].chances
            orders, draws, _ = chances.shape
            # One draw fewer than there were, since a bootstrap of few draws is otherwise too narrow.
            again = chances[np.arange(orders)[:, None], rng.integers(draws, size=(orders, draws - 1))]
            lines.append(_laid_out(situations, row, again.mean(axis=(0, 1))))
        return np.array(lines)


def _key(question: Question) -> str:
    return digest(question.messages(), list(question.options), question.draw)


def _by_action(answer: Answer, question: Question, legal: Sequence[str]) -> list[float]:
    letters = {action: letter for letter, action in question.options.items()}
    return [answer.get(letters[action], 0.0) for action in legal]


def _laid_out(situations: Situations, row: int, chances: Floats) -> Floats:
    line = np.zeros(situations.masks.shape[1])
    line[situations.masks[row]] = chances
    return line
