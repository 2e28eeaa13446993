"""What `train` takes for one seed and for many, from the command line to its report. Run it on an idle machine.

With --device cuda it takes every figure for a GPU, with the race of `tensors.py` if JAX is installed.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from feedback_games.train.reporting.tables import table

CASES = {
    "cpu": [
        "ebay_classic",
        "ebay_classic --learner ppo",
        "ebay_classic --learner ppo --seeds 16",
        "career --learner ppo",
        "career --learner ppo --seeds 16",
        "career --learner ppo --set memory=52 --seeds 2",
    ],
    "cuda": [
        "career --learner ppo --seeds 1024",
        "career --learner ppo --seeds 16",
        "career --learner ppo --set memory=52 --seeds 16",
    ],
}


def measured(case, device):
    with TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("feedback-games"), "train", *case.split(), "--device", device]
        started = time.perf_counter()
        child = subprocess.Popen([*command, "--json"], cwd=folder, stdout=subprocess.PIPE)
        found, usage = json.load(child.stdout), os.wait4(child.pid, 0)[2]
        seconds = time.perf_counter() - started
    runs = found.get("runs") or [found | found["run"]]
    figures = seconds, sum(run["seconds"] for run in runs), seconds / len(runs)
    gap = median(run["relative_gap"] for run in runs)
    line = [f"`{case}`", *(f"{x:.1f}" for x in figures), f"{gap:.1%}", f"{usage.ru_maxrss / 1024:,.0f}"]
    print(*line, file=sys.stderr)  # so that a run that is cut short leaves its figures
    return line


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", choices=CASES)
    device = parser.parse_args().device
    measured("career --learner ppo --decisions 1e4", device)  # lets Numba compile
    lines = [measured(case, device) for case in CASES[device]]
    print(table(lines, ["`train`", "seconds", "of them learning", "seconds a seed", "median gap", "MB"], "pipe"))
    if device == "cuda" and find_spec("pgx"):
        race = Path(__file__).with_name("tensors.py")
        subprocess.run([sys.executable, race, "--device", device, "--games", "1048576", "--seeds", "256"], check=True)
