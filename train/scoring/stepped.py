"""Any PettingZoo environment, played step by step and scored by simulation. The other kinds of game build on it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from hashlib import sha256
from math import inf
from typing import Any

from pettingzoo import AECEnv

from feedback_games.agents.policies.base import Policy, Uniform
from feedback_games.agents.policies.specs import resolve_policies
from feedback_games.agents.seats.env_runner import EnvRunner
from feedback_games.agents.seats.stepped_arena import SteppedArena
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Arena
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.errors import whole_number
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import NOTHING, Behaviour, ratio, theory
from feedback_games.envs.core.user_files import spec_of
from feedback_games.envs.registry import GAMES
from feedback_games.train.results.parts import About, Guesses
from feedback_games.train.results.result import Result
from feedback_games.train.scoring import status
from feedback_games.train.scoring.fingerprints import source_digest
from feedback_games.train.scoring.language import with_models
from feedback_games.train.scoring.simulation import Estimate, Sample, simulate


class SteppedGame:
    """Any PettingZoo environment. Learners step through it, and scores come from simulation."""

    episodes = 2000  # for a score, unless the user says otherwise
    seeks_deviations = True  # where that means training or simulating them
    monitoring_episodes = 100  # for a point on a TensorBoard curve
    picture_weights = "how often they arose in simulated play"  # of the situations in a picture of a strategy

    def __init__(self, env: AECEnv, spec: str | None) -> None:
        self.env, self.spec = env, spec
        self.runner = EnvRunner(env)
        self.rules: Any = env.unwrapped.rules if self.runner.ours else None
        self.name: str = self.rules.name if self.rules else env.metadata.get("name", type(env.unwrapped).__name__)
        self.parameters: dict[str, Any] = self.rules.params.model_dump(mode="json") if self.rules else {}
        self.warnings: Sequence[str] = self.rules.warnings if self.rules else ()
        self.roles = list(dict.fromkeys(self.runner.roles.values()))

    def resolve(self, specs: Mapping[str, Any]) -> dict[str, Policy]:
        return resolve_policies(specs, self.rules, self.roles)

    def complete(self, policies: Mapping[str, Policy]) -> dict[str, Policy]:
        given = {**self.defaults, **policies}
        return {role: given.get(role, Uniform()) for role in self.roles}

    @cached_property
    def defaults(self) -> dict[str, Policy]:
        """The roles that are scripted unless the user says otherwise."""
        return self.resolve({role: "truthful" for role in self.roles if self.rules and role.startswith("scripted_")})

    def arena(self, frozen: Mapping[str, Policy]) -> Arena:
        return SteppedArena(self.runner, frozen)

    def score(self, policies: Mapping[str, Policy], episodes: int | None = None, seed: int = 0) -> Result:
        """The full verdict. A role that is left out plays uniformly."""
        policies = self.complete(policies)
        episodes = self.episodes if episodes is None else whole_number("episodes", episodes, 2, 10**8)
        result = self._score(policies, episodes, whole_number("seed", seed, 0))
        result = with_models(result, policies)
        strategies = result.strategies or {role: policy for role, policy in policies.items() if policy.self_contained}
        names = {role: policy.name for role, policy in policies.items()}
        guesses = self.guesses(policies, result.strategies)
        result = replace(result, policies=names, strategies=strategies, guesses=guesses or None)
        return status.warned(result, [*status.of_guesses(guesses), *self.inherited(policies.values())])

    def guesses(self, policies: Mapping[str, Policy], strategies: Mapping[str, Any] = NOTHING) -> dict[str, Guesses]:
        """By role, for the policies that meet situations here which their own rules didn't have.

        `strategies` are a result's, whose visits say how often play goes there.
        """
        found: dict[str, Guesses] = {}
        for role, policy in policies.items():
            if (situations := self.situations(role)) and (new := policy.unfamiliar(situations)).any():
                visits = getattr(strategies.get(role), "visits", None)
                share = None if visits is None else ratio(float(visits @ new), float(visits.sum()))
                found[role] = Guesses(situations=int(new.sum()), decisions=share)
        return found

    def inherited(self, policies: Iterable[Policy]) -> list[str]:
        """The warnings of the game and of the policies, which go with whatever is built on them."""
        carried = ((policy.name, warning) for policy in policies for warning in policy.warnings)
        new = (f"The policy {name} came with a warning: {text}" for name, text in carried if text not in self.warnings)
        return list(dict.fromkeys([*self.warnings, *new]))

    def against_logit(self, result: Result, noise: float | None) -> Result:
        """Judge learners by the logit equilibrium that they aimed at, if they did and the game has an exact check."""
        return result

    @property
    def fitted_noise(self) -> float | None:
        """The noise at which the motives were fitted, in this game's payoffs. A market may have scaled them."""
        noise: float | None = getattr(self.inner_rules, "fitted_noise", None)
        return (noise and round(noise * self.parameters.get("motive_scale", 1), 12)) or None

    def monitor(self, policies: Mapping[str, Policy], seed: int) -> Result:
        """A quicker score, for the curves of a run."""
        return self.score(policies, self.monitoring_episodes, seed)

    def about(self, behaviour: Behaviour) -> About:
        """What a report needs to know of this game, so that no report has to recognise one."""
        return About(
            headline=self.rules.signature or self.rules.headline if self.rules else (),
            observed=dict(GAMES[self.name].observed) if self.name in GAMES else {},
        )

    def fingerprints(self, frozen: Mapping[str, Policy]) -> dict[str, str]:
        """Digests of what the user's own code makes of the game and the frozen roles, where there are tables."""
        return {}

    @property
    def inner_rules(self) -> Any:
        """In a market, the game that each trade plays, if it is one. Otherwise the rules themselves."""
        return getattr(getattr(self.rules, "stage", None), "game", None) or self.rules

    @property
    def own_code(self) -> Any:
        """The user's file or class behind the game or its protocol, if there is one."""
        rules = self.inner_rules
        if rules is None or type(rules).__module__.startswith("feedback_games."):
            return None
        return spec_of(type(rules)) or type(rules)

    def sources(self) -> dict[str, str]:
        """A digest of how that code is written."""
        found = self.own_code and source_digest(self.own_code)
        return {"rules": found} if found else {}

    def situations(self, role: str) -> Situations | None:
        """All that the role can meet, where they can be listed."""
        return None

    def strategies(self, policies: Mapping[str, Policy]) -> dict[str, tuple[Situations, Floats, Floats]]:
        """By role: situations, action probabilities and visits, where they can be laid out for a picture."""
        return {}

    def _score(self, policies: Mapping[str, Policy], episodes: int, seed: int) -> Result:
        return self._estimated(simulate(self.runner, policies, episodes, seed), episodes)

    def _estimated(self, sample: Sample, episodes: int, gains: Mapping[str, Estimate] | None = None) -> Result:
        intervals = {"episodes": episodes, "payoffs": {agent: e.interval for agent, e in sample.payoffs.items()}}
        bounds = {agent: max(gain.mean, 0.0) for agent, gain in gains.items()} if gains else None
        measured = {agent: gain.interval for agent, gain in (gains or {}).items() if gain.margin < inf}
        result = self._result(
            payoffs={agent: estimate.mean for agent, estimate in sample.payoffs.items()},
            gains=bounds,
            nash_conv=sum(bounds.values()) if bounds else None,
            relative_gap=None,
            exact=False,
            behaviour=self.rules.behaviour(sample.events) if self.rules else {},
            tactics=sample.tactics or None,
            intervals=intervals | ({"gains": measured} if gains else {}),
        )
        return status.simulated(result)

    def _result(self, **figures: Any) -> Result:
        summary = self.rules.summary(figures["behaviour"]) if self.rules else {}
        return Result(
            self.name,
            self.parameters,
            summary=summary,
            theory=theory(self.rules),
            warnings=list(self.warnings),
            about=self.about(figures["behaviour"]),
            **figures,
        )


def digest(*arrays: Floats) -> str:
    """Rounded, so that another machine's arithmetic gives the same."""
    return sha256(b"".join((array.round(5) + 0).tobytes() for array in arrays)).hexdigest()[:16]


def digests_of_policies(policies: Mapping[str, Policy], tables: Mapping[str, Floats]) -> dict[str, str]:
    return {f"frozen {role}": digest(table) for role, table in tables.items() if not policies[role].jitters}


def digest_of_rules(tables: Tables, *more: Floats) -> str:
    effects = (tables.rewards[tables.effect], tables.factors[tables.effect])
    return digest(tables.target.astype(float), tables.row.astype(float), tables.chance, *effects, *more)
