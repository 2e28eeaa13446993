"""What `crossplay` returns."""

from dataclasses import dataclass, field
from itertools import product
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.core.rules import by_role
from feedback_games.train.results.base import Tabular, data_frame
from feedback_games.train.results.result import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class CrossPlay(Tabular):
    """The score of each policy of one role against each policy of the other.

    Attributes:
        policies: Their names, by role.
        results: `results[i][j]` has the first role's policy i against the second role's policy j.
        warnings: What a reader should know before trusting the figures.
    """

    policies: dict[str, list[str]]
    results: list[list[Result]]
    warnings: list[str] = field(default_factory=list)

    def payoffs(self, role: str) -> NDArray[np.float64]:
        """The mean payoff of the role's agents, in each pairing.

        Args:
            role: Whose payoffs to give.
        """
        return np.array([[fmean(by_role(result.payoffs)[role]) for result in line] for line in self.results])

    def to_json(self) -> dict[str, Any]:
        """The same as plain data."""
        results = [[result.to_json() for result in line] for line in self.results]
        return {"warnings": self.warnings, "policies": self.policies, "results": results}

    def to_frame(self) -> "pd.DataFrame":
        """A line for each pairing, with each role's mean payoff."""
        payoffs = {f"payoff.{role}": self.payoffs(role).ravel() for role in self.policies}
        names = dict(zip(self.policies, zip(*product(*self.policies.values()), strict=True), strict=True))
        keys = ("relative_gap", "exact", "status")
        checks = {key: [getattr(result, key) for line in self.results for result in line] for key in keys}
        return data_frame(names | payoffs | checks)

    def __repr__(self) -> str:
        sizes = " by ".join(f"{len(names)} {role} policies" for role, names in self.policies.items())
        return f"<CrossPlay in {self.results[0][0].environment}: {sizes}>"
