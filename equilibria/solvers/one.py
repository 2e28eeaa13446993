"""One equilibrium, by the method that suits the game."""

from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers.cfr import is_zero_sum, minimise_regret
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.interior import interior_points
from feedback_games.equilibria.solvers.logit import Logit
from feedback_games.equilibria.solvers.newton import EXACT, PULL, STEPS, polish
from feedback_games.equilibria.solvers.pivoting import pivoted
from feedback_games.equilibria.solvers.threats import rests_on_beliefs, with_best_replies_off_path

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
PIVOTING_PRECISIONS = (1000, 30, 300)  # of the annealed profiles from which pivoting is tried, in a stationary game
REPAIRS = 3  # times that pivoting starts again, once play off the path has been made a best reply
PIVOTED = 1e-4  # the gap from which polishing may finish that
SOFTENING = 1e-3  # added to that profile's probabilities, so that their logarithms are finite


class Found(NamedTuple):
    flat: Floats
    gap: float
    is_doubted: bool = False  # an equilibrium that rests on beliefs, taken since no path came near any other


def one_equilibrium(game: FlatGame, tolerance: float = 1e-6, prior: Floats | None = None, traces: bool = True) -> Found:
    """The profile with the smallest relative gap found. It stops at `tolerance`.

    Without a `prior`, the logits of another start, its path starts from uniform play. Unless it `traces` that path,
    it may come to another equilibrium, and in a stationary game much sooner.
    """
    flat = game.uniform if prior is None else game.softmax(prior)
    if game.analysis.has_ruinous_moves:  # without them first, so that they can't bend the path to another answer
        tilt = None if prior is None else prior[game.reference > 0]
        flat = game.extended(one_equilibrium(game.without_ruinous_moves(), tolerance, tilt, traces).flat)
    best, doubted, end = Found(flat, game.gap(flat)), None, None
    for flat, end in _candidates(game, prior, traces) if best.gap > tolerance else ():
        if (gap := game.gap(flat)) <= max(tolerance, REFINED) and end is not None and is_doubted(game, flat, end):
            doubted = doubted or Found(flat, gap, True)
        elif gap <= tolerance:
            return Found(flat, gap)
        elif gap < best.gap:
            best = Found(flat, gap)
    is_lost = game.tables.rules.stationary or (end is not None and game.gap(end) > LOST_PATH)
    return doubted if doubted and is_lost else best


def is_doubted(game: FlatGame, flat: Floats, end_of_path: Floats) -> bool:
    """Noisy play goes everywhere, so beliefs near its path are earned. Further off they must bear a test."""
    is_far = game.distance(flat, end_of_path) >= NEAR_PATH
    return is_far and rests_on_beliefs(game, flat, max(game.gap(flat), REFINED))


def _candidates(game: FlatGame, prior: Floats | None, traces: bool) -> Iterator[tuple[Floats, Floats | None]]:
    """Profiles along each path, and the equilibria that they lead to. Each comes with the first path's end, if any."""
    affordable, logit, end = WORK / len(game.tables.target), Logit(game, prior), None
    if prior is None and is_zero_sum(game.tables):
        yield from ((flat, None) for flat in minimise_regret(game, max(affordable, MIN_REGRET_PASSES)))
    if traces and affordable >= MIN_TRACING_PASSES:
        end = yield from _along(game, logit, logit.trace(min(affordable, MAX_TRACING_PASSES)), end)
    if game.tables.rules.stationary and (yield from _by_pivoting(game, logit)):
        return  # its equilibrium was doubted, and annealing would do no better
    for steps in ANNEALING_PASSES[: 1 + (affordable >= ANNEALING_PASSES[1])]:
        end = yield from _along(game, logit, logit.anneal(steps), end)
    if end is not None:
        yield from ((game.trembling(found), end) for found in _nearby(game, end))


def _along(
    game: FlatGame, logit: Logit, points: Iterator[Floats], end: Floats | None
) -> Generator[tuple[Floats, Floats | None], None, Floats | None]:
    """The candidates of one path. It returns the first path's end."""
    due, flat = FIRST_POLISH, None
    for point in points:
        yield (flat := logit.played(point)), end
        if point[-1] > due:
            due, polished = POLISH_SPACING * point[-1], _polished(game, flat, PATH_PULLS, PATH_POLISH_STEPS)
            yield from ((game.trembling(found), end) for found in polished if game.distance(flat, found) < CLOSE)
    if flat is not None:
        end = flat if end is None else end
        yield from ((game.trembling(found), end) for found in _polished(game, flat))
    return end


def _by_pivoting(game: FlatGame, logit: Logit) -> Generator[tuple[Floats, Floats], None, bool]:
    """For a stationary game, whose path must turn at each record's near ties. It returns whether it found any.

    Pivoting follows no path, so its answers come with uniform play as their path's end, and must bear the test.
    """
    for attempt, precision in enumerate(PIVOTING_PRECISIONS):
        *_, point = logit.anneal(ANNEALING_PASSES[0], coldest=precision)
        last = flat = logit.played(point)
        repairs = 0
        while repairs <= REPAIRS and (exact := pivoted_exactly(game, flat)) is not None:
            last, flat, repairs = exact, with_best_replies_off_path(game, exact), repairs + 1
            yield game.trembling(flat), game.uniform
        yield game.trembling(last), game.uniform
        for inner, rounded in () if attempt else interior_points(game):  # it tends to succeed where pivoting fails
            yield from ((game.trembling(own), inner) for own in _polished(game, rounded, steps=PATH_POLISH_STEPS))
        if repairs or game.budget.spent:
            return bool(repairs)
    return False


def pivoted_exactly(game: FlatGame, start: Floats) -> Floats | None:
    close = (flat for flat in pivoted(game, start) if game.gap(game.trembling(flat)) < PIVOTED)
    polished = (found for flat in close for found in _polished(game, flat, steps=PATH_POLISH_STEPS))
    return next((found for found in polished if game.gap(game.trembling(found)) <= EXACT), None)


def nearest_equilibrium(game: FlatGame, flat: Floats, known: Sequence[Floats] = ()) -> Floats:
    """The nearest of the equilibria that a profile leads to and the `known` ones, or failing any, the best attempt."""

    def refinements() -> Iterator[Floats]:
        yield from known
        yield from _nearby(game, flat)
        yield one_equilibrium(game, REFINED, np.log(flat + SOFTENING)).flat

    best, least = flat, (game.gap(flat), 0.0)
    for found in refinements() if least[0] > REFINED else ():
        if (rank := (max(game.gap(found), REFINED), game.distance(flat, found))) < least:
            best, least = found, rank
        if least < (REFINED, CLOSE):
            break
    return best


def _nearby(game: FlatGame, flat: Floats) -> Iterator[Floats]:
    yield from _polished(game, flat, REFINING_PULLS)
    logit = Logit(game, np.log(flat + SOFTENING))
    for warmest in REFINING_PRECISIONS:
        *_, point = logit.anneal(REFINING_PASSES, warmest)
        yield from _polished(game, logit.played(point))


def _polished(game: FlatGame, flat: Floats, pulls: Sequence[float] = (PULL,), steps: int = STEPS) -> Iterator[Floats]:
    return (found for pull in pulls if (found := polish(game, flat, pull, steps)) is not None)


def load_compiled(game: FlatGame) -> None:
    """Call each compiled routine once, so that compiling it doesn't count against a budget in seconds."""
    logit = Logit(game)
    if len(game.row):
        logit.settle(next(logit.anneal(1)), 0, 1)
        polish(game, game.uniform, 1e-9, 1)
        if is_zero_sum(game.tables):
            next(minimise_regret(game, 1))
        game.gap(game.uniform)
        game.flows(game.uniform)
