"""What a worker does with a job. The imports inside functions spare PyTorch to the process that hands jobs out."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from feedback_games.agents.policies.language.seat import is_model_spec
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.file_reads import Digests, changed_files
from feedback_games.envs.core.user_files import explain, is_file_spec, load_object, renamed, texts
from feedback_games.train.scoring.fingerprints import digest_of, read_by
from feedback_games.train.sweeps.jobs import UNCHANGED, Inputs, Job, Output, Task

if TYPE_CHECKING:
    from feedback_games.train.runs.inputs import WatchedSession


def execute(job: Job, report_progress: Callable[[], object] = lambda: None) -> Output:
    """Never raises: one failing job must not stop the others."""
    try:
        with TemporaryDirectory() as scratch:
            local, moves = _unpacked(job, Path(scratch).resolve())
            local = replace(local, parameters=local.acting_parameters) if job.keeps_run else local
            session = _session(local, report_progress) if job.learner else None
            attached = {*job.attachments, *moves.values()}  # the key has their content
            if job.on_record is not None and _still_holds(job.on_record, local, session, attached):
                return UNCHANGED
            if not job.keeps_run:
                output = Output(_in_memory(local, session))
            else:
                output = _with_folder(job, local, session, Path(scratch, "run"), moves) if session else _solved(local)
            if not job.may_change:
                return output
            read, opening = _read(local, attached), session.opening if session else {}
            return output._replace(
                inputs=Inputs(fingerprints=_fingerprints(local, session), read=read, opening=opening)
            )
    except (Exception, SystemExit) as error:
        return Output(None, explain(error))


def _still_holds(then: Inputs, job: Job, session: "WatchedSession | None", attached: set[str]) -> bool:
    """Any edit of a file that it read counts, since tables don't hold all that a result reports."""
    if changed_files(then.get("read", {})) or then.get("fingerprints") != _fingerprints(job, session):
        return False
    if not session or not session.untabulated:
        return True
    if (same := session.opens_as(then.get("opening", {}))) is not None:
        return same and _read(job, attached).keys() <= then.get("read", {}).keys()  # an optional file may have come
    return "read" in then and not any(map(is_model_spec, session.untabulated.values()))


def _read(job: Job, attached: set[str]) -> Digests:
    return {path: digest for spec in job.specs for path, digest in read_by(spec).items() if path not in attached}


def _fingerprints(job: Job, session: "WatchedSession | None") -> dict[str, str]:
    if session:
        return session.fingerprints
    parameters = job.settings["cases"][0]["parameters"] if job.task is Task.SURVEY_FITS else job.parameters
    game = _game(job.environment, replace(job, parameters=parameters))
    return dict(game.fingerprints(game.resolve(job.policies)))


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
    named = ("environment", "policies", "learner", "settings", "parameters")
    return replace(job, **{name: renamed(getattr(job, name), moves) for name in named}), moves


def _with_folder(job: Job, local: Job, session: "WatchedSession", folder: Path, moves: dict[str, str]) -> Output:
    """The run names the user's files by where they are at home."""
    from feedback_games.train.runs.recording import train_for_sweep

    trial = f"{job.label}/{job.short_name}"
    result = train_for_sweep(session, local.policies, local.parameters, folder, trial).to_json()
    kept = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in kept}
    for (there, here), name in product(moves.items(), ("run.json", "results.json")):
        files[name] = files[name].replace(json.dumps(here).encode(), json.dumps(there).encode())
    return Output(result | {"policies": json.loads(files["results.json"])["policies"]}, files=files)


def _solved(job: Job) -> Output:
    """The result, and a file of strategies for each equilibrium."""
    from feedback_games.train.commands.solve import solve

    result = solve(job.environment, parameters=job.parameters, **job.settings)
    with TemporaryDirectory() as folder:
        for place, found in enumerate(result.equilibria or [result], start=1):
            found.save(Path(folder, f"{place}.json"))
        return Output(result.to_json(), files={path.name: path.read_bytes() for path in Path(folder).iterdir()})


def _in_memory(job: Job, session: Any = None) -> dict[str, Any]:
    from feedback_games.train.solving.selection import solver_for

    if job.task is Task.SURVEY_FITS:
        return {"cases": _survey_fits(job)}
    game = _game(job.environment, job)
    if job.task is Task.SURVEY:
        found, moved = solver_for(game).survey(**job.settings), _mover(job)
        keys = ("status", "payoffs", "behaviour", "relative_gap", "nash_conv", "exact", "theory", "tactics", "worth")
        return {"equilibria": [{key: getattr(result, key) for key in keys} | moved(result) for result in found]}
    if job.task is Task.SCORE:
        return dict(game.score(game.resolve(job.policies), seed=job.seed).to_json())
    if job.task is Task.BENCHMARK:
        from feedback_games.train.runs.curves import with_curve

        return with_curve(session)
    result = session.train().result()
    return dict(result.to_json() | _mover(job)(result))


def _survey_fits(job: Job) -> list[Any]:
    """The equilibria of each case. Rules that the quick survey refuses get the general solver's."""
    from feedback_games.envs.factory import make_rules
    from feedback_games.train.calibration.estimation.survey import Survey

    survey, cases = Survey(partial(make_rules, job.environment)), job.settings["cases"]
    try:
        return [survey.equilibria(**case) for case in cases]
    except InputError:
        jobs = (
            replace(job, task=Task.SURVEY, parameters=c["parameters"], settings={"noise": c["noise"]}) for c in cases
        )
        return [_in_memory(each)["equilibria"] for each in jobs]


def _session(job: Job, report_progress: Callable[[], object]) -> "WatchedSession":
    from feedback_games.train.runs.inputs import WatchedSession

    game = _game(job.environment, job)
    if not any(map(is_model_spec, job.policies.values())):  # a model is asked about every situation first
        report_progress()
    session = WatchedSession(game, job.learner, job.settings, job.seed, job.policies, decisions=job.decisions)
    session.on_iteration = report_progress
    return session


def _mover(job: Job) -> Callable[[Any], dict[str, Any]]:
    """Scores a result's buyer under other rules: against their equilibrium's seller, and against his best answer."""
    from feedback_games.agents.policies.base import Carried
    from feedback_games.train.solving.selection import solver_for

    if not job.moved_to:
        return lambda _: {}
    game = _game(job.moved_to, job)
    seller = solver_for(game).survey(job.settings.get("noise"))[0].strategies["seller"]

    def moved(result: Any) -> dict[str, Any]:
        buyer = result.strategies["buyer"]
        profile = game.profile({"buyer": Carried(buyer.situations, buyer.chances), "seller": seller})
        first, response = game.check(profile).to_json(), game.analysis.responses(profile)["seller_0"]
        profile[response.rows] = response.strategy
        return {"moved": first, "answered": game.check(profile).to_json()}

    return moved


def _game(environment: str, job: Job) -> Any:
    code = tuple(map(load_object, filter(is_file_spec, texts([environment, job.parameters]))))
    return _opened(environment, json.dumps(job.parameters), digest_of(job.attachments.values()), code)


@lru_cache(maxsize=2)  # the seeds of one setting come in a row, and share its tables
def _opened(environment: str, parameters: str, files: str, code: tuple[object, ...]) -> Any:
    """An edit changes the digest of the user's `files`, or has the `code` loaded afresh."""
    from feedback_games.train.scoring.selection import open_game

    return open_game(environment, json.loads(parameters))
