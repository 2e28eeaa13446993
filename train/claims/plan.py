"""The jobs that some claims need, and the evidence that their results give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from feedback_games.agents.learners.registry import DEFAULT_LEARNER
from feedback_games.envs.factory import make_rules
from feedback_games.envs.rating.paper import ebay_1999
from feedback_games.envs.rating.saved_fit import FIT_NOISE
from feedback_games.envs.registry import GAMES
from feedback_games.train.claims.definitions import AFRAID, DEFAULT, MARKETS, Claim, ClaimSet, Experiment, located
from feedback_games.train.claims.draws import LESS_NOISE, SURVEY_FITS, Draws
from feedback_games.train.claims.evidence import NEAR_IN_MARKETPLACE, SOLVED_GAP, Evidence, with_derived
from feedback_games.train.scoring.status import NEAR_GAP
from feedback_games.train.sweeps.across_seeds import Record
from feedback_games.train.sweeps.jobs import SURVEY, TRAIN, Job, Output, Task

SCORE = Task("fixed", "feedback_games.train.claims.tasks:scored")
SURVEY_AND_MOVE = Task("survey", "feedback_games.train.claims.tasks:surveyed_and_moved")
TRAIN_AND_MOVE = Task("train", "feedback_games.train.claims.tasks:trained_and_moved")
OBSERVED = ("buyer_rates", "seller_rates", "buyer_positive", "seller_positive")  # in eBay's data of 1999
FITTED_SEEDS = 3
QUICK_ITERATIONS = 300
QUICK_RECORDS = {"marketplace": {"seller_memory": 2, "buyer_memory": 1}, "career": {"memory": 2}}


@dataclass(frozen=True)
class Scale:
    seeds: int
    market_seeds: int
    draws: int  # of the rating game's motives, from each source
    effort: float  # of each search
    quick: bool = False


FULL, QUICK = Scale(10, 3, 20, 1.0), Scale(2, 2, 2, 0.05, quick=True)


class Plan:
    """A run of all claims also has the experiments that only figures show."""

    def __init__(self, claim_set: ClaimSet, claims: Sequence[Claim], scale: Scale, whole: bool) -> None:
        needed = dict.fromkeys(label for claim in claims for label in claim_set.needs(claim))
        self.experiments = {
            label: claim_set.experiments[label] for label in (claim_set.experiments if whole else needed)
        }
        self.surveys = {label: _survey(e, scale) for label, e in self.experiments.items()}
        self.learned = {label: _learned(e, self.surveys[label], scale) for label, e in self.experiments.items()}
        rated = {label: self.surveys[label] for label in needed if self.surveys[label].environment.startswith("ebay_")}
        self._quieter = {
            label: replace(job, settings=job.settings | {"noise": LESS_NOISE})
            for label, job in rated.items()
            if "noise" in job.settings
        }
        self.draws = Draws({label: job for label, job in rated.items() if label not in self._quieter}, scale.draws)

    def jobs(self) -> list[Job]:
        lists = (*self.learned.values(), self.surveys.values(), self._quieter.values(), self.draws.jobs())
        distinct = {job.key: job for jobs in lists for job in jobs}
        return sorted(distinct.values(), key=lambda job: -rough_seconds(job))

    def evidence(self, outputs: Mapping[str, Output]) -> dict[str, Evidence]:
        return {label: self._evidence(label, outputs) for label in self.experiments}

    def _evidence(self, label: str, outputs: Mapping[str, Output]) -> Evidence:
        environment, seeds = (
            self.experiments[label].environment,
            [outputs[job.key].result for job in self.learned[label]],
        )
        return Evidence(
            equilibria_of(self.surveys[label], outputs[self.surveys[label].key]),
            [result and with_derived(result) for result in seeds],
            GAMES[environment].rules.signature if seeds else (),
            NEAR_IN_MARKETPLACE if environment == "marketplace" else NEAR_GAP,
            equilibria_of(job, outputs[job.key]) if (job := self._quieter.get(label)) else (),
        )


def equilibria_of(job: Job, output: Output) -> list[Record]:
    """Those of a survey that count, or the one profile that was scored."""
    found = output.result["equilibria"] if output.result else []
    if job.task == SCORE:
        return found
    found = [e for e in found if "noise" in job.settings or (e["relative_gap"] or 0) <= SOLVED_GAP]
    if (job.environment, job.parameters) == ("ebay_classic", {"motives": AFRAID}):
        found = sorted(found, key=_distance_from_data)[:1]
    return list(map(with_derived, found))


def _distance_from_data(result: Record) -> float:
    return float(sum(abs((result["behaviour"][name] or 0) - (ebay_1999()[name] or 0)) for name in OBSERVED))


def _survey(experiment: Experiment, scale: Scale) -> Job:
    name, parameters = experiment.environment, dict(experiment.parameters)
    if experiment.policies:
        policies = {role: located(spec) for role, spec in experiment.policies.items()}
        return Job(located(name), SCORE, 0, parameters, policies=policies).with_attachments()
    effort = scale.effort * (experiment.effort if experiment.motives == DEFAULT else 1)
    settings: dict[str, Any] = {"effort": effort, "seek": experiment.seek}
    if scale.quick:
        parameters |= QUICK_RECORDS.get(name, {})
    if experiment.motives != DEFAULT and name in MARKETS:
        parameters["protocol.motives"] = experiment.motives
        settings["noise"] = FIT_NOISE * make_rules(name).params.motive_scale
    elif experiment.motives != DEFAULT:
        parameters["motives"], settings["noise"] = experiment.motives, FIT_NOISE
    if experiment.moved_to:
        return Job(name, SURVEY_AND_MOVE, 0, parameters, settings, options={"moved_to": experiment.moved_to})
    return Job(name, SURVEY, 0, parameters, settings)


def _learned(experiment: Experiment, survey: Job, scale: Scale) -> list[Job]:
    fitted = experiment.motives != DEFAULT
    if experiment.environment in MARKETS:
        seeds = 0 if fitted or scale.quick else scale.market_seeds
    else:
        seeds = min(FITTED_SEEDS, scale.seeds) if fitted else scale.seeds
    settings = {"noise": survey.settings["noise"]} if fitted else {}
    settings |= {"iterations": QUICK_ITERATIONS} if scale.quick else {}
    decisions = None if scale.quick else experiment.decisions
    task = TRAIN_AND_MOVE if experiment.moved_to else TRAIN
    job = replace(survey, task=task, learner=DEFAULT_LEARNER, settings=settings, decisions=decisions)
    return [replace(job, seed=seed) for seed in range(seeds)] if experiment.learned and not experiment.policies else []


def rough_seconds(job: Job) -> float:
    """So that long jobs start first, and the time left is about right."""
    in_marketplace = job.environment == "marketplace"
    if job.task == SURVEY_FITS:
        return 0.2 * len(job.options["cases"])
    if job.learner:
        return (160 if in_marketplace else 6) * (0.4 if "iterations" in job.settings else 1)
    searches = 0 if "noise" in job.settings else 1 + 2 * len(job.settings.get("seek", ()))
    return 1 + float(job.settings.get("effort", 0)) * (40 * (1 + searches) if in_marketplace else 18 * searches)
