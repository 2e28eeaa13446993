"""The papers' claims, as `claims.toml` states them: each with its experiments and a criterion."""

import tomllib
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

from pydantic import BaseModel, ConfigDict

FACTS = "facts"  # in a measure, the figures that need no experiment


class _Data(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Experiment(_Data):
    environment: str
    parameters: dict[str, Any] = {}
    policies: dict[str, str] = {}  # all roles: the profile is scored. Some: the others learn against them.
    solved: bool = True
    learned: bool = True
    moved_to: str | None = None
    grid: dict[str, list[Any]] = {}  # one parameter's values: an experiment each, named NAME@VALUE
    in_draws: dict[str, Any] = {}  # parameters that keep it cheap when its payoffs are drawn at random
    quick: bool = True  # whether a quick run trains it


class Case(_Data):
    """The claim holds here if the measure, EXPERIMENT:FIGURE or a difference of two, lies within the bounds."""

    when: str = ""
    measure: str
    above: float | None = None
    below: float | None = None
    each: str | None = None  # a grid: one case for each of its values, which replaces {} in `when` and `measure`
    every_seed: bool = False  # for a bound: one seed beyond it refutes it
    exploratory: bool = False  # added after results were seen, so it is shown but has no say in the verdict

    @property
    def terms(self) -> list[tuple[str, str]]:
        return [(name, figure) for name, _, figure in (term.partition(":") for term in self.measure.split(" - "))]

    def met(self, value: float) -> bool:
        return (self.above is None or value > self.above) and (self.below is None or value < self.below)


class Claim(_Data):
    name: str
    source: str
    says: str
    paper: str  # what the paper prints or predicts
    note: str = ""  # why, where the model and the paper part
    cases: list[Case]


class ClaimSet(_Data):
    experiments: dict[str, Experiment]
    claims: list[Claim]

    def series(self, name: str) -> dict[Any, str]:
        """A grid's values, each with the name of its experiment."""
        return {value: f"{name}@{value}" for values in self.experiments[name].grid.values() for value in values}

    def experiment(self, name: str) -> Experiment:
        base = self.experiments[name.partition("@")[0]]
        if not base.grid:
            return base
        value = next(value for value, label in self.series(name.partition("@")[0]).items() if label == name)
        return base.model_copy(update={"parameters": base.parameters | dict.fromkeys(base.grid, value), "grid": {}})

    def all_experiments(self) -> list[str]:
        return [
            label
            for name, e in self.experiments.items()
            for label in (self.series(name).values() if e.grid else [name])
        ]

    def cases(self, claim: Claim) -> Iterator[Case]:
        for case in claim.cases:
            for value in self.series(case.each) if case.each else [None]:
                yield case.model_copy(
                    update={"when": case.when.format(value), "measure": case.measure.replace("{}", str(value))}
                )

    def needs(self, claim: Claim) -> list[str]:
        return list(dict.fromkeys(name for case in self.cases(claim) for name, _ in case.terms if name != FACTS))


def load_claims() -> ClaimSet:
    return ClaimSet.model_validate(
        tomllib.loads(files("feedback_games.train.claims").joinpath("claims.toml").read_text("utf-8"))
    )
