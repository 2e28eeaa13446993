"""A job, and how a worker does it. It travels with the user's files that it needs, and its output travels back."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

from feedback_games.agents.learners.registry import learner_name
from feedback_games.agents.policies.language.seat import is_model_spec
from feedback_games.envs.choices import FITTED, data_file
from feedback_games.envs.core.file_reads import Digests, changed_files
from feedback_games.envs.core.user_files import explain, is_file_spec, load_object, renamed, texts
from feedback_games.envs.factory import without_idle
from feedback_games.train.scoring.fingerprints import code_digest, digest_of, files_of, read_by
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.selection import open_game

if TYPE_CHECKING:
    from feedback_games.train.runs.inputs import WatchedSession

NAMING = ("environment", "policies", "learner", "settings", "parameters", "options")  # may name the user's files
INLINE = {"motives": FITTED, "record": "tiers"}  # how a label shows a file's content
LEARNER_PART = "(learner)"  # of a label; no parameter has such a name


class Task(NamedTuple):
    """What a job does."""

    name: str  # it is in stored keys, folders' names and tables, so it never changes
    function: Callable[["Work"], Any]  # it gives the result as JSON
    keeps_run: bool = False  # whether it leaves files that stay valid under later releases
    for_groups: bool = False  # whether it takes a job with companions, and so gives a list with each seed's result
    timed_whole: bool = False  # whether the timeout is for each seed's whole run, and not for each step
    session: Any = None  # a subclass of `WatchedSession` to train in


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
    companions: tuple[int, ...] = ()  # further seeds that train with it, each as it would alone
    device: str = "cpu"
    deadline: float = inf  # by `time.time`, for a task that can stop early with what it has
    path_parts: int = 1  # how much of a file's path the label shows
    on_record: Inputs | None = field(default=None, repr=False)  # if these still hold, the job needn't be done again

    @property
    def method(self) -> str:
        """The learner, or else the task. Labels and tables show it under the title "learner"."""
        return learner_name(self.learner) if isinstance(self.learner, dict) else self.learner or self.task.name

    @property
    def alone(self) -> list["Job"]:
        """A job for each seed."""
        return [replace(self, seed=seed, companions=()) for seed in (self.seed, *self.companions)]

    @cached_property
    def key(self) -> str:
        """Names the work, so that a finished job is recognised and a changed one is not.

        A whole run says which release made it, and stays valid under later ones. A bare result doesn't.
        """
        content = {name: getattr(self, name) for name in ("environment", "seed", "parameters", "settings", "policies")}
        # Stored runs are found by their keys, so these names never change.
        content |= {"learner": self.learner or self.task.name, "moved_to": self.options or None}
        content |= {"keeps_run": self.task.keeps_run} | ({"decisions": self.decisions} if self.decisions else {})
        content["attachments"] = [hashlib.sha256(file).hexdigest() for file in self.attachments.values()]
        code = None if self.task.keeps_run else code_digest()
        return hashlib.sha256(json.dumps([code, content], sort_keys=True).encode()).hexdigest()[:16]

    @property
    def label_parts(self) -> dict[str, str]:
        """By name: the environment, each choice as KEY=VALUE, and the learner."""
        choices = self.parameters | self.settings
        choices |= {key: self._tail(value) for key, value in choices.items() if names_file(value)}
        choices |= {key: label for key, label in INLINE.items() if isinstance(choices.get(key), Mapping)}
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
    companions: tuple[Any, ...] = ()  # their outputs


UNCHANGED = Output(None)  # the answer to a job whose record still holds


@dataclass
class Work:
    """What a task's function is given."""

    job: Job  # with the user's files where they are on this machine
    names: list[str]  # of each seed's run
    scratch: Path
    report_progress: Callable[[], object]

    def folder(self, seed: int) -> Path:
        """What is written here travels back with that seed's result."""
        return self.scratch / f"seed{seed}"

    @cached_property
    def game(self) -> Game:
        return game_of(self.job)

    @cached_property
    def session(self) -> "WatchedSession":
        from feedback_games.train.runs.inputs import WatchedSession  # a job without a learner needs no PyTorch

        game, job = self.game, self.job
        if not any(map(is_model_spec, job.policies.values())):  # a model is asked about every situation first
            self.report_progress()
        given = (job.learner, job.settings, [job.seed, *job.companions], job.policies)
        session: WatchedSession = (job.task.session or WatchedSession)(
            game, *given, decisions=job.decisions, device=job.device
        )
        session.on_iteration = self.report_progress
        return session

    def inputs(self, attached: set[str]) -> Inputs:
        """What the user's code has done so far. The job's key has the content of the `attached` files."""
        session = self.session if self.job.learner else None
        tables = session.fingerprints if session else self.game.fingerprints(self.game.resolve(self.job.policies))
        read = {path: digest for spec in self.job.specs for path, digest in read_by(spec).items()}
        unattached = {path: digest for path, digest in read.items() if path not in attached}
        return Inputs(fingerprints=dict(tables), read=unattached, opening=dict(session.opening) if session else {})


def execute(job: Job, report_progress: Callable[[], object] = lambda: None) -> Output:
    """Never raises: one failing job must not stop the others."""
    try:
        with TemporaryDirectory() as scratch:
            local, moves = _unpacked(job, Path(scratch).resolve())
            local = replace(local, parameters=local.acting_parameters) if job.task.keeps_run else local
            work = Work(local, [f"{job.label}/{own.short_name}" for own in job.alone], Path(scratch), report_progress)
            attached, home = {*job.attachments, *moves.values()}, {here: there for there, here in moves.items()}
            if job.on_record is not None and _still_holds(job.on_record, work, attached):
                return UNCHANGED
            found = job.task.function(work)
            inputs = work.inputs(attached) if job.may_change else Inputs()
            first, *others = (
                Output(renamed(result, home), files=_packed(work.folder(own.seed), home), inputs=inputs)
                for own, result in zip(job.alone, found if job.task.for_groups else [found], strict=True)
            )
    except (Exception, SystemExit) as error:
        if not job.companions:
            return Output(None, explain(error))
        first, *others = (execute(own, report_progress) for own in job.alone)  # only the seed at fault should fail
    return first._replace(companions=tuple(others))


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
