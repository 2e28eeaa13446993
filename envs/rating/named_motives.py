"""Sets of motives: those that have a name, and those in a saved fit."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feedback_games.envs.core.errors import InputError, unknown

FITTED = "fitted"  # stands for a saved fit once its values are read, so that a run needs the file no longer
FIT_FORMAT = 1
FIT_NOISE = 0.05

# An exact equilibrium of these gives the table of 1999, without its order. Its 99% of busy buyers are not credible.
EBAY_1999 = {
    "buyer_gain": 0.698754,
    "seller_gain": 0.885481,
    "buyer_loss": 2.35208,
    "seller_loss": 0.34049,
    "cost": 0.0744201,
    "busy_cost": 0.616226,
    "delay": 0.024948,
    "voice": 0.503576,
    "lie": 0.0931197,
    "reciprocity": 0.167558,
    "buyer_satisfied": 0.512729,
    "seller_satisfied": 0.970446,
    "botched": 0.0272459,
    "buyer_reciprocators": 0.131018,
    "seller_reciprocators": 0.700543,
    "buyer_busy": 0.99349,
    "seller_busy": 0.613895,
}

# The two stories that `feedback-games calibrate` finds. They give the data of 1999 when played with FIT_NOISE.
RELUCTANCE = {
    "buyer_gain": 0.63804,
    "seller_gain": 0.49934,
    "buyer_loss": 0.22646,
    "seller_loss": 0.53723,
    "cost": 0.059661,
    "busy_cost": 0.56224,
    "delay": 0.04253,
    "voice": 0.36286,
    "lie": 0.25953,
    "reciprocity": 0.50125,
    "unfairness": 0.0,
    "reluctance": 0.37806,
    "buyer_satisfied": 0.80665,
    "seller_satisfied": 0.86836,
    "botched": 0.11474,
    "buyer_reciprocators": 0.27698,
    "seller_reciprocators": 0.55041,
    "buyer_busy": 0.84247,
    "seller_busy": 0.4827,
}
FEAR = {
    "buyer_gain": 1.2581,
    "seller_gain": 1.0853,
    "buyer_loss": 0.46538,
    "seller_loss": 2.3752,
    "cost": 0.034516,
    "busy_cost": 1.0236,
    "delay": 0.13524,
    "voice": 0.29105,
    "lie": 0.055194,
    "reciprocity": 0.9256,
    "unfairness": 0.77933,
    "reluctance": 0.0,
    "buyer_satisfied": 0.82126,
    "seller_satisfied": 0.84891,
    "botched": 0.040251,
    "buyer_reciprocators": 0.67229,
    "seller_reciprocators": 0.77559,
    "buyer_busy": 0.55745,
    "seller_busy": 0.49121,
}

STORIES_1999 = {"ebay_1999_reluctance": RELUCTANCE, "ebay_1999_fear": FEAR}
MOTIVES: dict[str, dict[str, float]] = {"default": {}, "ebay_1999": EBAY_1999, **STORIES_1999}


def fit_file(spec: str) -> tuple[Path, int] | None:
    """The file and the story that `fit.json` or `fit.json:2` names."""
    found = re.fullmatch(r"(.*\.json)(?::(\d+))?", spec)
    return (Path(found[1]), int(found[2] or 1)) if found else None


def with_motives(given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, with those that are left out taken from their `motives`."""
    name = str(given.get("motives", "default"))
    if saved := fit_file(name):
        stories = read_fit(saved[0])["fits"]
        if not 1 <= saved[1] <= len(stories):
            raise InputError(f"{saved[0]} has no story {saved[1]}. Choose from 1 to {len(stories)}.")
        values, given = stories[saved[1] - 1]["motives"], {**given, "motives": FITTED}
    elif name in MOTIVES or name == FITTED:
        values = MOTIVES.get(name, {})
    else:
        raise InputError(f"{unknown('motives', name, MOTIVES)} A .json that calibrate saved works too.")
    # A share given for both roles also overrides the set's shares by role.
    both = {"busy", "reciprocators"} & given.keys()
    return {key: value for key, value in values.items() if key.partition("_")[2] not in both} | dict(given)


def read_fit(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Name one that `calibrate --save` wrote.")
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        newer = stored["format"] > FIT_FORMAT
        whole = newer or (stored["fits"] and all(isinstance(fit["motives"], dict) for fit in stored["fits"]))
    except (ValueError, KeyError, TypeError):
        newer = whole = False
    if not whole:
        raise InputError(f"{path} is no saved fit. Name a file that `calibrate --save` wrote.")
    if newer:
        raise InputError(
            f"{path} has format {stored['format']}, which this release can't read. Upgrade feedback-games."
        )
    return stored
