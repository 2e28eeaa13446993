"""A protocol's moves as `career` counts them, and what they make a sale worth. They know nothing of the record."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from typing import Any

from feedback_games.envs.core.fields import View
from feedback_games.envs.core.market_stage import Counted, Efforts, Feedback, Stage, Verdict
from feedback_games.envs.core.rules import CHANCE, NOTHING, Step
from feedback_games.envs.core.stage_walks import verdicts_after

REMEMBERED = 2**16  # answers of the protocol, which are the same under every record
DIGITS = 12  # so that amounts which differ by rounding count as one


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
