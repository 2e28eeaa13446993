"""What the commands do, as functions for scripts."""

from typing import TYPE_CHECKING

from feedback_games.envs.core.lazy_imports import lazy_exports

__all__ = [
    "Calibration",
    "Comparison",
    "CrossPlay",
    "Result",
    "Sweep",
    "Trial",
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
    from feedback_games.train.calibrating import calibrate
    from feedback_games.train.calibration import Calibration
    from feedback_games.train.claims.trial import Trial
    from feedback_games.train.comparing import compare
    from feedback_games.train.comparison import Comparison
    from feedback_games.train.cross_playing import CrossPlay, crossplay
    from feedback_games.train.evaluating import evaluate
    from feedback_games.train.exporting import export
    from feedback_games.train.playing import play
    from feedback_games.train.reproducing import reproduce
    from feedback_games.train.results import Result
    from feedback_games.train.solving import solve
    from feedback_games.train.sweeping import Sweep, sweep
    from feedback_games.train.training import train
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "Result": "results",
            "Calibration": "calibration",
            "Comparison": "comparison",
            "compare": "comparing",
            "Sweep": "sweeping",
            "Trial": "claims.trial",
            "CrossPlay": "cross_playing",
            "crossplay": "cross_playing",
            "evaluate": "evaluating",
            "export": "exporting",
            "play": "playing",
            "solve": "solving",
            "train": "training",
            "calibrate": "calibrating",
            "sweep": "sweeping",
            "reproduce": "reproducing",
        },
    )
