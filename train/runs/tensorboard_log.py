"""A run's TensorBoard log. Every learner writes the same keys, against the number of decisions sampled."""

import html
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any, Self, get_args

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from torch.utils.tensorboard import SummaryWriter

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.parameters import Parameters
from feedback_games.envs.core.rules import by_role
from feedback_games.envs.core.user_files import is_file_spec
from feedback_games.train.figures.strategy import strategy_picture
from feedback_games.train.reporting.equilibria_text import remarks
from feedback_games.train.reporting.results_text import trust, verdict
from feedback_games.train.reporting.tables import warning_lines
from feedback_games.train.results.result import Result
from feedback_games.train.runs.folder import Configuration
from feedback_games.train.runs.references import References
from feedback_games.train.runs.session import Session

OVERVIEW, HEADLINES = "at a glance", 5


def scalars(result: Result) -> dict[str, float]:
    """A role's return is the mean over its agents, and its gain is their sum."""
    found: dict[str, float | None] = {"gap/relative_gap": result.relative_gap, "gap/nash_conv": result.nash_conv}
    found |= {f"gain/{role}": sum(gains) for role, gains in by_role(result.gains or {}).items()}
    found |= {f"return/{role}": fmean(payoffs) for role, payoffs in by_role(result.payoffs).items()}
    found |= {f"behaviour/{name}": value for name, value in result.behaviour.items()}
    return {tag: value for tag, value in found.items() if value is not None}


def overview(found: Mapping[str, float], headline: Sequence[str]) -> dict[str, float]:
    """TensorBoard sorts by name, so these copies come first, with the gap before the behaviour."""
    behaviour = [f"behaviour/{name}" for name in headline] or [tag for tag in found if tag.startswith("behaviour/")]
    tags = ["gap/relative_gap", *behaviour[:HEADLINES]]
    return {f"{OVERVIEW}/{n} {tag.partition('/')[2]}": found[tag] for n, tag in enumerate(tags, 1) if tag in found}


class TensorBoardLog:
    """Writes `learned`, and beside it runs of flat lines, which TensorBoard draws on the same charts."""

    def __init__(
        self, folder: Path, trial: str, configuration: Configuration, session: Session, references: References
    ) -> None:
        decisions, self._warnings = session.progress.decisions, session.game.inherited(session.frozen.values())
        self._folder, self._lines = folder, _flat_lines(references)
        self._headline, self._pictured = (getattr(session.game.rules, name, ()) for name in ("signature", "pictured"))
        self._writers = {name: _writer(folder / name, decisions) for name in ("learned", *self._lines)}
        self._learned = self._writers["learned"]
        summary = hparams_pb(_hyperparameters(configuration, session), trial_id=trial)
        self._learned._get_file_writer().add_summary(summary)  # add_hparams would open a run of its own
        if self._warnings:
            self._add_text(f"{OVERVIEW}/0 warnings", warning_lines(self._warnings), decisions)

    def log(self, result: Result, decisions: int, seconds: float) -> None:
        learned = scalars(result) | {"speed/decisions_per_second": decisions / seconds}
        for name, found in ({"learned": learned} | self._lines).items():
            for tag, value in (found | overview(found, self._headline)).items():
                self._writers[name].add_scalar(tag, value, decisions)
        self._flush()

    def draw(self, strategies: Mapping[str, tuple[Situations, Floats, Floats]], decisions: int) -> None:
        for role, (situations, strategy, visits) in strategies.items():
            if visits.any():  # a role may never get to move
                picture = strategy_picture(situations, strategy, visits, self._pictured, bool(self._warnings))
                for tag in (f"strategy/{role}", f"{OVERVIEW}/{role}'s strategy"):
                    self._learned.add_image(tag, picture, decisions, dataformats="HWC")
        self._flush()

    def conclude(self, result: Result, decisions: int) -> None:
        self._add_text(
            "summary", [*trust(result), *result.summary.values(), verdict(result), *remarks(result)], decisions
        )
        self._flush()

    def _add_text(self, tag: str, sentences: Sequence[str], decisions: int) -> None:
        self._learned.add_text(tag, "".join(f"<p>{html.escape(text)}</p>" for text in sentences), decisions)

    def _flush(self) -> None:
        try:
            for writer in self._writers.values():
                writer.flush()
        except OSError as error:
            raise InputError(
                f"Can't write in {self._folder}: {error.strerror}. Make room, then use --resume."
            ) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for writer in self._writers.values():
            with suppress(OSError):  # `_flush` has reported it
                writer.close()


def _flat_lines(references: References) -> dict[str, dict[str, float]]:
    """The solver's figures, and their range if the search found other equilibria."""
    results = references.equilibria
    found = [{tag: x for tag, x in scalars(r).items() if not tag.startswith(("gap/", "gain/"))} for r in results]
    if not found:
        return {}
    low, high = ({tag: pick(f[tag] for f in found if tag in f) for tag in found[0]} for pick in (min, max))
    apart = any(high[tag] - low[tag] > 1e-4 for tag in low if tag.startswith("return/"))
    return {"solver": found[0]} | ({"equilibria_low": low, "equilibria_high": high} if apart else {})


def _writer(folder: Path, decisions: int) -> SummaryWriter:
    """A START event tells TensorBoard to drop what was logged after the checkpoint, but it ignores a run's first."""
    resumed, writer = folder.exists(), SummaryWriter(folder, purge_step=decisions + 1)
    if resumed:  # a second, because the log of an older run may have none so far
        writer._get_file_writer().add_event(Event(session_log=SessionLog(status=SessionLog.START)), decisions + 1)
    return writer


def _hyperparameters(configuration: Configuration, session: Session) -> dict[str, Any]:
    named = {
        "environment": _name(configuration.environment),
        "learner": _name(configuration.learner),
        "seed": configuration.seed,
    }
    named |= _columns("learner", session.settings)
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
