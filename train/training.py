"""Train policies, in a run's folder or in memory."""

import hashlib
import json
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from feedback_games.agents.learner import Learner, one_thread
from feedback_games.agents.learners import DEFAULT_LEARNER, learner_class
from feedback_games.agents.networks import LearnedPolicy
from feedback_games.agents.policy import Policy, as_policy
from feedback_games.agents.stored import save_policies
from feedback_games.envs.errors import InputError, whole_number
from feedback_games.envs.loading import absolute_spec, is_file_spec
from feedback_games.envs.registry import GAMES
from feedback_games.envs.simulator import Simulator
from feedback_games.equilibria.solver import solve_profile
from feedback_games.train.board import Board
from feedback_games.train.games import PlainGame, TabledGame
from feedback_games.train.opening import Environment, open_game
from feedback_games.train.progress import progress_bar
from feedback_games.train.results import Result
from feedback_games.train.runs import Configuration, Run

CURVE_POINTS = 40
CHECKPOINT_SECONDS = 5.0
REFERENCE_TOLERANCE, REFERENCE_EFFORT = 1e-4, 0.25


@dataclass
class Progress:
    iteration: int = 0
    decisions: int = 0
    seconds: float = 0.0  # spent playing and learning


class Session:
    """A learner at work in one game."""

    def __init__(
        self, game: PlainGame, learner: str, settings: Mapping[str, Any], seed: int, specs: Mapping[str, Any]
    ) -> None:
        kind = learner_class(learner)
        self.game, self.name, self.seed = game, learner, whole_number("seed", seed, 0)
        self.frozen = game.defaults | game.resolve(specs)
        arena = game.arena(self.frozen)
        if not arena.roles:
            raise InputError("No role is left to train: each is frozen or has no decision to make. Use evaluate.")
        self.settings = kind.Settings.parse({**kind.defaults.get(arena.kind, {}), **settings}, f"{learner} setting")
        self.learner: Learner = kind(arena, self.settings, self.seed)
        self.progress = Progress()

    def policies(self) -> dict[str, Policy]:
        return self.frozen | {role: as_policy(policy, self.name) for role, policy in self.learner.policies().items()}

    def iterations(self) -> Iterator[bool]:
        """Train to the end. After each iteration, yields whether a point on the curves is due."""
        done, total = self.progress, self.settings.iterations
        while done.iteration < total:
            started = time.perf_counter()
            with one_thread():
                done.decisions += self.learner.iterate(done.iteration)
            done.iteration += 1
            done.seconds += time.perf_counter() - started
            yield (
                done.iteration == 1
                or done.iteration * CURVE_POINTS // total > (done.iteration - 1) * CURVE_POINTS // total
            )

    def train(self) -> Self:
        for _ in self.iterations():
            pass
        return self

    def result(self) -> Result:
        with one_thread():
            scored = self.game.score(self.policies(), seed=self.seed)
        facts = {"learner": self.name, "seed": self.seed, "decisions": self.progress.decisions}
        return replace(scored, run=facts | {"seconds": self.progress.seconds})


def train(
    environment: Environment,
    *,
    parameters: Mapping[str, Any] | None = None,
    learner: str | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    policies: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    simulated: bool = False,
    progress: bool = False,
) -> Result:
    """Train every role that `policies` doesn't freeze, and keep the run in the folder `out`.

    The defaults are the learner "mmd", seed 0 and a folder under `runs/`. With `resume`, whatever is left
    out comes from the run. `simulated` does without tables, for a game that is too large for them.
    """
    parameters, specs, settings = dict(parameters or {}), dict(policies or {}), dict(settings or {})
    if out is not None and not resume:
        Run(out).check_free()
    if out is not None and resume and Run(out).started:
        stored = Run(out).configuration()
        learner, seed = learner or stored.learner, stored.seed if seed is None else seed
        same_game = isinstance(environment, str) and _lasting(environment) == stored.environment
        parameters = (stored.parameters if same_game else {}) | parameters
        settings = (stored.settings if learner == stored.learner else {}) | settings
        specs, simulated = {r: s for r, s in stored.frozen.items() if s} | specs, simulated or stored.simulated
    game = open_game(environment, parameters, simulated)
    session = Session(game, learner or DEFAULT_LEARNER, settings, 0 if seed is None else seed, specs)
    configuration = _configuration(session, specs, simulated)
    run = Run(_default_folder(session, configuration, bool(parameters or specs or settings)) if out is None else out)
    result = _kept(session, run, configuration, str(run.folder), resume, progress)
    return replace(result, run={**(result.run or {}), "folder": str(run.folder)})


def train_for_sweep(session: Session, specs: Mapping[str, Any], folder: Path, trial: str) -> Result:
    """`folder` is temporary, so TensorBoard's HParams get another name for the run."""
    return _kept(session, Run(folder), _configuration(session, specs, False), trial)


def _kept(
    session: Session, run: Run, configuration: Configuration, trial: str, resume: bool = False, show: bool = False
) -> Result:
    with run.claimed(configuration, resume):
        if not run.finished:
            _train(session, run, configuration, trial, show)
        return run.result()


def _train(session: Session, run: Run, configuration: Configuration, trial: str, show: bool) -> None:
    if checkpoint := run.checkpoint():
        session.learner.restore(checkpoint[0])
        session.progress = Progress(**checkpoint[1])
    game, done = session.game, session.progress
    reference = None if session.frozen else reference_equilibrium(game)
    bar = progress_bar(f"training {game.name}", show, total=session.settings.iterations, initial=done.iteration)
    with Board(run.folder / "tensorboard", trial, configuration, reference, done.decisions) as board, bar:
        with _deferred_interrupt() as interrupted:
            saved = time.monotonic()
            for point_due in session.iterations():
                bar.update()
                if point_due and done.iteration < session.settings.iterations:
                    with one_thread():
                        point = game.monitor(session.policies(), session.seed)
                    board.log(point, done.decisions, done.seconds)
                    bar.set_postfix_str(
                        "" if point.relative_gap is None else f"gap {point.relative_gap:.2%}", refresh=False
                    )
                finishing = interrupted() or done.iteration == session.settings.iterations
                if finishing or time.monotonic() - saved > CHECKPOINT_SECONDS:
                    run.save_checkpoint(session.learner.state(), asdict(done))
                    saved = time.monotonic()
                if interrupted():
                    raise KeyboardInterrupt(f"Saved. Carry on with the same command and --resume --out {run.folder}")
        result = replace(session.result(), equilibrium=_brief(reference) if reference else None)
        board.log(result, done.decisions, done.seconds)
        board.conclude(result, game.strategies(session.policies()), done.decisions)
    save_policies(run.folder, session.learner.policies() | _frozen_tables(session))
    run.finish(result)


def reference_equilibrium(game: PlainGame) -> Result | None:
    """The solver's answer on a short budget. It is only ever shown: no learner sees it."""
    if not isinstance(game, TabledGame):
        return None
    return game.check(solve_profile(game.analysis, REFERENCE_TOLERANCE, effort=REFERENCE_EFFORT))


def _brief(reference: Result) -> dict[str, Any]:
    return {key: getattr(reference, key) for key in ("payoffs", "behaviour", "relative_gap", "exact")}


def _frozen_tables(session: Session) -> dict[str, LearnedPolicy]:
    """Frozen opponents as stored policies, so that the run still opens when their source is gone."""
    arena = session.learner.arena
    if not isinstance(arena, Simulator):
        return {}
    return {role: LearnedPolicy.tabular(arena.tables.situations[role], s) for role, s in arena.frozen.items()}


def _configuration(session: Session, specs: Mapping[str, Any], simulated: bool) -> Configuration:
    game = session.game
    return Configuration(
        environment=game.spec,
        environment_version=GAMES[game.spec].version if game.spec in GAMES else None,
        parameters=game.parameters,
        learner=session.name,
        settings=session.settings.model_dump(mode="json"),
        seed=session.seed,
        frozen={role: _lasting(spec) if isinstance(spec, str | Path) else None for role, spec in specs.items()},
        simulated=simulated,
        fingerprints=game.fingerprints(session.frozen),
    )


def _lasting(spec: str | Path) -> str:
    """A name that still finds the same thing from another folder."""
    if is_file_spec(str(spec)):
        return absolute_spec(str(spec))
    return str(Path(spec).resolve()) if Run(spec).started and spec not in GAMES else str(spec)


def _default_folder(session: Session, configuration: Configuration, customised: bool) -> Path:
    choices = [configuration.parameters, configuration.settings, configuration.frozen]
    variant = "-" + hashlib.sha256(json.dumps(choices, sort_keys=True).encode()).hexdigest()[:6] if customised else ""
    return Path("runs", re.sub(r"[^\w-]", "_", f"{session.game.name}{variant}-{session.name}-seed{session.seed}"))


@contextmanager
def _deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Hold back the first Ctrl-C or SIGTERM, so that the iteration ends and can be saved. A second acts at once."""
    asked = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()

    def note(number: int, frame: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield asked.is_set
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
