"""What is kept of one run, and a learner's figures over its runs. `studies/run_baselines.py` stores those of ours."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from math import inf
from pathlib import Path
from statistics import fmean

from feedback_games.agents.files import read_json
from feedback_games.agents.learners.base import one_thread
from feedback_games.envs.core.errors import OverspentError, UnsuitedError
from feedback_games.train.benchmarking.suite import FINISHED, VERSION, BenchmarkTask, Line
from feedback_games.train.scoring.catalogue import NONE, Catalogue
from feedback_games.train.sweeps.across_seeds import grouped, interval
from feedback_games.train.sweeps.jobs import Output
from feedback_games.train.sweeps.processes import TIMED_OUT
from feedback_games.train.sweeps.worker import Work

BASELINES = Path(__file__).with_name(f"baselines-v{VERSION}.json")
POINTS = 10
RUN_KEYS = ("seed", "outcome", "relative_gap", "status", "exact", "welfare", "decisions", "seconds", "error")
PLAYED_NOTHING = (
    "It played no decision. Play with self.play or arena.play, or have iterate return the decisions that it played "
    "elsewhere."
)


def with_curve(work: Work) -> Line:
    """A worker's task: a run, whose `curve` has the decisions and the relative gap after each tenth of it."""
    game, session = work.game, work.session
    done, curve = session.progress, []
    for _ in session.iterations():
        due = done.iteration * POINTS // session.total > (done.iteration - 1) * POINTS // session.total
        if due and not session.finished:
            with one_thread():
                curve.append([done.decisions, game.relative_gap(session.policies(), session.seed)])
    result = session.result()
    return result.to_json() | {"curve": [*curve, [done.decisions, result.relative_gap]]}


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
        "welfare": task.welfare(result["payoffs"], behaviour),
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
