"""A sweep's own TensorBoard log, copied from its runs': short names, sections by game, and the solver's lines once."""

import shutil
import struct
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from feedback_games.agents.files import write_whole
from feedback_games.train.runs.folder import GAP
from feedback_games.train.scoring.across_seeds import grouped, spread
from feedback_games.train.sweeps.jobs import LEARNER_PART, Job, Output
from feedback_games.train.sweeps.records import folder_name, short_name
from feedback_games.train.sweeps.tasks import TRAIN

BOARD, EVENTS = "tensorboard", "events.out.tfevents"
MAX_APART = 10  # a setting with more seeds is shown as their median and spread
LINES = ("solver", "equilibria_low", "equilibria_high")


class Place(NamedTuple):
    run: str  # its entry in TensorBoard's list
    game: str  # what its sections' titles begin with; empty in a sweep of one game


class Board:
    """It is all derived from the runs, so a copy goes if an edit of the sweep has taken away its name."""

    def __init__(self, folder: Path, jobs: Sequence[Job]) -> None:
        self._sweep, self._folder = folder, folder / BOARD
        self._jobs = [job for job in jobs if job.task == TRAIN]
        self._places, settings = _places(self._jobs), grouped(self._jobs, lambda job: job.setting).values()
        self._groups = [seeds for seeds in settings if len(seeds) > MAX_APART]
        self._apart = {job.key for seeds in settings if len(seeds) <= MAX_APART for job in seeds}
        entries = {self._folder / self._places[key].run for key in self._apart}
        for file in [file for file in self._folder.glob(f"*/*/**/{EVENTS}*") if file.parent not in entries]:
            file.unlink()

    def add(self, job: Job, output: Output) -> None:
        """Copy a finished run's curves and its last pictures, in place of those of an earlier run of the job."""
        if job.key not in self._apart:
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
        for seeds in self._groups:
            self._add_spread(seeds[0], [outputs[job.key] for job in seeds if job.key in lengths])
        for name in LINES:
            shutil.rmtree(self._folder / name, ignore_errors=True)
            for job in {self._places[job.key].game: job for job in finished}.values():
                self._copy(job, outputs[job.key], name, self._folder / name / f"{EVENTS}.{job.key}")

    def _add_spread(self, job: Job, outputs: Sequence[Output]) -> None:
        """Every seed's curves have the same number of points."""
        curves, runs = [], defaultdict[str, list[Event]](list)
        for output in outputs:
            curves.append([e for e in self._logged(output, "learned") if e.summary.value[0].HasField("simple_value")])
        for points in zip(*curves, strict=False):
            for name, values in spread([{v.tag: v.simple_value for v in e.summary.value} for e in points]).items():
                summary = Summary(value=[Summary.Value(tag=tag, simple_value=x) for tag, x in values.items()])
                runs[name].append(Event(step=points[0].step, wall_time=points[0].wall_time, summary=summary))
        for name, events in runs.items():
            run = self._places[job.key].run.replace(f"/seed{job.seed}", f"/{name}", 1)
            self._write(job, events, self._folder / run / EVENTS)

    def _logged(self, output: Output, name: str) -> list[Event]:
        return [e for e in _events(self._sweep / output.folder / "tensorboard" / name) if e.summary.value]

    def _copy(self, job: Job, output: Output, name: str, file: Path) -> None:
        if events := self._logged(output, name):
            kept = (e for e in events if e.step == events[-1].step or not e.summary.value[0].HasField("image"))
            self._write(job, kept, file)

    def _write(self, job: Job, events: Iterable[Event], file: Path) -> None:
        content = BytesIO()
        for event in (Event(file_version="brain.Event:2"), *_in_sections(events, self._places[job.key].game)):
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
