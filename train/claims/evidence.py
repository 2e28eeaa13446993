"""One experiment's results: its equilibria, and where the learners ended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feedback_games.train.claims.definitions import Case
from feedback_games.train.scoring.status import NEAR_GAP, helped_by_negatives, perverse
from feedback_games.train.sweeps.across_seeds import Record, equilibria, figures, interval

SOLVED_GAP, NEAR_IN_MARKETPLACE = 0.005, 0.03
ROUNDING = 1e-7
SELLERS_WORTH = {"seller_gain", "seller_loss", "negative_discount"}


@dataclass
class Evidence:
    found: Sequence[Record] = ()  # the equilibria, the solver's own first; or the one profile that was given
    seeds: Sequence[Record | None] = field(default_factory=list)
    signature: Sequence[str] = ()
    near: float = NEAR_GAP  # by how much a learner's gap may pass the equilibria's own
    quieter: Sequence[Record] = ()  # the equilibria of fitted traders if they make fewer mistakes

    @property
    def decisions(self) -> int | None:
        """The learners' budget."""
        return max((result["run"]["decisions"] for result in self.seeds if result), default=None)

    def admitted(self, case: Case) -> list[Record]:
        found = _undominated(self.found) if case.undominated else self.found
        return [result for result in found if within(result, case.among)]

    def with_less_noise(self) -> "Evidence":
        return Evidence(self.quieter)

    def without_perverse(self) -> "Evidence":
        """Only the equilibria in which a seller's ratings have the worth that every paper assumes."""
        return Evidence([found for found in self.found if not SELLERS_WORTH & set(perverse(found["behaviour"]))])

    def settled(self, result: Record | None) -> bool:
        own = max((found["relative_gap"] or 0 for found in self.found), default=0)
        return result is not None and result["relative_gap"] <= own + self.near

    def groups(self) -> list[list[Record]]:
        """The seeds that settled, by the equilibrium that they reached."""
        settled = [result for result in self.seeds if result and self.settled(result)]
        return [[settled[index] for index in group] for group in equilibria(settled, self.signature)]

    def summary(self) -> dict[str, Any]:
        seeds, groups = [result for result in self.seeds if result], self.groups()
        first = next(iter(self.found), None)
        return {
            "exact": first and {key: first.get(key) for key in ("relative_gap", "exact", "behaviour", "theory")},
            "ranges": {name: [min(values), max(values)] for name, values in _columns(self.found).items()},
            "gaps": [result["relative_gap"] for result in seeds],
            "decisions": self.decisions,
            "deviators": [],
            "not_converged": len(seeds) - sum(map(len, groups)),
            "equilibria": [
                {"seeds": len(group), "behaviour": {name: interval(x) for name, x in _columns(group).items()}}
                for group in groups
            ],
        }


def with_derived(result: Record) -> Record:
    """A marketplace's `cheating` is per trade, and can rise just because there is less honest trade."""
    behaviour = result["behaviour"]
    if not behaviour.keys() >= {"cheating", "trade"}:
        return result
    cheated = (behaviour["cheating"] or 0) * (behaviour["trade"] or 0)
    return {**result, "behaviour": {**behaviour, "cheated_shoppers": cheated}}


def figures_of(result: Record) -> dict[str, float | None]:
    """All that a measure can name."""
    worth = result.get("worth")
    return figures(result) | ({"worth.helped_by_negatives": helped_by_negatives(worth["seller"])} if worth else {})


def within(result: Record, ranges: Mapping[str, tuple[float, float]]) -> bool:
    found = figures(result)
    return all(low - ROUNDING <= (found[name] or 0) <= high + ROUNDING for name, (low, high) in ranges.items())


def _undominated(results: Sequence[Record]) -> list[Record]:
    payoffs = np.array([list(result["payoffs"].values()) for result in results])
    margin = 1e-6 * np.abs(payoffs).max(initial=1)
    beaten = [((payoffs >= own - margin).all(axis=1) & (payoffs > own + margin).any(axis=1)).any() for own in payoffs]
    return [result for result, lost in zip(results, beaten, strict=True) if not lost]


def _columns(results: Sequence[Record]) -> dict[str, list[float]]:
    names = results[0]["behaviour"] if results else ()
    columns = {name: [x for result in results if (x := result["behaviour"][name]) is not None] for name in names}
    return {name: values for name, values in columns.items() if values}
