"""Sets of motives: those that have a name, and those in a saved fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from feedback_games.envs.choices import FITTED, data_file
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.rating.saved_fit import FIT_NOISE, for_both_roles, read_fit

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

# With FIT_NOISE these give the data of 1999. They have no habits, and buyers value a positive more than sellers do.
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

# The first story of `calibrate --data airbnb_2014`. With FIT_NOISE it gives both arms of the trial.
AIRBNB_2014 = {
    "seller_gain": 0.69471,
    "seller_loss": 25.588,
    "buyer_gain": 0.18251,
    "buyer_loss": 15.35,
    "cost": 0.19152,
    "busy_cost": 1.7112,
    "delay": 0.16738,
    "voice": 1.7045,
    "lie": 0.40166,
    "reciprocity": 3.375,
    "vengeance": 2.4022,
    "unfairness": 0.80072,
    "reluctance": 0.43491,
    "seller_reluctance": 0.49915,
    "seller_curiosity": 0.51134,
    "curiosity": 0.17046,
    "buyer_satisfied": 0.60832,
    "seller_satisfied": 0.91124,
    "botched": 0.029315,
    "lenient": 0.040801,
    "buyer_reciprocators": 0.10576,
    "seller_reciprocators": 0.32681,
    "buyer_busy": 0.42422,
    "seller_busy": 0.65021,
    "buyer_attention": 0.50049,
    "seller_attention": 0.75408,
    "first_call": 0.15542,
    "last_call": 0.81393,
    "reminder": 0.48696,
    "upset_pace": 0.2389,
    "ignored": 0.084296,
}

NOISY_FITS = {"ebay_1999_fear": FEAR, "airbnb_2014": AIRBNB_2014}  # those that were fitted with FIT_NOISE
MOTIVES: dict[str, dict[str, float]] = {"default": {}, "ebay_1999": EBAY_1999, **NOISY_FITS}


class MotiveSet(NamedTuple):
    """What the parameter `motives` stands for."""

    name: str
    values: Mapping[str, Any]
    warnings: Sequence[str] = ()
    noise: float | None = FIT_NOISE  # at which they were fitted; None where they play exact equilibria

    def inline(self) -> str | dict[str, Any]:
        """A value for `motives` that needs no file."""
        whole = {"values": dict(self.values), "warnings": list(self.warnings), "noise": self.noise}
        return whole if self.name == FITTED else self.name


def motive_set(spec: Any) -> MotiveSet:
    """From a name, `fit.json`, `fit.json:2`, or what `MotiveSet.inline` gave."""
    if isinstance(spec, Mapping) and "values" in spec and spec.keys() <= set(MotiveSet._fields[1:]):
        return MotiveSet(FITTED, **spec)
    if saved := data_file(name := str(spec)):
        fit = read_fit(saved[0])
        if not 1 <= saved[1] <= len(fit.fits):
            raise InputError(f"{saved[0]} has no story {saved[1]}. Choose from 1 to {len(fit.fits)}.")
        return MotiveSet(FITTED, fit.fits[saved[1] - 1].motives, fit.all_warnings(), fit.noise)
    if name not in (*MOTIVES, FITTED):
        raise InputError(f"{unknown('motives', name, MOTIVES)} A .json that calibrate saved works too.")
    return MotiveSet(name, MOTIVES.get(name, {}), noise=FIT_NOISE if name in NOISY_FITS else None)


def with_motives(given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, with those that are left out taken from their `motives`."""
    if "motives" not in given:
        return dict(given)
    motives = motive_set(given["motives"])
    # A share given for both roles also overrides the set's shares by role.
    kept = {key: value for key, value in motives.values.items() if for_both_roles(key) not in given}
    return kept | dict(given) | {"motives": motives.name}
