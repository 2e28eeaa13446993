"""What `train`, `solve` and `evaluate` return."""

from dataclasses import asdict, dataclass, field
from typing import Any

from feedback_games.envs.rules import Behaviour, role_of


@dataclass(frozen=True)
class Result:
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


def by_role(by_agent: dict[str, float]) -> dict[str, list[float]]:
    grouped: dict[str, list[float]] = {}
    for agent, value in by_agent.items():
        grouped.setdefault(role_of(agent), []).append(value)
    return grouped
