"""Show what logs hold, without a fit."""

import hashlib
import json
from pathlib import Path

from feedback_games.train.calibration.checking.figures import Timing, timing_figure
from feedback_games.train.calibration.checking.result import LogCheck
from feedback_games.train.calibration.data import Data, Part
from feedback_games.train.calibration.logs.summary import SIGNS, by_side, lags
from feedback_games.train.figures.style import save


def checked(data: Data, picture: str | Path | None) -> LogCheck:
    logs = data.counted()[1]
    if picture is None:  # named by what it shows, so that it replaces only itself
        picture = Path("runs", f"timing-{hashlib.sha256(json.dumps(logs).encode()).hexdigest()[:6]}.png")
    warnings = data.warnings + data.contradictions()
    save(timing_figure([_timing(part) for part in data.parts], warnings), Path(picture))
    return LogCheck(logs[0], logs, str(picture), warnings)


def _timing(part: Part) -> Timing:
    trades = part.arm.trades
    delays = {side: own["days"].to_numpy() for side, own in by_side(trades).items()} if "traded" in trades else {}
    return Timing(part.name, delays, {sign: lags(trades, value).to_numpy() for sign, value in SIGNS.items()})
