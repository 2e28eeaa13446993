"""The many sets of motives with which a claim on the rating game is tried, beside the three kinds of trader."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.saved_fit import FIT_NOISE
from feedback_games.train.claims.definitions import FOLDER
from feedback_games.train.claims.evidence import SOLVED_GAP, Evidence
from feedback_games.train.sweeps.jobs import Job, Output, Task

RANDOM = "random"
# The draws come from `calibrate`, and so does the solver that is quick enough for so many sets of motives.
SURVEY_FITS = Task("survey-fits", "feedback_games.train.calibration.comparison.tasks:survey_fits")
FIT_DRAWS = FOLDER / "papers" / "draws.json"  # studies/run_fits.py writes it
LESS_NOISE = 0.02
PAYOFFS = (
    *("buyer_gain", "seller_gain", "buyer_loss", "seller_loss"),
    *("cost", "busy_cost", "delay", "voice", "lie", "reciprocity"),
)
PAYOFF_FACTOR = 3  # a random draw multiplies each payoff by up to this, or divides it
SHARE_RANGES = {
    "buyer_satisfied": (0.6, 0.95),
    "seller_satisfied": (0.6, 0.95),
    "reciprocators": (0.1, 0.7),
    "busy": (0.1, 0.7),
}

Drawn = dict[str, list[dict[str, Evidence]]]  # by source, for each draw, by experiment


class Draws:
    """Each draw plays one equilibrium: the solver's own. `surveys` are the experiments' jobs at the default motives."""

    def __init__(self, surveys: Mapping[str, Job], count: int) -> None:
        self._count = count
        self._random = [
            {label: replace(job, parameters=draw | job.parameters, settings={}) for label, job in surveys.items()}
            for draw in _random_motives(count)
        ]
        self._fitted = {
            fit: {label: _across(job, motives[:count]) for label, job in surveys.items()}
            for fit, motives in json.loads(FIT_DRAWS.read_bytes()).items()
        }

    def jobs(self) -> list[Job]:
        return [job for jobs in (*self._random, *self._fitted.values()) for job in jobs.values()]

    def evidence(self, outputs: Mapping[str, Output]) -> Drawn:
        drawn = {
            fit: [{label: _of_draw(outputs[job.key], n) for label, job in jobs.items()} for n in range(self._count)]
            for fit, jobs in self._fitted.items()
        }
        random = [{label: _solved(outputs[job.key]) for label, job in jobs.items()} for jobs in self._random]
        return drawn | {RANDOM: random}


def _across(job: Job, draws: list[dict[str, Any]]) -> Job:
    cases = [
        {"parameters": motives | job.parameters, "noise": noise, "others": False}
        for motives in draws
        for noise in (FIT_NOISE, LESS_NOISE)
    ]
    return Job(job.environment, SURVEY_FITS, parameters=job.parameters, options={"cases": cases})


def _of_draw(output: Output, number: int) -> Evidence:
    if output.result is None:
        return Evidence()
    found, quieter = (
        [{"relative_gap": None, "nash_conv": None, **entry} for entry in entries[:1]]
        for entries in output.result["cases"][2 * number : 2 * number + 2]
    )
    return Evidence(found, quieter=quieter)


def _solved(output: Output) -> Evidence:
    found = output.result["equilibria"] if output.result else ()
    return Evidence([entry for entry in found if (entry["relative_gap"] or 0) <= SOLVED_GAP])


def _random_motives(count: int) -> Iterator[dict[str, float]]:
    defaults = RatingGame.Parameters()
    for draw in range(count):
        rng = np.random.default_rng(draw)
        payoffs = {name: getattr(defaults, name) * PAYOFF_FACTOR ** rng.uniform(-1, 1) for name in PAYOFFS}
        shares = {name: rng.uniform(*limits) for name, limits in SHARE_RANGES.items()}
        yield {name: round(float(value), 4) for name, value in (payoffs | shares).items()}
