"""One unit of work for a sweep. It travels to a worker with the files that it needs, and its output travels back."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

from feedback_games.agents.learners.registry import learner_name
from feedback_games.agents.policies.language.seat import is_model_spec
from feedback_games.envs.choices import FITTED, data_file
from feedback_games.envs.core.file_reads import Digests
from feedback_games.envs.core.user_files import is_file_spec, texts
from feedback_games.envs.factory import without_idle
from feedback_games.train.scoring.fingerprints import code_digest, files_of

NAMING = ("environment", "policies", "learner", "settings", "parameters", "options")  # may name the user's files
LEARNER_PART = "(learner)"  # of a label; no parameter has such a name


class Task(NamedTuple):
    """What a job does."""

    name: str  # it is in stored keys, folders' names and tables, so it never changes
    function: str  # as "module:name", which only a worker imports. It takes a `Work`, and returns the result as JSON.


TRAIN = Task("train", "feedback_games.train.sweeps.worker:trained")
SOLVE = Task("solver", "feedback_games.train.sweeps.worker:solved")
EXPERIMENT = Task("experiment", "feedback_games.train.sweeps.worker:experiment")  # it keeps no files
SURVEY_FITS = Task("survey-fits", "feedback_games.train.sweeps.worker:surveyed")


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
