"""The parameters and the state of `career`, and how a rating joins a record. See docs/games/career.md."""

from collections import defaultdict
from typing import NamedTuple

from feedback_games.envs.core.market_stage import Feedback
from feedback_games.envs.core.parameters import amount, count, option, probability
from feedback_games.envs.core.rules import MAX_ENDLESS_DISCOUNT
from feedback_games.envs.stages import StagedParameters


class CareerParameters(StagedParameters):
    patience: float = amount(0.97, "Chance that the seller stays for another round.", 0.01, MAX_ENDLESS_DISCOUNT)
    bad_apples: float = probability(0.4, "Chance that he is a bad apple, who can cheat.")
    accidents: float = probability(0.1, "Chance that a delivery goes wrong anyway.")
    highest_cost: float = amount(0.6, "The most that delivering can cost. Sound goods are worth 1.", 1e-6, 10)
    cost_levels: int = count(6, "Equally likely costs of delivering, in even steps up to `highest_cost`.", high=100)
    memory: int = count(4, "The most ratings that his record holds.", high=200)
    answers: bool = option(False, "Whether the record also shows how he answered his last negative.")
    fake_cost: float | None = amount(None, "What a positive from a false trade costs him. Without it there are none.")
    name_fee: float | None = amount(None, "The fee for a new name and a blank record. Without it, names are kept.")
    stoning: float = amount(0.0, "What a let-down buyer suffers unless she adds a negative to a record that has one.")
    motive_scale: float = amount(0.2, "What one unit of the rating game's payoffs is worth.")
    price_step: float = amount(0.05, "The spacing of the prices that a buyer can bid.", low=0.001, high=1)

    @property
    def costs(self) -> tuple[float, ...]:
        return tuple(round(self.highest_cost * (1 + level) / self.cost_levels, 12) for level in range(self.cost_levels))


class Record(NamedTuple):
    positives: int = 0
    negatives: int = 0
    retaliated: bool | None = None  # against his last negative; None before any, and without `answers`


class Sale(NamedTuple):
    """The state of a round. Each part is dropped as soon as it no longer matters, so that states merge."""

    phase: str
    bad_apple: bool = False
    record: Record = Record()
    terms: str | None = None
    bid: float | None = None
    cost: float | None = None
    cheated: bool | None = None
    went_wrong: bool | None = None
    feedback: Feedback | None = None
    mark: float = 0  # what is about to join the record
    answered: bool = False  # whether the seller's own rating of the buyer was a negative that stands
    worth: float | None = None  # of a finished sale, while it waits for the sealed bid to be opened


def records_after(record: Record, mark: float, memory: int, retaliated: bool | None = None) -> dict[Record, float]:
    """A rating joins the record, in place of a random old one if that is full. A mark below 1 in size is its chance."""
    chance, (positives, negatives, _) = min(abs(mark), 1), record
    answered = record if retaliated is None else record._replace(retaliated=retaliated)
    dropped = {(1, 0): positives / memory, (0, 1): negatives / memory}
    after = defaultdict(float, dict.fromkeys((record, answered), 0.0))  # a seed's draws depend on this order
    after[record] = 1 - chance
    for (positive, negative), share in (dropped if positives + negatives == memory else {(0, 0): 1}).items():
        counts = (positives - positive + (mark > 0), negatives - negative + (mark < 0))
        after[Record(*counts, answered.retaliated)] += chance * share
    return {following: share for following, share in after.items() if share > 0}
