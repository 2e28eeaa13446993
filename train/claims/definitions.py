"""The papers' claims, as the files in `papers/` state them: each with its experiments and a criterion.

A criterion is part of the question. It is committed before the run, and not moved to suit the answer.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from feedback_games.envs.core.user_files import is_file_spec

FOLDER = Path(__file__).parent
FACTS = "facts"  # in a measure, the figures that need no experiment
PAPERS = ("klein", "resnick", "jurca", "li", "yang")
DEFAULT = "default"
AFRAID, AIRBNB = "ebay_1999_fear", "airbnb_2014"
TRADERS = {AFRAID: "afraid", AIRBNB: "Airbnb's", DEFAULT: "our default"}  # by their motives
MARKETS = ("marketplace", "career")
FIGURE = re.compile(r"\{(\S+?):([\w.]+)(%?)\}")  # in a claim's text, as {EXPERIMENT:FIGURE} or {EXPERIMENT:FIGURE%}
Entry = Mapping[str, Any]  # a part of claims.json


class _Data(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Experiment(_Data):
    environment: str
    parameters: dict[str, Any] = {}
    policies: dict[str, str] = {}  # a profile to score, in place of a search
    seek: list[str] = []  # figures whose extremes get searches of their own
    effort: float = 1  # of the search for exact equilibria, against the usual
    learned: bool = True
    decisions: int | None = None  # the learners' budget, if not their default
    moved_to: str | None = None  # the rules under which the buyer's strategy is tried too
    grid: dict[str, list[Any]] = {}  # one parameter's values: an experiment each, named NAME@VALUE
    motives: str = DEFAULT

    @property
    def traders(self) -> tuple[str, ...]:
        """The motives that it is tried with. The habits of Airbnb's traders would make a market too large."""
        if not str(self.parameters.get("protocol", self.environment)).startswith("ebay_"):
            return ()
        return (AFRAID, DEFAULT) if self.environment in MARKETS else tuple(TRADERS)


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
    mechanism: bool = False  # it checks the claim's reason, and not its effect
    motives: str | None = None
    market: str | None = None  # worked out from its experiments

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
    kind: Literal["arithmetic", "theorem", "remark", "behaviour"]  # a remark is said of a model, without a proof
    ours: bool = False  # no paper makes it
    built_in: bool = False  # our rules or payoffs all but decide it
    counted_with: str | None = None  # a claim that rests on the same step, so that the two count once
    source: str
    says: str
    paper: str  # what the paper prints or predicts
    decided_by: str = ""  # one sentence, unless the claim simply holds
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
        self.bases = {name: base for paper in papers.values() for name, base in paper.experiments.items()}
        self.experiments = {label: e for name, base in self.bases.items() for label, e in self._variants(name, base)}

    def series(self, name: str) -> dict[Any, str]:
        """A grid's values, each with its label."""
        return {value: f"{name}@{value}" for values in self.bases[name].grid.values() for value in values}

    def label(self, name: str, motives: str | None) -> str:
        return f"{name}/{motives}" if f"{name}/{motives}" in self.experiments else name

    def cases(self, claim: Claim) -> Iterator[Case]:
        for base in claim.cases:
            for value in self.series(base.each) if base.each else [None]:
                texts = {"when": base.when.format(value), "measure": base.measure.replace("{}", str(value))}
                yield from self._by_traders(base.model_copy(update=texts))

    def needs(self, claim: Claim) -> list[str]:
        labels = [self.label(name, case.motives) for case in self.cases(claim) for name in case.terms]
        quoted = [found[1] for found in FIGURE.finditer(f"{claim.decided_by} {claim.note}")]
        return [label for label in dict.fromkeys([*labels, *quoted]) if label != FACTS]

    def _by_traders(self, case: Case) -> Iterator[Case]:
        experiments = [self.experiments[name] for name in case.terms if name != FACTS]
        market = next((e.environment for e in experiments if e.environment in MARKETS), None)
        for motives in min((e.traders for e in experiments if e.traders), key=len, default=[None]):
            yield case.model_copy(update={"motives": motives, "market": market})

    def _variants(self, name: str, base: Experiment) -> Iterator[tuple[str, Experiment]]:
        for value, label in (self.series(name) or {None: name}).items():
            one = base.model_copy(update={"parameters": base.parameters | dict.fromkeys(base.grid, value), "grid": {}})
            yield label, one
            for motives in base.traders[:-1]:
                yield f"{label}/{motives}", one.model_copy(update={"motives": motives})


def located(spec: str) -> str:
    """A name as it is, and a file among the claims' own."""
    return str(FOLDER / "papers" / spec) if is_file_spec(spec) else spec


def read_toml(*path: str) -> dict[str, Any]:
    return tomllib.loads(FOLDER.joinpath(*path).read_text("utf-8"))


@cache
def load_claims() -> ClaimSet:
    return ClaimSet({page: Paper.model_validate(read_toml("papers", f"{page}.toml")) for page in PAPERS})
