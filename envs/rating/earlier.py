"""What the motives that earlier releases stored mean today."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.choices import FITTED, PROTOCOL
from feedback_games.envs.rating.named_motives import MotiveSet, with_motives
from feedback_games.envs.rating.saved_fit import FITTED_MOTIVES, SHARED

RELUCTANCE = MotiveSet(
    FITTED,
    {"buyer_gain": 0.63804, "seller_gain": 0.49934, "buyer_loss": 0.22646, "seller_loss": 0.53723, "cost": 0.059661}
    | {"busy_cost": 0.56224, "delay": 0.04253, "voice": 0.36286, "lie": 0.25953, "reciprocity": 0.50125}
    | {"unfairness": 0.0, "reluctance": 0.37806, "buyer_satisfied": 0.80665, "seller_satisfied": 0.86836}
    | {"botched": 0.11474, "buyer_reciprocators": 0.27698, "seller_reciprocators": 0.55041}
    | {"buyer_busy": 0.84247, "seller_busy": 0.4827},
)
RETIRED_MOTIVES = {"ebay_1999_reluctance": RELUCTANCE.inline()}


def with_retired_motives(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Stored parameters, with the values of a set of motives that has lost its name."""
    if "protocol_parameters" in parameters:
        return {**parameters, "protocol_parameters": with_retired_motives(parameters["protocol_parameters"])}
    motives = RETIRED_MOTIVES.get(parameters.get("motives", ""))
    return with_motives({**parameters, "motives": motives}) if motives else dict(parameters)


def with_fit_gathered(chosen: dict[str, Any]) -> dict[str, Any]:
    """All that a fit could have given goes back into `motives`, so that other motives replace it."""
    if chosen.get("motives") == FITTED:
        fitted = [key for key in chosen if key.removeprefix(PROTOCOL) in (*FITTED_MOTIVES, *SHARED)]
        chosen["motives"] = MotiveSet(FITTED, {key.removeprefix(PROTOCOL): chosen.pop(key) for key in fitted}).inline()
    return chosen


def lacks_fitted_noise(result: Mapping[str, Any]) -> bool:
    """Up to release 0.3, motives that were fitted with noise were played without it."""
    is_fitted = result.get("parameters", {}).get("motives") not in (None, "default", "ebay_1999")
    return is_fitted and not result.get("noise")
