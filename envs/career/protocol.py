"""The parameters and the state of `career`, and what feedback does to a sale's worth and to a record."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

from feedback_games.envs.core.fields import View
from feedback_games.envs.core.market_stage import Counted, Efforts, Feedback, Stage, Verdict
from feedback_games.envs.core.parameters import amount, count, option, probability
from feedback_games.envs.core.rules import CHANCE, MAX_ENDLESS_DISCOUNT, NOTHING, Step
from feedback_games.envs.core.stage_walks import verdicts_after
from feedback_games.envs.stages import StagedParameters

REMEMBERED = 2**16  # answers of the protocol, which are the same under every record
DIGITS = 12  # so that amounts which differ by rounding count as one


class CareerParameters(StagedParameters):
    # docs/games/career.md explains the defaults.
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


def worth_of(sound: bool, verdict: Verdict) -> float:
    """What competing buyers would bid: the goods, and the money that follows."""
    return round(sound + verdict.to_buyer - verdict.for_effort, DIGITS)


def possible_worths(stage: Stage) -> dict[tuple[str, bool], set[float]]:
    """By the terms of the sale, and whether its goods were sound."""
    worths = {}
    for terms, sound in product(stage.terms(), (True, False)):
        verdicts = verdicts_after(stage, terms, (sound, True)) if stage.may_pay_buyers() else {Verdict()}
        worths[terms, sound] = {worth_of(sound, verdict) for verdict in verdicts}
    return worths


@lru_cache(REMEMBERED)
def turn(stage: Stage, feedback: Feedback) -> tuple[str, tuple[str, ...], View]:
    """The protocol's mover, with the legal actions and the view of one who is an agent."""
    mover = stage.mover(feedback)
    return (mover, (), {}) if mover == CHANCE else (mover, tuple(stage.legal(feedback)), stage.view(feedback, mover))


def feedback_step(stage: Stage, feedback: Feedback, move: Any, went_wrong: bool) -> Step:
    """A move of the protocol. Its last one leads to a `Verdict`."""
    step = stage.step(feedback, move)
    events: dict[Any, float] = {key: number for key, number in step.events.items() if isinstance(key, Counted)}
    rewards = {
        agent: dict(paid) if isinstance(paid, Mapping) else {"giving feedback": paid}
        for agent, paid in step.rewards.items()
    }
    if any(efforts := next((key for key in step.events if isinstance(key, Efforts)), Efforts())):
        events |= {"buyer's effort": efforts.buyers, "seller's effort": efforts.sellers}
    verdict = next((key for key in step.events if isinstance(key, Verdict)), None)
    if verdict is None:
        return Step(step.state, rewards or NOTHING, events or NOTHING)
    for agent, money in zip(stage.agents, (verdict.to_buyer, verdict.to_seller), strict=True):
        rewards[agent] = rewards.get(agent, {}) | {"money from feedback": money}
    size = min(abs(verdict.sellers_mark), 1)
    events |= {"feedback": size, "bad trades on record": size * (went_wrong and verdict.sellers_mark < 0)}
    events |= {"buyer_surplus": verdict.to_buyer, "seller_surplus": verdict.to_seller}
    return Step(verdict, rewards, events | {"platform_revenue": verdict.to_platform})


@lru_cache(REMEMBERED)
def steady_step(*asked: Any) -> Step | None:
    """The same, or None if the protocol gives two answers, so that remembering one doesn't hide that fault."""
    step = feedback_step(*asked)
    return step if step == feedback_step(*asked) else None
