"""Which equilibrium each result of a sweep is at. Within one game, a number means the same for every learner."""

import json
from collections.abc import Mapping, Sequence

from feedback_games.envs.factory import make_rules
from feedback_games.train.scoring.status import settled
from feedback_games.train.sweeps.across_seeds import Record, equilibria, matching
from feedback_games.train.sweeps.jobs import Job, Output, Task

Names = dict[str, list[str]]  # by a job's key: a name for its result, or for each equilibrium that it lists


def equilibrium_names(jobs: Sequence[Job], outputs: Mapping[str, Output]) -> Names:
    games: dict[str, list[tuple[Job, Record]]] = {}
    for job in jobs:
        if result := outputs[job.key].result:
            game = json.dumps(
                [job.environment, job.parameters, job.policies, job.settings.get("noise")], sort_keys=True
            )
            games.setdefault(game, []).append((job, result))
    return {key: names for finished in games.values() for key, names in _in_one_game(finished).items()}


def signature_of(job: Job) -> Sequence[str]:
    signature: Sequence[str] = make_rules(job.environment, **job.parameters).signature
    return signature


def listed(result: Record) -> list[Record]:
    return list(result.get("equilibria", [result]))


def _in_one_game(finished: Sequence[tuple[Job, Record]]) -> Names:
    """The solver's longest list is numbered first, and learners who reach one of its equilibria take that number."""
    signature, known, names = signature_of(finished[0][0]), list[Record](), Names()

    def number(group: Sequence[Record], among: int) -> str:
        if (place := matching(group, known[:among], signature)) is None:
            known.append(group[0])
        return str(len(known) if place is None else place + 1)

    solved = [(job, result) for job, result in finished if job.task is Task.SOLVE]
    for job, result in sorted(solved, key=lambda pair: -len(listed(pair[1]))):
        earlier = len(known)  # the equilibria of one list are distinct, however close
        names[job.key] = [number([e], earlier) if settled(e) else _astray(e) for e in listed(result)]
    trained, earlier = [(job, result) for job, result in finished if job.task is not Task.SOLVE], len(known)
    names |= {job.key: [_astray(result)] for job, result in trained}
    # Against a frozen role no gap is required.
    arrived = [(job, result) for job, result in trained if job.policies or settled(result)]
    for group in equilibria([result for _, result in arrived], signature):
        name = number([arrived[index][1] for index in group], earlier)
        names |= {arrived[index][0].key: [name] for index in group}
    return names


def _astray(result: Record) -> str:
    return "not converged" if result["gains"] else "not checked"
