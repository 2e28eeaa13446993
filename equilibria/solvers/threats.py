"""Whether an equilibrium rests on a threat that nobody would carry out.

A threat is *empty* if another action is better in every state behind the observation, so that no belief justifies it.
"""

from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers import passes
from feedback_games.equilibria.solvers.flat import TRACE, FlatGame
from feedback_games.equilibria.solvers.newton import EXACT, Flags

NEGLIGIBLE = 1e-3  # in stakes: play off the path comes from noisy dynamics, and is only this precise
MAX_REPAIRS = 40  # rounds of replacing empty threats, since replacing one can make another empty
BELIEFS_TRIED = 4  # sets of trembles, which decide what replaces a threat: the first even, and the rest random
TREMBLE_SPREAD = 3.0  # the standard deviation of a random tremble's logarithm, wide so that beliefs differ much
NAMING_TREMBLE = 1e-3  # lets play reach every threat, when the one to report is chosen


class Threat(NamedTuple):
    """Entries of a flat profile: what a trader is to play, and what she would rather."""

    plays: int
    better: int


def without_empty_threats(game: FlatGame, flat: Floats) -> tuple[Floats, Threat | None]:
    """An equilibrium with the same play and no empty threat. Failing that, this one and the threat that upholds it."""
    rng, unreached = np.random.default_rng(0), game.row_sums(game.flows(flat)) == 0
    for attempt in range(BELIEFS_TRIED):
        trembles = game.normalised(np.exp(rng.normal(0, TREMBLE_SPREAD * (attempt > 0), len(flat))))
        repaired = flat.copy()
        for _ in range(MAX_REPAIRS):
            empty, better = _empty(game, repaired, trembles, unreached)
            if not empty.any():
                break
            np.add.at(repaired, better[empty], repaired[empty])
            repaired[empty] = 0
        if np.array_equal(repaired, flat) or game.gap(repaired) <= EXACT:
            return repaired, None
    # Name the one that those who would now deviate meet most.
    deviating = game.profile(repaired)
    for response in game.analysis.responses(deviating.copy()).values():
        deviating[response.rows] = response.strategy
    visits = game.row_sums(game.flows(game.trembling(deviating[game.masks], NAMING_TREMBLE)))
    empty, better = _empty(game, flat, trembles, unreached)
    entry = int((empty * flat * visits).argmax())
    return flat, Threat(entry, int(better[entry]))


def _empty(game: FlatGame, flat: Floats, trembles: Floats, unreached: Flags) -> tuple[Flags, np.ndarray]:
    """The entries in use that their row's best action, under these trembles, beats in every state."""
    arrays, tables, odds = game.arrays, game.tables, game.odds(flat)
    values = game.values(flat + TRACE * trembles * np.where(game.reference > 0, 1, TRACE))[0]
    better = np.maximum.reduceat(np.arange(len(flat)) * (values == game.row_best(values)), game.starts[:-1])[game.row]
    least = np.full(len(flat), np.inf)
    for agent in game.analysis.problems:
        moves = np.flatnonzero(tables.mover[tables.source] == agent)
        entries, later = arrays.source[moves], passes.state_values(arrays, odds, agent)[arrays.target[moves]]
        worth = tables.rewards[tables.effect[moves], agent] + tables.factors[tables.effect[moves], agent] * later
        np.minimum.at(least, entries, worth[np.arange(len(moves)) + better[entries] - entries] - worth)
    game.budget.charge(10)
    return unreached & (flat > 0) & (least > NEGLIGIBLE * game.stakes), better
