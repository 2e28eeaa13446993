"""The jobs that some claims need, and the evidence that their results give."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feedback_games.agents.learners.registry import DEFAULT_LEARNER
from feedback_games.envs.factory import GAMES, make_rules
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.saved_fit import FIT_NOISE
from feedback_games.train.calibration.traders import traders_of
from feedback_games.train.claims.definitions import DEFAULT, Claim, ClaimSet, Experiment, located
from feedback_games.train.claims.evidence import NEAR_IN_MARKETPLACE, SOLVED_GAP, Evidence
from feedback_games.train.scoring.status import NEAR_GAP
from feedback_games.train.sweeps.jobs import Job, Output, Task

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
FITTED_SEEDS = 3
QUICK_ITERATIONS, QUICK_RECORDS = 300, {"seller_memory": 2, "buyer_memory": 1}


@dataclass(frozen=True)
class Scale:
    seeds: int
    market_seeds: int
    draws: int  # of the rating game's motives
    effort: float  # of each search
    quick: bool = False


FULL, QUICK = Scale(10, 3, 30, 1.0), Scale(2, 2, 2, 0.05, quick=True)


class Plan:
    """A run of all claims also has the experiments that only figures show."""

    def __init__(self, claim_set: ClaimSet, claims: Sequence[Claim], scale: Scale, whole: bool) -> None:
        needs = [claim_set.needs(claim) for claim in claims]
        labels = claim_set.experiments if whole else [label for labels in needs for label in labels]
        self.experiments = {label: claim_set.experiments[label] for label in labels}
        self._surveys = {label: _survey(e, scale) for label, e in self.experiments.items()}
        self._learned = {label: _learned(e, self._surveys[label], scale) for label, e in self.experiments.items()}
        rated = {
            label: job
            for label, job in self._surveys.items()
            if job.environment.startswith("ebay_") and "/" not in label and any(label in labels for labels in needs)
        }
        self._drawn = [
            {label: replace(job, parameters=draw | job.parameters, settings={}) for label, job in rated.items()}
            for draw in _draws(scale.draws)
        ]

    def jobs(self) -> list[Job]:
        lists = (*self._learned.values(), self._surveys.values(), *(draw.values() for draw in self._drawn))
        return sorted((job for jobs in lists for job in jobs), key=lambda job: -rough_seconds(job))

    def evidence(self, outputs: Mapping[str, Output]) -> dict[str, Evidence]:
        return {
            label: Evidence(
                _found(self._surveys[label], outputs),
                [outputs[job.key].result for job in self._learned[label]],
                GAMES[experiment.environment].rules.signature if self._learned[label] else (),
                NEAR_IN_MARKETPLACE if experiment.environment == "marketplace" else NEAR_GAP,
            )
            for label, experiment in self.experiments.items()
        }

    def drawn(self, outputs: Mapping[str, Output]) -> list[dict[str, Evidence]]:
        return [{label: Evidence(_found(job, outputs)) for label, job in draw.items()} for draw in self._drawn]


def _survey(experiment: Experiment, scale: Scale) -> Job:
    name, parameters = experiment.environment, dict(experiment.parameters)
    if experiment.policies:
        policies = {role: located(spec) for role, spec in experiment.policies.items()}
        return Job(located(name), Task.SCORE, 0, parameters, policies=policies).with_attachments()
    effort = scale.effort * (experiment.effort if experiment.motives == DEFAULT else 1)
    settings: dict[str, Any] = {"effort": effort, "seek": experiment.seek}
    if name == "marketplace" and scale.quick:
        parameters |= QUICK_RECORDS
    if experiment.motives != DEFAULT and name == "marketplace":
        parameters["protocol.motives"] = experiment.motives
        settings["noise"] = FIT_NOISE * make_rules(name).params.motive_scale
    elif experiment.motives != DEFAULT:
        parameters["motives"], settings["noise"] = experiment.motives, FIT_NOISE
    return Job(name, Task.SURVEY, 0, parameters, settings, moved_to=experiment.moved_to)


def _learned(experiment: Experiment, survey: Job, scale: Scale) -> list[Job]:
    fitted = experiment.motives != DEFAULT
    if experiment.environment == "marketplace":
        seeds = 0 if fitted or scale.quick else scale.market_seeds
    else:
        seeds = min(FITTED_SEEDS, scale.seeds) if fitted else scale.seeds
    settings = {"noise": survey.settings["noise"]} if fitted else {}
    settings |= {"iterations": QUICK_ITERATIONS} if scale.quick else {}
    job = replace(survey, task=Task.TRAIN, learner=DEFAULT_LEARNER, settings=settings)
    return [replace(job, seed=seed) for seed in range(seeds)] if experiment.learned and not experiment.policies else []


def _found(job: Job, outputs: Mapping[str, Output]) -> list[dict[str, Any]]:
    if (result := outputs[job.key].result) is None or job.task is Task.SCORE:
        return [result] if result else []
    found = [e for e in result["equilibria"] if "noise" in job.settings or (e["relative_gap"] or 0) <= SOLVED_GAP]
    if job.parameters.keys() == {"motives"}:
        return traders_of([job.parameters["motives"]])[0].observed(job.environment, found)
    return found


def _draws(count: int) -> Iterator[dict[str, float]]:
    defaults = RatingGame.Parameters()
    for draw in range(count):
        rng = np.random.default_rng(draw)
        payoffs = {name: getattr(defaults, name) * PAYOFF_FACTOR ** rng.uniform(-1, 1) for name in PAYOFFS}
        shares = {name: rng.uniform(*limits) for name, limits in SHARE_RANGES.items()}
        yield {name: round(float(value), 4) for name, value in (payoffs | shares).items()}


def rough_seconds(job: Job) -> float:
    """So that long jobs start first, and the time left is about right."""
    in_marketplace = job.environment == "marketplace"
    if job.task is Task.TRAIN:
        return (160 if in_marketplace else 6) * (0.4 if "iterations" in job.settings else 1)
    searches = 0 if "noise" in job.settings else 1 + 2 * len(job.settings.get("seek", ()))
    return 1 + float(job.settings.get("effort", 0)) * (40 * (1 + searches) if in_marketplace else 18 * searches)
