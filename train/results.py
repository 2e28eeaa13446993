"""What `train`, `solve` and `evaluate` return."""

from dataclasses import asdict, dataclass, field
from statistics import fmean
from typing import TYPE_CHECKING, Any

from feedback_games.envs.core.rules import Behaviour, by_role
from feedback_games.train.reporting.results_text import report, sources, verdict
from feedback_games.train.reporting.tables import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Result(Tabular):
    """How a profile of policies plays, and how far it is from equilibrium.

    Where `exact` is false, `gains` are lower bounds, or None if no deviation was sought.
    """

    environment: str
    parameters: dict[str, Any]
    payoffs: dict[str, float]
    gains: dict[str, float] | None
    nash_conv: float | None
    relative_gap: float | None
    exact: bool
    behaviour: Behaviour
    summary: dict[str, str] = field(default_factory=dict)
    """What each role does, in plain words."""
    policies: dict[str, str] = field(default_factory=dict)
    losses: list[dict[str, Any]] = field(default_factory=list)
    """The situations where each role loses most, and what a best response does there."""
    theory: dict[str, float | None] | None = None
    intervals: dict[str, Any] | None = None
    """Only for figures from simulation: the number of `episodes`, and 95% intervals."""
    equilibrium: dict[str, Any] | None = None
    """Only from `train`: the solver's `payoffs`, `behaviour` and own `relative_gap`."""
    run: dict[str, Any] | None = None
    """Only from `train`: the `folder`, `learner`, `seed`, `decisions` and `seconds`."""
    late_gains: dict[str, float] | None = None
    """Only for agents who discount and first move after the first round: the gain as seen from that move."""

    def to_json(self) -> dict[str, Any]:
        optional = ("theory", "intervals", "equilibrium", "run", "late_gains")
        return {key: value for key, value in asdict(self).items() if value is not None or key not in optional}

    def to_frame(self) -> "pd.DataFrame":
        """A line for each statistic and payoff, beside the solver's and the observed ones where there are any."""
        columns = sources(self)
        own, solved = next(iter(columns)), (self.equilibrium or {}).get("payoffs", {})
        columns[own] = {
            **self.behaviour,
            **{f"payoff.{agent}": payoff for agent, payoff in self.payoffs.items()},
            **{f"gain.{agent}": gain for agent, gain in (self.gains or {}).items()},
            "relative_gap": self.relative_gap,
        }
        if self.equilibrium:
            payoffs = {f"payoff.{agent}": payoff for agent, payoff in solved.items()}
            columns["solved"] = {**columns["solved"], **payoffs, "relative_gap": self.equilibrium["relative_gap"]}
        return data_frame(columns, index=list(columns[own]), dtype=float)

    def _caption(self) -> str:
        return f"{self.environment}. {verdict(self)}"

    def __str__(self) -> str:
        return report(self)

    def __repr__(self) -> str:
        payoffs = ", ".join(f"{role} {fmean(values):.4g}" for role, values in by_role(self.payoffs).items())
        gap = "" if self.relative_gap is None else f", gap {self.relative_gap:.2%}"
        return f"<Result of {self.environment}: payoffs {payoffs}{gap}, {'exact' if self.exact else 'not exact'}>"
