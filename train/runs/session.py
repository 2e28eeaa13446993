"""A learner at work in one game, in memory."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from feedback_games.agents.learners.base import Learner, one_thread
from feedback_games.agents.learners.registry import learner_class
from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.specs import as_policy
from feedback_games.envs.batch.experience import SealedArena
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.train.results import Result
from feedback_games.train.runs.starts import resolve_start, start_name
from feedback_games.train.scoring.equilibria import since_start
from feedback_games.train.scoring.stepped import SteppedGame
from feedback_games.train.scoring.tabled import TabledGame

CURVE_POINTS = 40


@dataclass
class Progress:
    iteration: int = 0
    decisions: int = 0
    seconds: float = 0.0  # spent playing and learning


class Session:
    """A learner at work in one game."""

    def __init__(
        self,
        game: SteppedGame,
        learner: str,
        settings: Mapping[str, Any],
        seed: int,
        specs: Mapping[str, Any],
        start: Any = None,
    ) -> None:
        kind = learner_class(learner)
        self.game, self.name, self.seed = game, learner, whole_number("seed", seed, 0)
        self.frozen = game.defaults | game.resolve(specs)
        self.arena = arena = game.arena(self.frozen)
        if not arena.roles:
            raise InputError("No role is left to train: each is frozen or has no decision to make. Use evaluate.")
        self.start_spec, self.start = start, None if start is None else resolve_start(game, start, self.frozen)
        defaults = kind.defaults.get(arena.kind, {}) | (kind.defaults.get("start", {}) if self.start else {})
        self.settings = kind.Settings.parse({**defaults, **settings}, f"{learner} setting")
        self.learner: Learner = kind(arena if kind._builds_seats else SealedArena(arena), self.settings, self.seed)
        self.progress = Progress()
        for role, strategy in self.start.strategies.items() if self.start else ():
            if role in arena.roles:
                with one_thread():
                    self.learner.start_from(role, replace(strategy.situations, views=None), strategy.chances)

    def policies(self) -> dict[str, Policy]:
        return self.frozen | {role: as_policy(policy, self.name) for role, policy in self.learner.policies().items()}

    def iterations(self) -> Iterator[bool]:
        """Train to the end. After each iteration, yields whether a point on the curves is due."""
        done, total = self.progress, self.settings.iterations
        while done.iteration < total:
            started = time.perf_counter()
            with one_thread():
                done.decisions += self.learner.iterate(done.iteration)
            done.iteration += 1
            done.seconds += time.perf_counter() - started
            yield (
                done.iteration == 1
                or done.iteration * CURVE_POINTS // total > (done.iteration - 1) * CURVE_POINTS // total
            )

    def train(self) -> Self:
        for _ in self.iterations():
            pass
        return self

    def result(self) -> Result:
        with one_thread():
            scored = self.game.score(self.policies(), seed=self.seed)
        facts = {"learner": self.name, "seed": self.seed, "decisions": self.progress.decisions}
        if self.start and isinstance(self.game, TabledGame):
            scored = replace(scored, start=since_start(self.game, scored, self.start, start_name(self.start_spec)))
        return replace(scored, run=facts | {"seconds": self.progress.seconds})
