"""The functions behind the tasks that `jobs.py` names. A wing has those of its own tasks."""

from typing import Any

from feedback_games.train.commands.solve import solve
from feedback_games.train.results.result import Result
from feedback_games.train.runs.folder import Run
from feedback_games.train.solving.solver import Solver
from feedback_games.train.sweeps.worker import Work

SURVEYED = ("status", "payoffs", "behaviour", "relative_gap", "nash_conv", "exact", "theory", "tactics", "worth")


def trained(work: Work) -> dict[str, Any]:
    from feedback_games.train.runs.recording import configuration_of, record  # the other tasks need no PyTorch

    if not work.job.keeps_run:
        return work.session.train().result().to_json()
    configuration = configuration_of(work.session, work.job.policies, False, work.job.parameters)
    return record(work.session, Run(work.folder), configuration, work.name).to_json()


def solved(work: Work) -> dict[str, Any]:
    """The result of `solve`, and a file of strategies for each equilibrium."""
    result = solve(work.job.environment, parameters=work.job.parameters, **work.job.settings)
    work.folder.mkdir()
    for place, found in enumerate(result.equilibria or [result], start=1):
        found.save(work.folder / f"{place}.json")
    return result.to_json()


def surveyed(work: Work) -> dict[str, Any]:
    return {"equilibria": list(map(main_figures, Solver(work.game).survey(**work.job.settings)))}


def main_figures(result: Result) -> dict[str, Any]:
    return {key: getattr(result, key) for key in SURVEYED}
