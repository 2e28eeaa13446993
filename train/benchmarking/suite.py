"""The benchmark's tasks. Papers cite them, so a released version never changes: add the next one beside it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from feedback_games.train.sweeps.jobs import Job, Task

VERSION = 1
SEEDS = 5
QUICK_SEEDS, QUICK_DIVISOR = 2, 10  # a quick run has a tenth of each budget
TIERS = ("small", "medium", "large")
MILLION = 1_000_000


class BenchmarkTask(NamedTuple):
    name: str
    tier: str
    environment: str
    information_sets: int  # stated here so that a report needn't build the game; a test counts them
    decisions: int
    tests: str  # what makes it hard
    parameters: Mapping[str, Any] = {}

    def job(self, learner: str, seed: int, decisions: int, settings: Mapping[str, Any]) -> Job:
        given = (self.environment, Task.BENCHMARK, seed, dict(self.parameters), dict(settings))
        return Job(*given, learner=learner, decisions=decisions).with_attachments()


TASKS = (
    BenchmarkTask("classic", "small", "ebay_classic-v0", 176, 2 * MILLION, "Waiting, and fear of an answer."),
    BenchmarkTask("deadline", "small", "ebay_deadline-v0", 144, 2 * MILLION, "Timing, with a safe last minute."),
    BenchmarkTask(
        "blind_withdrawal", "small", "ebay_blind_withdrawal-v0", 576, MILLION, "A choice of honesty or threats."
    ),
    BenchmarkTask("confess", "small", "confess-v0", 126, MILLION, "Trust in an endless game."),
    BenchmarkTask(
        "rebate", "medium", "rebate-v0", 280, 5 * MILLION, "Signalling, with many equilibria close together."
    ),
    BenchmarkTask("detailed", "medium", "ebay_detailed-v0", 5440, 5 * MILLION, "Many situations that are rarely met."),
    BenchmarkTask(
        "recall", "medium", "recall-v0", 1280, 5 * MILLION, "Memory: each thing is shown once.", {"periods": 4}
    ),
    BenchmarkTask("career", "medium", "career-v0", 1095, 5 * MILLION, "Credit for a reputation, over many rounds."),
    BenchmarkTask(
        "long_career", "large", "career-v0", 104_463, 5 * MILLION, "Generalising over long records.", {"memory": 52}
    ),
    BenchmarkTask(
        "marketplace",
        "large",
        "marketplace-v0",
        117_146,
        5 * MILLION,
        "An open challenge: many traders.",
        {"seller_memory": 7},
    ),
)
