"""The rating game's parameters, and the sets of motives that fill them in: named, fitted or retired."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import model_validator

from feedback_games.envs.choices import FITTED, PROTOCOL, data_file
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.rating.motives import MotiveParameters
from feedback_games.envs.rating.protocol import USUAL_PERIODS, ProtocolParameters
from feedback_games.envs.rating.saved_fit import FIT_NOISE, FITTED_MOTIVES, SHARED, for_both_roles, read_fit

# EBAY_1999: an exact equilibrium gives the table of 1999, without its order. Its 99% of busy buyers are not credible.
# FEAR: with FIT_NOISE it gives the data of 1999. It has no habits, and buyers value a positive more than sellers do.
# AIRBNB_2014: the first posterior mode of `calibrate --data airbnb_2014`. With FIT_NOISE it gives both arms.
# RELUCTANCE: it has lost its name, but stored runs may still use it.
_SETS: dict[str, tuple[float | None, ...]] = {
    #                        EBAY_1999   FEAR        AIRBNB_2014 RELUCTANCE
    "buyer_gain":           (0.698754,   1.2581,     0.18251,    0.63804),
    "seller_gain":          (0.885481,   1.0853,     0.69471,    0.49934),
    "buyer_loss":           (2.35208,    0.46538,    15.35,      0.22646),
    "seller_loss":          (0.34049,    2.3752,     25.588,     0.53723),
    "cost":                 (0.0744201,  0.034516,   0.19152,    0.059661),
    "busy_cost":            (0.616226,   1.0236,     1.7112,     0.56224),
    "delay":                (0.024948,   0.13524,    0.16738,    0.04253),
    "voice":                (0.503576,   0.29105,    1.7045,     0.36286),
    "lie":                  (0.0931197,  0.055194,   0.40166,    0.25953),
    "reciprocity":          (0.167558,   0.9256,     3.375,      0.50125),
    "unfairness":           (None,       0.77933,    0.80072,    0.0),
    "reluctance":           (None,       0.0,        0.43491,    0.37806),
    "buyer_satisfied":      (0.512729,   0.82126,    0.60832,    0.80665),
    "seller_satisfied":     (0.970446,   0.84891,    0.91124,    0.86836),
    "botched":              (0.0272459,  0.040251,   0.029315,   0.11474),
    "buyer_reciprocators":  (0.131018,   0.67229,    0.10576,    0.27698),
    "seller_reciprocators": (0.700543,   0.77559,    0.32681,    0.55041),
    "buyer_busy":           (0.99349,    0.55745,    0.42422,    0.84247),
    "seller_busy":          (0.613895,   0.49121,    0.65021,    0.4827),
}  # fmt: skip
EBAY_1999, FEAR, AIRBNB_2014, RELUCTANCE = (
    {name: value for name, value in zip(_SETS, column, strict=True) if value is not None}
    for column in zip(*_SETS.values(), strict=True)
)
AIRBNB_2014 |= {  # what the others leave at its default
    "vengeance": 2.4022,
    "seller_reluctance": 0.49915,
    "seller_curiosity": 0.51134,
    "curiosity": 0.17046,
    "lenient": 0.040801,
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


RETIRED_MOTIVES = {"ebay_1999_reluctance": MotiveSet(FITTED, RELUCTANCE).inline()}


class RatingParameters(MotiveParameters, ProtocolParameters):
    @model_validator(mode="before")
    @classmethod
    def _named_set(cls, given: dict[str, Any]) -> dict[str, Any]:
        # A fit brings its number of periods, but a variant that declares its own keeps it.
        periods, motives = (cls.model_fields[name].default for name in ("periods", "motives"))
        return with_motives({"motives": motives} | ({} if periods == USUAL_PERIODS else {"periods": periods}) | given)

    def with_values_of_files(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        return with_motives(given) if self.motives == FITTED else given

    def in_place_of_files(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        is_file = self.motives == FITTED and "motives" in given
        return {"motives": motive_set(given["motives"]).inline()} if is_file else {}


def motive_set(spec: Any) -> MotiveSet:
    """From a name, `fit.json`, `fit.json:2`, or what `MotiveSet.inline` gave."""
    if isinstance(spec, Mapping) and "values" in spec and spec.keys() <= set(MotiveSet._fields[1:]):
        return MotiveSet(FITTED, **spec)
    if saved := data_file(name := str(spec)):
        fit, (path, number) = read_fit(saved[0]), saved
        if not 1 <= number <= len(fit.fits):
            raise InputError(f"{path} has no mode {number}. Choose from 1 to {len(fit.fits)}.")
        return MotiveSet(FITTED, fit.fits[number - 1].motives, fit.all_warnings(), fit.noise)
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
