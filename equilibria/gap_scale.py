"""The scale against which gains count as large or small.

`relative_gap` divides the gains by those of uniform play. One very costly move inflates that divisor though nobody
would make it, and any play then looks close to equilibrium. So whatever *decides* by a gap measures against
*reference play* instead, which is uniform over the moves that are not ruinous.

A move's *regret* is what it loses against the best move in its place. It is *ruinous* if, under reference play, that
is over `RUINOUS` times both the size of the payoffs and the regret of any move that is not ruinous. Most games have no
such move, and the two gaps then agree.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.rules import by_role
from feedback_games.equilibria.graph import Masks

RUINOUS = 3  # high enough that no built-in game has a ruinous move, by default or under any named motives
LOPSIDED = 10  # a role's gain is measured against at most this many times its own gain under reference play
GREEDY_ROUNDS = 3  # of best responses, which clear a first guess of the ruinous moves and of precautions against them
MAX_SIZE = 10  # median regrets. Payoffs count as no larger, or a constant added to them all would excuse any move.
NEGLIGIBLE = 1e-12  # of the payoffs' size: a regret this small is a tie, rounded


@dataclass(frozen=True)
class GapScale:
    """Each agent's gain under reference play. Where that is an equilibrium, the sizes of their payoffs stand in."""

    gains: Mapping[str, float]
    rounding: float  # a gain this small counts as none

    def gap(self, gains: Mapping[str, float]) -> float:
        """The gains as a share of the scale. A role with vast stakes doesn't hide what another could gain."""
        if sum(gains.values()) <= self.rounding:
            return 0.0
        own, shares = by_role(self.gains), [sum(gains.values()) / max(sum(self.gains.values()), self.rounding)]
        for role, found in by_role(gains).items():
            if sum(own.get(role, ())) > self.rounding:
                shares.append(sum(found) / (LOPSIDED * sum(own[role])))
        return max(shares)


def logit_losses(played: Floats, response: Floats, noise: float) -> Floats:
    """By action. Their sum is what play loses in payoff plus noise times entropy, which a logit response maximises."""
    return np.asarray(noise * kl_div(played, np.maximum(response, 1e-300)))


def uniform_over(masks: Masks) -> Floats:
    return np.asarray(masks / masks.sum(axis=1, keepdims=True))


def affordable_moves(legal: Masks, assess: Callable[[Masks], tuple[Floats, float]]) -> Masks:
    """The legal moves that are not ruinous, by [row, action].

    `assess` gives, under uniform play over some moves, every move's regret and the size of the payoffs. The set
    starts from the best moves alone and grows, since a ruinous move that was let in would excuse itself.
    """
    allowed = legal
    for _ in range(GREEDY_ROUNDS):
        allowed = legal & (assess(allowed)[0] <= 0)
    while not np.array_equal(allowed, legal):
        regrets, size = assess(allowed)
        if len(mistakes := regrets[legal & (regrets > NEGLIGIBLE * size)]):
            size = min(size, MAX_SIZE * float(np.quantile(mistakes, 0.5, method="lower")))
        stakes = max(size, regrets[allowed].max()) or regrets[~allowed].min()  # or else the mildest mistake
        grown = allowed | (legal & (regrets <= RUINOUS * stakes))
        if np.array_equal(grown, allowed):
            break
        allowed = grown
    return allowed
