"""A sweep's two tables. Within one game, an equilibrium's name or number means the same for all results."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from feedback_games.envs.core.user_files import is_file_spec
from feedback_games.envs.factory import make_rules
from feedback_games.train.scoring.catalogue import catalogue_of
from feedback_games.train.scoring.status import settled
from feedback_games.train.sweeps.across_seeds import Record, closest, columns, equilibria, figures, grouped, interval
from feedback_games.train.sweeps.jobs import Job, Output
from feedback_games.train.sweeps.result import COSTS, Line

STATISTICS_SHOWN = 5


@dataclass
class _Play:
    """A run's result, or one of the equilibria that the solver found."""

    result: Record
    at: str = ""  # the name or number of its equilibrium
    nearest: str | None = None  # None where no equilibrium is known


def tables(jobs: Sequence[Job], outputs: Mapping[str, Output]) -> tuple[list[Line], list[Line]]:
    """The lines of results.csv and of summary.csv."""
    results = {key: output.result for key, output in outputs.items() if output.result}
    plays = {key: list(map(_Play, result.get("equilibria", [result]))) for key, result in results.items()}
    for in_one_game in grouped((job for job in jobs if job.key in plays), _game).values():
        _name(in_one_game, plays)
    runs, summary = list[Line](), list[Line]()
    for seeds in grouped(jobs, lambda job: job.setting).values():
        runs += [line for job in seeds for line in _run_lines(job, outputs[job.key], plays.get(job.key, []))]
        first, finished = seeds[0], [play for job in seeds for play in plays.get(job.key, [])]
        if finished:
            lines = _across_seeds(finished, len(seeds)) if first.learner else _solved(finished, results[first.key])
            main = list(_signature(first) or finished[0].result["behaviour"])[:STATISTICS_SHOWN]
            telling = {"relative_gap", *main, *COSTS}  # those that the report shows
            summary += [_setting(first) | line | {"telling": line["statistic"] in telling} for line in lines]
    return runs, summary


def _game(job: Job) -> str:
    return json.dumps([job.environment, job.parameters, job.policies, _noises(job)], sort_keys=True)


def _noises(job: Job) -> dict[str, float]:
    return {key: value for key, value in job.settings.items() if key.rpartition(".")[2] == "noise" and value}


def _signature(job: Job) -> Sequence[str]:
    return tuple(make_rules(job.environment, **job.acting_parameters).signature)


def _name(jobs: Sequence[Job], plays: Mapping[str, list[_Play]]) -> None:
    """A catalogue's names are for play in which nobody is frozen or meant to make mistakes."""
    first, example = jobs[0], plays[jobs[0].key][0].result
    catalogue = catalogue_of(example["environment"], example["parameters"])
    if not catalogue or first.policies or _noises(first) or is_file_spec(first.environment):
        _number(jobs, plays, _signature(first))
        return
    for play in (play for job in jobs for play in plays[job.key]):
        place = catalogue.place(play.result["status"], play.result["behaviour"])
        play.at, play.nearest = place["name"], place["nearest"]


def _number(jobs: Sequence[Job], plays: Mapping[str, list[_Play]], signature: Sequence[str]) -> None:
    """The solver's longest list is numbered first, and learners who reach one of its equilibria take that number."""
    solved = sorted((plays[job.key] for job in jobs if not job.learner), key=len, reverse=True)
    lists = [[[play] for play in listed if settled(play.result)] for listed in solved]
    trained = [plays[job.key][0] for job in jobs if job.learner]
    arrived = [play for play in trained if jobs[0].policies or settled(play.result)]  # a frozen role needs no gap
    lists.append([[arrived[i] for i in group] for group in equilibria([play.result for play in arrived], signature)])
    known: list[Record] = []
    for groups in lists:
        earlier = list(known)  # the equilibria of one list are distinct, however close
        for group in groups:
            place, matches = closest([play.result for play in group], earlier, signature) if earlier else (0, False)
            if not matches:
                known.append(group[0].result)
            for play in group:
                play.at = play.nearest = str(place + 1 if matches else len(known))
    for play in (play for job in jobs for play in plays[job.key] if not play.at):
        play.at = "not converged" if play.result["gains"] else "not checked"
        play.nearest = str(closest([play.result], known, signature)[0] + 1) if known else None


def _setting(job: Job) -> Line:
    sections = {"parameter": job.parameters, "setting": job.settings, "policy": job.policies}
    chosen = {f"{section}.{key}": value for section, values in sections.items() for key, value in values.items()}
    chosen |= {"budget": job.decisions} if job.decisions else {}
    return {"setting": job.label, "environment": job.environment, "learner": job.method, **chosen}


def _run_lines(job: Job, output: Output, plays: Sequence[_Play]) -> Iterator[Line]:
    head = _setting(job) | {"seed": job.seed if job.learner else None, "error": output.error, "equilibrium": None}
    if not plays:
        yield head
    for place, play in enumerate(plays, start=1):
        result = play.result
        line = head | {"equilibrium": play.at, "status": result["status"]}
        line |= {"warnings": " ".join(result["warnings"]), "exact": result["exact"]}
        if job.learner:
            searched = result.get("nearest") or {}  # by the run itself, for the nearest exact equilibrium
            line |= {"folder": output.folder, **_with_costs(result), "nearest": play.nearest}
            yield line | {f"nearest.{key}": searched.get(key) for key in ("reached", "distance", "credible")}
        else:
            line |= {key: result[key] for key in ("continuum", "credible", "residual") if key in result}
            yield line | {"strategies": f"{output.folder}/{place}.json"} | figures(result)


def _with_costs(result: Record) -> dict[str, float | None]:
    return figures(result) | {key: result["run"][key] for key in COSTS}


def _across_seeds(plays: Sequence[_Play], seeds: int) -> Iterator[Line]:
    in_order = sorted(plays, key=lambda play: play.at.rjust(9))  # so that 10 comes after 9
    for name, group in grouped(in_order, lambda play: play.at).items():
        counts = {"equilibrium": name, "seeds": len(group), "of_seeds": seeds}
        nearest = ", ".join(sorted({play.nearest or "" for play in group})) or None
        for statistic, values in columns([_with_costs(play.result) for play in group]).items():
            yield counts | {"statistic": statistic, **interval(values), "nearest": nearest}


def _solved(plays: Sequence[_Play], result: Record) -> Iterator[Line]:
    """Each figure's value. Over a list of equilibria there is no mean, and `low` and `high` are its range."""
    is_list = "equilibria" in result
    counts = {"equilibrium": f"range of {len(plays)}" if is_list else plays[0].at, "seeds": None, "of_seeds": None}
    for statistic, values in columns([figures(play.result) for play in plays]).items():
        span = {"mean": None, "low": min(values), "high": max(values)} if is_list else interval(values)
        yield counts | {"statistic": statistic, **span}
