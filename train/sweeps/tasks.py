"""The tasks that several commands give their workers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from feedback_games.envs.core.errors import InputError
from feedback_games.envs.factory import make_rules
from feedback_games.equilibria.solvers.sequence_form import quick_survey
from feedback_games.train.results.result import Result
from feedback_games.train.runs.folder import Run
from feedback_games.train.solving.solver import Solver, solve
from feedback_games.train.sweeps.jobs import Task, Work, game_of


def _trained(work: Work) -> list[dict[str, Any]]:
    from feedback_games.train.runs.recording import Recorder, configuration_of  # the other tasks may need no PyTorch

    recorders = []
    for session, name in zip(work.session.each(), work.names, strict=True):
        run, configuration = Run(work.folder(session.seed)), configuration_of(session, False, work.job.parameters)
        run.begin(configuration)
        recorders.append(Recorder(session, run, configuration, name))
    for point_due in work.session.iterations():
        for recorder in recorders:
            recorder.follow(point_due)
    return [recorder.finish().to_json() for recorder in recorders]


def _solved(work: Work) -> dict[str, Any]:
    """The result of `solve`, and a file of strategies for each equilibrium."""
    result = solve(work.job.environment, parameters=work.job.parameters, **work.job.settings)
    (folder := work.folder(work.job.seed)).mkdir()
    for place, found in enumerate(result.equilibria or [result], start=1):
        found.save(folder / f"{place}.json")
    return result.to_json()


def experiment(work: Work, more: Callable[[Result], dict[str, Any]] = lambda result: {}) -> list[dict[str, Any]]:
    """By seed: the result of a learner or of given policies, or else those of a survey, each with any `more`."""
    if work.job.learner:
        by_seed = [[session.result()] for session in work.session.train().each()]
    elif work.job.policies:
        by_seed = [[work.game.score(work.game.resolve(work.job.policies), seed=work.job.seed)]]
    else:
        by_seed = [Solver(work.game).survey(**work.job.settings)]
    return [{"results": [result.to_json() | more(result) for result in results]} for results in by_seed]


def _surveyed(work: Work) -> dict[str, Any]:
    """The equilibria for each of many cases of `parameters` and `noise`, under rules with a `parameter_family`."""
    cases = work.job.options["cases"]
    with suppress(InputError):  # the quick model can't stand for some variants' rules, nor for play without noise
        if all(case["noise"] is not None for case in cases):
            return {"cases": list(quick_survey(partial(make_rules, work.job.environment), cases))}
    games = (game_of(replace(work.job, parameters=case["parameters"])) for case in cases)
    found = (Solver(game).survey(case["noise"]) for game, case in zip(games, cases, strict=True))
    return {"cases": [[result.to_json() for result in results] for results in found]}


TRAIN, SOLVE = Task("train", _trained, keeps_run=True, for_groups=True), Task("solver", _solved, keeps_run=True)
EXPERIMENT, SURVEY_FITS = Task("experiment", experiment, for_groups=True), Task("survey-fits", _surveyed)
