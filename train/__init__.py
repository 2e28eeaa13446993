"""What the commands do, as functions for scripts."""

from typing import TYPE_CHECKING

from feedback_games.envs.core.lazy_imports import lazy_exports
from feedback_games.train import reporting  # noqa: F401  # so that every result prints as its report

__all__ = [
    "Benchmark",
    "Calibration",
    "Comparison",
    "CrossPlay",
    "LogCheck",
    "Result",
    "Sweep",
    "Trial",
    "benchmark",
    "calibrate",
    "compare",
    "crossplay",
    "evaluate",
    "export",
    "play",
    "reproduce",
    "solve",
    "sweep",
    "train",
]

if TYPE_CHECKING:
    from feedback_games.train.benchmarking.benchmark import benchmark
    from feedback_games.train.benchmarking.result import Benchmark
    from feedback_games.train.calibration.calibrate import calibrate
    from feedback_games.train.calibration.checking.result import LogCheck
    from feedback_games.train.calibration.comparison.compare import compare
    from feedback_games.train.calibration.comparison.result import Comparison
    from feedback_games.train.calibration.result import Calibration
    from feedback_games.train.claims.reproduce import reproduce
    from feedback_games.train.claims.result import Trial
    from feedback_games.train.commands.crossplay import crossplay
    from feedback_games.train.commands.evaluate import evaluate
    from feedback_games.train.commands.export import export
    from feedback_games.train.commands.play import play
    from feedback_games.train.commands.solve import solve
    from feedback_games.train.commands.train import train
    from feedback_games.train.results.crossplay import CrossPlay
    from feedback_games.train.results.result import Result
    from feedback_games.train.sweeps.result import Sweep
    from feedback_games.train.sweeps.sweep import sweep
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "Benchmark": "benchmarking.result",
            "benchmark": "benchmarking.benchmark",
            "LogCheck": "calibration.checking.result",
            "Result": "results.result",
            "Calibration": "calibration.result",
            "Comparison": "calibration.comparison.result",
            "compare": "calibration.comparison.compare",
            "Sweep": "sweeps.result",
            "Trial": "claims.result",
            "CrossPlay": "results.crossplay",
            "crossplay": "commands.crossplay",
            "evaluate": "commands.evaluate",
            "export": "commands.export",
            "play": "commands.play",
            "solve": "commands.solve",
            "train": "commands.train",
            "calibrate": "calibration.calibrate",
            "sweep": "sweeps.sweep",
            "reproduce": "claims.reproduce",
        },
    )
