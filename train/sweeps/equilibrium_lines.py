"""The solver's flat lines in a sweep's TensorBoard log: drawn once for each game, and not beside every run."""

import shutil
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from feedback_games.agents.files import read_json
from feedback_games.train.runs.folder import FLAT_LINES
from feedback_games.train.sweeps.dispatch import run_folder
from feedback_games.train.sweeps.jobs import Job, Output

FOLDER = "equilibria"


def draw_equilibria(folder: Path, jobs: Sequence[Job], outputs: Mapping[str, Output]) -> None:
    """All games share these few runs, since each has its own tags. A line spans the game's longest run."""
    lines: dict[str, dict[str, tuple[int, float]]] = defaultdict(dict)
    for job in jobs:
        result, file = outputs[job.key].result, run_folder(folder, job) / FLAT_LINES
        for name, values in read_json(file)["lines"].items() if result and file.is_file() else ():
            for tag, value in values.items():
                point = (result["run"]["decisions"] if result else 0, value)
                lines[name][tag] = max(lines[name].get(tag, point), point)
    if lines:
        from feedback_games.train.runs.tensorboard_log import write_flat_lines  # it needs PyTorch

        for name, ends in lines.items():
            shutil.rmtree(folder / FOLDER / name, ignore_errors=True)  # what the last call drew
            write_flat_lines(folder / FOLDER / name, ends)
