"""One unit of work for a sweep. It travels to a worker with the files that it needs, and its output travels back."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from feedback_games.envs.core.user_files import explain, is_file_spec, renamed, texts
from feedback_games.envs.rating.named_motives import FITTED, fit_file
from feedback_games.train.scoring.fingerprints import code_digest, digest_of, files_of

# In place of a learner: call `solve`, gather the figures of many equilibria, or score the given policies.
SOLVER, SURVEY, FIXED = "solver", "survey", "fixed"


@dataclass(frozen=True)
class Job:
    environment: str
    learner: str
    seed: int = 0
    parameters: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    policies: dict[str, str] = field(default_factory=dict)
    moved_to: str | None = None  # another environment in which to try the buyer's strategy
    keeps_run: bool = False  # whether to bring back a whole run's folder
    attachments: dict[str, bytes] = field(default_factory=dict, repr=False)  # the user's files, by path
    learner_version: int | None = None  # of a sweep that began under an earlier release; no part of the key
    path_parts: int = 1  # how much of a file's path the label shows; no part of the key

    @cached_property
    def key(self) -> str:
        """Names the work, so that a finished job is recognised and a changed one is not.

        A whole run says which release made it, and stays valid under later ones. A bare result doesn't.
        """
        content = asdict(self) | {
            "attachments": [hashlib.sha256(file).hexdigest() for file in self.attachments.values()]
        }
        del content["learner_version"], content["path_parts"]
        code = None if self.keeps_run else code_digest()
        return hashlib.sha256(json.dumps([code, content], sort_keys=True).encode()).hexdigest()[:16]

    @property
    def label(self) -> str:
        def short(spec: str, least: int = 1) -> str:
            return "/".join(Path(spec).parts[-max(self.path_parts, least) :]).lstrip("/")

        choices = {
            key: short(value) if is_file_spec(str(value)) or fit_file(str(value)) else value
            for key, value in (self.parameters | self.settings).items()
        }
        choices |= {"motives": FITTED} if isinstance(choices.get("motives"), Mapping) else {}
        choices |= {role: short(spec, 2) for role, spec in self.policies.items()}
        return ",".join(
            [short(self.environment), *(f"{k}={value}" for k, value in choices.items()), short(self.learner)]
        )

    @property
    def setting(self) -> str:
        """What the seeds of one setting share."""
        return repr((self.environment, self.learner, self.parameters, self.settings, self.policies))

    @property
    def short_name(self) -> str:
        """Tells the job from others with its label."""
        return f"seed{self.seed}-{self.key[:6]}"

    @property
    def specs(self) -> list[str]:
        return texts([self.environment, self.policies, self.learner, self.settings, self.parameters])

    def with_attachments(self, imports: bool = True) -> "Job":
        """Releases 0.1 and 0.2 left out the files that the user's own import, and so had other keys for such jobs."""
        code = [spec for spec in self.specs if is_file_spec(spec)]
        runs = [spec for spec in self.policies.values() if Path(spec).is_absolute() and Path(spec).is_dir()]
        saved = [spec for spec in self.policies.values() if spec.endswith((".json", ".zip"))]
        found = [files_of(spec) for spec in (*code, *runs, *saved, *filter(fit_file, texts(self.parameters)))]
        paths = [path for files in found for path in files[:1]] + [path for files in found for path in files if imports]
        return replace(self, attachments={str(path): path.read_bytes() for path in paths})


class Output(NamedTuple):
    result: dict[str, Any] | None
    error: str | None = None
    files: Mapping[str, bytes] = {}
    outdated: bool = False  # whether it is on record from another version of this library


def execute(job: Job) -> Output:
    """Never raises: one failing job must not stop the others."""
    try:
        with TemporaryDirectory() as scratch:
            local, moves = _unpacked(job, Path(scratch).resolve())
            if not job.keeps_run:
                return Output(_in_memory(local))
            if job.learner == SOLVER:
                return _solved(local)
            result, files = _with_folder(local, Path(scratch, "run"), f"{job.label}/{job.short_name}")
            for (there, here), name in product(moves.items(), ("run.json", "results.json")):
                files[name] = files[name].replace(json.dumps(here).encode(), json.dumps(there).encode())
            result["policies"] = json.loads(files["results.json"])["policies"]
            return Output(result, files=files)
    except Exception as error:
        return Output(None, explain(error))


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


def _with_folder(job: Job, folder: Path, trial: str) -> tuple[dict[str, Any], dict[str, bytes]]:
    from feedback_games.train.runs.recording import train_for_sweep
    from feedback_games.train.runs.session import Session
    from feedback_games.train.scoring.selection import open_game

    game = open_game(job.environment, job.parameters)
    session = Session(game, job.learner, job.settings, job.seed, job.policies, version=job.learner_version)
    result = train_for_sweep(session, job.policies, job.parameters, folder, trial).to_json()
    kept = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
    return result, {path.relative_to(folder).as_posix(): path.read_bytes() for path in kept}


def _solved(job: Job) -> Output:
    """The result, and a file of strategies for each equilibrium."""
    from feedback_games.train.commands.solve import solve

    result = solve(job.environment, parameters=job.parameters, **job.settings)
    with TemporaryDirectory() as folder:
        for place, found in enumerate(result.equilibria or [result], start=1):
            found.save(Path(folder, f"{place}.json"))
        return Output(result.to_json(), files={path.name: path.read_bytes() for path in Path(folder).iterdir()})


def _in_memory(job: Job) -> dict[str, Any]:
    # Imported here, so that the process that hands out jobs needs no PyTorch.
    from feedback_games.train.solving.survey import survey

    game = _game(job.environment, job)
    if job.learner == SURVEY:
        found, moved = survey(game, **job.settings), _mover(job)
        keys = ("status", "payoffs", "behaviour", "relative_gap", "nash_conv", "exact", "theory")
        return {"equilibria": [{key: getattr(result, key) for key in keys} | moved(result) for result in found]}
    if job.learner == FIXED:
        return dict(game.score(game.resolve(job.policies), seed=job.seed).to_json())
    from feedback_games.train.runs.session import Session

    result = Session(game, job.learner, job.settings, job.seed, job.policies).train().result()
    return result.to_json() | _mover(job)(result)


def _mover(job: Job) -> Callable[[Any], dict[str, Any]]:
    """Scores a result's buyer under other rules: against their equilibrium's seller, and against his best answer."""
    from feedback_games.agents.policies.base import Carried
    from feedback_games.train.solving.survey import survey

    if not job.moved_to:
        return lambda _: {}
    game = _game(job.moved_to, job)
    seller = survey(game, job.settings.get("noise"))[0].strategies["seller"]

    def moved(result: Any) -> dict[str, Any]:
        buyer = result.strategies["buyer"]
        profile = game.profile({"buyer": Carried(buyer.situations, buyer.chances), "seller": seller})
        first, response = game.check(profile).to_json(), game.analysis.responses(profile)["seller_0"]
        profile[response.rows] = response.strategy
        return {"moved": first, "answered": game.check(profile).to_json()}

    return moved


def _game(environment: str, job: Job) -> Any:
    return _opened(environment, json.dumps(job.parameters), digest_of(job.attachments.values()))


@lru_cache(maxsize=2)  # the seeds of one setting come in a row, and share its tables
def _opened(environment: str, parameters: str, files: str) -> Any:
    """A worker may outlive an edit of the user's `files`."""
    from feedback_games.train.scoring.selection import open_game

    return open_game(environment, json.loads(parameters))
