"""One equilibrium, by the method that suits the game."""

from collections.abc import Generator, Iterator, Sequence
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers.cfr import is_zero_sum, minimise_regret
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import Logit, anneal, logit_response, played, settle, trace
from feedback_games.equilibria.solvers.newton import polish
from feedback_games.equilibria.solvers.threats import rests_on_beliefs

# The tuned values below were chosen by trial on the built-in games.
WORK = 6e8  # moves that a method may visit, over all its passes
MIN_REGRET_PASSES = 2000  # regret minimisation may take this many, however large the game
MIN_TRACING_PASSES = 5000  # a game too large for this many goes straight to annealing
MAX_TRACING_PASSES = 40_000  # after this many, a trace gives way to annealing
ANNEALING_PASSES = (400, 2000)  # a quick attempt, and a slow one if `WORK` allows it
REFINED = 1e-6  # the relative gap below which `nearest_equilibrium` ranks profiles by distance alone
CLOSE = 0.003  # polishing may finish a path from this distance
NEAR_PATH = 0.1  # the distance within which an equilibrium is taken for the end of a path that has stalled
LOST_PATH = 0.01  # a path that ends with a larger gap than this points to no equilibrium
FIRST_POLISH = 300.0  # the precision beyond which a path is first polished; noisier play is seldom `CLOSE`
POLISH_SPACING = 3  # the factor by which the precision must grow before the next attempt
PATH_PULLS = (3, 30)  # the values of `polish`'s pull to try along a path
PATH_POLISH_STEPS = 8  # few, since a failed attempt is repeated further along
REFINING_PULLS = (3, 0.3, 30)  # to try on a given profile: the usual pull, a gentler one and a harder one
REFINING_PRECISIONS = (1000, 30)  # where annealing from that profile starts; the less noisy stays nearer to it
REFINING_PASSES = 200  # of each such annealing
SOFTENING = 1e-3  # added to that profile's probabilities, so that their logarithms are finite


class Found(NamedTuple):
    flat: Floats
    gap: float
    is_doubted: bool = False  # an equilibrium that rests on beliefs, taken since no path came near any other


def one_equilibrium(game: FlatGame, tolerance: float = 1e-6, prior: Floats | None = None) -> Found:
    """The profile with the smallest relative gap found. It stops at `tolerance`.

    Without a `prior`, the logits of another start, its path starts from uniform play.
    """
    best = game.uniform if prior is None else game.softmax(prior)
    if game.analysis.has_ruinous_moves:  # without them first, so that they can't bend the path to another answer
        tilt = None if prior is None else prior[game.reference > 0]
        best = game.extended(one_equilibrium(game.without_ruinous_moves(), tolerance, tilt).flat)
    least, first_path, doubted = game.gap(best), list[Floats](), None
    for flat in _candidates(game, prior, first_path) if least > tolerance else ():
        if (gap := game.gap(flat)) <= max(tolerance, REFINED) and first_path and is_doubted(game, flat, first_path[0]):
            doubted = doubted or Found(flat, gap, True)
        elif gap < least:
            best, least = flat, gap
        if least <= tolerance:
            return Found(best, least)
    return doubted if doubted and game.gap(first_path[0]) > LOST_PATH else Found(best, least)


def is_doubted(game: FlatGame, flat: Floats, end_of_path: Floats) -> bool:
    """Noisy play goes everywhere, so beliefs near its path are earned. Further off they must bear a test."""
    is_far = game.distance(flat, end_of_path) >= NEAR_PATH
    return is_far and rests_on_beliefs(game, flat, max(game.gap(flat), REFINED))


def _candidates(game: FlatGame, prior: Floats | None, first_path: list[Floats]) -> Iterator[Floats]:
    """Once the first path has ended short of an equilibrium, `first_path` gets its last profile."""
    affordable, logit = WORK / len(game.tables.target), logit_response(game, prior)
    if prior is None and is_zero_sum(game.tables):
        yield from minimise_regret(game, max(affordable, MIN_REGRET_PASSES))
    paths = [trace(game, logit, min(affordable, MAX_TRACING_PASSES))] * (affordable >= MIN_TRACING_PASSES)
    paths += [anneal(game, logit, steps) for steps in ANNEALING_PASSES[: 1 + (affordable >= ANNEALING_PASSES[1])]]
    for points in paths:
        flat = yield from _along(game, logit, points)
        if flat is not None:
            first_path += [flat] * (not first_path)
            if (last := polish(game, flat)) is not None:
                yield game.trembling(last)
    for found in _nearby(game, first_path[0]) if first_path else ():
        if found is not None:
            yield game.trembling(found)


def _along(game: FlatGame, logit: Logit, points: Iterator[Floats]) -> Generator[Floats, None, Floats | None]:
    """The profiles along a path, and the equilibrium that it is about to reach. Returns the last profile."""
    due, flat = FIRST_POLISH, None
    for point in points:
        yield (flat := played(game.arrays, logit, point))
        if point[-1] > due:
            due = POLISH_SPACING * point[-1]
            polished = (polish(game, flat, pull, PATH_POLISH_STEPS) for pull in PATH_PULLS)
            yield from (game.trembling(x) for x in polished if x is not None and game.distance(flat, x) < CLOSE)
    return flat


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
    yield from _nearby(game, flat)
    yield one_equilibrium(game, REFINED, np.log(flat + SOFTENING))[0]


def _nearby(game: FlatGame, flat: Floats) -> Iterator[Floats | None]:
    yield from (polish(game, flat, pull) for pull in REFINING_PULLS)
    logit = logit_response(game, np.log(flat + SOFTENING))
    for warmest in REFINING_PRECISIONS:
        *_, point = anneal(game, logit, REFINING_PASSES, warmest)
        yield polish(game, played(game.arrays, logit, point))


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
