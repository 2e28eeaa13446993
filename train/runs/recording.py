"""Train into a run's folder, with checkpoints and curves."""

import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from feedback_games.agents.policies.specs import as_policy
from feedback_games.agents.policies.stored import load_policies, save_policies
from feedback_games.agents.progress import progress_bar
from feedback_games.agents.saving import as_tables, revived, storable
from feedback_games.envs.batch.simulator import Simulator
from feedback_games.envs.choices import storable_choices
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec
from feedback_games.envs.registry import GAMES
from feedback_games.train.results.result import Result
from feedback_games.train.runs.folder import Configuration, Run, locked
from feedback_games.train.runs.inputs import WatchedSession
from feedback_games.train.runs.session import CURVE_POINTS
from feedback_games.train.runs.tensorboard_log import TensorBoardLog
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.table_parts import TableChecker
from feedback_games.train.solving.table_methods import TableMethods

CANT_RESUME = "Can't resume {}: its {}. Resume it as it was started, or choose another folder with --out."
CHECKPOINT_SECONDS = 5.0
PICTURES, DECISIONS_PER_PICTURE = 9, 200_000  # TensorBoard's slider keeps ten, and each takes a while to draw
# The equilibria beside a run, by game, noise and decisions. A sweep's worker keeps a game from one seed to the next.
_KNOWN = WeakKeyDictionary[Game, dict[tuple[float | None, int], list[Result]]]()


def record(session: WatchedSession, run: Run, wanted: Configuration, resume: bool, show: bool) -> Result:
    with claimed(session, run, wanted, resume):
        if not run.finished:
            recorder = Recorder(session, run, wanted, str(run.folder))
            iterate(session, run, recorder.follow, show)
            recorder.finish()
        stored = run.result()
        return replace(stored, about=session.game.about(stored.behaviour), **_strategies(session, run))


@contextmanager
def claimed(session: WatchedSession, run: Run, wanted: Configuration, resume: bool) -> Iterator[None]:
    """Hold the run's folder, with the session at its checkpoint if it has one."""
    declared = [session.kind.Settings, *([session.game.rules.Parameters] if session.game.rules else [])]
    defaults = {name: field.default for model in declared for name, field in model.model_fields.items()}
    defaults |= {name: list(value) for name, value in defaults.items() if isinstance(value, tuple)}  # as JSON has them
    with locked(run.folder):
        if not (resume and run.started):
            run.check_free()
            run.begin(wanted)
        elif differences := run.configuration().differences(wanted, defaults):
            raise InputError(CANT_RESUME.format(run.folder, "; its ".join(differences[:3])))
        if checkpoint := run.checkpoint():
            session.restore(*checkpoint)  # a learner that can't resume is refused here, and not after the replay
        if session.opens_as(run.configuration().opening if resume else {}) is False:
            change = f"{' or '.join(session.untabulated)} changed, since its first iteration goes differently"
            raise InputError(CANT_RESUME.format(run.folder, change))
        yield


class Recorder:
    """A run's curves and pictures, and its last files. `trial` is its name in TensorBoard's HParams."""

    def __init__(self, session: WatchedSession, run: Run, configuration: Configuration, trial: str) -> None:
        self._session, self._run, game, first = session, run, session.game, session.attempts[0]
        self._solver, self._equilibria = None, list[Result]()
        if game.has_checker and isinstance(game.checker, TableChecker) and not (session.frozen or session.is_large):
            # These equilibria are only ever shown: no learner sees them.
            self._solver, known = TableMethods(game, game.checker), _KNOWN.setdefault(game, {})
            key = (session.noise, first.iterations * first.batch)
            self._equilibria = known[key] = known.get(key) or self._solver.for_run(*key)
        self.board = TensorBoardLog(run.folder / "tensorboard", trial, configuration, session, self._equilibria)
        spacing = max(session.total * CURVE_POINTS // session.points // PICTURES, 1)
        self._picture_every = max(spacing, DECISIONS_PER_PICTURE // session.settings.batch)
        self._draws = self._picture_every < session.total and not configuration.seeds

    def follow(self, point_due: bool) -> float | None:
        """After an iteration. Returns the gap, if it took a point."""
        if self._session.finished:
            return None
        if self._draws and (self._session.progress.iteration - 1) % self._picture_every == 0:
            self.board.draw()
        return self.board.log() if point_due else None

    def finish(self) -> Result:
        session, result = self._session, self._session.result()
        if self._solver:
            result = self._solver.set_beside(result, session.noise, self._equilibria, session.start)
        self.board.conclude(result)
        store(session, self._run, result)
        return result


def _strategies(session: WatchedSession, run: Run) -> dict[str, Any]:
    """A result's policies and best responses. They come from the stored run, since a finished one trains nothing."""
    game, stored = session.game, dict[str, Any](load_policies(run.folder))
    for role, live in session.learned().items():
        stored[role] = revived(stored[role], live)
    policies = {role: as_policy(policy, session.name) for role, policy in stored.items()}
    if checked := game.exactly(policies | session.frozen):
        return {"strategies": checked.strategies, "best_responses": checked.best_responses}
    return {"strategies": policies}


def iterate(session: WatchedSession, run: Run, follow: Callable[[bool], float | None], show: bool) -> None:
    """Train to the end, with checkpoints."""
    done, saved, obstacle = session.progress, time.monotonic(), None
    bar = progress_bar(f"training {session.game.name}", show, total=session.total, initial=done.iteration)
    with bar, _deferred_interrupt() as interrupted:
        for point_due in session.iterations():
            bar.update()
            if (gap := follow(point_due)) is not None:
                bar.set_postfix_str(f"gap {gap:.2%}", refresh=False)
            if interrupted() or session.finished or time.monotonic() - saved > CHECKPOINT_SECONDS:
                run.note_inputs(session.read(), session.opening)
                run.save_checkpoint(session.state(), asdict(done))
                saved = time.monotonic()
                if obstacle is None and not session.finished and (obstacle := session.learner._obstacle_to_resuming()):
                    warnings.warn(f"This run can't be resumed if it stops. {obstacle}", stacklevel=1)
            if interrupted():
                raise KeyboardInterrupt(obstacle or f"Saved. To carry on, add --resume --out {run.folder}")


def store(session: WatchedSession, run: Run, result: Result) -> None:
    """Frozen opponents too, as tables, so that the run still opens when their source is gone."""
    game, arena, learned = session.game, session.arena, session.learned()
    stored = {role: storable(policy, arena.layout, game.situations(role)) for role, policy in learned.items()}
    if isinstance(arena, Simulator) and game.tables:
        for role, own in arena.frozen.items():
            stored[role] = as_tables(session.frozen[role], game.tables.situations[role], own)
    save_policies(run.folder, stored, game.inherited(session.frozen.values()))
    run.note_inputs(session.read(), session.opening)
    run.finish(result)


def configuration_of(session: WatchedSession, simulated: bool, choices: Mapping[str, Any] | None) -> Configuration:
    game = session.game
    marks = game.fingerprints(session.start.strategies) if session.start else {}
    started = {key.replace("frozen", "starting", 1): mark for key, mark in marks.items()}
    return Configuration(
        environment=game.spec,
        environment_version=GAMES[game.spec].version if game.spec in GAMES else None,
        parameters=game.parameters,
        learner=session.spec,
        decisions=session.budget,
        gap=session.gap,
        settings=session.settings.model_dump(mode="json"),
        seed=session.seed,
        frozen={role: lasting_name(spec) for role, spec in session.specs.items()},
        simulated=simulated,
        fingerprints=session.fingerprints | started,
        start=lasting_name(session.start_spec),
        choices=None if choices is None else storable_choices(choices, game.rules),
        schedule=[attempt.model_dump(mode="json") for attempt in session.attempts],
        sources=session.sources(),
    )


def lasting_name(spec: Any) -> Any:
    """A name that still finds the same thing from another folder, or one for each role. An object has None."""
    if isinstance(spec, Mapping):
        names = {role: lasting_name(own) for role, own in spec.items()}
        return names if all(names.values()) else None
    if not isinstance(spec, str | Path):
        return None
    if is_file_spec(str(spec)):
        return absolute_spec(str(spec))
    is_stored = (Run(spec).started or Path(spec).suffix in (".json", ".zip")) and spec not in GAMES
    return str(Path(spec).resolve() if is_stored else spec)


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
