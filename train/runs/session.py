"""A learner at work in one game, in memory."""

import time
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Self

from feedback_games.agents.learners.base import one_thread, seeded_torch
from feedback_games.agents.learners.registry import DEFAULT_LEARNER, learner_name
from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.networks import Arrays
from feedback_games.agents.policies.specs import as_policy
from feedback_games.agents.seats.sealed_arena import Meter, SealedArena
from feedback_games.envs.core.errors import InputError, positive_number, whole_number
from feedback_games.envs.core.rules import NOTHING, role_of
from feedback_games.envs.core.user_files import without_code
from feedback_games.train.results.parts import RunFacts
from feedback_games.train.results.result import Result, is_tabulated
from feedback_games.train.runs.planning import Plan, budget_of, by_role, kind_of
from feedback_games.train.runs.policy_play import PolicyPlay
from feedback_games.train.scoring import status
from feedback_games.train.scoring.game import Game
from feedback_games.train.solving.starts import resolve_start, with_start

CURVE_POINTS = 40


@dataclass
class Progress:
    iteration: int = 0  # over all attempts
    decisions: int = 0
    seconds: float = 0.0  # spent playing and learning
    reached: bool = False  # the gap, if one was given


class Session:
    """With a `gap` it stops there, and until then makes the learner's `attempts`, each from the beginning.

    A resumed run gives the `schedule` that it began with: the settings of each attempt. `decisions` is a budget.
    """

    def __init__(
        self,
        game: Game,
        learner: Any = DEFAULT_LEARNER,
        settings: Mapping[str, Any] = NOTHING,
        seed: int = 0,
        specs: Mapping[str, Any] = NOTHING,
        start: Any = None,
        gap: float | None = None,
        schedule: Sequence[Mapping[str, Any]] = (),
        decisions: int | None = None,
    ) -> None:
        self.game, self.seed, self.gap = game, whole_number("seed", seed, 0), gap
        self.budget = None if decisions is None else budget_of(decisions)
        self.specs, self.frozen = specs, game.defaults | game.resolve(specs)
        self.arena = arena = game.arena(self.frozen)
        if not arena.roles:
            raise InputError("No role is left to train: each is frozen or has no decision to make. Use evaluate.")
        self.source = by_role(learner, arena.roles) if isinstance(learner, Mapping) else learner
        self.kind = kind_of(self.source)
        self.spec: str | dict[str, str] = without_code(self.source)
        self.name = learner_name(self.spec)
        self.start_spec, self.start = start, None if start is None else resolve_start(game, start, self.frozen)
        aims = (self.start is not None, gap is not None, self.budget, schedule, game.fitted_noise)
        self.attempts = Plan(self.source, settings, arena.kind, len(arena.roles), *aims).attempts(self.kind)
        self.settings: Any = self.attempts[-1]
        self.noise: float | None = getattr(self.settings, "noise", None)
        if gap is not None:
            self._check_gap(gap)
        self._ends = list(accumulate(attempt.iterations for attempt in self.attempts))
        self.total = self._ends[-1]
        self._reset(Progress())

    def policies(self) -> dict[str, Policy]:
        learned = self.learner.policies()
        if not isinstance(learned, Mapping) or learned.keys() != set(self.arena.roles):
            raise InputError(f"{self.name}.policies() must give a policy for each of {', '.join(self.arena.roles)}.")
        return self.frozen | {role: as_policy(policy, self.name) for role, policy in learned.items()}

    def members(self) -> dict[str, tuple[Any, Any]]:
        """Each learner as it was given, and its settings, under "ROLE." or under "" if one trains all roles."""
        if not isinstance(self.source, Mapping):
            return {"": (self.source, self.settings)}
        return {f"{role}.": (own, self.settings.by_role[role]) for role, own in self.source.items()}

    def restore(self, state: Arrays, progress: Mapping[str, Any]) -> None:
        self._reset(Progress(**progress))
        self._meter.spent = self.progress.decisions
        self.learner.restore(state)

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
                self._meter.iterate(self.learner, step)
            done.iteration, done.decisions = done.iteration + 1, self._meter.spent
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
        if not done.decisions:
            scored = status.warned(scored, [f"{self.name} played no decision, so these figures show no learning."])
        if self.gap:
            facts |= {"gap": self.gap, "reached": done.reached, "iterations": done.iteration, "budget": self.total}
            budget = f"{self.budget:,} decisions" if self.budget else f"{self.total:,} iterations"
            missed = f"The budget of {budget} ended above a gap of {self.gap:.2%}. Raise it."
            scored = status.warned(scored, [missed] * (not done.reached))
        if self.start and is_tabulated(scored):
            scored = with_start(self.game, scored, self.start, self.start_spec)
        return replace(scored, run=facts)

    def monitor(self) -> Result:
        with one_thread():
            return self.game.monitor(self.policies(), self.seed)

    def _reset(self, progress: Progress) -> None:
        self.progress, self._meter = progress, Meter(self.name, self.budget)
        self._begin(bisect_left(self._ends, progress.iteration))

    def _begin(self, attempt: int) -> None:
        with seeded_torch(self.seed, 0):
            self._attempt = attempt
            arena = SealedArena(self.arena, self._meter, PolicyPlay(self.game, self.frozen, self.arena))
            self.learner = self.kind._seated(arena, self.attempts[attempt], self.seed)
            for role, strategy in self.start.strategies.items() if self.start else ():
                if role in self.arena.roles:
                    self.learner.start_from(role, replace(strategy.situations, views=None), strategy.chances)

    def _check_gap(self, gap: float) -> None:
        if positive_number("gap", gap) >= 1:
            raise InputError(f"gap can't be {gap}: it is a share below 1, so 1% is 0.01.")
        if self.noise:
            fit = " Fitted motives bring their fit's noise, unless you give --noise 0." * bool(self.game.fitted_noise)
            raise InputError(f"--gap and --noise ask for different things: logit play leaves a gap. Choose one.{fit}")
        if self.arena.kind == "loop" or not self.game.has_checker:
            raise InputError("--gap needs the exact check, and so tables and opponents without memory. Leave it out.")

    def _within(self, gap: float) -> bool:
        """Only the roles that learn count: a frozen one may leave any gain."""
        result = self.monitor()
        if result.intervals or not result.gains:
            raise InputError(f"--gap needs the exact check, and the policies of {self.name} keep memory. Leave it out.")
        gains = {agent: gain for agent, gain in result.gains.items() if role_of(agent) in self.arena.roles}
        relative = status.part_of_gap(result.relative_gap, result.gains, gains)
        return max(relative, self.game.analysis.scale.gap(gains)) <= gap
