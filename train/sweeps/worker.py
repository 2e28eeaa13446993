"""What a worker does with a job: unpack the user's files, call the task's function, and pack up what it made."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from feedback_games.agents.policies.language.seat import is_model_spec
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.file_reads import changed_files
from feedback_games.envs.core.user_files import explain, is_file_spec, load_object, renamed, texts
from feedback_games.envs.factory import make_rules
from feedback_games.equilibria.solvers.sequence_form import quick_survey
from feedback_games.train.results.result import Result
from feedback_games.train.runs.folder import Run
from feedback_games.train.scoring.fingerprints import digest_of, read_by
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.selection import open_game
from feedback_games.train.solving.solver import Solver, solve
from feedback_games.train.sweeps.jobs import NAMING, UNCHANGED, Inputs, Job, Output

if TYPE_CHECKING:
    from feedback_games.train.runs.inputs import WatchedSession


@dataclass
class Work:
    """What a task's function is given."""

    job: Job  # with the user's files where they are on this machine
    name: str
    folder: Path  # what is written here travels back with the result
    report_progress: Callable[[], object]

    @cached_property
    def game(self) -> Game:
        return game_of(self.job)

    @cached_property
    def session(self) -> "WatchedSession":
        from feedback_games.train.runs.inputs import WatchedSession  # a job without a learner needs no PyTorch

        game, job = self.game, self.job
        if not any(map(is_model_spec, job.policies.values())):  # a model is asked about every situation first
            self.report_progress()
        session = WatchedSession(game, job.learner, job.settings, job.seed, job.policies, decisions=job.decisions)
        session.on_iteration = self.report_progress
        return session

    def inputs(self, attached: set[str]) -> Inputs:
        """What the user's code has done so far. The job's key has the content of the `attached` files."""
        session = self.session if self.job.learner else None
        tables = session.fingerprints if session else self.game.fingerprints(self.game.resolve(self.job.policies))
        read = {path: digest for spec in self.job.specs for path, digest in read_by(spec).items()}
        unattached = {path: digest for path, digest in read.items() if path not in attached}
        return Inputs(fingerprints=dict(tables), read=unattached, opening=dict(session.opening) if session else {})


def trained(work: Work) -> dict[str, Any]:
    from feedback_games.train.runs.recording import configuration_of, record  # the other tasks may need no PyTorch

    configuration = configuration_of(work.session, False, work.job.parameters)
    return record(work.session, Run(work.folder), configuration, work.name).to_json()


def solved(work: Work) -> dict[str, Any]:
    """The result of `solve`, and a file of strategies for each equilibrium."""
    result = solve(work.job.environment, parameters=work.job.parameters, **work.job.settings)
    work.folder.mkdir()
    for place, found in enumerate(result.equilibria or [result], start=1):
        found.save(work.folder / f"{place}.json")
    return result.to_json()


def experiment(work: Work, more: Callable[[Result], dict[str, Any]] = lambda result: {}) -> dict[str, Any]:
    """The result of a learner or of given policies, or else those of a survey of equilibria, each with any `more`."""
    if work.job.learner:
        results = [work.session.train().result()]
    elif work.job.policies:
        results = [work.game.score(work.game.resolve(work.job.policies), seed=work.job.seed)]
    else:
        results = Solver(work.game).survey(**work.job.settings)
    return {"results": [result.to_json() | more(result) for result in results]}


def surveyed(work: Work) -> dict[str, Any]:
    """The equilibria for each of many cases of `parameters` and `noise`, under rules with a `parameter_family`."""
    cases = work.job.options["cases"]
    with suppress(InputError):  # the quick model can't stand for some variants' rules, nor for play without noise
        if all(case["noise"] is not None for case in cases):
            return {"cases": list(quick_survey(partial(make_rules, work.job.environment), cases))}
    games = (game_of(replace(work.job, parameters=case["parameters"])) for case in cases)
    found = (Solver(game).survey(case["noise"]) for game, case in zip(games, cases, strict=True))
    return {"cases": [[result.to_json() for result in results] for results in found]}


def execute(job: Job, report_progress: Callable[[], object] = lambda: None) -> Output:
    """Never raises: one failing job must not stop the others."""
    try:
        with TemporaryDirectory() as scratch:
            local, moves = _unpacked(job, Path(scratch).resolve())
            local = replace(local, parameters=local.acting_parameters) if job.keeps_run else local
            work = Work(local, f"{job.label}/{job.short_name}", Path(scratch, "run"), report_progress)
            attached, home = {*job.attachments, *moves.values()}, {here: there for there, here in moves.items()}
            if job.on_record is not None and _still_holds(job.on_record, work, attached):
                return UNCHANGED
            result = renamed(resolve_name(job.task.function)(work), home)
            inputs = work.inputs(attached) if job.may_change else Inputs()
            return Output(result, files=_packed(work.folder, home), inputs=inputs)
    except (Exception, SystemExit) as error:
        return Output(None, explain(error))


def _still_holds(then: Inputs, work: Work, attached: set[str]) -> bool:
    """Any edit of a file that it read counts, since tables don't hold all that a result reports."""
    read = then.get("read", {})
    if changed_files(read) or then.get("fingerprints") != work.inputs(attached)["fingerprints"]:
        return False
    if not work.job.learner or not work.session.untabulated:
        return True
    if (same := work.session.opens_as(then.get("opening", {}))) is not None:
        return same and work.inputs(attached)["read"].keys() <= read.keys()  # an optional file may have come
    return "read" in then and not any(map(is_model_spec, work.session.untabulated.values()))


def _unpacked(job: Job, scratch: Path) -> tuple[Job, dict[str, str]]:
    """The job with its attached files written out if this machine lacks any, and the names that changed."""
    if all(Path(name).is_file() and Path(name).read_bytes() == file for name, file in job.attachments.items()):
        return job, {}
    moves: dict[str, str] = {}
    for name, content in job.attachments.items():
        original = Path(name)
        local = scratch / "files" / original.relative_to(original.anchor)  # so that neighbours stay together
        local.parent.mkdir(parents=True, exist_ok=True)
        local.write_bytes(content)
        moves |= {spec: str(local) + spec.removeprefix(name) for spec in job.specs if spec.startswith(f"{name}:")}
        moves |= {str(original.parent): str(local.parent), name: str(local)}
    return replace(job, **{name: renamed(getattr(job, name), moves) for name in NAMING}), moves


def _packed(folder: Path, home: dict[str, str]) -> dict[str, bytes]:
    """A folder's files, which then name the user's own by where they are at `home`."""
    kept = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in kept}
    for name in (name for name in files if name.endswith(".json")):
        for here, there in home.items():
            files[name] = files[name].replace(json.dumps(here).encode(), json.dumps(there).encode())
    return files


def game_of(job: Job) -> Game:
    code = tuple(map(load_object, filter(is_file_spec, texts([job.environment, job.parameters]))))
    return _opened(job.environment, json.dumps(job.parameters), digest_of(job.attachments.values()), code)


@lru_cache(maxsize=2)  # the seeds of one setting come in a row, and share its tables
def _opened(environment: str, parameters: str, files: str, code: tuple[object, ...]) -> Game:
    """An edit changes the digest of the user's `files`, or has the `code` loaded afresh."""
    return open_game(environment, json.loads(parameters))
