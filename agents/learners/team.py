"""A different learner for each role. Each sees only its own role's transitions."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import SerializeAsAny

from feedback_games.agents.learners.base import Learner, Settings
from feedback_games.agents.policies.base import Player
from feedback_games.agents.saving import Checkpointed
from feedback_games.agents.seats.sealed_arena import SealedArena
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.parameters import option


class TeamSettings(Settings):
    by_role: dict[str, SerializeAsAny[Settings]] = option({}, "The settings of each role's learner.")

    @classmethod
    def of(cls, by_role: Mapping[str, Settings]) -> "TeamSettings":
        """The team has as many iterations as the member with most, and `batch` is the mean of all their decisions."""
        iterations = max(own.iterations for own in by_role.values())
        batch = sum(own.iterations * own.batch for own in by_role.values()) // iterations
        return cls.model_construct(iterations=iterations, batch=batch, by_role=dict(by_role))

    @property
    def noise(self) -> float | None:
        """The noise that all the members end at, if they share one."""
        first, *others = (getattr(own, "noise", None) for own in self.by_role.values())
        return first if all(other == first for other in others) else None


class Team(Checkpointed, Learner):
    """A member with fewer iterations sits some out, so that all begin and end together."""

    Settings = TeamSettings
    kinds: ClassVar[dict[str, type[Learner]]]

    @classmethod
    def of(cls, kinds: Mapping[str, type[Learner]]) -> type["Team"]:
        needs_cpu = any(kind._needs_cpu for kind in kinds.values())
        return type(cls.__name__, (cls,), {"kinds": dict(kinds), "_needs_cpu": needs_cpu})

    def __init__(self, arena: SealedArena, settings: TeamSettings, seed: int) -> None:
        super().__init__(arena, settings, seed)
        self.members: dict[str, Learner] = {}
        self.saved, self._meter, self._iteration = self.members, arena.meter, 0
        # Members with one seed would play the same random draws.
        seeds = np.random.SeedSequence(seed).generate_state(len(arena.roles)).tolist()
        for role, own_seed in zip(arena.roles, seeds, strict=True):
            own_arena = arena.for_role(role, partial(self._partners, role))
            self.members[role] = self.kinds[role]._seated(own_arena, settings.by_role[role], own_seed)

    def iterate(self, iteration: int) -> None:
        self._iteration = iteration
        for member in self.members.values():
            if (own := self._done(member, iteration)) < self._done(member, iteration + 1):
                self._meter.iterate(member, own)

    def policies(self) -> dict[str, Any]:
        return {role: member.policies()[role] for role, member in self.members.items()}

    def start_from(self, role: str, situations: Situations, strategy: Floats) -> None:
        self.members[role].start_from(role, situations, strategy)

    def _obstacle_to_resuming(self) -> str | None:
        return next(filter(None, (member._obstacle_to_resuming() for member in self.members.values())), None)

    def _done(self, member: Learner, iteration: int) -> int:
        """How many of its own iterations a member has made before one of the team's."""
        return int(iteration * member.settings.iterations // self.settings.iterations)

    def _partners(self, role: str) -> dict[str, Player]:
        """One that isn't made yet is still at uniform play."""
        actors: dict[str, Player] = {other: lambda seen: seen.uniform for other in self.arena.roles if other != role}
        for other in actors.keys() & self.members.keys():
            actors |= self.members[other]._partner_actors(self._done(self.members[other], self._iteration))
        return actors
