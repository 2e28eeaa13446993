"""The rating game's parameters and state, which join the protocol's to the traders'."""

from typing import NamedTuple

from feedback_games.envs.rating.motives import MotiveParameters, Traits
from feedback_games.envs.rating.protocol import ProtocolParameters, Window


class RatingParameters(MotiveParameters, ProtocolParameters):
    pass


class Trade(NamedTuple):
    traits: tuple[Traits, Traits]
    window: Window
