"""A sweep's own TensorBoard log, copied from its runs': short names, sections by game, and the solver's lines once."""

import shutil
import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

from feedback_games.agents.files import DamagedError, read_json, write_json, write_whole
from feedback_games.train.runs.charts import GAP
from feedback_games.train.sweeps.jobs import TRAIN, Job, Output
from feedback_games.train.sweeps.records import folder_name, short_name
from feedback_games.train.sweeps.result import BOARD

NAMES, EVENTS = "names.json", "events.out.tfevents"
LINES = ("solver", "equilibria_low", "equilibria_high")


class Place(NamedTuple):
    run: str  # its entry in TensorBoard's list
    game: str  # what its sections' titles begin with; empty in a sweep of one game


class Board:
    """It is all derived from the runs, so it is made afresh if an edit of the sweep has changed any name."""

    def __init__(self, folder: Path, jobs: Sequence[Job]) -> None:
        self._sweep, self._folder = folder, folder / BOARD
        self._jobs = [job for job in jobs if job.task == TRAIN]
        self._places = _places(self._jobs)
        if not self._jobs:
            return
        names = {key: list(place) for key, place in self._places.items()}
        if any(names.get(key) != place for key, place in self._earlier_names().items()):
            shutil.rmtree(self._folder)
        write_json(self._folder / NAMES, {"runs": names})

    def add(self, job: Job, output: Output) -> None:
        """Copy a finished run's curves and its last pictures, in place of those of an earlier run of the job."""
        if job.key not in self._places:
            return
        file = self._folder / self._places[job.key].run / f"{EVENTS}.{Path(output.folder).name}"
        for other in set(file.parent.glob(f"{EVENTS}*")) - {file}:
            other.unlink()
        if output.result and not file.exists():
            self._copy(job, output, "learned", file)

    def complete(self, outputs: Mapping[str, Output]) -> None:
        """Each game's flat lines come from its longest run, so that they span the chart."""
        lengths = {job.key: result["run"]["decisions"] for job in self._jobs if (result := outputs[job.key].result)}
        finished = sorted((job for job in self._jobs if job.key in lengths), key=lambda job: lengths[job.key])
        for job in finished:
            self.add(job, outputs[job.key])
        for name in LINES:
            shutil.rmtree(self._folder / name, ignore_errors=True)
            for job in {self._places[job.key].game: job for job in finished}.values():
                self._copy(job, outputs[job.key], name, self._folder / name / f"{EVENTS}.{job.key}")

    def _earlier_names(self) -> dict[str, list[str]]:
        with suppress(FileNotFoundError, DamagedError, KeyError):
            return dict(read_json(self._folder / NAMES)["runs"])
        return {}

    def _copy(self, job: Job, output: Output, name: str, file: Path) -> None:
        events = [e for e in _events(self._sweep / output.folder / "tensorboard" / name) if e.HasField("summary")]
        if not events:
            return
        content, last = BytesIO(), events[-1].step
        kept = (e for e in events if e.step == last or not any(v.HasField("image") for v in e.summary.value))
        for event in (Event(file_version="brain.Event:2"), *_in_sections(kept, self._places[job.key].game)):
            RecordWriter(content).write(event.SerializeToString())
        write_whole(file, content.getvalue())


def _in_sections(events: Iterable[Event], game: str) -> Iterator[Event]:
    """TensorBoard takes all before a tag's first slash as the section."""
    for event in events:
        for value in list(event.summary.value) if game else ():
            if value.tag == GAP:  # the one figure that compares across games, so it also keeps a chart of all runs
                event.summary.value.append(value)
            if not value.tag.startswith("_hparams_"):
                value.tag = f"{game.replace('/', '_')}: {value.tag}"
        yield event


def _events(folder: Path) -> Iterator[Event]:
    """A record is its length, a checksum, the event and another checksum. TensorBoard's reader checks slowly."""
    for file in sorted(folder.glob(f"{EVENTS}*")):
        content, start = file.read_bytes(), 0
        while start + 12 <= len(content):
            end = start + 12 + struct.unpack_from("<Q", content, start)[0]
            if end <= len(content):
                yield Event.FromString(content[start + 12 : end])
            start = end + 4


def _places(jobs: Sequence[Job]) -> dict[str, Place]:
    """Names hold only what differs between the jobs. Noise counts to the game, since it changes the equilibrium."""
    parts = (job.label_parts for job in jobs)
    choices = [{"environment": game, **chosen, "learner": learner} for game, chosen, learner in parts]
    keys = {key for found in choices for key in found}
    varying = {key for key in keys if len({repr(found.get(key)) for found in choices}) > 1}
    places, taken = {}, Counter[str]()
    for job, found in zip(jobs, choices, strict=True):
        shown = {
            k: str(x) if k in ("environment", "protocol") else f"{k}={x}" for k, x in found.items() if k in varying
        }
        of_learner = {*job.settings, "decisions", "learner"} - {"noise"}
        game = ",".join(text for key, text in shown.items() if key not in of_learner)
        learner = ",".join(
            [found["learner"], *(shown[k] for k in (*job.settings, "decisions") if k in shown and k in of_learner)]
        )
        run = "/".join(short_name(folder_name(part)) for part in (learner, f"seed{job.seed}", game) if part)
        taken[run] += 1
        places[job.key] = Place(run if taken[run] == 1 else f"{run}~{taken[run]}", game)
    return places
