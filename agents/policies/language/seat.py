"""A language model in a seat: one question for each situation and order of its options."""

import sys
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from math import ceil, isfinite
from string import ascii_letters
from typing import Any, NamedTuple

import numpy as np

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.functions import situation_key
from feedback_games.agents.policies.language.cache import Cache, key_of
from feedback_games.agents.policies.language.questions import Answer, Backend, Question, answer_from, is_exact
from feedback_games.agents.policies.language.server import MustSampleError, ServerModel
from feedback_games.agents.progress import progress_bar
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.envs.core.fields import Layout, Situations
from feedback_games.envs.core.rules import Rules
from feedback_games.envs.core.user_files import explain
from feedback_games.envs.wording import Wording

PREFIXES = ("hf:", "openai:")
LETTERS = (ascii_letters[26:] + ascii_letters[:26]).replace("I", "")  # "I" would also begin a refusal
MOST_ORDER_EFFECT = 0.2  # beyond this a result warns
BATCH = 64  # questions in one call of a function


def is_model_spec(spec: object) -> bool:
    return isinstance(spec, str) and spec.startswith(PREFIXES)


class LanguageModel:
    """A language model as a policy, for any role of any game with rules. Nothing is loaded until it is asked.

    Args:
        model: "hf:MODEL_OR_FOLDER", "openai:MODEL", or a function from a list of questions to a list of
            `{letter: probability}`. A function's answers aren't cached on disk.
        wording: A subclass of `Wording`, in place of ours.
        orders: The most orders in which a situation's options are offered. By default each option gets each letter.
        samples: For a server whose replies are sampled, the least replies in each situation.
        always_sample: Whether to sample a server's replies without first trying its log probabilities.
        unchanged: Your word that the name has meant one model ever since its answers were cached. They are then
            reused unchecked, even sampled ones, which no check could show to be this model's.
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
        always_sample: bool = False,
        unchanged: bool = False,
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
        backend = _backend(model, *limits, positive_number("timeout", timeout))
        self.backend, self.always_sample, self.unchanged = backend, always_sample, unchanged
        if always_sample and not isinstance(backend, ServerModel):
            raise InputError(f"Only a server's replies can be sampled, so leave out always_sample for {backend.name}.")


def _backend(model: Any, concurrency: int, retries: int, timeout: float) -> Backend:
    if callable(model):
        return FunctionModel(model)
    kind, _, name = str(model).partition(":")
    if not (is_model_spec(model) and name.strip()):
        raise InputError(f"A language model can't be {model!r}. Write hf:MODEL_OR_FOLDER or openai:MODEL.")
    if kind == "openai":
        return ServerModel(name, concurrency, retries, timeout)
    from feedback_games.agents.policies.language.local import LocalModel  # only now is PyTorch worth its import

    return LocalModel(name)


class FunctionModel:
    """The user's own function from a batch of questions to the probabilities of their letters."""

    def __init__(self, function: Callable[[list[Question]], Sequence[Any]]) -> None:
        self._function, self.name = function, getattr(function, "__name__", type(function).__name__)

    def open(self) -> None:
        """It has no cache, since nothing shows when it changes."""

    def answers(self, asked: Sequence[Question]) -> Iterator[tuple[int, Answer]]:
        for start in range(0, len(asked), BATCH):
            batch = list(asked[start : start + BATCH])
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


class Asked(NamedTuple):
    """The answers in one situation."""

    chances: Floats  # [order, draw, action], each line adding up to 1
    legal: float  # the mean probability that fell on the letters
    exact: bool


class ModelSeat(Policy):
    """Its strategy is the mean, over the orders, of the letters' probabilities given that the answer is one of them."""

    def __init__(self, model: LanguageModel, rules: Any, role: str) -> None:
        if not isinstance(rules, Rules):
            raise InputError(f"{model.backend.name} needs a game that has rules to tell it. Choose another game.")
        self.name, self._model, self._wording = model.backend.name, model, model.wording(rules, role)
        self._cache, self._sampled = Cache(model.backend, model.unchanged), model.always_sample
        self._asked: dict[Hashable, Asked] = {}  # by situation with a choice

    def probabilities(self, situations: Situations) -> Floats:
        choices = self._choices(situations)
        if new := {key: row for row, key in choices.items() if key not in self._asked}:
            with self._cache.held():
                try:
                    self._ask(situations, new)
                except MustSampleError:
                    self._sampled = True
                    self._ask(situations, new)
        lines = situations.uniform.copy()
        for row, key in choices.items():
            lines[row] = self._asked[key].chances.mean(axis=(0, 1))
        return self.checked(situations, lines)

    def resampled(self, situations: Situations, rng: np.random.Generator) -> Floats:
        """Its strategy from a bootstrap of its sampled replies."""
        lines = situations.uniform.copy()
        for row, key in self._choices(situations).items():
            orders, draws, _ = self._asked[key].chances.shape
            # One draw fewer than there were, since a bootstrap of few draws is otherwise too narrow.
            again = rng.integers(draws, size=(orders, max(draws - 1, 1)))
            lines[row] = self._asked[key].chances[np.arange(orders)[:, None], again].mean(axis=(0, 1))
        return lines

    @staticmethod
    def _choices(situations: Situations) -> dict[int, Hashable]:
        """The key of each row that has several legal moves."""
        return {row: situation_key(situations, row) for row, mask in enumerate(situations.masks) if mask.sum() > 1}

    @cached_property
    def _introduction(self) -> str:
        return self._wording.introduction()

    def _questions(self, situations: Situations, row: int) -> list[list[Question]]:
        """By order and draw. If replies are sampled, there are two draws at least, so that their spread can be seen."""
        legal, view = situations.legal(row), situations.view(row)
        if len(legal) > len(LETTERS):
            raise InputError(f"{len(legal)} moves are more than there are letters for. Try a larger price_step.")
        orders = min(self._model.orders or len(legal), len(legal))
        draws = range(max(ceil(self._model.samples / orders), 2)) if self._sampled else [None]
        found = []
        for shift in (number * len(legal) // orders for number in range(orders)):
            options = dict(zip(LETTERS, legal[shift:] + legal[:shift], strict=False))
            text = self._wording.question(view, options)
            found.append([Question(self._introduction, text, options, draw) for draw in draws])
        return found

    def _ask(self, situations: Situations, rows: Mapping[Hashable, int]) -> None:
        by_key, cache = {key: self._questions(situations, row) for key, row in rows.items()}, self._cache
        wanted = {key_of(question): question for orders in by_key.values() for question in chain(*orders)}
        cache.recall(wanted)
        if new := [question for key, question in wanted.items() if key not in cache.known]:
            # A seat that plays step by step asks about one situation at a time, which isn't worth a report.
            if show := self._model.progress and len(situations) > 1:
                how = ", to sample its replies" * self._sampled
                kept = f" Another {len(wanted) - len(new):,} answers are known already." * (len(new) < len(wanted))
                asking = f"Asking {self.name} {len(new):,} questions as the {self._wording.role}"
                print(f"{asking}{how}.{kept}", file=sys.stderr)
            with progress_bar("asking", show, total=len(new), leave=False) as bar:
                for place, answer in self._model.backend.answers(new):
                    cache.add(key_of(new[place]), answer)
                    bar.update()
        self._asked |= {key: self._gathered(orders, situations.layout) for key, orders in by_key.items()}

    def _gathered(self, orders: Sequence[Sequence[Question]], layout: Layout) -> Asked:
        chances, exact = np.zeros((len(orders), len(orders[0]), len(layout.actions))), not self._sampled
        for order, draw in np.ndindex(chances.shape[:2]):
            question = orders[order][draw]
            answer = self._cache.known[key_of(question)]
            exact &= is_exact(answer)
            for letter, action in question.options.items():
                chances[order, draw, layout.action_index[action]] = answer.get(letter, 0.0)
        totals = chances.sum(axis=2, keepdims=True)
        # A sampled answer is 1 over the replies that it took.
        return Asked(chances / totals, float(1 / (1 / totals).mean() if self._sampled else totals.mean()), exact)

    def facts(self) -> dict[str, Any]:
        """The figures of a result's `language_models`."""
        asked = self._asked.values()
        by_order = [each.chances.mean(axis=1) for each in asked if len(each.chances) > 1]
        effects = [np.abs(own - own.mean(axis=0)).sum(axis=1).mean() / 2 for own in by_order]
        legal, words = [each.legal for each in asked] or [1.0], type(self._wording)
        return {
            "model": self.name,
            "wording": words.version if words is Wording else f"{words.__name__} {words.version}",
            "situations": len(asked),
            "questions": sum(each.chances[..., 0].size for each in asked),
            "asked_now": self._cache.added,
            "legal": float(np.mean(legal)),
            "least_legal": float(min(legal)),
            "order_effect": float(np.mean(effects)) if effects else None,
            "sampled": self._sampled,
            "exact": all(each.exact for each in asked),
        }

    @property
    def warnings(self) -> list[str]:  # type: ignore[override]
        facts = self.facts()
        order, partial = facts["order_effect"] or 0, not (facts["exact"] or self._sampled)
        found = {
            f"Its strategy is estimated from the {facts['legal']:.0%} of its probability on legal answers.": partial,
            f"The order of the options moves {order:.0%} of its probability.": order > MOST_ORDER_EFFECT,
            "Its strategy is estimated from sampled replies.": self._sampled,
        }
        return [text for text, applies in found.items() if applies]
