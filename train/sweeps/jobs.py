"""A job, and how a worker does it. It travels with the user's files that it needs, and its output travels back."""

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

from feedback_games.agents.learners.registry import learner_name
from feedback_games.agents.policies.language.seat import is_model_spec
from feedback_games.envs.choices import FITTED, data_file
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.file_reads import Digests, changed_files
from feedback_games.envs.core.user_files import explain, is_file_spec, load_object, renamed, texts
from feedback_games.envs.factory import make_rules, without_idle
from feedback_games.equilibria.solvers.sequence_form import quick_survey
from feedback_games.train.results.result import Result
from feedback_games.train.runs.folder import Run
from feedback_games.train.scoring.fingerprints import code_digest, digest_of, files_of, read_by
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.selection import open_game
from feedback_games.train.solving.solver import Solver, solve

if TYPE_CHECKING:
    from feedback_games.train.runs.inputs import WatchedSession

NAMING = ("environment", "policies", "learner", "settings", "parameters", "options")  # may name the user's files
LEARNER_PART = "(learner)"  # of a label; no parameter has such a name


class Task(NamedTuple):
    """What a job does."""

    name: str  # it is in stored keys, folders' names and tables, so it never changes
    function: Callable[["Work"], dict[str, Any]]  # it gives the result as JSON


class Inputs(TypedDict, total=False):
    """What the user's code and models did in a job, as `train/runs/inputs.py` compares it."""

    fingerprints: dict[str, str]
    read: Digests
    opening: dict[str, list[float]]


@dataclass(frozen=True)
class Job:
    environment: str
    task: Task
    seed: int = 0
    parameters: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    policies: dict[str, str] = field(default_factory=dict)
    learner: str | dict[str, str] | None = None  # only to train; by role, where each has its own
    options: dict[str, Any] = field(default_factory=dict)  # whatever else the task's function needs
    attachments: dict[str, bytes] = field(default_factory=dict, repr=False)  # the user's files, by path
    decisions: int | None = None  # a learner's budget
    # The rest are no part of the key.
    path_parts: int = 1  # how much of a file's path the label shows
    on_record: Inputs | None = field(default=None, repr=False)  # if these still hold, the job needn't be done again

    @property
    def method(self) -> str:
        """The learner, or else the task. Labels and tables show it under the title "learner"."""
        return learner_name(self.learner) if isinstance(self.learner, dict) else self.learner or self.task.name

    @property
    def keeps_run(self) -> bool:
        return self.task in (TRAIN, SOLVE)

    @cached_property
    def key(self) -> str:
        """Names the work, so that a finished job is recognised and a changed one is not.

        A whole run says which release made it, and stays valid under later ones. A bare result doesn't.
        """
        content = {name: getattr(self, name) for name in ("environment", "seed", "parameters", "settings", "policies")}
        # Stored runs are found by their keys, so these names never change.
        content |= {"learner": self.learner or self.task.name, "moved_to": self.options or None}
        content |= {"keeps_run": self.keeps_run} | ({"decisions": self.decisions} if self.decisions else {})
        content["attachments"] = [hashlib.sha256(file).hexdigest() for file in self.attachments.values()]
        code = None if self.keeps_run else code_digest()
        return hashlib.sha256(json.dumps([code, content], sort_keys=True).encode()).hexdigest()[:16]

    @property
    def label_parts(self) -> dict[str, str]:
        """By name: the environment, each choice as KEY=VALUE, and the learner."""
        choices = self.parameters | self.settings
        choices |= {key: self._tail(value) for key, value in choices.items() if names_file(value)}
        choices |= {"motives": FITTED} if isinstance(choices.get("motives"), Mapping) else {}
        choices |= {"decisions": self.decisions} if self.decisions else {}
        choices |= {role: self._tail(spec, 2) for role, spec in self.policies.items()}
        shown = {key: f"{key}={value}" for key, value in choices.items()}
        return {"(environment)": self._tail(self.environment), **shown, LEARNER_PART: self._tail(self.method)}

    @property
    def label(self) -> str:
        return ",".join(self.label_parts.values())

    def _tail(self, spec: str, least: int = 1) -> str:
        return "/".join(Path(spec).parts[-max(self.path_parts, least) :]).lstrip("/")

    @property
    def setting(self) -> str:
        """What the seeds of one setting share."""
        return repr((self.environment, self.learner, self.parameters, self.settings, self.policies, self.decisions))

    @property
    def short_name(self) -> str:
        """Tells the job from others with its label."""
        return f"seed{self.seed}-{self.key[:6]}"

    @property
    def specs(self) -> list[str]:
        return texts([getattr(self, name) for name in NAMING])

    @property
    def acting_parameters(self) -> dict[str, Any]:
        """A grid may cross protocols with a parameter that only some of them use."""
        return without_idle(self.environment, self.parameters)

    @property
    def may_change(self) -> bool:
        """Whether the same key may come to stand for other work, since code and models have more behind them."""
        return any(is_file_spec(spec) or is_model_spec(spec) or spec.endswith(".zip") for spec in self.specs)

    def with_attachments(self) -> "Job":
        code = [spec for spec in self.specs if is_file_spec(spec)]
        runs = [spec for spec in self.policies.values() if Path(spec).is_absolute() and Path(spec).is_dir()]
        saved = [spec for spec in self.policies.values() if spec.endswith((".json", ".zip"))]
        found = [files_of(spec) for spec in (*code, *runs, *saved, *filter(data_file, texts(self.parameters)))]
        # The named files come before their neighbours, since the order is in stored keys.
        paths = [path for files in found for path in files[:1]] + [path for files in found for path in files]
        return replace(self, attachments={str(path): path.read_bytes() for path in paths})


def names_file(value: Any) -> bool:
    return isinstance(value, str) and bool(is_file_spec(value) or data_file(value))


class Output(NamedTuple):
    result: dict[str, Any] | None
    error: str | None = None
    files: Mapping[str, bytes] = {}
    outdated: bool = False  # whether it is on record from another version of this library
    inputs: Inputs = {}  # noqa: RUF012
    folder: str = ""  # where its files are kept, from the command's folder


UNCHANGED = Output(None)  # the answer to a job whose record still holds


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


def _trained(work: Work) -> dict[str, Any]:
    from feedback_games.train.runs.recording import configuration_of, record  # the other tasks may need no PyTorch

    configuration = configuration_of(work.session, False, work.job.parameters)
    return record(work.session, Run(work.folder), configuration, work.name).to_json()


def _solved(work: Work) -> dict[str, Any]:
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


def _surveyed(work: Work) -> dict[str, Any]:
    """The equilibria for each of many cases of `parameters` and `noise`, under rules with a `parameter_family`."""
    cases = work.job.options["cases"]
    with suppress(InputError):  # the quick model can't stand for some variants' rules, nor for play without noise
        if all(case["noise"] is not None for case in cases):
            return {"cases": list(quick_survey(partial(make_rules, work.job.environment), cases))}
    games = (game_of(replace(work.job, parameters=case["parameters"])) for case in cases)
    found = (Solver(game).survey(case["noise"]) for game, case in zip(games, cases, strict=True))
    return {"cases": [[result.to_json() for result in results] for results in found]}


TRAIN, SOLVE = Task("train", _trained), Task("solver", _solved)
EXPERIMENT, SURVEY_FITS = Task("experiment", experiment), Task("survey-fits", _surveyed)  # these keep no files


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
            result = renamed(job.task.function(work), home)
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
