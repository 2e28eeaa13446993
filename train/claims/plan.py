"""The jobs that some claims need, and the verdicts that their results give."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from feedback_games.agents.learners.registry import DEFAULT_LEARNER
from feedback_games.envs.factory import GAMES
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.train.claims.definitions import Claim, ClaimSet, Experiment
from feedback_games.train.claims.report import claims_table
from feedback_games.train.claims.verdicts import Evidence, judge, robustness, summarise
from feedback_games.train.reporting.tables import Tabular, data_frame
from feedback_games.train.sweeps.jobs import FIXED, SOLVER, Job, Output

CLAIMS, REPORT, FIGURES = "claims.json", "README.md", "figures"
PAYOFFS = (
    *("buyer_gain", "seller_gain", "buyer_loss", "seller_loss"),
    *("cost", "busy_cost", "delay", "voice", "lie", "reciprocity"),
)
PAYOFF_FACTOR = 3  # a draw multiplies each payoff by up to this, or divides it
SHARE_RANGES = {
    "buyer_satisfied": (0.6, 0.95),
    "seller_satisfied": (0.6, 0.95),
    "reciprocators": (0.1, 0.7),
    "busy": (0.1, 0.7),
}


@dataclass(frozen=True)
class Scale:
    seeds: int
    market_seeds: int
    draws: int  # of the rating game's parameters
    quick: bool = False


FULL, QUICK = Scale(10, 5, 30), Scale(2, 2, 2, quick=True)
QUICK_ITERATIONS = 400


if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Trial(Tabular):
    folder: str
    provenance: dict[str, Any]
    claims: list[dict[str, Any]]
    experiments: dict[str, dict[str, Any]]
    failures: list[dict[str, Any]]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each claim."""
        return data_frame(self.claims, columns=["name", "source", "says", "verdict"])

    def __repr__(self) -> str:
        return f"<Trial in {self.folder}: {len(self.claims)} claims, {len(self.failures)} runs failed>"

    def __str__(self) -> str:
        tally = "; ".join(
            f"{verdict}: {n}" for verdict, n in Counter(claim["verdict"] for claim in self.claims).items()
        )
        failed = [f"FAILED {failure['job']}, seed {failure['seed']}: {failure['error']}" for failure in self.failures]
        return "\n\n".join([claims_table(self.claims), tally, *failed, f"The report is {Path(self.folder, REPORT)}."])


class Plan:
    """The jobs that some claims need. A run of all claims also has the experiments that only figures show."""

    def __init__(self, claim_set: ClaimSet, claims: Sequence[Claim], scale: Scale, whole: bool) -> None:
        self.claim_set, self.claims = claim_set, claims
        names = claim_set.all_experiments() if whole else [name for claim in claims for name in claim_set.needs(claim)]
        self.experiments = {name: claim_set.experiment(name) for name in names}
        self.exact = {name: job for name, e in self.experiments.items() if (job := _exact_job(e))}
        self.learned = {name: _learned_jobs(e, scale) for name, e in self.experiments.items()}
        rated = [c for c in claims if claim_set.needs(c) and all(self._is_rating(name) for name in claim_set.needs(c))]
        self.drawn = {
            name: [_drawn_job(self.experiments[name], draw) for draw in _draws(scale.draws)]
            for claim in rated
            for name in claim_set.needs(claim)
        }

    def jobs(self) -> list[Job]:
        lists = (*self.learned.values(), self.exact.values(), *self.drawn.values())
        return sorted((job for jobs in lists for job in jobs), key=lambda job: -rough_seconds(job))

    def conclude(self, outputs: Mapping[str, Output], folder: Path, provenance: dict[str, Any]) -> Trial:
        evidence = {
            name: Evidence(
                outputs[self.exact[name].key].result if name in self.exact else None,
                _is_given(experiment),
                [outputs[job.key].result for job in self.learned[name]],
                GAMES[experiment.environment].rules.signature,
            )
            for name, experiment in self.experiments.items()
        }
        drawn = {name: [Evidence(outputs[job.key].result) for job in jobs] for name, jobs in self.drawn.items()}
        claims = [robustness(self.claim_set, c, judge(self.claim_set, c, evidence), drawn) for c in self.claims]
        experiments = {
            name: self.experiments[name].model_dump(include={"environment", "parameters", "policies"})
            | summarise(found)
            for name, found in evidence.items()
        }
        failed = [
            {"job": j.label, "seed": j.seed, "error": outputs[j.key].error} for j in self.jobs() if outputs[j.key].error
        ]
        return Trial(str(folder), provenance, claims, experiments, failed)

    def _is_rating(self, name: str) -> bool:
        return GAMES[self.experiments[name].environment].rules is RatingGame


def _is_given(experiment: Experiment) -> bool:
    return {"buyer", "seller"} <= experiment.policies.keys()


def _exact_job(experiment: Experiment) -> Job | None:
    kind = FIXED if _is_given(experiment) else SOLVER
    job = Job(experiment.environment, kind, 0, experiment.parameters, {}, experiment.policies, experiment.moved_to)
    return job if experiment.solved else None


def _learned_jobs(experiment: Experiment, scale: Scale) -> list[Job]:
    given = _is_given(experiment)
    if not experiment.learned or (given and experiment.solved) or (scale.quick and not experiment.quick):
        return []
    settings = {"iterations": QUICK_ITERATIONS} if scale.quick and not given else {}
    job = Job(
        experiment.environment,
        FIXED if given else DEFAULT_LEARNER,
        0,
        experiment.parameters,
        settings,
        experiment.policies,
        experiment.moved_to,
    )
    return [replace(job, seed=seed) for seed in range(scale.seeds if experiment.solved else scale.market_seeds)]


def _draws(count: int) -> Iterator[dict[str, float]]:
    defaults = RatingGame.Parameters()
    for draw in range(count):
        rng = np.random.default_rng(draw)
        payoffs = {name: getattr(defaults, name) * PAYOFF_FACTOR ** rng.uniform(-1, 1) for name in PAYOFFS}
        shares = {name: rng.uniform(*limits) for name, limits in SHARE_RANGES.items()}
        yield {name: round(float(value), 4) for name, value in (payoffs | shares).items()}


def _drawn_job(experiment: Experiment, draw: Mapping[str, float]) -> Job:
    parameters = {**draw, **experiment.in_draws, **experiment.parameters}
    return Job(experiment.environment, SOLVER, parameters=parameters, moved_to=experiment.moved_to)


def rough_seconds(job: Job) -> float:
    """Rough seconds, so that long jobs start first and the time left is about right."""
    if job.learner in (SOLVER, FIXED):
        return 5 if job.environment == "market" else 1
    return {"market": 35, "ebay_detailed": 20, "expectation": 15}.get(job.environment, 9) * (0.5 if job.settings else 1)
