"""Records of tiers as points for an optimiser. Positives lead up a ladder, and negatives down."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from feedback_games.envs.career.tier_tables import reachable

CHANCES = (0, 0.01, 0.02, 0.03, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1)  # all are round numbers
FEE_STEPS = 5
STILL = 0.5  # a smaller gene for silence moves nobody, so that most tiers have no such move
UP, DOWN, DEPTH, SILENCE, FEE = GENES = range(5)
PLAINEST = ((SILENCE, 0), (FEE, 0), (DEPTH, 0), (DOWN, 1), (UP, 1), (UP, 0), (DOWN, 0))  # the last two drop tiers


class Ladder(NamedTuple):
    """Each tier has five *genes*, which act from 0 to 1.

    They set the chance of rising by one tier after a positive, the chance of falling after a negative, how far that
    is, the chance of a move after no rating, which is downwards for a gene below 0, and the fee.
    """

    start: int
    highest_fee: float
    genes: list[list[float]]  # from the lowest tier up

    @classmethod
    def plain(cls, tiers: int, start: int, highest_fee: float) -> Self:
        return cls(start, highest_fee, [[0.7, 0.9, 0, 0, fee] for fee in np.linspace(1, 0, tiers).tolist()])

    def with_genes(self, point: Any) -> Self:
        return self._replace(genes=np.reshape(point, (-1, len(GENES))).tolist())

    def plainer(self, tier: int, gene: int, value: float) -> Self:
        genes = np.array(self.genes)
        genes[tier, gene] = value
        return self.with_genes(genes)

    def whole(self) -> dict[str, Any]:
        """As a table of tiers, with any that no seller can reach."""
        tiers = {name(level): dict(self._tier(level)) for level in range(len(self.genes))}
        return {"start": name(self.start), "tiers": tiers}

    def record(self) -> dict[str, Any]:
        """The same without those, as `career` takes it."""
        table = self.whole()
        reached = reachable(table["start"], table["tiers"])
        names = {old: name(level) for level, old in enumerate(filter(reached.__contains__, table["tiers"]))}

        def renamed(part: Any) -> Any:
            return {names.get(key, key): renamed(own) for key, own in part.items()} if isinstance(part, dict) else part

        return {"start": names[table["start"]], "tiers": {new: renamed(table["tiers"][x]) for x, new in names.items()}}

    def _tier(self, level: int) -> Iterator[tuple[str, Any]]:
        up, down, depth, silence, fee = self.genes[level]
        moves = {
            "positive": (level + 1, up),
            "negative": (max(level - 1 - _step(depth, len(self.genes) // 2), 0), down),
            "silence": (level + (1 if silence > 0 else -1), abs(silence) - STILL),
        }
        for outcome, (to, gene) in moves.items():
            if to != level and 0 <= to < len(self.genes) and (chance := CHANCES[_step(gene, len(CHANCES) - 1)]):
                yield outcome, {name(to): chance}
        if amount := round(self.highest_fee * _step(fee, FEE_STEPS) / FEE_STEPS, 6):
            yield "fee", amount


def name(level: int) -> str:
    return f"tier {level + 1}"


def _step(gene: float, steps: int) -> int:
    return round(min(max(gene, 0), 1) * steps)
