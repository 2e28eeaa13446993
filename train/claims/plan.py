"""The jobs that some claims need, and the evidence that their results give."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from feedback_games.agents.learners.registry import DEFAULT_LEARNER
from feedback_games.envs.factory import make_rules
from feedback_games.envs.rating.paper import ebay_1999
from feedback_games.envs.rating.saved_fit import FIT_NOISE
from feedback_games.envs.registry import GAMES
from feedback_games.train.claims.definitions import AFRAID, DEFAULT, MARKETS, Claim, ClaimSet, Experiment, located
from feedback_games.train.claims.tasks import EXPERIMENT
from feedback_games.train.claims.verdicts import RANDOM, Drawn, Evidence
from feedback_games.train.scoring.across_seeds import Record
from feedback_games.train.scoring.status import NEAR_GAP
from feedback_games.train.sweeps.jobs import Job, Output
from feedback_games.train.sweeps.tasks import SURVEY_FITS

FIT_DRAWS = Path(__file__).parent / "papers" / "draws.json"  # studies/run_fits.py writes it
SOLVED_GAP, NEAR_IN_MARKETPLACE = 0.005, 0.03
LESS_NOISE = 0.02
OBSERVED = ("buyer_rates", "seller_rates", "buyer_positive", "seller_positive")  # in eBay's data of 1999
FITTED_SEEDS = 3
QUICK_ITERATIONS = 300
QUICK_RECORDS = {"marketplace": {"seller_memory": 2, "buyer_memory": 1}, "career": {"memory": 2}}
PAYOFFS = ["buyer_gain", "seller_gain", "buyer_loss", "seller_loss"]
PAYOFFS += ["cost", "busy_cost", "delay", "voice", "lie", "reciprocity"]
PAYOFF_FACTOR = 3  # a random draw multiplies each payoff by up to this, or divides it
SATISFIED, KINDS = (0.6, 0.95), (0.1, 0.7)  # and it draws each share from one of these ranges
SHARE_RANGES = {"buyer_satisfied": SATISFIED, "seller_satisfied": SATISFIED, "reciprocators": KINDS, "busy": KINDS}
Outputs = Mapping[str, Output]


@dataclass(frozen=True)
class Scale:
    seeds: int
    market_seeds: int
    draws: int  # of the rating game's motives, from each source
    effort: float  # of each search
    quick: bool = False


FULL, QUICK = Scale(10, 3, 20, 1.0), Scale(2, 2, 2, 0.05, quick=True)


class Plan:
    """Jobs by the label of their experiment. A `whole` run also has the experiments that only figures show.

    The rating game is also tried with less noise if its traders are fitted, and else with many draws of motives.
    """

    def __init__(self, claim_set: ClaimSet, claims: Sequence[Claim], scale: Scale, whole: bool) -> None:
        needed = dict.fromkeys(label for claim in claims for label in claim_set.needs(claim))
        self.experiments = claim_set.experiments if whole else {label: claim_set.experiments[label] for label in needed}
        self.surveys = {label: _survey(one, scale) for label, one in self.experiments.items()}
        self._learned = {label: _learned(one, self.surveys[label], scale) for label, one in self.experiments.items()}
        self._quieter: dict[str, Job] = {}
        self._random: dict[str, list[Job]] = {}
        self._fitted: dict[str, dict[str, Job]] = {}  # and then by fit
        fits, random = json.loads(FIT_DRAWS.read_bytes()), list(map(_random_motives, range(scale.draws)))
        for label in (label for label in needed if self.surveys[label].environment.startswith("ebay_")):
            if "noise" in (job := self.surveys[label]).settings:
                self._quieter[label] = replace(job, settings=job.settings | {"noise": LESS_NOISE})
            else:
                self._random[label] = [replace(job, parameters=draw | job.parameters, settings={}) for draw in random]
                self._fitted[label] = {fit: _across(job, draws[: scale.draws]) for fit, draws in fits.items()}

    def jobs(self) -> list[Job]:
        lists = [*self._learned.values(), self.surveys.values(), self._quieter.values(), *self._random.values()]
        lists += [by_fit.values() for by_fit in self._fitted.values()]
        return sorted({job.key: job for jobs in lists for job in jobs}.values(), key=rough_seconds, reverse=True)

    def evidence(self, outputs: Outputs) -> dict[str, Evidence]:
        return {
            label: Evidence(
                equilibria_of(job, outputs),
                [next(iter(_results(run, outputs)), None) for run in self._learned[label]],
                GAMES[job.environment].rules.signature if self._learned[label] else (),
                NEAR_IN_MARKETPLACE if job.environment == "marketplace" else NEAR_GAP,
                equilibria_of(self._quieter[label], outputs) if label in self._quieter else (),
            )
            for label, job in self.surveys.items()
        }

    def drawn(self, outputs: Outputs) -> Drawn:
        """Each draw plays one equilibrium: the solver's own."""
        drawn: Drawn = {}
        for label, by_fit in self._fitted.items():
            for fit, job in by_fit.items():
                drawn.setdefault(fit, {})[label] = _of_draws(job, outputs)
            drawn.setdefault(RANDOM, {})[label] = [Evidence(equilibria_of(job, outputs)) for job in self._random[label]]
        return drawn


def _results(job: Job, outputs: Outputs) -> list[Record]:
    return list(result["results"]) if (result := outputs[job.key].result) else []


def equilibria_of(job: Job, outputs: Outputs) -> list[Record]:
    """Those of a survey that count, or the one profile that was scored."""
    found = _results(job, outputs)
    if (job.environment, job.parameters) == ("ebay_classic", {"motives": AFRAID}):  # they play as was observed there
        return sorted(found, key=_distance_from_data)[:1]
    if job.policies or "noise" in job.settings:
        return found
    return [result for result in found if (result["relative_gap"] or 0) <= SOLVED_GAP]


def _distance_from_data(result: Record) -> float:
    return float(sum(abs((result["behaviour"][name] or 0) - (ebay_1999()[name] or 0)) for name in OBSERVED))


def _survey(experiment: Experiment, scale: Scale) -> Job:
    name, parameters = experiment.environment, dict(experiment.parameters)
    if experiment.policies:
        policies = {role: located(spec) for role, spec in experiment.policies.items()}
        return Job(located(name), EXPERIMENT, 0, parameters, policies=policies).with_attachments()
    effort = scale.effort * (experiment.effort if experiment.motives == DEFAULT else 1)
    settings: dict[str, Any] = {"effort": effort, "seek": experiment.seek}
    if scale.quick:
        parameters |= QUICK_RECORDS.get(name, {})
    if experiment.motives != DEFAULT and name in MARKETS:
        parameters["protocol.motives"] = experiment.motives
        settings["noise"] = FIT_NOISE * make_rules(name).params.motive_scale
    elif experiment.motives != DEFAULT:
        parameters["motives"], settings["noise"] = experiment.motives, FIT_NOISE
    options = {"moved_to": experiment.moved_to} if experiment.moved_to else {}
    return Job(name, EXPERIMENT, 0, parameters, settings, options=options)


def _learned(experiment: Experiment, survey: Job, scale: Scale) -> list[Job]:
    fitted = experiment.motives != DEFAULT
    if experiment.environment in MARKETS:
        seeds = 0 if fitted or scale.quick else scale.market_seeds
    else:
        seeds = min(FITTED_SEEDS, scale.seeds) if fitted else scale.seeds
    settings = {"noise": survey.settings["noise"]} if fitted else {}
    settings |= {"iterations": QUICK_ITERATIONS} if scale.quick else {}
    decisions = None if scale.quick else experiment.decisions
    job = replace(survey, learner=DEFAULT_LEARNER, settings=settings, decisions=decisions)
    return [replace(job, seed=seed) for seed in range(seeds)] if experiment.learned and not experiment.policies else []


def _random_motives(draw: int) -> dict[str, float]:
    rng, defaults = np.random.default_rng(draw), make_rules("ebay_classic").Parameters()
    payoffs = {name: getattr(defaults, name) * PAYOFF_FACTOR ** rng.uniform(-1, 1) for name in PAYOFFS}
    shares = {name: rng.uniform(*limits) for name, limits in SHARE_RANGES.items()}
    return {name: round(float(value), 4) for name, value in (payoffs | shares).items()}


def _across(job: Job, draws: Sequence[dict[str, Any]]) -> Job:
    """Two cases for each draw of a fit: at its own noise, and at less."""
    pairs = product(draws, (FIT_NOISE, LESS_NOISE))
    cases = [{"parameters": motives | job.parameters, "noise": noise, "others": False} for motives, noise in pairs]
    return Job(job.environment, SURVEY_FITS, parameters=job.parameters, options={"cases": cases})


def _of_draws(job: Job, outputs: Outputs) -> list[Evidence]:
    result = outputs[job.key].result
    found = [equilibria[:1] for equilibria in result["cases"]] if result else [[]] * len(job.options["cases"])
    return [Evidence(own, quieter=quieter) for own, quieter in zip(found[::2], found[1::2], strict=True)]


def rough_seconds(job: Job) -> float:
    """So that long jobs start first, and the time left is about right."""
    in_marketplace = job.environment == "marketplace"
    if job.task == SURVEY_FITS:
        return 0.2 * len(job.options["cases"])
    if job.learner:
        return (160 if in_marketplace else 6) * (0.4 if "iterations" in job.settings else 1)
    searches = 0 if "noise" in job.settings else 1 + 2 * len(job.settings.get("seek", ()))
    return 1 + float(job.settings.get("effort", 0)) * (40 * (1 + searches) if in_marketplace else 18 * searches)
