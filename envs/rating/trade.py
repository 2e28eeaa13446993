"""The rating game's parameters and state, which join the protocol's to the traders'."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import model_validator

from feedback_games.envs.choices import FITTED
from feedback_games.envs.rating.motives import MotiveParameters, Traits
from feedback_games.envs.rating.named_motives import motive_set, with_motives
from feedback_games.envs.rating.protocol import USUAL_PERIODS, ProtocolParameters, Window


class RatingParameters(MotiveParameters, ProtocolParameters):
    @model_validator(mode="before")
    @classmethod
    def _named_set(cls, given: dict[str, Any]) -> dict[str, Any]:
        # A fit brings its number of periods, but a variant that declares its own keeps it.
        own = cls.model_fields["periods"].default
        return with_motives(given if own == USUAL_PERIODS else {"periods": own, **given})

    def with_values_of_files(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        return with_motives(given) if self.motives == FITTED else given

    def in_place_of_files(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        is_file = self.motives == FITTED and "motives" in given
        return {"motives": motive_set(given["motives"]).inline()} if is_file else {}


class Trade(NamedTuple):
    """The state of the rating game, once the traits are dealt.

    Args:
        traits: The buyer's and the seller's private types, indexed by `BUYER` and `SELLER`.
        window: The feedback so far, and whose turn it is.
    """

    traits: tuple[Traits, Traits]
    window: Window
