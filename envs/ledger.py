"""The ledger: from ratings to what a shopper sees. It stands alone, and needs no game."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import exp, floor, isfinite, log
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.core.errors import InputError, unknown

CRITERIA = ("description", "communication", "shipping_time", "shipping_charges")
RECENT_DAYS = {"week": 7, "month": 30, "six_months": 182, "year": 365}
MIN_DETAILED_RATINGS = 10  # distinct partners who must have given stars before their mean is shown


def risk(positives: Any, problems: Any) -> Any:
    """Resnick and Zeckhauser's (2002) chance of a problem with the next sale. It takes arrays too."""
    return 1 / (1 + np.exp(3.9404 - 0.7712 * np.log1p(problems) + 0.5137 * np.log1p(positives)))


def posterior(good_reports: int, bad_reports: int, prior: float, good_quality: float, bad_quality: float) -> float:
    """Li's (2006) equation 2: the chance that a seller is good. An impossible record leaves the prior."""
    good, bad = (
        _log_power(share, 1) + _log_power(quality, good_reports) + _log_power(1 - quality, bad_reports)
        for share, quality in ((prior, good_quality), (1 - prior, bad_quality))
    )
    if not isfinite(max(good, bad)):
        return prior
    return 1 / (1 + exp(min(bad - good, 700))) if isfinite(good) else 0.0


def paipai_weight(price: float) -> int:
    """Yang, Zhu and Zhang's Table 1: a trade's weight by its price in yuan."""
    return (price >= 1) + (price >= 200) + (price >= 1000) + (price > 5000)


def _log_power(base: float, power: int) -> float:
    return 0.0 if power == 0 else power * log(base) if base > 0 else -np.inf


class Counts(NamedTuple):
    positive: int
    neutral: int
    negative: int


@dataclass(frozen=True)
class Feedback:
    """One rating. `sign` is 1, 0 or -1, and `day` is any count of days."""

    rater: Hashable
    rated: Hashable
    sign: int
    day: float = 0
    price: float = 1
    stars: Mapping[str, int] = field(default_factory=dict)
    trade: Hashable = None
    withdrawn: bool = False

    def __post_init__(self) -> None:
        if self.sign not in (1, 0, -1):
            raise InputError(f"sign can't be {self.sign!r}: it must be 1, 0 or -1.")
        if self.rater == self.rated:
            raise InputError(f"{self.rater!r} can't rate herself.")
        if not (isfinite(self.day) and isfinite(self.price) and self.price >= 0):
            raise InputError(f"day must be a number and price at least 0, but they are {self.day} and {self.price}.")
        for criterion, stars in self.stars.items():
            if criterion not in CRITERIA:
                raise unknown("criterion", criterion, CRITERIA)
            if stars not in range(1, 6):
                raise InputError(f"{criterion} can't be {stars!r}: it must be a whole number of stars from 1 up to 5.")


class Ledger:
    """Every member's feedback, and the scores that eBay, Paipai and the papers make of it.

    Each method that takes a `member` reads the ratings that this member has received.
    """

    def __init__(self) -> None:
        self._received: dict[Hashable, list[Feedback]] = defaultdict(list)
        self._raters: dict[Hashable, set[Hashable]] = defaultdict(set)  # by trade
        self._withdrawn: set[Hashable] = set()

    def rate(
        self,
        rater: Hashable,
        rated: Hashable,
        sign: int,
        *,
        day: float = 0,
        price: float = 1,
        stars: Mapping[str, int] | None = None,
        trade: Hashable = None,
    ) -> None:
        """Record a rating.

        Args:
            rater: Who gives it. Any hashable value can identify a member.
            rated: Who receives it, which must be someone else.
            sign: 1 for a positive, 0 for a neutral and -1 for a negative.
            day: When it was given, in days from any origin. Only `recent` and `detailed` use it.
            price: The trade's price in yuan. Only `weighted_score` uses it.
            stars: Detailed ratings from 1 to 5, by any of the `CRITERIA`.
            trade: An identifier that allows withdrawal, and holds each side to one rating of that trade.
        """
        feedback = Feedback(rater, rated, sign, day, price, dict(stars or {}), trade)
        if trade is not None:
            if trade in self._withdrawn or rater in self._raters[trade]:
                raise InputError(f"{rater!r} can't rate trade {trade!r}: she has already, or it was withdrawn.")
            self._raters[trade].add(rater)
        self._received[rated].append(feedback)

    def withdraw(self, trade: Hashable) -> None:
        """Mutual withdrawal: the trade's ratings stay on show, marked, and no longer count. Stars are left alone.

        Args:
            trade: The identifier that was given to `rate`. The trade can't be rated afterwards.
        """
        if not self._raters.get(trade):
            raise InputError(f"Trade {trade!r} has no rating to withdraw.")
        self._withdrawn.add(trade)

    def record(self, member: Hashable) -> list[Feedback]:
        """A member's feedback as others see it: withdrawn ratings are marked, and stars are anonymous."""
        return [replace(f, stars={}, withdrawn=f.trade in self._withdrawn) for f in self._received.get(member, [])]

    def counts(self, member: Hashable) -> Counts:
        """The numbers of positives, neutrals and negatives, without those withdrawn."""
        return _count(self._standing(member))

    def recent(self, member: Hashable, today: float) -> dict[str, Counts]:
        """The counts over the last week, month, six months and year.

        Args:
            member: Whose received ratings to use.
            today: The present, on the same count of days as `rate`. Later ratings are left out.
        """
        standing = self._standing(member)
        return {name: _count(f for f in standing if 0 <= today - f.day < days) for name, days in RECENT_DAYS.items()}

    def score(self, member: Hashable) -> int:
        """eBay's feedback score: each partner moves it by one point at most, by the balance of her ratings."""
        balances: dict[Hashable, int] = defaultdict(int)
        for feedback in self._standing(member):
            balances[feedback.rater] += feedback.sign
        return sum((balance > 0) - (balance < 0) for balance in balances.values())

    def percent_positive(self, member: Hashable) -> float | None:
        """Positives among positives and negatives, from 0 to 100."""
        positive, _, negative = self.counts(member)
        return 100 * positive / (positive + negative) if positive + negative else None

    def detailed(self, member: Hashable, today: float) -> dict[str, float | None]:
        """Mean stars by criterion over the last 12 months, to a tenth, once ten partners have given some.

        Args:
            member: Whose received ratings to use.
            today: The present, on the same count of days as `rate`. Later ratings are left out.
        """
        year = [f for f in self._received.get(member, []) if 0 <= today - f.day < RECENT_DAYS["year"]]
        return {criterion: _shown_stars(year, criterion) for criterion in CRITERIA}

    def weighted_score(self, member: Hashable) -> int:
        """Paipai's score: each rating counts by the weight of its price."""
        return sum(feedback.sign * paipai_weight(feedback.price) for feedback in self._standing(member))

    def posterior(self, member: Hashable, prior: float, good_quality: float, bad_quality: float) -> float:
        """Li's belief that the member is a good seller. Neutrals count for nothing.

        Args:
            member: Whose received ratings to use.
            prior: The chance that a seller is good, before any rating.
            good_quality: The chance that a good seller's rating is positive.
            bad_quality: The chance that a bad seller's rating is positive.
        """
        for name, chance in (("prior", prior), ("good_quality", good_quality), ("bad_quality", bad_quality)):
            if not 0 <= chance <= 1:
                raise InputError(f"{name} can't be {chance!r}: it must be a number from 0 up to 1.")
        positive, _, negative = self.counts(member)
        return posterior(positive, negative, prior, good_quality, bad_quality)

    def risk(self, member: Hashable) -> float:
        """Resnick and Zeckhauser's (2002) chance of a problem with the next sale. Neutrals count as problems."""
        positive, neutral, negative = self.counts(member)
        return float(risk(positive, neutral + negative))

    def _standing(self, member: Hashable) -> list[Feedback]:
        return [feedback for feedback in self._received.get(member, []) if feedback.trade not in self._withdrawn]


def _count(feedback: Iterable[Feedback]) -> Counts:
    signs = [entry.sign for entry in feedback]
    return Counts(signs.count(1), signs.count(0), signs.count(-1))


def _shown_stars(feedback: Iterable[Feedback], criterion: str) -> float | None:
    by_partner: dict[Hashable, list[int]] = defaultdict(list)
    for entry in feedback:
        if criterion in entry.stars:
            by_partner[entry.rater].append(int(entry.stars[criterion]))
    if len(by_partner) < MIN_DETAILED_RATINGS:
        return None
    mean = sum(Fraction(sum(stars), len(stars)) for stars in by_partner.values()) / len(by_partner)
    return floor(mean * 10 + Fraction(1, 2)) / 10
