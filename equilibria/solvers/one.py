"""One equilibrium, by the method that suits the game."""

from collections.abc import Iterator, Sequence
from itertools import chain
from operator import itemgetter

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers.cfr import is_zero_sum, minimise_regret
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import Logit, anneal, logit_response, played, settle, trace
from feedback_games.equilibria.solvers.newton import polish

WORK = 6e8  # moves that a method may visit, over all its passes
MIN_TRACING_PASSES, MAX_TRACING_PASSES = 5000, 40_000
ANNEALING_PASSES = (400, 2000)
REFINED = 1e-6  # a relative gap
CLOSE = 0.003  # polishing may finish a path from this distance


def one_equilibrium(game: FlatGame, tolerance: float = 1e-6, prior: Floats | None = None) -> tuple[Floats, float]:
    """The profile with the smallest relative gap found, and that gap. It stops at `tolerance`.

    Without a `prior`, the logits of another start, its path starts from uniform play.
    """
    best = game.uniform if prior is None else game.softmax(prior)
    if game.analysis.has_ruinous_moves:  # without them first, so that they can't bend the path to another answer
        tilt = None if prior is None else prior[game.reference > 0]
        best = game.extended(one_equilibrium(game.without_ruinous_moves(), tolerance, tilt)[0])
    least = game.gap(best)
    for flat in _candidates(game, prior) if least > tolerance else ():
        if (gap := game.gap(flat)) < least:
            best, least = flat, gap
        if least <= tolerance:
            break
    return best, least


def _candidates(game: FlatGame, prior: Floats | None) -> Iterator[Floats]:
    affordable, logit = WORK / len(game.tables.target), logit_response(game, prior)
    if prior is None and is_zero_sum(game.tables):
        yield from minimise_regret(game, max(affordable, 2000))
    if affordable >= MIN_TRACING_PASSES:
        yield from _finished(game, logit, trace(game, logit, min(affordable, MAX_TRACING_PASSES)))
    for steps in ANNEALING_PASSES[: 1 + (affordable >= ANNEALING_PASSES[1])]:
        yield from _finished(game, logit, anneal(game, logit, steps))


def _finished(game: FlatGame, logit: Logit, points: Iterator[Floats]) -> Iterator[Floats]:
    """The profiles along a path, and the equilibrium that it is about to reach, once one is close."""
    due, flat = 300.0, None
    for point in points:
        yield (flat := played(game.arrays, logit, point))
        if point[-1] > due:
            due, polished = 3 * point[-1], (polish(game, flat, pull, 8) for pull in (3, 30))
            yield from (game.trembling(x) for x in polished if x is not None and game.distance(flat, x) < CLOSE)
    if flat is not None and (last := polish(game, flat)) is not None:
        yield game.trembling(last)


def nearest_equilibrium(game: FlatGame, flat: Floats, known: Sequence[Floats] = ()) -> Floats:
    """The nearest of the equilibria that a profile leads to and the `known` ones, or failing any, the best attempt."""
    best, rank = flat, (max(game.gap(flat), REFINED), 0.0)
    for found in chain(known, _refinements(game, flat)) if rank[0] > REFINED else ():
        if found is not None:
            best, rank = min(
                (best, rank), (found, (max(game.gap(found), REFINED), game.distance(flat, found))), key=itemgetter(1)
            )
        if rank[0] <= REFINED and rank[1] < CLOSE:
            break
    return best


def _refinements(game: FlatGame, flat: Floats) -> Iterator[Floats | None]:
    yield from (polish(game, flat, pull) for pull in (3, 0.3, 30))
    logit = logit_response(game, np.log(flat + 1e-3))
    for warmest in (1000, 30):
        *_, point = anneal(game, logit, 200, warmest)
        yield polish(game, played(game.arrays, logit, point))
    yield one_equilibrium(game, REFINED, logit.prior)[0]


def load_compiled(game: FlatGame) -> None:
    """Call each compiled routine once, so that compiling it doesn't count against a budget in seconds."""
    logit = logit_response(game)
    if len(game.row):
        next(trace(game, logit, 100), None)
        settle(game, logit, next(anneal(game, logit, 1)), 0, 1)
        polish(game, game.uniform, 1e-9, 1)
        if is_zero_sum(game.tables):
            next(minimise_regret(game, 1))
        game.gap(game.uniform)
        game.flows(game.uniform)
