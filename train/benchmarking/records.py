"""What is kept of one run, and the stored runs of our own learners. `studies/run_baselines.py` writes those."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from feedback_games.agents.files import read_json
from feedback_games.envs.core.errors import OverspentError, UnsuitedError
from feedback_games.train.benchmarking.result import CRASHED, FINISHED, HUNG, IDLE, NAN, OVERSPENT, UNSUITED, Line
from feedback_games.train.benchmarking.suite import VERSION, BenchmarkTask
from feedback_games.train.sweeps.jobs import Output
from feedback_games.train.sweeps.processes import TIMED_OUT

BASELINES = Path(__file__).with_name(f"baselines-v{VERSION}.json")
PLAYED_NOTHING = (
    "It played no decision. Play with self.play or arena.play, or have iterate return the decisions that it played "
    "elsewhere."
)


def record_of(task: BenchmarkTask, learner: str, seed: int, budget: int, output: Output) -> Line:
    named = {"task": task.name, "budget": budget, "learner": learner, "seed": seed}
    if (result := output.result) is None:
        return named | {"outcome": _failure(output.error or ""), "error": output.error}
    if not result["run"]["decisions"]:
        return named | {"outcome": IDLE, "decisions": 0, "error": PLAYED_NOTHING}
    catalogue, behaviour = task.catalogue, result["behaviour"]
    return named | {
        "outcome": FINISHED,
        **{key: result[key] for key in ("relative_gap", "status", "exact")},
        "welfare": task.welfare(result["payoffs"], behaviour),
        **{key: result["run"][key] for key in ("decisions", "seconds")},
        "shares": {name: behaviour[name] for name in catalogue.members[0]["shares"]} if catalogue else {},
        "curve": result["curve"],
    }


@cache
def baselines() -> list[Line]:
    stored: dict[str, Any] = read_json(BASELINES)
    return list(stored["runs"])


def _failure(error: str) -> str:
    """An error travels from a worker as text, which begins with its class. PyTorch words NaN in several ways."""
    known = {OverspentError.__name__: OVERSPENT, UnsuitedError.__name__: UNSUITED, TIMED_OUT: HUNG}
    return known.get(error.partition(":")[0], NAN if re.search(r"\bnan\b(?!\.py)", error, re.IGNORECASE) else CRASHED)
