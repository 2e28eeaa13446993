"""The papers' claims, as the files in `papers/` state them: each with its experiments and a criterion.

A criterion is part of the question. It is committed before the run, and not moved to suit the answer.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from feedback_games.envs.core.user_files import is_file_spec
from feedback_games.envs.rating.named_motives import STORIES_1999

FOLDER = Path(__file__).parent
FACTS = "facts"  # in a measure, the figures that need no experiment
PAPERS = ("klein", "resnick", "jurca", "li", "yang")
DEFAULT = "default"
MOTIVES = (*STORIES_1999, DEFAULT)


class _Data(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Experiment(_Data):
    environment: str
    parameters: dict[str, Any] = {}
    policies: dict[str, str] = {}  # a profile to score, in place of a search
    seek: list[str] = []  # figures whose extremes get searches of their own
    effort: float = 1  # of the search for exact equilibria, against the usual
    learned: bool = True
    moved_to: str | None = None  # the rules under which the buyer's strategy is tried too
    grid: dict[str, list[Any]] = {}  # one parameter's values: an experiment each, named NAME@VALUE
    motives: str = DEFAULT

    @property
    def has_motives(self) -> bool:
        return str(self.parameters.get("protocol", self.environment)).startswith("ebay_")


class Case(_Data):
    """The measure adds and subtracts figures, each as EXPERIMENT:FIGURE. It must lie within the bounds."""

    when: str = ""
    measure: str
    above: float | None = None
    below: float | None = None
    over: Literal["all", "some"] = "all"  # of the equilibria
    among: dict[str, tuple[float, float]] = {}  # only those with these figures in these ranges count
    undominated: bool = False  # and only those that no other betters for one trader at no cost to the other
    each: str | None = None  # a grid: one case for each of its values, which replaces {} in `when` and `measure`
    exploratory: bool = False  # added after results were seen, so it is shown but has no say in the verdict
    motives: str | None = None

    @property
    def terms(self) -> dict[str, dict[str, int]]:
        """By experiment, the sign of each figure. One experiment's figures come from one equilibrium."""
        found: dict[str, dict[str, int]] = {}
        for sign, name, figure in re.findall(r"(?:^| ([+-]) )(\S+):(\S+)", self.measure):
            found.setdefault(name, {})[figure] = -1 if sign == "-" else 1
        return found

    def met(self, value: float) -> bool:
        return (self.above is None or value > self.above) and (self.below is None or value < self.below)


class Claim(_Data):
    name: str
    kind: Literal["arithmetic", "theorem", "behaviour"]
    ours: bool = False  # no paper makes it
    built_in: bool = False  # our rules or payoffs all but decide it
    source: str
    says: str
    paper: str  # what the paper prints or predicts
    note: str = ""
    page: str = ""
    cases: list[Case]


class Paper(_Data):
    title: str
    about: str
    experiments: dict[str, Experiment]
    claims: list[Claim]


class ClaimSet:
    """An experiment's label is NAME, with @VALUE on a grid, and /MOTIVES for fitted ones."""

    def __init__(self, papers: Mapping[str, Paper]) -> None:
        self.papers = papers
        self.claims = [c.model_copy(update={"page": page}) for page, paper in papers.items() for c in paper.claims]
        self._bases = {name: base for paper in papers.values() for name, base in paper.experiments.items()}
        self.experiments = {label: e for name, base in self._bases.items() for label, e in self._variants(name, base)}

    def series(self, name: str) -> dict[Any, str]:
        """A grid's values, each with its label."""
        return {value: f"{name}@{value}" for values in self._bases[name].grid.values() for value in values}

    def label(self, name: str, motives: str | None) -> str:
        return f"{name}/{motives}" if f"{name}/{motives}" in self.experiments else name

    def cases(self, claim: Claim) -> Iterator[Case]:
        for base in claim.cases:
            for value in self.series(base.each) if base.each else [None]:
                texts = {"when": base.when.format(value), "measure": base.measure.replace("{}", str(value))}
                case = base.model_copy(update=texts)
                varies = any(self.experiments[name].has_motives for name in case.terms if name != FACTS)
                yield from (case.model_copy(update={"motives": motives}) for motives in (MOTIVES if varies else [None]))

    def needs(self, claim: Claim) -> list[str]:
        labels = (self.label(name, case.motives) for case in self.cases(claim) for name in case.terms if name != FACTS)
        return list(dict.fromkeys(labels))

    def _variants(self, name: str, base: Experiment) -> Iterator[tuple[str, Experiment]]:
        for value, label in (self.series(name) or {None: name}).items():
            one = base.model_copy(update={"parameters": base.parameters | dict.fromkeys(base.grid, value), "grid": {}})
            yield label, one
            for motives in STORIES_1999 if base.has_motives else ():
                yield f"{label}/{motives}", one.model_copy(update={"motives": motives})


def located(spec: str) -> str:
    """A name as it is, and a file among the claims' own."""
    return str(FOLDER / "papers" / spec) if is_file_spec(spec) else spec


def read_toml(*path: str) -> dict[str, Any]:
    return tomllib.loads(FOLDER.joinpath(*path).read_text("utf-8"))


def load_claims() -> ClaimSet:
    return ClaimSet({page: Paper.model_validate(read_toml("papers", f"{page}.toml")) for page in PAPERS})
