"""The default learner, and its settings for each kind of game."""

from typing import Any, ClassVar

from feedback_games.agents.learners.mmd_market import MarketRole
from feedback_games.agents.learners.mmd_marketplace import MarketplaceRole
from feedback_games.agents.learners.mmd_role import MMDRole, MMDSettings
from feedback_games.agents.learners.mmd_stationary import StationaryRole
from feedback_games.agents.learners.self_play import SelfPlay
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Arena
from feedback_games.envs.core.fields import Situations

ROLE_LEARNERS: dict[str, type[MMDRole]] = {
    "market": MarketRole,
    "marketplace": MarketplaceRole,
    "stationary": StationaryRole,
}


class MMD(SelfPlay[MMDRole]):
    Settings = MMDSettings
    attempts = (
        {"iterations": 40, "batch": 80_000, "rate": 8, "first_temperature": 0.1, "tremble": 0.03},
        {"iterations": 200, "batch": 100_000, "rate": 2.5},
        {},
        {"iterations": 2000, "batch": 400_000},
    )
    defaults: ClassVar[dict[str, dict[str, Any]]] = {
        "loop": {"iterations": 400, "batch": 2048},
        "start": {"first_temperature": 1e-9, "last_temperature": 1e-9, "tremble": 0.002},
        "market": {"iterations": 600, "batch": 100_000, "exploration": 0.06, "tremble": 0.02, "rate": 6},
        "marketplace": {
            "iterations": 2400,
            "batch": 100_000,
            "rate": 0.7,
            "optimism": 40,
            "first_temperature": 0.03,
            "last_temperature": 0.007,
            "exploration": 0.25,
            "tremble": 0.001,
            "averaging": 0.2,
        },
        "stationary": {
            "iterations": 2000,
            "batch": 100_000,
            "rate": 0.5,
            "first_temperature": 0.2,
            "last_temperature": 0.01,
            "exploration": 0.4,
            "tremble": 0.3,
            "averaging": 0.15,
        },
        "start in stationary": {
            "first_temperature": 1e-9,
            "last_temperature": 1e-9,
            "exploration": 0.04,
            "tremble": 0.002,
        },
        "start in marketplace": {"first_temperature": 0.007, "rate": 0.4, "exploration": 0.05},
    }

    def __init__(self, arena: Arena, settings: Any, seed: int) -> None:
        self.role_learner = ROLE_LEARNERS.get(arena.kind, MMDRole)
        super().__init__(arena, settings, seed)

    def start_from(self, role: str, situations: Situations, strategy: Floats) -> None:
        self.by_role[role].start_from(situations, strategy)
