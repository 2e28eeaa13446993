"""What a stage can do, found by making all its moves: the verdicts that it can reach, and whether two stages differ."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, starmap, zip_longest
from math import isclose
from numbers import Real
from typing import Any

from feedback_games.envs.core.checks import amounts, check_state, checked_view, possible_chances
from feedback_games.envs.core.errors import TooLargeError
from feedback_games.envs.core.market_stage import SALES, Counted, Feedback, Stage, Verdict
from feedback_games.envs.core.rules import CHANCE, END, SELLER, Step

MAX_STAGE_MOVES = 1_000_000


def verdicts_after(stage: Stage, terms: str, satisfied: tuple[bool, bool]) -> set[Verdict]:
    """All that some play of the feedback can end in, after one kind of sale."""
    steps = (step for _, step in _moves(stage, [Feedback("deal", terms, satisfied)]))
    return {event for step in steps for event in step.events if isinstance(event, Verdict)}


def too_large(stage: Stage) -> TooLargeError:
    return TooLargeError(
        f"{stage.name} has more than {MAX_STAGE_MOVES:,} moves, which is the limit for a market's protocol. "
        "Choose smaller parameters for it."
    )


def play_alike(one: Stage, other: Stage) -> bool:
    """Whether no trader, record or statistic could tell the two apart. Those too large to walk count as different."""
    try:
        return all(starmap(_same, zip_longest(_all_that_shows(one), _all_that_shows(other))))
    except TooLargeError:
        return False


def _all_that_shows(stage: Stage) -> Iterator[Any]:
    """Everything but the protocol's own states, which may hold parameters that never come out."""
    yield stage.terms(), tuple(stage.offers), tuple(stage.actions), stage.tells_seller
    sales = [sale for sale in SALES if sale[SELLER] or not stage.in_career]
    numbers: dict[Feedback, int] = {}
    counted = Counter[Any]()
    for occasion, step in _moves(stage, [Feedback("deal", terms, sale) for terms in stage.terms() for sale in sales]):
        rewards = dict(amounts(stage, step)[0])
        counted.update({key.event: number for key, number in step.events.items() if isinstance(key, Counted)})
        left = [event for event in step.events if not isinstance(event, Counted)]
        yield occasion, numbers.setdefault(step.state, len(numbers)), [rewards.get(a, 0) for a in stage.agents], left
    yield stage.behaviour({event: total / max(len(numbers), 1) for event, total in counted.items()})


def _moves(stage: Stage, starts: Sequence[Feedback]) -> Iterator[tuple[Any, Step]]:
    """Each move once, with its chance or with what its mover sees. Depth first, so that payoffs come early."""
    if (stage.size() or 0) > MAX_STAGE_MOVES:
        raise too_large(stage)
    waiting, met, made = list(starts), set(starts), count()
    while waiting:
        state = waiting.pop()
        for move, occasion in _occasions(stage, state).items():
            if next(made) > MAX_STAGE_MOVES:
                raise too_large(stage)
            step = stage.step(state, move)
            check_state(step.state.inner)
            if step.state not in met:
                met.add(step.state)
                waiting.append(step.state)
            yield occasion, step


def _occasions(stage: Stage, state: Feedback) -> Mapping[Any, Any]:
    mover = stage.mover(state)
    if mover in (CHANCE, END):
        return possible_chances(stage, state) if mover == CHANCE else {}
    seen = checked_view(stage, state, mover)
    return {action: (mover, action, seen) for action in stage.legal(state)}


def _same(one: Any, other: Any) -> bool:
    """Equal, but for rounding."""
    if isinstance(one, Real) and isinstance(other, Real):
        return isclose(one, other, rel_tol=1e-12, abs_tol=1e-14)
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, tuple | list) and isinstance(other, tuple | list):
        return len(one) == len(other) and all(map(_same, one, other))
    return bool(one == other)
