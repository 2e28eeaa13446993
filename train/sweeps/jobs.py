"""One unit of work for a sweep. It travels to a worker with the files that it needs, and its output travels back."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache, lru_cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from feedback_games.envs.core.user_files import explain, is_file_spec, renamed, texts
from feedback_games.envs.rating.named_motives import fit_file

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

    @property
    def key(self) -> str:
        """Names the work, so that a finished job is recognised and a changed one is not.

        A whole run says which release made it, and stays valid under later ones. A bare result doesn't.
        """
        content = asdict(self) | {
            "attachments": [hashlib.sha256(file).hexdigest() for file in self.attachments.values()]
        }
        del content["learner_version"]
        code = None if self.keeps_run else _code()
        return hashlib.sha256(json.dumps([code, content], sort_keys=True).encode()).hexdigest()[:16]

    @property
    def label(self) -> str:
        choices = {
            **{
                k: _short(v) if is_file_spec(str(v)) or fit_file(str(v)) else v
                for k, v in (self.parameters | self.settings).items()
            },
            **{role: _short(spec, 2) for role, spec in self.policies.items()},
        }
        return ",".join(
            [_short(self.environment), *(f"{key}={value}" for key, value in choices.items()), _short(self.learner)]
        )

    @property
    def short_name(self) -> str:
        """Tells the job from others with its label."""
        return f"seed{self.seed}-{self.key[:6]}"

    @property
    def specs(self) -> list[str]:
        return texts([self.environment, self.policies, self.learner, self.settings, self.parameters])

    def with_attachments(self) -> "Job":
        specs = self.specs
        paths = [Path(spec.rpartition(":")[0]) for spec in specs if is_file_spec(spec)]
        paths += [Path(spec, "policies.safetensors") for spec in self.policies.values() if Path(spec).is_absolute()]
        paths += [Path(spec) for spec in self.policies.values() if spec.endswith((".json", ".zip"))]
        paths += [saved[0] for spec in texts(self.parameters) if (saved := fit_file(spec))]
        return replace(self, attachments={str(path): path.read_bytes() for path in paths if path.is_file()})


class Output(NamedTuple):
    result: dict[str, Any] | None
    error: str | None = None
    files: Mapping[str, bytes] = {}


@cache
def _code() -> str:
    """A digest of the code that decides a result, so that an edited checkout never republishes old numbers."""
    root, folders = Path(__file__).parents[2], ("envs", "equilibria", "agents", "train/scoring")
    files = [path for folder in folders for path in sorted((root / folder).rglob("*.py"))]
    files += [Path(__file__), root / "train/runs/session.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _short(spec: str, parts: int = 1) -> str:
    return "/".join(Path(spec).parts[-parts:])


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
    """The job with each attached file that this machine lacks written out, and the names that changed."""
    moves: dict[str, str] = {}
    for index, (name, content) in enumerate(job.attachments.items()):
        original, local = Path(name), scratch / str(index) / Path(name).name
        if not original.is_file() or original.read_bytes() != content:
            local.parent.mkdir()
            local.write_bytes(content)
            specs = job.specs
            moves |= {spec: str(local) + spec.removeprefix(name) for spec in specs if spec.startswith(f"{name}:")}
            moves |= {str(original.parent): str(local.parent), name: str(local)}
    named = ("environment", "policies", "learner", "settings", "parameters")
    return replace(job, **{name: renamed(getattr(job, name), moves) for name in named}), moves


def _with_folder(job: Job, folder: Path, trial: str) -> tuple[dict[str, Any], dict[str, bytes]]:
    from feedback_games.train.runs.recording import train_for_sweep
    from feedback_games.train.runs.session import Session
    from feedback_games.train.scoring.selection import open_game

    game = open_game(job.environment, job.parameters)
    session = Session(game, job.learner, job.settings, job.seed, job.policies, version=job.learner_version)
    result = train_for_sweep(session, job.policies, folder, trial).to_json()
    kept = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
    return result, {path.relative_to(folder).as_posix(): path.read_bytes() for path in kept}


def _solved(job: Job) -> Output:
    """The result, and a file of strategies for each equilibrium."""
    from feedback_games.train.solving import solve

    result = solve(job.environment, parameters=job.parameters, **job.settings)
    with TemporaryDirectory() as folder:
        for place, found in enumerate(result.equilibria or [result], start=1):
            found.save(Path(folder, f"{place}.json"))
        return Output(result.to_json(), files={path.name: path.read_bytes() for path in Path(folder).iterdir()})


def _in_memory(job: Job) -> dict[str, Any]:
    # Imported here, so that the process that hands out jobs needs no PyTorch.
    from feedback_games.train.scoring.survey import survey

    game = _game(job.environment, json.dumps(job.parameters))
    if job.learner == SURVEY:
        found, moved = survey(game, **job.settings), _mover(job)
        keys = ("payoffs", "behaviour", "relative_gap", "nash_conv", "exact", "theory")
        return {"equilibria": [{key: getattr(result, key) for key in keys} | moved(result) for result in found]}
    if job.learner == FIXED:
        return dict(game.score(game.resolve(job.policies), seed=job.seed).to_json())
    from feedback_games.train.runs.session import Session

    result = Session(game, job.learner, job.settings, job.seed, job.policies).train().result()
    return result.to_json() | _mover(job)(result)


def _mover(job: Job) -> Callable[[Any], dict[str, Any]]:
    """Scores a result's buyer under other rules: against their equilibrium's seller, and against his best answer."""
    from feedback_games.agents.policies.base import Carried
    from feedback_games.train.scoring.survey import survey

    if not job.moved_to:
        return lambda _: {}
    game = _game(job.moved_to, json.dumps(job.parameters))
    seller = survey(game, job.settings.get("noise"))[0].strategies["seller"]

    def moved(result: Any) -> dict[str, Any]:
        buyer = result.strategies["buyer"]
        profile = game.profile({"buyer": Carried(buyer.situations, buyer.chances), "seller": seller})
        first, response = game.check(profile).to_json(), game.analysis.responses(profile)["seller_0"]
        profile[response.rows] = response.strategy
        return {"moved": first, "answered": game.check(profile).to_json()}

    return moved


@lru_cache(maxsize=2)  # the seeds of one setting come in a row, and share its tables
def _game(environment: str, parameters: str) -> Any:
    from feedback_games.train.scoring.selection import open_game

    return open_game(environment, json.loads(parameters))
