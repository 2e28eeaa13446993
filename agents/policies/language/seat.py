"""A language model in a seat: one question for each situation and order of its options."""

import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from string import ascii_letters
from typing import Any, NamedTuple

import numpy as np

from feedback_games.agents.policies.functions import AskedOnce, situation_key
from feedback_games.agents.policies.language.backend import Backend, FunctionBackend, MustSampleError, Question
from feedback_games.agents.policies.language.cache import Cache, key_of
from feedback_games.agents.policies.language.reading import Answer, is_exact
from feedback_games.agents.policies.language.server import ServerModel
from feedback_games.agents.progress import progress_bar
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import Rules
from feedback_games.envs.wording import Wording

PREFIXES = ("hf:", "openai:")
LETTERS = (ascii_letters[26:] + ascii_letters[:26]).replace("I", "")  # "I" would also begin a refusal
MOST_ORDER_EFFECT = 0.2  # beyond this a result warns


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
        self.backend = _backend(model, *limits, positive_number("timeout", timeout))
        self.always_sample, self.unchanged = always_sample, unchanged
        if always_sample and not isinstance(self.backend, ServerModel):
            raise InputError(
                f"Only a server's replies can be sampled, so leave out always_sample for {self.backend.name}."
            )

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
    exact: bool


class ModelSeat(AskedOnce):
    """Its strategy is the mean, over the orders, of the letters' probabilities given that the answer is one of them."""

    def __init__(self, model: LanguageModel, wording: Wording) -> None:
        super().__init__()
        self.name, self._model, self._wording = model.backend.name, model, wording
        self._asked: dict[Hashable, Asked] = {}
        self._cache: Cache | None = None
        self._introduction, self._sampled = "", model.always_sample

    def answers(self, situations: Situations, rows: Sequence[int]) -> Iterator[Floats]:
        if self._cache is None:
            self._cache = Cache(self._model.backend.open(), self._model.unchanged)
            self._introduction = self._wording.introduction()
        by_row = [self._questions(situations, row) for row in rows]
        with self._cache.held():
            try:
                self._ask(self._cache, by_row)
            except MustSampleError:
                self._sampled = True
                self._ask(self._cache, by_row)
        for row, orders in zip(rows, by_row, strict=True):
            asked = self._gathered(self._cache, orders, situations.legal(row))
            self._asked[situation_key(situations, row)] = asked
            yield _laid_out(situations, row, asked.chances.mean(axis=(0, 1)))

    def _questions(self, situations: Situations, row: int) -> list[Question]:
        legal, view = situations.legal(row), situations.view(row)
        if len(legal) > len(LETTERS):
            raise InputError(f"{len(legal)} moves are more than there are letters for. Try a larger price_step.")
        orders = min(self._model.orders or len(legal), len(legal))
        shifts = (number * len(legal) // orders for number in range(orders))
        lettered = (dict(zip(LETTERS, legal[shift:] + legal[:shift], strict=False)) for shift in shifts)
        return [Question(self._introduction, self._wording.question(view, options), options) for options in lettered]

    def _draws(self, question: Question, orders: int) -> list[Question]:
        """If replies are sampled, two at least, so that their spread can be seen."""
        draws = max(-(-self._model.samples // orders), 2)
        return [question._replace(draw=number) for number in range(draws)] if self._sampled else [question]

    def _ask(self, cache: Cache, by_row: Sequence[Sequence[Question]]) -> None:
        choices = (draw for own in by_row for q in own if len(q.options) > 1 for draw in self._draws(q, len(own)))
        wanted = {key_of(question): question for question in choices}
        cache.recall(wanted, self._model.backend)
        if new := [question for key, question in wanted.items() if key not in cache.known]:
            # A seat that plays step by step asks about one situation at a time, which isn't worth a report.
            if show := self._model.progress and len(by_row) > 1:
                how = ", to sample its replies" * self._sampled
                kept = f" Another {len(wanted) - len(new):,} answers are known already." * (len(new) < len(wanted))
                asking = f"Asking {self.name} {len(new):,} questions as the {self._wording.role}"
                print(f"{asking}{how}.{kept}", file=sys.stderr)
            with progress_bar("asking", show, total=len(new), leave=False) as bar:
                for place, answer in self._model.backend.answers(new):
                    cache.add(key_of(new[place]), answer)
                    bar.update()

    def _gathered(self, cache: Cache, orders: Sequence[Question], legal: Sequence[str]) -> Asked:
        if len(legal) == 1:
            return Asked(np.ones((1, 1, 1)), legal=1, exact=True)
        answers = [[cache.known[key_of(draw)] for draw in self._draws(q, len(orders))] for q in orders]
        chances = np.array([[_by_action(a, q, legal) for a in own] for q, own in zip(orders, answers, strict=True)])
        totals = chances.sum(axis=2, keepdims=True)
        if self._sampled:  # each answer is 1 over the replies that it took
            return Asked(chances / totals, float(1 / (1 / totals).mean()), exact=False)
        return Asked(chances / totals, float(totals.mean()), all(is_exact(own[0]) for own in answers))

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
            "asked_now": self._cache.added if self._cache else 0,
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

    def resampled(self, situations: Situations, rng: np.random.Generator) -> Floats:
        """Its strategy from a bootstrap of its sampled replies."""
        lines = []
        for row in range(len(situations)):
            chances = self._asked[situation_key(situations, row)].chances
            orders, draws, _ = chances.shape
            # One draw fewer than there were, since a bootstrap of few draws is otherwise too narrow.
            again = chances[np.arange(orders)[:, None], rng.integers(draws, size=(orders, max(draws - 1, 1)))]
            lines.append(_laid_out(situations, row, again.mean(axis=(0, 1))))
        return np.array(lines)


def _by_action(answer: Answer, question: Question, legal: Sequence[str]) -> list[float]:
    letters = {action: letter for letter, action in question.options.items()}
    return [answer.get(letters[action], 0.0) for action in legal]


def _laid_out(situations: Situations, row: int, chances: Floats) -> Floats:
    line = np.zeros(situations.masks.shape[1])
    line[situations.masks[row]] = chances
    return line
