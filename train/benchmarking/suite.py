"""The benchmark's tasks, and how runs on them are scored. Papers cite them, so a changed task makes a new version.

`studies/run_baselines.py` stores the runs of our own learners, which are the baselines.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from math import inf
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from feedback_games.agents.files import read_json
from feedback_games.agents.learners.base import one_thread
from feedback_games.envs.core.errors import OverspentError, UnsuitedError
from feedback_games.train.scoring.across_seeds import grouped, interval, welfare_of
from feedback_games.train.scoring.catalogue import NONE, Catalogue, default_catalogue
from feedback_games.train.sweeps.dispatch import TIMED_OUT
from feedback_games.train.sweeps.jobs import Job, Output, Task, Work

VERSION = 2
SEEDS = 5
QUICK_SEEDS, QUICK_DIVISOR = 2, 10  # a quick run has a tenth of each budget
TIERS = ("small", "medium", "large")
MILLION = 1_000_000
FINISHED = "finished"  # the outcome of a run that has a score
Line = dict[str, Any]
BASELINES = Path(__file__).with_name(f"baselines-v{VERSION}.json")
POINTS = 10  # of a run's curve
RUN_KEYS = ("seed", "outcome", "relative_gap", "status", "exact", "welfare", "decisions", "seconds", "error")
PLAYED_NOTHING = "It played no decision. Use self.play or arena.play, or have iterate return how many it played."


class BenchmarkTask(NamedTuple):
    name: str
    tier: str
    environment: str
    information_sets: int  # stated here so that a report needn't build the game; a test counts them
    decisions: int
    tests: str  # what makes it hard
    parameters: Mapping[str, Any] = {}

    @property
    def catalogue(self) -> Catalogue | None:
        return None if self.parameters else default_catalogue(self.environment.rpartition("-v")[0])

    def job(self, learner: str, seed: int, decisions: int, settings: Mapping[str, Any]) -> Job:
        task = Task("benchmark", _with_curves, for_groups=True)
        given = (self.environment, task, seed, dict(self.parameters), dict(settings))
        return Job(*given, learner=learner, decisions=decisions).with_attachments()


TASKS = (
    BenchmarkTask("classic", "small", "ebay_classic-v0", 176, 2 * MILLION, "Waiting, for fear of an answer."),
    BenchmarkTask("deadline", "small", "ebay_deadline-v0", 144, 2 * MILLION, "Timing, with a safe last minute."),
    BenchmarkTask("blind_withdrawal", "small", "ebay_blind_withdrawal-v0", 576, MILLION, "Honesty or threats."),
    BenchmarkTask("confess", "small", "confess-v0", 126, MILLION, "Trust, in an endless game."),
    BenchmarkTask("rebate", "medium", "rebate-v1", 280, 5 * MILLION, "Signalling to a row of buyers."),
    BenchmarkTask("detailed", "medium", "ebay_detailed-v0", 5440, 5 * MILLION, "Many rare situations."),
    BenchmarkTask("recall", "medium", "recall-v0", 1280, 5 * MILLION, "Memory.", {"periods": 4}),
    BenchmarkTask("career", "medium", "career-v0", 1095, 5 * MILLION, "Rewards that come late."),
    BenchmarkTask("long_career", "large", "career-v0", 104_463, 5 * MILLION, "Generalising.", {"memory": 52}),
    BenchmarkTask(
        "marketplace", "large", "marketplace-v0", 117_146, 5 * MILLION, "An open challenge.", {"seller_memory": 7}
    ),
)


def _with_curves(work: Work) -> list[Line]:
    """A worker's task: each seed's run, whose `curve` has the decisions and the relative gap after each tenth of it."""
    game, session = work.game, work.session
    done, curves = session.progress, [list[Any]() for _ in session.seeds]
    for _ in session.iterations():
        due = done.iteration * POINTS // session.total > (done.iteration - 1) * POINTS // session.total
        for own, curve in zip(session.each(), curves, strict=True) if due and not session.finished else ():
            with one_thread():
                curve.append([done.decisions, game.relative_gap(own.policies(), own.seed)])
    results = zip((own.result() for own in session.each()), curves, strict=True)
    return [found.to_json() | {"curve": [*curve, [done.decisions, found.relative_gap]]} for found, curve in results]


def record_of(task: BenchmarkTask, learner: str, seed: int, budget: int, output: Output) -> Line:
    named = {"task": task.name, "budget": budget, "learner": learner, "seed": seed}
    if (result := output.result) is None:
        return named | {"outcome": _failure(output.error or ""), "error": output.error}
    if not result["run"]["decisions"]:
        return named | {"outcome": "idle", "decisions": 0, "error": PLAYED_NOTHING}
    catalogue, behaviour = task.catalogue, result["behaviour"]
    return named | {
        "outcome": FINISHED,
        **{key: result[key] for key in ("relative_gap", "status", "exact")},
        "welfare": welfare_of(result["payoffs"], behaviour),
        **{key: result["run"][key] for key in ("decisions", "seconds")},
        "shares": {name: behaviour[name] for name in catalogue.members[0]["shares"]} if catalogue else {},
        "curve": result["curve"],
    }


def _failure(error: str) -> str:
    """An error travels from a worker as text, which begins with its class. PyTorch words NaN in several ways."""
    known = {OverspentError.__name__: "overspent", UnsuitedError.__name__: "unsuited", TIMED_OUT: "hung"}
    other = "nan" if re.search(r"\bnan\b(?!\.py)", error, re.IGNORECASE) else "crashed"
    return known.get(error.partition(":")[0], other)


@cache
def baselines() -> list[Line]:
    return list(read_json(BASELINES)["runs"])


def task_figures(task: BenchmarkTask, budget: int, seeds: int, new: Sequence[Line] = ()) -> Line:
    """A learner with `new` records takes the place of its baseline."""
    learners: dict[str, Line] = {}
    for records, stored in ((baselines(), True), (new, False)):
        own = (r for r in records if (r["task"], r["budget"]) == (task.name, budget) and r["seed"] < seeds)
        for name, runs in grouped(own, lambda record: record["learner"]).items():
            if len(runs) == seeds:  # a baseline of fewer seeds wouldn't compare
                learners[name] = {"stored": stored, **_learner_figures(runs, task.catalogue)}
    described = {key: getattr(task, key) for key in ("name", "tier", "environment", "information_sets")}
    described |= {"parameters": dict(task.parameters), "decisions": budget, "seeds": seeds}
    return described | {"catalogue": _families(task.catalogue) if task.catalogue else {}, "learners": learners}


def _families(catalogue: Catalogue) -> dict[str, Line]:
    found = {}
    for name, meaning in catalogue.meanings.items():
        welfare = [member["welfare"] for member in catalogue.family(name)]
        credible = any(member["credible"] for member in catalogue.family(name))
        found[name] = {"meaning": meaning, "welfare": [min(welfare), max(welfare)], "credible": credible}
    return found


def _learner_figures(records: Sequence[Line], catalogue: Catalogue | None) -> Line:
    """Means are over the runs that finished. No gap is negative, so its interval stops at 0."""
    runs = [{key: record.get(key) for key in RUN_KEYS} | _place(record, catalogue) for record in records]
    finished = [record for record in records if record["outcome"] == FINISHED]
    return {
        **_estimate(finished, "relative_gap", least=0.0),
        **_estimate(finished, "welfare"),
        "equilibria": dict(Counter(run["equilibrium"] for run in runs if run["equilibrium"])),
        "outcomes": dict(Counter(run["outcome"] for run in runs)),
        "exact": all(record["exact"] for record in finished),
        "seconds": _estimate(finished, "seconds")["seconds"],
        "curve": [_point(points) for points in zip(*(record["curve"] for record in finished), strict=True)],
        "runs": runs,
    }


def _estimate(records: Sequence[Line], key: str, least: float = -inf) -> Line:
    mean, low, high = interval([record[key] for record in records if record[key] is not None]).values()
    return {key: mean, f"{key}_interval": None if low is None else [max(low, least), high]}


def _point(of_seeds: Sequence[Sequence[float]]) -> Line:
    spent, gaps = zip(*of_seeds, strict=True)
    mean, low, high = interval(gaps).values()
    return {"decisions": round(fmean(spent)), "relative_gap": mean, "low": low and max(low, 0.0), "high": high}


def _place(record: Line, catalogue: Catalogue | None) -> Line:
    """Without a catalogue, play that is near some equilibrium has no name."""
    if record["outcome"] != FINISHED:
        return {"equilibrium": None, "nearest": None}
    if catalogue is None:
        return {"equilibrium": "unnamed" if record["status"] in ("equilibrium", "near") else NONE, "nearest": None}
    place = catalogue.place(record["status"], record["shares"])
    return {"equilibrium": place["name"], "nearest": place["nearest"]}
