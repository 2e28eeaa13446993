"""Which equilibrium each result of a sweep is at. Within one game, a name or number means the same for all."""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from feedback_games.envs.core.user_files import is_file_spec
from feedback_games.envs.factory import make_rules
from feedback_games.train.scoring.catalogue import catalogue_of
from feedback_games.train.scoring.status import settled
from feedback_games.train.sweeps.across_seeds import Record, closest, equilibria
from feedback_games.train.sweeps.jobs import SOLVE, Job, Output


class Name(NamedTuple):
    at: str
    nearest: str | None  # None where no equilibrium is known


Names = dict[str, list[Name]]  # by a job's key: one for its result, or for each equilibrium that it lists


def equilibrium_names(jobs: Sequence[Job], outputs: Mapping[str, Output]) -> Names:
    games: dict[str, list[tuple[Job, Record]]] = {}
    for job in jobs:
        if result := outputs[job.key].result:
            game = json.dumps([job.environment, job.parameters, job.policies, _noises(job)], sort_keys=True)
            games.setdefault(game, []).append((job, result))
    return {key: names for finished in games.values() for key, names in _in_one_game(finished).items()}


def signature_of(job: Job) -> Sequence[str]:
    signature: Sequence[str] = make_rules(job.environment, **job.acting_parameters).signature
    return signature


def listed(result: Record) -> list[Record]:
    return list(result.get("equilibria", [result]))


def _in_one_game(finished: Sequence[tuple[Job, Record]]) -> Names:
    """A catalogue's names are for play in which nobody is frozen or meant to make mistakes."""
    first, example = finished[0]
    catalogue = catalogue_of(example["environment"], example["parameters"])
    if not catalogue or first.policies or _noises(first) or is_file_spec(first.environment):
        return _numbered(finished)
    places = {job.key: [catalogue.place(e["status"], e["behaviour"]) for e in listed(r)] for job, r in finished}
    return {key: [Name(place["name"], place["nearest"]) for place in own] for key, own in places.items()}


def _noises(job: Job) -> dict[str, float]:
    return {key: value for key, value in job.settings.items() if key.rpartition(".")[2] == "noise" and value}


def _numbered(finished: Sequence[tuple[Job, Record]]) -> Names:
    """The solver's longest list is numbered first, and learners who reach one of its equilibria take that number."""
    signature, known, numbers = signature_of(finished[0][0]), list[Record](), dict[str, list[str]]()

    def number(group: Sequence[Record], among: int) -> str:
        place, matches = closest(group, known[:among], signature) if among else (0, False)
        if not matches:
            known.append(group[0])
        return str(place + 1 if matches else len(known))

    def name(at: str, result: Record) -> Name:
        return Name(at, at if at.isdigit() else str(closest([result], known, signature)[0] + 1) if known else None)

    solved = [(job, result) for job, result in finished if job.task == SOLVE]
    for job, result in sorted(solved, key=lambda pair: -len(listed(pair[1]))):
        earlier = len(known)  # the equilibria of one list are distinct, however close
        numbers[job.key] = [number([e], earlier) if settled(e) else _astray(e) for e in listed(result)]
    trained, earlier = [(job, result) for job, result in finished if job.task != SOLVE], len(known)
    numbers |= {job.key: [_astray(result)] for job, result in trained}
    # Against a frozen role no gap is required.
    arrived = [(job, result) for job, result in trained if job.policies or settled(result)]
    for group in equilibria([result for _, result in arrived], signature):
        shared = number([arrived[index][1] for index in group], earlier)
        numbers |= {arrived[index][0].key: [shared] for index in group}
    return {job.key: list(map(name, numbers[job.key], listed(result))) for job, result in finished}


def _astray(result: Record) -> str:
    return "not converged" if result["gains"] else "not checked"
