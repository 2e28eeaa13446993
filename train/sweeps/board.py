"""A sweep's own TensorBoard log, copied from its runs': short names, sections by game, and the solver's lines once."""

import shutil
import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

from feedback_games.agents.files import write_whole
from feedback_games.train.runs.folder import GAP
from feedback_games.train.sweeps.jobs import LEARNER_PART, TRAIN, Job, Output
from feedback_games.train.sweeps.records import folder_name, short_name

BOARD, EVENTS = "tensorboard", "events.out.tfevents"
LINES = ("solver", "equilibria_low", "equilibria_high")


class Place(NamedTuple):
    run: str  # its entry in TensorBoard's list
    game: str  # what its sections' titles begin with; empty in a sweep of one game


class Board:
    """It is all derived from the runs, so a copy goes if an edit of the sweep has taken away its name."""

    def __init__(self, folder: Path, jobs: Sequence[Job]) -> None:
        self._sweep, self._folder = folder, folder / BOARD
        self._jobs = [job for job in jobs if job.task == TRAIN]
        self._places = _places(self._jobs)
        entries = {self._folder / place.run for place in self._places.values()}
        for file in [file for file in self._folder.glob(f"*/seed*/**/{EVENTS}*") if file.parent not in entries]:
            file.unlink()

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
    labels = [job.label_parts for job in jobs]
    keys = {key for parts in labels for key in parts}
    varying = {key for key in keys if len({parts.get(key) for parts in labels}) > 1}
    places, taken = {}, Counter[str]()
    for job, parts in zip(jobs, labels, strict=True):
        shown = {key: text for key, text in parts.items() if key in varying}
        of_learner = [key for key in (*job.settings, "decisions") if key in shown and key != "noise"]
        learner = ",".join([parts[LEARNER_PART], *(shown[key] for key in of_learner)])
        of_game = [key for key in shown if key not in (LEARNER_PART, *of_learner)]
        game = ",".join(shown[key].removeprefix("protocol=") for key in of_game)
        run = "/".join(short_name(folder_name(part)) for part in (learner, f"seed{job.seed}", game) if part)
        taken[run] += 1
        places[job.key] = Place(run if taken[run] == 1 else f"{run}~{taken[run]}", game)
    return places
