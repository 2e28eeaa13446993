"""Which learner trains each role, and its settings: from its defaults, the user's choices and a budget of decisions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import log2
from typing import Any

from feedback_games.agents.learners.base import MIN_BATCH, Learner, Settings
from feedback_games.agents.learners.registry import DEFAULT_LEARNER, OTHER_ROLES, learner_class, learner_name
from feedback_games.agents.learners.team import Team, TeamSettings
from feedback_games.envs.core.errors import InputError, unknown, whole_number
from feedback_games.envs.core.user_files import without_code

MIN_DECISIONS = 100


def budget_of(decisions: Any) -> int:
    """Python and TOML read 2e6 as a real number."""
    whole = isinstance(decisions, float) and decisions.is_integer()
    return whole_number("decisions", int(decisions) if whole else decisions, MIN_DECISIONS)


def by_role(learners: Mapping[str, Any], roles: Sequence[str]) -> dict[str, Any]:
    """A learner for each of the roles that learn."""
    for role in learners.keys() - {*roles, OTHER_ROLES}:
        raise InputError(f"{unknown('role that learns:', role, roles)} A frozen role takes no learner.")
    return {role: learners.get(role, learners.get(OTHER_ROLES, DEFAULT_LEARNER)) for role in roles}


def kind_of(learner: Any) -> type[Learner]:
    if not isinstance(learner, Mapping):
        return learner_class(learner)
    return Team.of({role: learner_class(own) for role, own in learner.items()})


@dataclass(frozen=True)
class Plan:
    """All that decides a learner's settings, beside its class."""

    learner: Any  # as the user gave it, or by role
    settings: Mapping[str, Any]
    arena_kind: str = "tables"
    roles: int = 2  # how many it trains
    start: str | None = None  # its kind
    to_gap: bool = False
    budget: int | None = None
    schedule: Sequence[Mapping[str, Any]] = ()  # of a resumed run: the settings of each attempt that it began with
    fitted_noise: float | None = None  # at which the game's motives were fitted

    def attempts(self, kind: type[Learner]) -> list[Settings]:
        """The settings of each attempt. There are several only on the way to a gap, with nothing else chosen."""
        if issubclass(kind, Team):
            return [TeamSettings.of({role: self._of(role).attempts(own)[-1] for role, own in kind.kinds.items()})]
        name = learner_name(without_code(self.learner))
        settings = {key: value for key, value in self.settings.items() if key != "noise"} | self._noise(kind, name)
        starts = [f"{self.start} in {self.arena_kind}", self.start, f"start in {self.arena_kind}", "start"]
        starting = next((kind.defaults[key] for key in starts if self.start and key in kind.defaults), {})
        defaults = kind.defaults.get(self.arena_kind, {}) | starting
        free = self.to_gap and not (settings or defaults or self.budget)
        chosen = [{**defaults, **a, **settings} for a in self.schedule or (kind.attempts if free else [{}])]
        if self.budget and not self.schedule:
            chosen[0] |= self._spending(kind.Settings.parse(chosen[0], f"{name} setting"), kind._spare_batches)
        return [kind.Settings.parse(attempt, f"{name} setting") for attempt in chosen]

    def _noise(self, kind: type[Learner], name: str) -> dict[str, Any]:
        """That setting, if it is needed. A new run of fitted motives has the noise of their fit, and 0 means none."""
        if "noise" not in self.settings and (self.schedule or not self.fitted_noise):
            return {}
        noise, field = self.settings.get("noise", self.fitted_noise), kind.Settings.model_fields.get("noise")
        if noise in (None, 0, "0") and (field is None or field.default is None):
            return {"noise": None} if field and self.schedule else {}  # a resumed run may have begun with some
        if field is None:
            fit = f" The motives were fitted at a noise of {noise}, and --noise 0 trains without it."
            remedy = "Choose mmd or ppo." + fit * ("noise" not in self.settings)
            raise InputError(f"{name} has no setting `noise`, so it can't end at logit play. {remedy}")
        return {"noise": noise}

    def _of(self, role: str) -> "Plan":
        """One role's share. A setting is for every role's learner, unless it is written `ROLE.KEY`."""
        for scope in {key.partition(".")[0] for key in self.settings if "." in key} - self.learner.keys():
            raise unknown("role in a setting:", scope, self.learner)
        shared = {key: value for key, value in self.settings.items() if "." not in key}
        own = {key.removeprefix(f"{role}."): x for key, x in self.settings.items() if key.startswith(f"{role}.")}
        budget = self.budget and self.budget // len(self.learner)
        schedule = [attempt["by_role"][role] for attempt in self.schedule]
        alone = replace(self, learner=self.learner[role], roles=1, to_gap=False)
        return replace(alone, settings=shared | own, budget=budget, schedule=schedule)

    def _spending(self, usual: Settings, spare_batches: int) -> dict[str, int]:
        """The iterations and the batch that spend the budget. Those that the user didn't set change alike."""
        assert self.budget
        spare, iterations, batch = spare_batches * self.roles, usual.iterations, usual.batch
        if "iterations" not in self.settings:
            if "batch" not in self.settings:  # by a power of two, so that it still divides among side-by-side games
                batch = max(int(batch * 2.0 ** round(log2(self.budget / (iterations * batch)) / 2)), MIN_BATCH)
                batch = max(min(batch, self.budget // (1 + spare)), MIN_BATCH)
            iterations = max(self.budget // batch - spare, 1)
        if "batch" not in self.settings:
            batch = max(self.budget // (iterations + spare), MIN_BATCH)
        if (needed := (iterations + spare) * batch) > self.budget:
            raise InputError(
                f"{iterations:,} iterations of {batch:,} decisions need {needed:,}, and the budget is {self.budget:,}. "
                "Raise the budget, or leave out the settings iterations and batch."
            )
        return {"iterations": iterations, "batch": batch}
