"""A run's folder: its configuration, checkpoint, policies and results."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any, TypeVar

from filelock import FileLock, Timeout
from pydantic import TypeAdapter, ValidationError

from feedback_games.agents import files
from feedback_games.agents.files import DamagedError, read_arrays, read_json, write_arrays, write_json
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.file_reads import Digests
from feedback_games.envs.core.user_files import is_file_spec, texts
from feedback_games.train.results.base import Tabular
from feedback_games.train.results.result import Result
from feedback_games.train.runs.migration import acting_parameters, todays_configuration, with_status
from feedback_games.train.scoring.fingerprints import changed_inputs

T = TypeVar("T")
CONFIGURATION, CHECKPOINT, RESULTS, LOCK = "run.json", "checkpoint.safetensors", "results.json", ".lock"
GAP = "gap/relative_gap"  # its tag in the TensorBoard log
LIBRARIES = ("feedback-games", "numpy", "numba", "pettingzoo", "torch", "stable-baselines3")


def versions() -> dict[str, str]:
    return {"python": python_version(), **{library: version(library) for library in LIBRARIES}}


@dataclass(frozen=True)
class Configuration:
    """All that decides a run's result."""

    environment: str | None  # None for a game that was handed over as an object, and can't be made again
    environment_version: int | None
    parameters: dict[str, Any]
    learner: str | dict[str, str]  # by role, where each has its own
    settings: dict[str, Any]
    seed: int
    frozen: dict[str, str | None]  # each frozen role's policy, where it has a name that finds it again
    simulated: bool
    fingerprints: dict[str, str]  # of the user's rules and frozen policies, whose code may change under the same name
    start: str | dict[str, str] | None = None  # where it has a name that finds it again
    gap: float | None = None
    choices: dict[str, Any] | None = None  # the parameters that the user named: see `envs/choices.py`
    schedule: list[dict[str, Any]] = field(default_factory=list)  # each attempt's settings; the last is `settings`
    sources: dict[str, str] = field(default_factory=dict)  # digests of the user's files and objects
    decisions: int | None = None  # the budget, if there is one
    seeds: int | None = None  # of a group, counting from `seed`. Each has a run of its own within the folder.
    # These two grow as the run goes on: see `inputs.py`.
    read: dict[str, Digests] = field(default_factory=dict)
    opening: dict[str, list[float]] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=versions, compare=False)

    def differences(self, other: "Configuration", defaults: Mapping[str, Any]) -> list[str]:
        ours, theirs = self._flat(), other._flat()
        # What is newer than the run changes nothing while it is off, or at the default of its learner or game.
        ours |= {k: value for k, value in theirs.items() if k not in ours and (not value or value == defaults.get(k))}
        pairs = {name: (ours.get(name), theirs.get(name)) for name in ours | theirs}
        changed = [f"{name} is {then!r}, not {now!r}" for name, (then, now) in pairs.items() if then != now]
        earlier = zip(self.schedule[:-1], other.schedule, strict=False)
        if not changed and not all(then.items() <= now.items() for then, now in earlier):
            return ["earlier attempts at the gap had other settings"]
        return changed or [f"{name} changed" for name in changed_inputs(self, other.fingerprints, other.sources)]

    def _flat(self) -> dict[str, Any]:
        plain = {key: value for key, value in asdict(self).items() if not isinstance(value, dict)}
        plain = {key: value for key, value in plain.items() if key not in ("choices", "schedule")}
        plain["learner"] = self.learner
        settings = {key: value for key, value in self.settings.items() if key != "by_role"}
        settings |= {f"{r}.{k}": x for r, own in self.settings.get("by_role", {}).items() for k, x in own.items()}
        return plain | self.parameters | settings | {f"the frozen {r}": s for r, s in self.frozen.items()}


class Run:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)

    @property
    def started(self) -> bool:
        return (self.folder / CONFIGURATION).is_file()

    @property
    def finished(self) -> bool:
        return (self.folder / RESULTS).is_file()

    def configuration(self) -> Configuration:
        if not self.started:
            raise InputError(f"{self.folder} is not a run's folder: it has no {CONFIGURATION}.")
        found = self._read(CONFIGURATION, Configuration, todays_configuration)
        named = [found.environment, found.frozen, found.start, found.learner, found.settings]
        for spec in filter(is_file_spec, texts([*named, found.parameters, found.choices, found.schedule])):
            self._refuse_bundled_code(spec)
        # Only now may the game be made, which this needs.
        return replace(found, **acting_parameters(str(found.environment), found.parameters, found.choices))

    def result(self) -> Result:
        return self._read(RESULTS, Result, with_status)

    def of_seed(self, seed: int) -> "Run":
        return Run(self.folder / f"seed{seed}")

    def begin(self, configuration: Configuration) -> None:
        write_json(self.folder / CONFIGURATION, asdict(configuration))

    def check_free(self) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file. Give a folder with --out.")
        # A lock or a half-written configuration is all that a start killed in its first moment leaves.
        if self.folder.exists() and {p.name for p in self.folder.iterdir()} - {LOCK, f".{CONFIGURATION}.partial"}:
            fix = "Carry on with --resume, or choose" if self.started else "Choose"
            holds = "already holds a run" if self.started else "is not empty"
            raise InputError(f"{self.folder} {holds}, and is never overwritten. {fix} another folder with --out.")

    def note_inputs(self, read: Mapping[str, Digests], opening: Mapping[str, list[float]]) -> None:
        """Add them to the configuration. A file keeps its first digest, so that an edit during the run shows."""
        stored = read_json(self.folder / CONFIGURATION)
        before = {key: stored.get(key, {}) for key in ("read", "opening")}
        digests = {name: found | before["read"].get(name, {}) for name, found in read.items()}
        if (after := {"read": before["read"] | digests, "opening": opening or before["opening"]}) != before:
            write_json(self.folder / CONFIGURATION, stored | after)

    def save_checkpoint(self, state: Mapping[str, Any], progress: Mapping[str, Any]) -> None:
        write_arrays(self.folder / CHECKPOINT, state, progress)

    def checkpoint(self) -> tuple[dict[str, Any], dict[str, Any]] | None:
        path = self.folder / CHECKPOINT
        try:
            return read_arrays(path) if path.exists() else None
        except DamagedError as error:
            remedy = "Restore it from a copy, or move it away and resume, which trains from the start."
            raise DamagedError(f"{path} is damaged. {remedy}") from error

    def finish(self, result: Tabular) -> None:
        write_json(self.folder / RESULTS, result.to_json())
        (self.folder / CHECKPOINT).unlink(missing_ok=True)

    def _read(self, name: str, kind: type[T], migrated: Callable[[Mapping[str, Any]], dict[str, Any]]) -> T:
        content = read_json(self.folder / name)
        with suppress(KeyError, TypeError, AttributeError):  # it is damaged, and the validation says where
            content = migrated(content)
        try:
            return TypeAdapter(kind).validate_python(content)
        except ValidationError as error:
            first = error.errors()[0]
            raise files.damaged(self.folder / name, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error

    def _refuse_bundled_code(self, spec: str) -> None:
        """A run may name the user's own file, but one that was downloaded must not bring code with it."""
        file = Path(spec.rpartition(":")[0])
        if not file.is_absolute() or file != file.resolve() or file.is_relative_to(self.folder.resolve()):
            raise InputError(
                f"The run in {self.folder} asks to load {spec}, which is not a file of yours outside it. "
                f"If you trust that file, name it as the environment, with --policy ROLE={self.folder}."
            )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder for one process. The system frees the lock if that process dies."""
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        # Without flock the file itself is the lock, and only its own machine can tell that its process has died.
        raise InputError(
            f"Another process is working in {folder}. Wait for it, or choose another --out. If it died on another "
            f"machine, delete {folder / LOCK} and try again."
        ) from None
    except OSError as error:
        raise InputError(f"Can't write in {folder}: {error.strerror}. Choose another folder with --out.") from error
    try:
        with files.writing(folder, only=files.DISK_FAULTS):
            yield
    finally:
        lock.release()
