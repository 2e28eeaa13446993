"""What the Gymnasium ids make. It is here because it joins the games to the seats, which know none."""

from collections.abc import Mapping
from typing import Any

from feedback_games.agents.seats.gym_env import SeatEnv
from feedback_games.envs.factory import make_env


def make_seat(name: str, seat: str, opponents: Mapping[str, Any] | None = None, **options: Any) -> SeatEnv:
    if options.get("render_mode") == "rgb_array":  # Stable-Baselines3 asks for it, and does without on this error
        raise TypeError("These games render as text. Choose the render_mode ansi or human.")
    return SeatEnv(make_env(name, **options), seat, opponents)
