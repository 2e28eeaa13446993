"""From the records of a task's runs to each learner's figures over its seeds."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean

from feedback_games.train.benchmarking.result import FINISHED, Line
from feedback_games.train.benchmarking.suite import BenchmarkTask
from feedback_games.train.scoring.catalogue import NONE, Catalogue
from feedback_games.train.sweeps.across_seeds import interval

RUN_KEYS = ("seed", "outcome", "relative_gap", "status", "exact", "welfare", "decisions", "seconds", "error")


def task_figures(task: BenchmarkTask, budget: int, seeds: int, stored: Sequence[Line], new: Sequence[Line]) -> Line:
    """A learner that was run now takes the place of its baseline."""
    learners: dict[str, Line] = {}
    for records, is_stored in ((stored, True), (new, False)):
        own = [r for r in records if (r["task"], r["budget"]) == (task.name, budget) and r["seed"] < seeds]
        for name in dict.fromkeys(record["learner"] for record in own):
            runs = sorted((record for record in own if record["learner"] == name), key=lambda record: record["seed"])
            if len(runs) == seeds:  # a baseline of fewer seeds wouldn't compare
                learners[name] = {"stored": is_stored, **_learner_figures(runs, task.catalogue)}
    described = {key: getattr(task, key) for key in ("name", "tier", "environment", "information_sets")}
    return described | {
        "parameters": dict(task.parameters),
        "decisions": budget,
        "seeds": seeds,
        "catalogue": families(task.catalogue),
        "learners": learners,
    }


def families(catalogue: Catalogue | None) -> dict[str, Line]:
    found = {}
    for name, meaning in catalogue.meanings.items() if catalogue else ():
        assert catalogue
        welfare = [member["welfare"] for member in catalogue.family(name)]
        credible = any(member["credible"] for member in catalogue.family(name))
        found[name] = {"meaning": meaning, "welfare": [min(welfare), max(welfare)], "credible": credible}
    return found


def _learner_figures(records: Sequence[Line], catalogue: Catalogue | None) -> Line:
    """Means are over the runs that finished."""
    runs = [{key: record.get(key) for key in RUN_KEYS} | _place(record, catalogue) for record in records]
    finished = [record for record in records if record["outcome"] == FINISHED]
    gap = _gap([r["relative_gap"] for r in finished])
    welfare = _mean([r["welfare"] for r in finished if r["welfare"] is not None])
    return {
        "relative_gap": gap["mean"],
        "relative_gap_interval": _ends(gap),
        "welfare": welfare["mean"],
        "welfare_interval": _ends(welfare),
        "equilibria": dict(Counter(run["equilibrium"] for run in runs if run["equilibrium"])),
        "outcomes": dict(Counter(run["outcome"] for run in runs)),
        "exact": all(record["exact"] for record in finished),
        "seconds": _mean([record["seconds"] for record in finished])["mean"],
        "curve": [_point(points) for points in zip(*(record["curve"] for record in finished), strict=True)],
        "runs": runs,
    }


def _point(of_seeds: Sequence[Sequence[float]]) -> Line:
    mean, low, high = _gap([gap for _, gap in of_seeds]).values()
    return {"decisions": round(fmean(spent for spent, _ in of_seeds)), "relative_gap": mean, "low": low, "high": high}


def _place(record: Line, catalogue: Catalogue | None) -> Line:
    """Without a catalogue, play that is near some equilibrium has no name."""
    if record["outcome"] != FINISHED:
        return {"equilibrium": None, "nearest": None}
    if catalogue is None:
        return {"equilibrium": "unnamed" if record["status"] in ("equilibrium", "near") else NONE, "nearest": None}
    place = catalogue.place(record["status"], record["shares"])
    return {"equilibrium": place["name"], "nearest": place["nearest"]}


def _mean(values: Sequence[float]) -> dict[str, float | None]:
    return interval(values) if values else dict.fromkeys(("mean", "low", "high"))


def _gap(values: Sequence[float]) -> dict[str, float | None]:
    """No gap is negative, so the interval stops at 0."""
    found = _mean(values)
    return found | {"low": found["low"] and max(found["low"], 0.0)}


def _ends(found: Line) -> list[float] | None:
    return None if found["low"] is None else [found["low"], found["high"]]
