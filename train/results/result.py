"""What `train`, `solve` and `evaluate` return."""

from collections.abc import Mapping
from dataclasses import InitVar, asdict, dataclass, field, fields
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from feedback_games.agents.policies.tabular import TabularStrategy, save_strategies
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import NOTHING, Behaviour, by_role
from feedback_games.train.reporting.results_text import report, sources, status_line
from feedback_games.train.reporting.tables import Tabular, data_frame
from feedback_games.train.scoring.status import Status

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
    nearest: dict[str, Any] | None = None
    """Only from `train`: the exact equilibrium nearest to what was learned, and whether that was `reached`."""
    start: dict[str, Any] | None = None
    """Only after a given start: its `name`, the `distance` from it, and whether play `stayed` there."""
    equilibria: list["Result"] | None = None
    ranges: dict[str, list[float]] | None = None
    """Only from `solve(all=True)`: [low, high] of each statistic and agent's payoff over the `equilibria`."""
    search: dict[str, Any] | None = None
    """Only from `solve`: what it sought and how hard it looked."""
    continuum: int | None = None
    """Only for an equilibrium that lies on a continuum: a number that it shares with those known to be joined to it."""
    credible: bool | None = None
    threat: dict[str, Any] | None = None
    """Only for an equilibrium that rests on a threat that nobody would carry out."""
    noise: float | None = None
    residual: float | None = None
    """Only with `noise`: the most that a probability differs from the logit response."""
    worth: dict[str, list[dict[str, Any]]] | None = None
    """Only in the marketplace: by side, type and record, its `share` and what a `positive` and a `negative` add."""
    if TYPE_CHECKING:
        strategies: Mapping[str, Any] = NOTHING
    else:  # no field, so that `asdict` gives plain data
        strategies: InitVar[Any] = None

        def __post_init__(self, strategies):
            object.__setattr__(self, "strategies", dict(strategies or {}))

    status: Status = "unchecked"
    """Whether the play is an equilibrium: see docs/reference.md."""
    warnings: list[str] = field(default_factory=list)
    """Reasons to doubt the figures, as sentences."""

    def to_json(self) -> dict[str, Any]:
        optional = {entry.name for entry in fields(self) if entry.default is None}
        content = {key: value for key, value in asdict(self).items() if value is not None or key not in optional}
        content = {"status": self.status, "warnings": list(self.warnings), **content}
        return content | ({"equilibria": [found.to_json() for found in self.equilibria]} if self.equilibria else {})

    def save(self, path: str | Path) -> None:
        """Write every role's strategy to a .json file, whose name then works as a policy and as a start."""
        save_strategies(Path(path), self.tables())

    def tables(self) -> dict[str, TabularStrategy]:
        if not self.strategies or not all(isinstance(s, TabularStrategy) for s in self.strategies.values()):
            raise InputError("Only strategies that were scored on a game's tables can be shown or saved as a table.")
        return dict(self.strategies)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each statistic and payoff, beside the solver's and the observed ones where there are any.

        After `solve(all=True)`, a line for each equilibrium instead.
        """
        if self.equilibria:
            lines = (
                e.behaviour | e.payoffs | {"continuum": e.continuum, "credible": e.credible} for e in self.equilibria
            )
            return data_frame(list(lines), index=range(1, len(self.equilibria) + 1))
        columns = sources(self)
        own = next(iter(columns))
        columns[own] = {
            **self.behaviour,
            **{f"payoff.{agent}": payoff for agent, payoff in self.payoffs.items()},
            **{f"gain.{agent}": gain for agent, gain in (self.gains or {}).items()},
            "relative_gap": self.relative_gap,
        }
        for title, brief in (("solved", self.equilibrium), ("nearest", self.nearest)):
            if brief and title in columns:
                payoffs = {f"payoff.{agent}": payoff for agent, payoff in brief["payoffs"].items()}
                columns[title] = {**columns[title], **payoffs, "relative_gap": brief["relative_gap"]}
        return data_frame(columns, index=list(columns[own]), dtype=float)

    def _caption(self) -> str:
        return f"{self.environment}. {status_line(self)}"

    def __str__(self) -> str:
        return report(self)

    def __repr__(self) -> str:
        if self.equilibria:
            return f"<Result of {self.environment}: {len(self.equilibria)} equilibria>"
        payoffs = ", ".join(f"{role} {fmean(values):.4g}" for role, values in by_role(self.payoffs).items())
        gap = "" if self.relative_gap is None else f", gap {self.relative_gap:.2%}"
        exact, warnings = "exact" if self.exact else "not exact", ", with warnings" * bool(self.warnings)
        return f"<Result of {self.environment}: {self.status}{warnings}, payoffs {payoffs}{gap}, {exact}>"
