"""The benchmark's tasks. Papers cite them, so a changed task makes a new version."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from feedback_games.envs.core.rules import Behaviour
from feedback_games.train.scoring.catalogue import Catalogue, default_catalogue
from feedback_games.train.sweeps.jobs import Job, Task

VERSION = 2
SEEDS = 5
QUICK_SEEDS, QUICK_DIVISOR = 2, 10  # a quick run has a tenth of each budget
TIERS = ("small", "medium", "large")
MILLION = 1_000_000
WITH_CURVE = Task("benchmark", "feedback_games.train.benchmarking.records:with_curve")
# The statistics that add up to welfare, in the games whose payoffs don't.
WELFARE = {"rebate-v1": ("buyer_surplus", "revenue"), "career-v0": ("welfare",), "marketplace-v0": ("welfare",)}
FINISHED = "finished"  # the outcome of a run that has a score
Line = dict[str, Any]


class BenchmarkTask(NamedTuple):
    name: str
    tier: str
    environment: str
    information_sets: int  # stated here so that a report needn't build the game; a test counts them
    decisions: int
    tests: str  # what makes it hard
    parameters: Mapping[str, Any] = {}

    @property
    def catalogue(self) -> Catalogue | None:
        return None if self.parameters else default_catalogue(self.environment.rpartition("-v")[0])

    def welfare(self, payoffs: Mapping[str, float], behaviour: Behaviour) -> float:
        names = WELFARE.get(self.environment)
        return sum(behaviour[name] or 0.0 for name in names) if names else sum(payoffs.values())

    def job(self, learner: str, seed: int, decisions: int, settings: Mapping[str, Any]) -> Job:
        given = (self.environment, WITH_CURVE, seed, dict(self.parameters), dict(settings))
        return Job(*given, learner=learner, decisions=decisions).with_attachments()


TASKS = (
    BenchmarkTask("classic", "small", "ebay_classic-v0", 176, 2 * MILLION, "Waiting, for fear of an answer."),
    BenchmarkTask("deadline", "small", "ebay_deadline-v0", 144, 2 * MILLION, "Timing, with a safe last minute."),
    BenchmarkTask("blind_withdrawal", "small", "ebay_blind_withdrawal-v0", 576, MILLION, "Honesty or threats."),
    BenchmarkTask("confess", "small", "confess-v0", 126, MILLION, "Trust, in an endless game."),
    BenchmarkTask("rebate", "medium", "rebate-v1", 280, 5 * MILLION, "Signalling to a row of buyers."),
    BenchmarkTask("detailed", "medium", "ebay_detailed-v0", 5440, 5 * MILLION, "Many rare situations."),
    BenchmarkTask("recall", "medium", "recall-v0", 1280, 5 * MILLION, "Memory.", {"periods": 4}),
    BenchmarkTask("career", "medium", "career-v0", 1095, 5 * MILLION, "Rewards that come late."),
    BenchmarkTask("long_career", "large", "career-v0", 104_463, 5 * MILLION, "Generalising.", {"memory": 52}),
    BenchmarkTask(
        "marketplace", "large", "marketplace-v0", 117_146, 5 * MILLION, "An open challenge.", {"seller_memory": 7}
    ),
)
