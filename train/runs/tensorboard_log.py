"""A run's TensorBoard log. Every learner writes the same keys, against the number of decisions sampled."""

import html
import io
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, get_args

import numpy as np
from scipy.special import entr, rel_entr
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard.summary import text

from feedback_games.agents.files import writing
from feedback_games.envs.core.parameters import Parameters
from feedback_games.envs.core.rules import by_role
from feedback_games.envs.core.user_files import is_file_spec
from feedback_games.train.figures.strategy import strategy_picture
from feedback_games.train.reporting.results_text import in_words
from feedback_games.train.reporting.tables import warning_lines
from feedback_games.train.results.result import Result, is_tabulated
from feedback_games.train.runs.folder import GAP, Configuration
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring.across_seeds import SPREAD, spread
from feedback_games.train.scoring.parts import TREMBLE

TREMBLING_VISITS = f"how often they would arise if {TREMBLE:.0%} of all moves were random"
SIMULATED_VISITS = "how often they arose in simulated play"
OVERVIEW, HEADLINES = "at a glance", 5
FOLLOWED = 16  # the seeds of a group that the curves are made from, since each point takes a check of each
APART = 1e-4  # equilibria whose payoffs all lie this close get no range

Scalars = dict[str, float]  # by tag


class TensorBoardLog:
    """Writes `learned`, or a group's `SPREAD`, and beside it runs of flat lines, which share their charts."""

    def __init__(self, folder: Path, trial: str, stored: Configuration, session: Session, equilibria: list[Result]):
        decisions, self._warnings = session.progress.decisions, session.game.inherited(session.frozen.values())
        self._session, self._grouped = session, bool(stored.seeds)
        self._followed, self._last = session.each()[:FOLLOWED] if stored.seeds else [session], dict[int, Result]()
        self._headline, self._pictured = (getattr(session.game.rules, name, ()) for name in ("signature", "pictured"))
        self._lines = _flat_lines(equilibria, self._headline)
        names = [*(SPREAD if stored.seeds else ["learned"]), *self._lines]
        self._files = {name: _EventFile(folder / name, decisions) for name in names}
        self._learned = self._files[names[0]]
        self._learned.add(hparams_pb(_hyperparameters(stored, session), trial_id=trial).value, 0)
        if self._warnings:
            self.add_text(f"{OVERVIEW}/0 warnings", warning_lines(self._warnings))

    def log(self, results: Sequence[Result] = ()) -> float | None:
        """A point on each curve, from these results or else a quick score of each seed. Returns its gap."""
        done, results = self._session.progress, results or [own.monitor() for own in self._followed]
        found = [self._point(own, result) for own, result in zip(self._followed, results, strict=False)]
        curves = spread(found) if self._grouped else {"learned": found[0]}
        for name, values in (curves | self._lines).items():
            self._files[name].add([Summary.Value(tag=tag, simple_value=x) for tag, x in values.items()], done.decisions)
        return next(iter(curves.values())).get(GAP)

    def _point(self, session: Session, result: Result) -> Scalars:
        found = _scalars(result, self._headline) | {f"learner/{name}": x for name, x in session.logged().items()}
        if is_tabulated(result):
            found |= _policy_scalars(result, self._last.get(session.seed), session.arena.roles)
            self._last[session.seed] = result
        return found | {"speed/decisions_per_second": session.progress.decisions / session.progress.seconds}

    def draw(self) -> None:
        game, decisions = self._session.game, self._session.progress.decisions
        weights = TREMBLING_VISITS if game.has_checker else SIMULATED_VISITS
        for role, own in game.strategies(self._session.policies()).items():
            if own.visits.any():  # a role may never get to move
                picture, png = strategy_picture(*own, self._pictured, weights, bool(self._warnings)), io.BytesIO()
                picture.save(png, "png", compress_level=1)
                size = {"width": picture.width, "height": picture.height}
                image = Summary.Image(colorspace=3, encoded_image_string=png.getvalue(), **size)
                tags = (f"strategy/{role}", f"{OVERVIEW}/{role}'s strategy")
                self._learned.add([Summary.Value(tag=tag, image=image) for tag in tags], decisions)

    def conclude(self, result: Result) -> None:
        self.log([result])
        self.draw()
        self.add_text("summary", in_words(result))

    def add_text(self, tag: str, sentences: Sequence[str]) -> None:
        page = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in sentences)
        self._learned.add(text(tag, page).value, self._session.progress.decisions)


class _EventFile:
    """Writes at once. PyTorch's `SummaryWriter` has a thread for that, which meets a full disk with a traceback."""

    def __init__(self, folder: Path, decisions: int) -> None:
        earlier = len(list(folder.glob("*")))  # TensorBoard reads the files in the order of their names
        self._path = folder / f"events.out.tfevents.{int(time.time())}.{earlier:03}"
        # A START event tells TensorBoard to drop what was logged after the checkpoint, but it ignores a run's first.
        start = Event(step=decisions + 1, session_log=SessionLog(status=SessionLog.START))
        self._write(Event(file_version="brain.Event:2"), start, start)

    def add(self, values: Iterable[Any], step: int) -> None:
        self._write(Event(step=step, summary=Summary(value=values)))

    def _write(self, *events: Any) -> None:
        with writing(self._path):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as file:
                for event in events:
                    event.wall_time = time.time()
                    RecordWriter(file).write(event.SerializeToString())


def _hyperparameters(configuration: Configuration, session: Session) -> dict[str, Any]:
    learner = _name(session.spec) if isinstance(session.spec, str) else session.name
    named: dict[str, Any] = {"environment": _name(configuration.environment), "learner": learner, "seed": session.seed}
    for prefix, (_, settings) in session.members().items():
        named |= _columns(f"{prefix}learner", settings)
    named |= _columns("game", session.game.rules.params) if session.game.rules else {}
    named |= {f"frozen/{role}": _name(spec) for role, spec in configuration.frozen.items()}
    return {name: value if isinstance(value, int | float | str) else str(value) for name, value in named.items()}


def _columns(prefix: str, values: Parameters) -> dict[str, Any]:
    """One that may be None is always text. TensorBoard's filter loses the numbers in a column that has both."""
    optional = {name for name, field in type(values).model_fields.items() if type(None) in get_args(field.annotation)}
    return {f"{prefix}/{k}": str(x) if k in optional else x for k, x in values.model_dump(mode="json").items()}


def _name(spec: str | None) -> str | None:
    """A user's file without its folder, which on a cluster's worker is a temporary one."""
    return Path(spec).name if spec and is_file_spec(spec) else spec


def _scalars(result: Result, headline: Sequence[str]) -> Scalars:
    """A role's return is the mean over its agents, and its gain is their sum."""
    found: dict[str, float | None] = {GAP: result.relative_gap, "gap/nash_conv": result.nash_conv}
    found |= {f"gain/{role}": sum(gains) for role, gains in by_role(result.gains or {}).items()}
    found |= {f"return/{role}": fmean(payoffs) for role, payoffs in by_role(result.payoffs).items()}
    found |= {f"behaviour/{name}": value for name, value in result.behaviour.items()}
    for name, tactic in (result.tactics or {}).items():
        if tactic["use"] is not None:
            found |= {f"tactic_use/{name}": tactic["use"], f"tactic_worth/{name}": tactic["worth"]}
    known = {tag: value for tag, value in found.items() if value is not None}
    return known | _overview(known, headline)


def _policy_scalars(result: Result, last: Result | None, roles: Sequence[str]) -> Scalars:
    """Means over a role's decisions: its entropy, and its KL divergence from the policy at the last point."""
    found: Scalars = {}
    for role in (role for role in roles if result.strategies[role].visits.any()):
        now, terms = result.strategies[role], {"entropy": entr(result.strategies[role].chances)}
        if last:  # softened, since an action that had no chance would make it infinite
            terms["kl"] = rel_entr(now.chances, last.strategies[role].chances.clip(min=1e-9))
        for name, by_action in terms.items():
            found[f"policy/{role}/{name}"] = float(np.average(by_action.sum(axis=1), weights=now.visits))
    return found


def _flat_lines(equilibria: Sequence[Result], headline: Sequence[str]) -> dict[str, Scalars]:
    """By TensorBoard run: the solver's figures, and their range if the search found other equilibria."""
    gaps = ("gap/", "gain/", f"{OVERVIEW}/1 relative_gap")
    found = [{tag: x for tag, x in _scalars(each, headline).items() if not tag.startswith(gaps)} for each in equilibria]
    if not found:
        return {}
    low, high = ({tag: pick(f[tag] for f in found if tag in f) for tag in found[0]} for pick in (min, max))
    apart = any(high[tag] - low[tag] > APART for tag in low if tag.startswith("return/"))
    return {"solver": found[0]} | ({"equilibria_low": low, "equilibria_high": high} if apart else {})


def _overview(found: Mapping[str, float], headline: Sequence[str]) -> Scalars:
    """TensorBoard sorts by name, so these copies come first, with the gap before the behaviour."""
    behaviour = [f"behaviour/{name}" for name in headline] or [tag for tag in found if tag.startswith("behaviour/")]
    tags = [GAP, *behaviour[:HEADLINES]]
    return {f"{OVERVIEW}/{n} {tag.partition('/')[2]}": found[tag] for n, tag in enumerate(tags, 1) if tag in found}
