"""Any game in words, for a language model or a person."""

import inspect
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from feedback_games.envs.core.errors import TooLargeError
from feedback_games.envs.core.fields import Field, View
from feedback_games.envs.core.rules import Rules, inner_rules, role_of
from feedback_games.envs.core.words import Words

RESTATED = "The changes may alter those amounts. In their place, this lists by reason all that can arise."
MOST_LISTED = 6  # amounts for one reason; more are given as a range


class Wording:
    """How a seat is told its game. To change a part, subclass this and give the subclass another `version`.

    Args:
        rules: The game.
        role: The seat's role, such as "buyer".
    """

    version = "2"  # it rises with any change to these words or to a built-in game's

    def __init__(self, rules: Rules[Any], role: str) -> None:
        self.rules, self.role = rules, role
        self.words: Words = rules.in_words(role) if isinstance(rules, Rules) else Words()

    def introduction(self) -> str:
        """The rules and the seat's own payoffs."""
        sentences, payoffs = list(self.words.rules), list(self.words.payoffs)
        inner = inner_rules(self.rules)
        if unworded := _unworded_classes(inner):
            lead = ["These rules are changed as follows."] if inner.in_words(self.role).rules else []
            sentences += [*lead, *_declared(inner, unworded)]
            payoffs += [RESTATED if payoffs else "Each counts only when its reason arises."]
            payoffs += _paid(self.rules, self.role)
        parts = [" ".join([f"You are the {self.role}.", *sentences])]
        if payoffs:
            parts.append("\n".join(["Your payoff is the sum of these amounts, and you want it to be high.", *payoffs]))
        return "\n\n".join(parts)

    def situation(self, view: View) -> str:
        """What the seat sees.

        Args:
            view: Its fields by name. One that is None doesn't apply.
        """
        known = (field for field in self.rules.layout.fields if view.get(field.name) is not None)
        return " ".join(filter(None, (self._field(field, view[field.name]) for field in known)))

    def move(self, action: str) -> str:
        """One legal move.

        Args:
            action: Its name.
        """
        return self.words.actions.get(action) or action.replace("_", " ")

    def question(self, view: View, options: Mapping[str, str]) -> str:
        """All that a model is asked in one situation.

        Args:
            view: The seat's fields by name.
            options: The legal actions, by their letters.
        """
        lettered = "\n".join(f"{letter}) {self.move(action)}" for letter, action in options.items())
        return f"Your situation: {self.situation(view)}\n\nWhat do you do? Answer with one letter.\n{lettered}"

    def _field(self, field: Field, value: Any) -> str:
        phrase = self.words.fields.get(field.name)
        if (phrase := phrase.get(value) if isinstance(phrase, Mapping) else phrase) is not None:
            return phrase.replace("{}", _plain(value))
        meaning = f" ({field.meaning.removesuffix('.')})" if field.meaning else ""
        return f"{field.name.replace('_', ' ').capitalize()}{meaning}: {_plain(value)}."


def _plain(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _unworded_classes(rules: Any) -> list[type]:
    """The user's classes that came after the last `in_words`, oldest first. That can't know what they change."""
    found: list[type] = []
    for kind in type(rules).__mro__:
        if "in_words" in vars(kind) or kind.__module__.startswith("feedback_games."):
            break
        found += [kind] if issubclass(kind, Rules) else []
    return found[::-1]


def _declared(rules: Rules[Any], classes: Sequence[type]) -> list[str]:
    """The first paragraph of each class's docstring or else of its file's, and the parameters that they add."""
    docs = (vars(kind).get("__doc__") or getattr(inspect.getmodule(kind), "__doc__", None) for kind in classes)
    sentences = [" ".join(inspect.cleandoc(doc).split("\n\n")[0].split()) for doc in dict.fromkeys(docs) if doc]
    base = next(kind for kind in type(rules).__mro__ if kind not in classes and issubclass(kind, Rules))
    for name, field in rules.Parameters.model_fields.items():
        if name not in base.Parameters.model_fields:
            meaning = f" ({field.description.removesuffix('.')})" if field.description else ""
            sentences.append(f"{name}{meaning} is {_plain(getattr(rules.params, name))}.")
    return sentences


def _paid(rules: Rules[Any], role: str) -> list[str]:
    """Each reason for which the role is paid, with the amounts that the tables hold."""
    from feedback_games.envs.batch.enumeration import build_tables  # it needs Numba, which is slow to import

    try:
        examples = build_tables(rules).examples
    except TooLargeError:
        return []
    by_reason: dict[str, set[float]] = defaultdict(set)
    steps = [rules.step(*example) for example in filter(None, examples)]
    for step in steps:
        for agent, reward in step.rewards.items():
            for reason, amount in reward.items() if isinstance(reward, Mapping) else [("reward", reward)]:
                if role_of(agent) == role and amount:
                    by_reason[reason].add(float(f"{amount:.4g}"))
    lines = [f"{reason}: {_listed(sorted(amounts))}." for reason, amounts in by_reason.items()]
    trades_once = rules.stationary and any(role_of(step.replaced or "") == role for step in steps)
    if (discount := rules.discount(role)) < 1 and not trades_once:
        lines.append(f"Each round counts {discount:g} times as much as the one before.")
    return lines


def _listed(amounts: Sequence[float]) -> str:
    if len(amounts) > MOST_LISTED:
        return f"from {amounts[0]:+g} to {amounts[-1]:+g}"
    return " or ".join(f"{amount:+g}" for amount in amounts)
