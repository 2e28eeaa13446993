"""A fit as `calibrate --save` writes it. Users edit these files, so reading checks all that is used."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from feedback_games.envs.core.errors import InputError
from feedback_games.envs.rating.motives import BY_SELLER, MotiveParameters
from feedback_games.envs.rating.protocol import ProtocolParameters

FIT_FORMAT = 2  # in format 1, motives had no habits and no number of periods
FIT_NOISE = 0.05
REJECTED = "The model does not fit the data, so don't rely on the fitted motives or on any figure that rests on them."
BY_CHANCE = (
    "In the likeliest modes, the complaints that are made come from the traders' noise, and would vanish with less "
    "of it. So the data say little about why buyers complain. Rely on the intervals, and on no single mode."
)
EDITED = (
    "The fit has been edited, and its copies of {} differ. Only each mode's `motives` count, and `compare` uses the "
    "`draws` in their place unless you name a mode, as in fit.json:1."
)
# Every fit has these, fitted or held fixed. A share for both roles stands for the two by role.
FITTED_MOTIVES = (
    *("buyer_gain", "seller_gain", "buyer_loss", "seller_loss", "cost", "busy_cost", "delay", "voice", "lie"),
    *("reciprocity", "unfairness", "reluctance", "buyer_satisfied", "seller_satisfied", "botched"),
    *("buyer_reciprocators", "seller_reciprocators", "buyer_busy", "seller_busy"),
)
SHARED = ("busy", "reciprocators", *BY_SELLER)


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class PosteriorMode(_Part):
    motives: dict[str, Any]
    parameters: dict[str, Any] = {}  # a copy of the fitted ones, for reading
    behaviour: dict[str, float | None] = {}
    fearless: float | None = None
    strategic: bool = True


class Draw(_Part):
    story: int = Field(ge=1)  # its mode's number
    weight: float = Field(gt=0)
    motives: dict[str, Any]


class ObservedCell(_Part):
    data: str
    cell: str
    observed: float
    fitted: float


class Measured(_Part):
    data: str
    rules: str
    held_out: bool
    shares: dict[str, float | None]
    rewards: list[float] | None = None  # the buyer's and the seller's; releases before 0.4 didn't store them


class SavedFit(_Part):
    format: int
    fits: list[PosteriorMode] = Field(min_length=1)
    parameters: dict[str, dict[str, Any]] = {}  # intervals, whose `best` is another copy of the first mode's
    draws: list[Draw] = []
    rules: str | None = None
    noise: float = Field(gt=0)
    fits_the_data: bool
    satisfaction_given: bool = False
    warnings: list[str] = []
    logs: list[Any] = []
    # For the report of `compare`.
    cells: list[ObservedCell] = []
    measured: list[Measured] = []
    backtest: dict[str, dict[str, float | None]] = {}

    def all_warnings(self) -> list[str]:
        """A fit of release 0.2 has only `fits_the_data`."""
        return list(dict.fromkeys([REJECTED] * (not self.fits_the_data) + self.warnings + self._edits()))

    def _edits(self) -> list[str]:
        """An edit to the wrong copy of a motive would otherwise change nothing, in silence."""
        copies = [(mode.motives, mode.parameters) for mode in self.fits]
        copies.append((self.fits[0].motives, {name: span.get("best") for name, span in self.parameters.items()}))
        names = {name for used, copy in copies for name in copy if name in used and copy[name] != used[name]}
        return [EDITED.format(", ".join(sorted(names)))] if names else []


def read_fit(path: Path) -> SavedFit:
    content = _content(path)
    try:
        fit = SavedFit.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        problem = f"it has no {place}" if first["type"] == "missing" else f"{place}: {first['msg']}"
        raise InputError(f"{path} is no whole fit ({problem}). Restore that, or calibrate again.") from None
    # `compare` knows this warning by its words, which were others up to release 0.3.
    fit.warnings = [BY_CHANCE if text.startswith("In the likeliest stories") else text for text in fit.warnings]
    for number, mode in enumerate(fit.fits, start=1):
        _check_motives(mode.motives, f"Mode {number} of {path}")
    for number, draw in enumerate(fit.draws, start=1):
        _check_motives(draw.motives, f"Draw {number} of {path}")
        if draw.story > len(fit.fits):
            raise InputError(f"Draw {number} of {path} belongs to mode {draw.story}, which is gone. Remove the draw.")
    return fit


def _content(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Name one that `calibrate --save` wrote.")
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is no saved fit, since it isn't valid JSON: {error}. Correct that place.") from None
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FIT_FORMAT:
        raise InputError(f"{path} has format {version}, which this release can't read. Upgrade feedback-games.")
    if version is None or "fits" not in content:
        raise InputError(f"{path} is no saved fit. Name a file that `calibrate --save` wrote.")
    return dict(content)


def _check_motives(motives: dict[str, Any], place: str) -> None:
    try:
        MotiveParameters.parse({name: value for name, value in motives.items() if name != "periods"}, "motive")
        ProtocolParameters.parse({name: value for name, value in motives.items() if name == "periods"})
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    for name in FITTED_MOTIVES:
        if motives.get(name) is None and motives.get(for_both_roles(name) or name) is None:
            raise InputError(f"{place} has no {name}. Give it a value, or calibrate again.")


def for_both_roles(name: str) -> str | None:
    """The share that one such as `buyer_busy` replaces for its role."""
    shared = name.partition("_")[2]
    return shared if shared in SHARED else None
