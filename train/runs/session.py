"""A learner at work in one game, in memory."""

import time
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Self

from feedback_games.agents.learners.base import Learner, one_thread, seeded_torch
from feedback_games.agents.learners.registry import learner_class
from feedback_games.agents.learners.saving import attribute_names, obstacle_to_loading
from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.networks import Arrays
from feedback_games.agents.policies.specs import as_policy
from feedback_games.envs.batch.experience import SealedArena
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.envs.core.rules import role_of
from feedback_games.envs.core.user_files import without_code
from feedback_games.train.results.parts import RunFacts
from feedback_games.train.results.result import Result
from feedback_games.train.runs.starts import resolve_start, start_name
from feedback_games.train.scoring import status
from feedback_games.train.scoring.checked import CheckedGame
from feedback_games.train.scoring.stepped import SteppedGame
from feedback_games.train.solving.likeness import with_start

CURVE_POINTS = 40


@dataclass
class Progress:
    iteration: int = 0  # over all attempts
    decisions: int = 0
    seconds: float = 0.0  # spent playing and learning
    reached: bool = False  # the gap, if one was given


class Session:
    """With a `gap` it stops there, and until then makes the learner's `attempts`, each from the beginning.

    A resumed run gives the `schedule` that it began with: the settings of each attempt.
    """

    def __init__(
        self,
        game: SteppedGame,
        learner: Any,
        settings: Mapping[str, Any],
        seed: int,
        specs: Mapping[str, Any],
        start: Any = None,
        gap: float | None = None,
        version: int | None = None,
        schedule: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        self.kind = kind = learner_class(learner, version)
        self.game, self.seed, self.gap = game, whole_number("seed", seed, 0), gap
        self.spec: str = without_code(learner)
        self.name = self.spec.rpartition(":")[2]
        self.frozen = game.defaults | game.resolve(specs)
        self.arena = game.arena(self.frozen)
        if not self.arena.roles:
            raise InputError("No role is left to train: each is frozen or has no decision to make. Use evaluate.")
        self.start_spec, self.start = start, None if start is None else resolve_start(game, start, self.frozen)
        if "noise" in settings and "noise" not in kind.Settings.model_fields:
            raise InputError(f"{self.name} has no setting `noise`, so it can't end at logit play. Choose mmd or ppo.")
        starting = kind.defaults.get(f"start in {self.arena.kind}", kind.defaults.get("start", {}))
        defaults = kind.defaults.get(self.arena.kind, {}) | (starting if self.start else {})
        attempts = schedule or (kind.attempts if gap and not (settings or defaults) else [{}])
        self.attempts = [kind.Settings.parse({**defaults, **a, **settings}, f"{self.name} setting") for a in attempts]
        self.settings: Any = self.attempts[-1]
        self.noise: float | None = getattr(self.settings, "noise", None)
        if gap is not None:
            self._check_gap(gap)
        self.source = learner
        self._ends = list(accumulate(attempt.iterations for attempt in self.attempts))
        self.total, self.progress = self._ends[-1], Progress()
        self._begin(0)

    def policies(self) -> dict[str, Policy]:
        learned = self.learner.policies()
        if not isinstance(learned, Mapping) or learned.keys() != set(self.arena.roles):
            raise InputError(f"{self.name}.policies() must give a policy for each of {', '.join(self.arena.roles)}.")
        return self.frozen | {role: as_policy(policy, self.name) for role, policy in learned.items()}

    def restore(self, state: Arrays, progress: Mapping[str, Any]) -> None:
        self.progress = Progress(**progress)
        self._begin(bisect_left(self._ends, self.progress.iteration))
        self.learner.restore(state)

    def obstacle_to_resuming(self) -> str | None:
        """A learner with its own `restore` answers for that itself."""
        by_default = self.kind.restore is Learner.restore
        return obstacle_to_loading(self.learner, self.learner.state(), self._attributes) if by_default else None

    @property
    def finished(self) -> bool:
        return self.progress.reached or self.progress.iteration >= self.total

    def iterations(self) -> Iterator[bool]:
        """Train to the end. After each iteration, yields whether a point on the curves is due."""
        done = self.progress
        while not self.finished:
            started = time.perf_counter()
            if done.iteration == self._ends[self._attempt]:
                self._begin(self._attempt + 1)
            settings = self.attempts[self._attempt]
            step = done.iteration - self._ends[self._attempt] + settings.iterations
            with seeded_torch(self.seed, 1 + done.iteration):
                done.decisions += int(self.learner.iterate(step) or settings.batch)
            done.iteration += 1
            done.seconds += time.perf_counter() - started
            due = (step + 1) * CURVE_POINTS // settings.iterations > step * CURVE_POINTS // settings.iterations
            done.reached = due and self.gap is not None and self._within(self.gap)
            yield due or done.iteration == 1

    def train(self) -> Self:
        for _ in self.iterations():
            pass
        return self

    def result(self) -> Result:
        with one_thread():
            scored = self.game.score(self.policies(), seed=self.seed)
            scored = self.game.against_logit(scored, self.noise)
        done = self.progress
        facts = RunFacts(learner=self.name, seed=self.seed, decisions=done.decisions, seconds=done.seconds)
        if self.gap:
            facts |= {"gap": self.gap, "reached": done.reached, "iterations": done.iteration, "budget": self.total}
            missed = f"The budget of {self.total:,} iterations ended above a gap of {self.gap:.2%}. Raise it."
            scored = status.warned(scored, [missed] * (not done.reached))
        if self.start and isinstance(self.game, CheckedGame) and not scored.intervals:
            scored = with_start(self.game, scored, self.start, start_name(self.start_spec))
        return replace(scored, run=facts)

    def _begin(self, attempt: int) -> None:
        arena = self.arena if self.kind._builds_seats else SealedArena(self.arena)
        with seeded_torch(self.seed, 0):
            self._attempt, self.learner = attempt, self.kind(arena, self.attempts[attempt], self.seed)
            self._attributes = attribute_names(self.learner)
            for role, strategy in self.start.strategies.items() if self.start else ():
                if role in arena.roles:
                    self.learner.start_from(role, replace(strategy.situations, views=None), strategy.chances)

    def _check_gap(self, gap: float) -> None:
        if positive_number("gap", gap) >= 1:
            raise InputError(f"gap can't be {gap}: it is a share below 1, so 1% is 0.01.")
        if self.noise:
            raise InputError("--gap and --noise ask for different things, since logit play leaves a gap. Choose one.")
        if self.arena.kind == "loop" or not isinstance(self.game, CheckedGame):
            raise InputError("--gap needs the exact check, and so tables and opponents without memory. Leave it out.")

    def _within(self, gap: float) -> bool:
        """Only the roles that learn count: a frozen one may leave any gain."""
        with one_thread():
            result = self.game.monitor(self.policies(), self.seed)
        if result.intervals or not result.gains:
            raise InputError(f"--gap needs the exact check, and the policies of {self.name} keep memory. Leave it out.")
        assert isinstance(self.game, CheckedGame)
        gains = {agent: gain for agent, gain in result.gains.items() if role_of(agent) in self.arena.roles}
        relative = (result.relative_gap or 0) * sum(gains.values()) / (sum(result.gains.values()) or 1)
        return max(relative, self.game.scale.gap(gains)) <= gap
