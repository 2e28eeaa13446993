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
    from feedback_games.train.calibration.calibrate import calibrate
    from feedback_games.train.claims.reproduce import reproduce
    from feedback_games.train.commands.crossplay import crossplay
    from feedback_games.train.commands.evaluate import evaluate
    from feedback_games.train.commands.export import export
    from feedback_games.train.commands.play import play
    from feedback_games.train.commands.solve import solve
    from feedback_games.train.commands.train import train
    from feedback_games.train.comparison.compare import compare
    from feedback_games.train.results.benchmark import Benchmark
    from feedback_games.train.results.calibration import Calibration
    from feedback_games.train.results.comparison import Comparison
    from feedback_games.train.results.crossplay import CrossPlay
    from feedback_games.train.results.log_check import LogCheck
    from feedback_games.train.results.reproduction import Trial
    from feedback_games.train.results.result import Result
    from feedback_games.train.results.sweep import Sweep
    from feedback_games.train.sweeps.sweep import sweep
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "Benchmark": "results.benchmark",
            "benchmark": "benchmarking.benchmark",
            "LogCheck": "results.log_check",
            "Result": "results.result",
            "Calibration": "results.calibration",
            "Comparison": "results.comparison",
            "compare": "comparison.compare",
            "Sweep": "results.sweep",
            "Trial": "results.reproduction",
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
