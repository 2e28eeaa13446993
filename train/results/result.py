"""What `train`, `solve` and `evaluate` return."""

from collections.abc import Mapping, Sequence
from dataclasses import InitVar, asdict, dataclass, field, fields
from functools import singledispatch
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import NOTHING, Behaviour, by_role
from feedback_games.train.results import parts
from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

    from feedback_games.agents.policies.tabular import TabularStrategy

SAME_DIGITS = 2  # two equilibria whose statistics agree to this many decimals get one column


@singledispatch
def text_of(result: object) -> str:
    """What `print(result)` shows. `reporting` registers the report, so that this module needn't import it."""
    return repr(result)


class Sources(dict[str, Behaviour]):
    """Behaviour by where it comes from. It keeps the result's warnings, for a figure to show."""

    warnings: Sequence[str] = ()


@dataclass(frozen=True, repr=False)
class Result(Tabular):
    """How a profile of policies plays, and how far it is from equilibrium.

    Its attributes are its JSON keys (docs/reference/results.md). One that does not apply is None, and is left
    out of the JSON. `strategies` has each role's policy, and `best_responses` its best response, if one was found.
    """

    environment: str
    parameters: dict[str, Any]
    payoffs: dict[str, float]
    gains: dict[str, float] | None  # lower bounds unless `exact`, and None if no deviation was sought
    nash_conv: float | None
    relative_gap: float | None
    exact: bool
    behaviour: Behaviour
    summary: dict[str, str] = field(default_factory=dict)  # what each role does, in words
    policies: dict[str, str] = field(default_factory=dict)
    losses: list[parts.Loss] = field(default_factory=list)
    status: parts.Status = "unchecked"
    warnings: list[str] = field(default_factory=list)
    # Of some games.
    theory: dict[str, float | None] | None = None  # the paper's closed forms
    tactics: dict[str, parts.TacticFigures] | None = None  # of a game that names any
    intervals: parts.Intervals | None = None  # after simulation
    late_gains: dict[str, float] | None = None  # of agents who first move after the first round, as seen from there
    worth: dict[str, list[parts.Worth]] | None = None  # in the marketplace, by side
    catalogue: parts.Place | None = None  # in a game whose equilibria have names
    # Of training.
    run: parts.RunFacts | None = None
    equilibrium: parts.Brief | None = None  # the solver's
    nearest: parts.Nearest | None = None  # the equilibrium nearest to what was learned
    # Of solving.
    equilibria: "list[Result] | None" = None
    ranges: dict[str, list[float]] | None = None  # [low, high] of each statistic and payoff over the `equilibria`
    search: parts.Effort | None = None
    continuum: int | None = None  # a number that it shares with the equilibria known to be joined to it
    credible: bool | None = None
    threat: parts.Threat | None = None
    # Of some policies and options.
    language_models: dict[str, parts.ModelFacts] | None = None  # by role
    reply_intervals: dict[str, list[float]] | None = None  # 95%, where their replies were sampled
    guesses: dict[str, parts.Guesses] | None = None  # by role
    start: parts.Start | None = None
    noise: float | None = None
    residual: float | None = None  # the most that a probability differs from the logit response

    if TYPE_CHECKING:
        strategies: Mapping[str, Any] = NOTHING
        about: parts.About = field(default_factory=parts.About)
        best_responses: Mapping[str, Any] = NOTHING
    else:  # no fields, so that `asdict` gives plain data
        strategies: InitVar[Any] = None
        about: InitVar[Any] = None
        best_responses: InitVar[Any] = None

        def __post_init__(self, strategies, about, best_responses):
            object.__setattr__(self, "best_responses", dict(best_responses or {}))
            object.__setattr__(self, "strategies", dict(strategies or {}))
            object.__setattr__(self, "about", about or parts.About())

    @property
    def figures(self) -> Behaviour:
        """The statistics and the agents' payoffs, by name."""
        return self.behaviour | self.payoffs

    def to_json(self) -> dict[str, Any]:
        """The result as plain data, with its status and warnings first."""
        optional = {entry.name for entry in fields(self) if entry.default is None}
        content = {key: value for key, value in asdict(self).items() if value is not None or key not in optional}
        content = {"status": self.status, "warnings": list(self.warnings), **content}
        return content | ({"equilibria": [found.to_json() for found in self.equilibria]} if self.equilibria else {})

    def save(self, path: str | Path) -> None:
        """Write every role's strategy to one file, whose name then works as a policy and as a start.

        Args:
            path: A new .json file.
        """
        from feedback_games.agents.policies.tabular import save_strategies  # it needs Numba, which is slow to import

        save_strategies(Path(path), self.tables(), parameters=self.parameters)

    def tables(self) -> "dict[str, TabularStrategy]":
        if not is_tabulated(self):
            raise InputError("Only strategies scored on a game's tables can be shown or saved as one. No mixture can.")
        return dict(self.strategies)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each statistic and payoff, beside the solver's and the observed ones where there are any.

        After `solve(all=True)`, a line for each equilibrium instead.
        """
        if self.equilibria:
            lines = [{**e.figures, "continuum": e.continuum, "credible": e.credible} for e in self.equilibria]
            return data_frame(lines, index=range(1, len(lines) + 1))
        columns = sources(self)
        own = next(iter(columns))
        columns[own] = _numbers(vars(self))
        for title, brief in (("solved", self.equilibrium), ("nearest", self.nearest)):
            if brief and title in columns:
                columns[title] = _numbers(brief)
        return data_frame(columns, index=list(columns[own]), dtype=float)

    def __str__(self) -> str:
        return text_of(self)

    def _caption(self) -> str:
        return f"{self.environment}. {str(self).splitlines()[0]}"  # a report begins with the status

    def __repr__(self) -> str:
        if self.equilibria:
            return f"<Result of {self.environment}: {len(self.equilibria)} equilibria>"
        payoffs = ", ".join(f"{role} {fmean(values):.4g}" for role, values in by_role(self.payoffs).items())
        gap = "" if self.relative_gap is None else f", gap {self.relative_gap:.2%}"
        exact, warnings = "exact" if self.exact else "not exact", ", with warnings" * bool(self.warnings)
        return f"<Result of {self.environment}: {self.status}{warnings}, payoffs {payoffs}{gap}, {exact}>"


def is_tabulated(result: Result) -> bool:
    """Whether it has a table for each role. Mixtures and policies with memory have none."""
    return bool(result.strategies) and all(hasattr(strategy, "chances") for strategy in result.strategies.values())


def sources(result: Result) -> Sources:
    """A result's behaviour, and whatever there is to set beside it: the solver's, and real data.

    Args:
        result: From `train`, `solve` or `evaluate`.
    """
    found = Sources({"learned" if result.run else "value": result.behaviour})
    if solved := result.equilibrium:
        if result.nearest and _rounded(result.nearest["behaviour"]) != _rounded(solved["behaviour"]):
            found["nearest"] = result.nearest["behaviour"]
        found["solved"] = solved["behaviour"]
    found.update(result.about.observed)
    found.warnings = result.warnings
    return found


def tactic_numbers(tactics: Mapping[str, parts.TacticFigures] | None) -> dict[str, float | None]:
    """Each use and worth under a flat name, for a table."""
    found = tactics or {}
    return {f"use.{name}": t["use"] for name, t in found.items()} | {f"worth.{n}": t["worth"] for n, t in found.items()}


def _numbers(found: Mapping[str, Any]) -> dict[str, float | None]:
    """A result's or a brief's, under flat names."""
    payoffs = {f"payoff.{agent}": payoff for agent, payoff in found["payoffs"].items()}
    gains = {f"gain.{agent}": gain for agent, gain in (found.get("gains") or {}).items()}
    gap = {"relative_gap": found["relative_gap"]}
    return {**found["behaviour"], **payoffs, **gains, **gap, **tactic_numbers(found.get("tactics"))}


def _rounded(behaviour: Behaviour) -> Behaviour:
    return {name: value and round(value, SAME_DIGITS) for name, value in behaviour.items()}
