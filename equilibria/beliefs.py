"""What an agent believes at each observation, and whether remembering more could change that.

An agent may remember what it saw, did and was paid at its own turns, and which round it is. That adds nothing to its
observation if one step of Bayes' rule, from any observation by any action and with any news on the way, always leads
to the belief of the next observation. We take all those steps at once, each with a weight unrelated to the others'.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, compiled
from feedback_games.equilibria.graph import Indices, Masks

Waves = NDArray[np.complex128]
FAINT = 1e-250  # a weight below this has lost digits
NEGLIGIBLE = 1e-13  # the weight still on its way at which later rounds are left out, well below `SAME_BELIEF`
SAME_BELIEF = 1e-10  # beliefs this close differ only by rounding


class Paths(NamedTuple):
    """The ways between an agent's turns, and what it learns on them. The last three arrays are by effect."""

    first: Indices
    target: Ints
    row: Ints
    effect: Ints
    angles: Floats  # its rewards, in radians
    turns: Waves  # by those angles, before any discounting
    ends_round: Masks
    discount: float
    survival: float


@compiled
def conditional(row: Ints, weights: Floats, rows: int) -> tuple[Floats, Floats]:
    """Each state's chance given its observation, or 0 if that is too faint to tell, and each observation's weight."""
    totals, sizes, beliefs = np.zeros(rows), np.zeros(rows), np.zeros(len(weights))
    for state in range(len(row)):
        if row[state] >= 0:
            totals[row[state]] += weights[state]
            sizes[row[state]] += weights[state] > 0
    for state in range(len(row)):
        if row[state] >= 0 and weights[state] > 0 and (totals[row[state]] > FAINT or sizes[row[state]] == 1):
            beliefs[state] = weights[state] / totals[row[state]]
    return beliefs, totals


@compiled
def next_turns(paths: Paths, chances: Floats, leaving: Floats, entering: Floats) -> Waves:
    """Carry weight from the agent's turns, and from where it enters the game, to its next turn.

    Rewards on the way turn it in the complex plane, so paths that paid differently arrive with different weights.
    """
    first, target, row, effect, angles, turns, ends_round, discount, survival = paths
    arrived, later = np.zeros(len(first), np.complex128), entering.astype(np.complex128)
    scale, chance_of_round, first_round = 1.0, 1.0, True
    while first_round or chance_of_round * np.abs(later[:-1]).sum() > NEGLIGIBLE:
        now, later = later, np.zeros(len(first), np.complex128)
        for state in range(len(row)):
            weight = now[state]
            if row[state] >= 0:
                arrived[state] += weight
                weight = leaving[state] * first_round + 0j
            if weight == 0:
                continue
            for move in range(first[state], first[state + 1]):
                if target[move] < len(row):
                    angle = angles[effect[move]]
                    turn = turns[effect[move]] if scale == 1 or angle == 0 else np.exp(1j * scale * angle)
                    (later if ends_round[effect[move]] else now)[target[move]] += weight * chances[move] * turn
        scale, chance_of_round, first_round = scale * discount, chance_of_round * survival, False
    return arrived


@compiled
def in_proportion(row: Ints, beliefs: Floats, arrived: Waves, totals: Floats) -> bool:
    """Whether the weight that arrived at each observation is spread over its states as the beliefs are."""
    sums, sizes = np.zeros(len(totals), np.complex128), np.zeros(len(totals))
    for state in range(len(row)):
        if row[state] >= 0 and arrived[state] != 0:
            sums[row[state]] += arrived[state]
            sizes[row[state]] += abs(arrived[state])
    for state in range(len(row)):
        here = row[state]
        if here >= 0 and totals[here] > FAINT and sizes[here] > FAINT:
            error = arrived[state] - beliefs[state] * sums[here]
            if abs(error.real) + abs(error.imag) > SAME_BELIEF * sizes[here]:
                return False
    return True
