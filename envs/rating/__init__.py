"""The rating game of Klein et al. (2009) and Resnick and Zeckhauser (2002), and what a variant of it needs."""

from feedback_games.envs.core.rules import BUYER, SELLER
from feedback_games.envs.rating.motives import Trade, Traits
from feedback_games.envs.rating.protocol import Rating, Window
from feedback_games.envs.rating.rules import RatingGame

__all__ = ["BUYER", "SELLER", "Rating", "RatingGame", "Trade", "Traits", "Window"]
