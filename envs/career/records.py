"""What a platform keeps of a seller's ratings: counts of the latest ones, or a tier."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from math import comb
from typing import Any, NamedTuple

from feedback_games.envs.career.parameters import CareerParameters
from feedback_games.envs.career.tier_tables import OUTCOMES
from feedback_games.envs.core.fields import Category, Field, Number, flag
from feedback_games.envs.core.words import share

FADING = 4  # how many times as likely `unforgiving` is to drop a given positive as a given negative


class Record(NamedTuple):
    positives: int = 0
    negatives: int = 0
    retaliated: bool | None = None  # against his last negative; None before any, and without `answers`
    order: tuple[int, ...] = ()  # of the signs in a window, newest first
    tier: str | None = None


class Ratings:
    """The counts of up to `memory` ratings. A new one replaces a random old one."""

    start, fading = Record(), 1
    forgetting = "Once it is full, a new one replaces one at random."

    def __init__(self, params: CareerParameters) -> None:
        self.memory, self.answers = params.memory, params.answers

    def fields(self) -> tuple[Field, ...]:
        return (
            Number("positives", self.memory, "The positives on the seller's record."),
            Number("negatives", self.memory, "The negatives on it."),
            flag("retaliated", "With `answers`: whether he answered his last negative with a negative."),
        )

    def after(self, record: Record, mark: float, retaliated: bool | None = None) -> dict[Record, float]:
        """The records that follow a trade, with their chances. A mark below 1 in size is the chance that it counts."""
        chance, sign = min(abs(mark), 1), 1 if mark > 0 else -1
        answered = record if retaliated is None else record._replace(retaliated=retaliated)
        after = defaultdict(float, dict.fromkeys((record, answered), 0.0))  # a seed's draws depend on this order
        for own, weight in ((self._moves(record, 0), 1 - chance), (self._moves(answered, sign), chance)):
            for following, part in own:
                after[following] += weight * part
        return {following: part for following, part in after.items() if part > 0}

    def _moves(self, record: Record, sign: int) -> Iterator[tuple[Record, float]]:
        positives, negatives = record[:2]
        dropped, weight = {(0, 0): 1.0}, self.fading * positives + negatives
        if sign and positives + negatives == self.memory:
            dropped = {(1, 0): self.fading * positives / weight, (0, 1): negatives / weight}
        for (positive, negative), part in dropped.items():
            yield Record(positives - positive + (sign > 0), negatives - negative + (sign < 0), record.retaliated), part

    def view(self, record: Record, whole: bool) -> dict[str, Any]:
        """What shoppers see, or the `whole` of it, as the seller does."""
        return {"positives": record.positives, "negatives": record.negatives, "retaliated": record.retaliated}

    def fee(self, record: Record) -> float:
        return 0.0

    def is_veterans(self, record: Record) -> bool:
        return record.positives + record.negatives == self.memory

    def in_words(self) -> list[str]:
        held = f"The record holds up to {self.memory} marks that feedback gave him."
        answers = "It also shows whether he answered his last negative with a negative."
        return [held, self.forgetting, *[answers] * self.answers]

    def __len__(self) -> int:
        return comb(self.memory + 2, 2) * (3 if self.answers else 1)


class Unforgiving(Ratings):
    """It keeps positives briefly and negatives long, as Kovbasyuk and Spagnolo (2024) advise."""

    fading = FADING
    forgetting = f"Once it is full, a new one replaces one at random. A positive is {FADING} times as likely to go."


class RecentWindow(Ratings):
    """The last `memory` ratings. Shoppers see their counts, and the seller also their order."""

    forgetting = "Once it is full, a new one replaces the oldest. Shoppers don't see their order."

    def fields(self) -> tuple[Field, ...]:
        own = (flag(f"positive_{age}", "For the seller: a rating's sign, newest first.") for age in range(self.memory))
        return (*super().fields(), *own)

    def _moves(self, record: Record, sign: int) -> Iterator[tuple[Record, float]]:
        order = (sign, *record.order)[: self.memory] if sign else record.order
        yield Record(order.count(1), order.count(-1), record.retaliated, order), 1.0

    def view(self, record: Record, whole: bool) -> dict[str, Any]:
        own = {f"positive_{age}": sign > 0 for age, sign in enumerate(record.order) if whole}
        return super().view(record, whole) | own

    def __len__(self) -> int:
        return int(2 ** (min(self.memory, 40) + 1)) * (3 if self.answers else 1)


class Tiers(Ratings):
    """A small automaton, from a table as `checked_record` gives it. A seller stays where no move takes him."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.start, self.tiers = Record(tier=table["start"]), table["tiers"]
        self.shown = {name: tier.get("shown", name) for name, tier in self.tiers.items()}
        self.hides = len(set(self.shown.values())) < len(self.shown)

    def fields(self) -> tuple[Field, ...]:
        shown = Category("tier", tuple(dict.fromkeys(self.shown.values())), "The seller's tier, as shoppers see it.")
        return (shown, *[Category("true_tier", tuple(self.tiers), "For the seller: his tier itself.")] * self.hides)

    def _moves(self, record: Record, sign: int) -> Iterator[tuple[Record, float]]:
        chances = self.tiers[record.tier].get(OUTCOMES[sign], {})
        yield from ((Record(tier=name), chance) for name, chance in chances.items())
        yield record, max(round(1 - sum(chances.values()), 9), 0)

    def view(self, record: Record, whole: bool) -> dict[str, Any]:
        return {"tier": self.shown[record.tier]} | ({"true_tier": record.tier} if whole and self.hides else {})

    def fee(self, record: Record) -> float:
        return float(self.tiers[record.tier].get("fee", 0))

    def is_veterans(self, record: Record) -> bool:
        return record != self.start

    def in_words(self) -> list[str]:
        return [
            f'Each seller is in a tier, and a new name starts in "{self.start.tier}".',
            *map(self._told, self.tiers),
        ]

    def _told(self, name: str) -> str:
        tier, events = (
            self.tiers[name],
            {"positive": "a positive", "negative": "a negative", "silence": "an unrated sale"},
        )
        parts = [
            f'{event} moves him to "{to}"' + f" with a chance of {share(chance)}" * (chance < 1)
            for outcome, event in events.items()
            for to, chance in tier.get(outcome, {}).items()
        ]
        parts += [f"he pays {tier.get('fee', 0):g} a sale"] * bool(tier.get("fee"))
        parts += [f'shoppers see "{self.shown[name]}"'] * (self.shown[name] != name)
        return f'In "{name}", {", and ".join(parts or ["he stays"])}.'

    def __len__(self) -> int:
        return len(self.tiers)


def badge(run: int) -> dict[str, Any]:
    """A run of positives earns the badge, and one negative ends the run. Shoppers see only the badge."""
    names = [*(f"run_of_{length}" for length in range(run)), "top_rated"]
    tiers = {
        name: {"positive": {following: 1.0}, "negative": {names[0]: 1.0}, "shown": "ordinary"}
        for name, following in pairwise(names)
    }
    return {"start": names[0], "tiers": tiers | {"top_rated": {"negative": {names[0]: 1.0}}}}


def record_keeping(params: CareerParameters) -> Ratings:
    if isinstance(params.record, str) and params.record != "badge":
        return {"ratings": Ratings, "window": RecentWindow, "unforgiving": Unforgiving}[params.record](params)
    return Tiers(badge(params.memory) if isinstance(params.record, str) else params.record)
