"""A run's TensorBoard log. Every learner writes the same keys, against the number of decisions sampled."""

import html
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any, Self

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from torch.utils.tensorboard import SummaryWriter

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import by_role
from feedback_games.envs.core.user_files import is_file_spec
from feedback_games.train.figures.strategy import strategy_figure
from feedback_games.train.reporting.equilibria_text import remarks
from feedback_games.train.reporting.results_text import verdict
from feedback_games.train.results import Result
from feedback_games.train.runs.folder import Configuration


def scalars(result: Result) -> dict[str, float]:
    """A role's return is the mean over its agents, and its gain is their sum."""
    found: dict[str, float | None] = {"gap/relative_gap": result.relative_gap, "gap/nash_conv": result.nash_conv}
    found |= {f"gain/{role}": sum(gains) for role, gains in by_role(result.gains or {}).items()}
    found |= {f"return/{role}": fmean(payoffs) for role, payoffs in by_role(result.payoffs).items()}
    found |= {f"behaviour/{name}": value for name, value in result.behaviour.items()}
    return {tag: value for tag, value in found.items() if value is not None}


class TensorBoardLog:
    """Writes `learned`, and beside it `solver`, whose flat lines TensorBoard draws on the same charts."""

    def __init__(
        self, folder: Path, trial: str, configuration: Configuration, reference: Result | None, decisions: int
    ) -> None:
        self._folder = folder
        self._learned = _writer(folder / "learned", decisions)
        self._solver = _writer(folder / "solver", decisions) if reference else None
        self._lines = {t: v for t, v in scalars(reference).items() if not t.startswith("ga")} if reference else {}
        summary = hparams_pb(_hyperparameters(configuration), trial_id=trial)
        self._learned._get_file_writer().add_summary(summary)  # add_hparams would open a run of its own

    def log(self, result: Result, decisions: int, seconds: float) -> None:
        for tag, value in (scalars(result) | {"speed/decisions_per_second": decisions / seconds}).items():
            self._learned.add_scalar(tag, value, decisions)
        for tag, value in self._lines.items() if self._solver else ():
            self._solver.add_scalar(tag, value, decisions)  # type: ignore[union-attr]
        self._flush()

    def conclude(
        self, result: Result, strategies: Mapping[str, tuple[Situations, Floats, Floats]], decisions: int
    ) -> None:
        sentences = [*result.summary.values(), verdict(result), *remarks(result)]
        self._learned.add_text("summary", "".join(f"<p>{html.escape(text)}</p>" for text in sentences), decisions)
        for role, (situations, strategy, visits) in strategies.items():
            if visits.any():  # a role may never get to move
                figure = strategy_figure(f"{result.environment}: the {role}", situations, strategy, visits)
                self._learned.add_figure(f"strategy/{role}", figure, decisions, close=False)
        self._flush()

    def _flush(self) -> None:
        try:
            for writer in filter(None, (self._learned, self._solver)):
                writer.flush()
        except OSError as error:
            raise InputError(
                f"Can't write in {self._folder}: {error.strerror}. Make room, then use --resume."
            ) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for writer in filter(None, (self._learned, self._solver)):
            with suppress(OSError):  # `_flush` has reported it
                writer.close()


def _writer(folder: Path, decisions: int) -> SummaryWriter:
    """A START event tells TensorBoard to drop what was logged after the checkpoint, but it ignores a run's first."""
    resumed, writer = folder.exists(), SummaryWriter(folder, purge_step=decisions + 1)
    if resumed:  # a second, because the log of an older run may have none so far
        writer._get_file_writer().add_event(Event(session_log=SessionLog(status=SessionLog.START)), decisions + 1)
    return writer


def _hyperparameters(configuration: Configuration) -> dict[str, Any]:
    named = {
        "environment": _name(configuration.environment),
        "learner": configuration.learner,
        "seed": configuration.seed,
    }
    named |= {f"learner/{name}": value for name, value in configuration.settings.items()}
    named |= {f"game/{name}": value for name, value in configuration.parameters.items()}
    named |= {f"frozen/{role}": _name(spec) for role, spec in configuration.frozen.items()}
    return {name: value if isinstance(value, int | float | str) else str(value) for name, value in named.items()}


def _name(spec: str | None) -> str | None:
    """A user's file without its folder, which on a cluster's worker is a temporary one."""
    return Path(spec).name if spec and is_file_spec(spec) else spec
