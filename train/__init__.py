"""What the commands do, as functions for scripts."""

from typing import TYPE_CHECKING

from feedback_games.envs.lazy import lazy_exports

__all__ = [
    "Calibration",
    "CrossPlay",
    "Result",
    "Sweep",
    "Trial",
    "calibrate",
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
    from feedback_games.train.calibration import Calibration, calibrate
    from feedback_games.train.evaluation import evaluate
    from feedback_games.train.exporting import export
    from feedback_games.train.playing import play
    from feedback_games.train.reproduction import Trial, reproduce
    from feedback_games.train.results import Result
    from feedback_games.train.solving import solve
    from feedback_games.train.sweeping import Sweep, sweep
    from feedback_games.train.tournament import CrossPlay, crossplay
    from feedback_games.train.training import train
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "Result": "results",
            "Calibration": "calibration",
            "Sweep": "sweeping",
            "Trial": "reproduction",
            "CrossPlay": "tournament",
            "crossplay": "tournament",
            "evaluate": "evaluation",
            "export": "exporting",
            "play": "playing",
            "solve": "solving",
            "train": "training",
            "calibrate": "calibration",
            "sweep": "sweeping",
            "reproduce": "reproduction",
        },
    )
