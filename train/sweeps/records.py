"""The folder of a command that has jobs: whose it is, and the records and runs that it keeps."""

import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, count
from pathlib import Path

from feedback_games.agents.files import DamagedError, read_json, write_json, write_whole, writing
from feedback_games.envs.core.errors import InputError
from feedback_games.train.runs.folder import LOCK, locked
from feedback_games.train.runs.migration import todays_record
from feedback_games.train.scoring.fingerprints import code_digest
from feedback_games.train.sweeps.jobs import Job, Output

MAX_NAME = 64  # so that the files of a run stay within Windows' 260 characters
RECORDS = "records"
# The file by which each command marks its folder. A folder with records and no mark is that of `reproduce`.
MARKS = {"sweep": "sweep.json", "compare": "data.json", "benchmark": "benchmark.json"}
MARKS |= {"design": "design.json", "compare --game career": "careers.json"}


@contextmanager
def workplace(command: str, folder: Path) -> Iterator[None]:
    """Lock a folder. It belongs to the command that first worked in it, since they name their tables alike."""
    unmarked = "reproduce" if any(folder.glob(f"{RECORDS}/*")) else command
    owner = next((name for name, mark in MARKS.items() if (folder / mark).is_file()), unmarked)
    used = folder.is_file() or any(path.name != LOCK for path in folder.glob("*"))
    if owner != command or (used and not (folder / RECORDS).is_dir()):
        held = "other work" if owner == command else f"the work of {owner}"
        raise InputError(f"{folder} holds {held}, and is never overwritten. Choose another folder with --out.")
    with locked(folder):
        (folder / RECORDS).mkdir(exist_ok=True)
        yield


def run_folder(folder: Path, job: Job) -> Path:
    """The seeds of one setting lie together."""
    deepest = max([job.path_parts, *(len(Path(name).parts) for name in job.attachments)])
    labels = [replace(job, path_parts=parts).label for parts in (*range(1, deepest + 1), job.path_parts)]
    labels = list(map(folder_name, labels))
    # A run stays where it is, though an earlier release or another grid named its setting otherwise.
    places = [folder / "runs" / name / job.short_name for name in (labels[0][:150], *map(short_name, labels))]
    return next(filter(os.path.isdir, places), places[-1])


def folder_name(label: str) -> str:
    return "".join(c if c.isalnum() or c in "=,._-" else "_" for c in label)


def short_name(name: str) -> str:
    """A folder's name within `MAX_NAME`, which keeps both ends of a longer one and differs from any other."""
    if len(name.encode()) <= MAX_NAME:
        return name
    start, end = (part.decode(errors="ignore") for part in (name.encode()[:44], name.encode()[-12:]))
    return f"{start}~{hashlib.sha256(name.encode()).hexdigest()[:6]}~{end}"


def on_record(folder: Path, jobs: Mapping[str, Job]) -> dict[str, Output]:
    """Another version's runs count only where they fill a setting, so that no mean is over two versions."""
    found = {key: output for key, job in jobs.items() if (output := _recorded(folder, job))}
    renewed = {job.setting for key, job in jobs.items() if key not in found or not found[key].outdated}
    return {key: output for key, output in found.items() if not (output.outdated and jobs[key].setting in renewed)}


def _recorded(folder: Path, job: Job) -> Output | None:
    """None if there is no record that can be read."""
    with suppress(FileNotFoundError, DamagedError, KeyError, TypeError, AttributeError):
        stored = read_json(folder / RECORDS / f"{job.key}.json")
        if record := todays_record(stored, folder, lambda: run_folder(folder, job)):
            outdated = record.get("code") != code_digest()
            return Output(record["result"], outdated=outdated, inputs=record["inputs"], folder=record["folder"])
    return None


def keep(folder: Path, job: Job, output: Output) -> Output:
    """An earlier run of the job stays where it is, and so does a copy of its record. The new record goes last."""
    if output.files:
        partial, place = folder / RECORDS / f".{job.key}", _unused(run_folder(folder, job))
        shutil.rmtree(partial, ignore_errors=True)  # what a kill left
        for name, content in output.files.items():
            write_whole(partial / name, content)
        with writing(place):
            place.parent.mkdir(parents=True, exist_ok=True)
            partial.rename(place)
        output = output._replace(files={}, folder=place.relative_to(folder).as_posix())
    set_aside(file := folder / RECORDS / f"{job.key}.json", folder)
    kept = {"result": output.result, "inputs": output.inputs, "folder": output.folder}
    write_json(file, {"job": job.label, "seed": job.seed, "code": code_digest(), **kept})
    return output


def set_aside(file: Path, folder: Path) -> None:
    """Keep a copy of a file that is about to be written again."""
    if file.exists():
        write_whole(_unused(folder / RECORDS / "earlier" / file.name), file.read_bytes())


def _unused(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(place for place in chain([path], numbered) if not place.exists())
