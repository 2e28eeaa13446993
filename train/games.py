"""A game as the commands see it: where learners play it, and how a profile of it is scored."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np
from pettingzoo import AECEnv

from feedback_games.agents.host import Host
from feedback_games.agents.loop import LoopArena
from feedback_games.agents.policy import Policy, Uniform
from feedback_games.agents.specs import resolve_policies, tabulate
from feedback_games.envs.aec import GameEnv
from feedback_games.envs.compiled import Floats
from feedback_games.envs.enumeration import build_tables
from feedback_games.envs.errors import whole_number
from feedback_games.envs.experience import Arena
from feedback_games.envs.fields import Situations
from feedback_games.envs.registry import GAMES
from feedback_games.envs.rules import role_of
from feedback_games.envs.simulator import Simulator
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.papers import paper_strategies, theory
from feedback_games.equilibria.response import Response
from feedback_games.train.estimation import Estimate, Lookup, Sample, observed_strategy, simulate
from feedback_games.train.results import Result

LOSSES_SHOWN = 3


class PlainGame:
    """Any PettingZoo environment. Learners step through it, and scores come from simulation."""

    episodes = 2000  # for a score, unless the user says otherwise
    seeks_deviations = True  # where that means training or simulating them
    monitoring_episodes = 100  # for a point on a TensorBoard curve

    def __init__(self, env: AECEnv, spec: str | None) -> None:
        self.env, self.spec = env, spec
        self.host = Host(env)
        self.rules: Any = env.unwrapped.rules if self.host.ours else None
        self.name: str = self.rules.name if self.rules else env.metadata.get("name", type(env.unwrapped).__name__)
        self.parameters: dict[str, Any] = self.rules.params.model_dump(mode="json") if self.rules else {}
        self.roles = list(dict.fromkeys(self.host.roles.values()))

    def resolve(self, specs: Mapping[str, Any]) -> dict[str, Policy]:
        return resolve_policies(specs, self.rules, self.roles, paper_strategies(self.rules))

    def complete(self, policies: Mapping[str, Policy]) -> dict[str, Policy]:
        given = {**self.defaults, **policies}
        return {role: given.get(role, Uniform()) for role in self.roles}

    @cached_property
    def defaults(self) -> dict[str, Policy]:
        """The roles that are scripted unless the user says otherwise."""
        return self.resolve({role: "truthful" for role in self.roles if self.rules and role.startswith("scripted_")})

    def arena(self, frozen: Mapping[str, Policy]) -> Arena:
        return LoopArena(self.host, frozen)

    def score(self, policies: Mapping[str, Policy], episodes: int | None = None, seed: int = 0) -> Result:
        """The full verdict. A role that is left out plays uniformly."""
        policies = self.complete(policies)
        episodes = self.episodes if episodes is None else whole_number("episodes", episodes, 2, 10**8)
        result = self._score(policies, episodes, whole_number("seed", seed, 0))
        return replace(result, policies={role: policy.name for role, policy in policies.items()})

    def monitor(self, policies: Mapping[str, Policy], seed: int) -> Result:
        """A quicker score, for the curves of a run."""
        return self.score(policies, self.monitoring_episodes, seed)

    def fingerprints(self, frozen: Mapping[str, Policy]) -> dict[str, str]:
        """Digests of what the user's own code makes of the game and the frozen roles, where there are tables."""
        return {}

    def strategies(self, policies: Mapping[str, Policy]) -> dict[str, tuple[Situations, Floats, Floats]]:
        """By role: situations, action probabilities and visits, where they can be laid out for a picture."""
        return {}

    def _score(self, policies: Mapping[str, Policy], episodes: int, seed: int) -> Result:
        return self._estimated(simulate(self.host, policies, episodes, seed), episodes)

    def _estimated(self, sample: Sample, episodes: int, gains: Mapping[str, Estimate] | None = None) -> Result:
        intervals = {"episodes": episodes, "payoffs": {agent: e.interval for agent, e in sample.payoffs.items()}}
        bounds = {agent: max(gain.mean, 0.0) for agent, gain in gains.items()} if gains else None
        return self._result(
            payoffs={agent: estimate.mean for agent, estimate in sample.payoffs.items()},
            gains=bounds,
            nash_conv=sum(bounds.values()) if bounds else None,
            relative_gap=None,
            exact=False,
            behaviour=self.rules.behaviour(sample.events) if self.rules else {},
            intervals=intervals | ({"gains": {agent: e.interval for agent, e in gains.items()}} if gains else {}),
        )

    def _result(self, **figures: Any) -> Result:
        summary = self.rules.summary(figures["behaviour"]) if self.rules else {}
        return Result(self.name, self.parameters, summary=summary, theory=theory(self.rules), **figures)


class TabledGame(PlainGame):
    """A game with tables: compiled play, and an exact check of any policies that can be tabulated."""

    episodes = 10_000
    monitoring_episodes = 500

    def __init__(self, env: GameEnv, spec: str | None) -> None:
        super().__init__(env, spec)
        self.tables = build_tables(self.rules)

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.tables)

    def profile(self, policies: Mapping[str, Policy]) -> Floats | None:
        strategies = tabulate(policies, self.tables.situations)
        return self.tables.profile(strategies) if len(strategies) == len(policies) else None

    def arena(self, frozen: Mapping[str, Policy]) -> Arena:
        strategies = tabulate(frozen, self.tables.situations)
        if len(strategies) == len(frozen):
            return Simulator(self.tables, strategies)
        idle = {role: Uniform() for role in self.roles if role not in self.tables.deciding_roles}
        return LoopArena(self.host, {**idle, **frozen})

    def fingerprints(self, frozen: Mapping[str, Policy]) -> dict[str, str]:
        tables = self.tables
        parts = {f"frozen {role}": [strategy] for role, strategy in tabulate(frozen, tables.situations).items()}
        if self.spec not in GAMES:
            effects = (tables.rewards[tables.effect], tables.factors[tables.effect])
            parts["rules"] = [tables.target.astype(float), tables.row.astype(float), tables.chance, *effects]
        # Rounded, so that another machine's arithmetic gives the same digest.
        return {
            name: sha256(b"".join((a.round(5) + 0).tobytes() for a in arrays)).hexdigest()[:16]
            for name, arrays in parts.items()
        }

    def check(self, profile: Floats) -> Result:
        responses = self.analysis.responses(profile)
        return self._result(**asdict(self.analysis.check(profile, responses)), losses=self._losses(profile, responses))

    def strategies(self, policies: Mapping[str, Policy]) -> dict[str, tuple[Situations, Floats, Floats]]:
        profile = self.profile(policies)
        if profile is None:
            return {}
        # A few random moves bring up the threats that equilibrium play never has to carry out.
        visits, rows = self.analysis.visits(0.9 * profile + 0.1 * self.tables.profile()), self.tables.rows
        return {r: (self.tables.situations[r], profile[rows[r]], visits[rows[r]]) for r in self.tables.deciding_roles}

    def _score(self, policies: Mapping[str, Policy], episodes: int, seed: int) -> Result:
        tables = self.tables
        strategies = tabulate(policies, tables.situations)
        if len(strategies) == len(policies):
            return self.check(tables.profile(strategies))
        players = {**policies, **{role: Lookup(tables.situations[role], s) for role, s in strategies.items()}}
        first, *others = np.random.SeedSequence(seed).spawn(1 + len(self.host.roles))
        sample = simulate(self.host, players, episodes, first)
        if not self.seeks_deviations:
            return self._estimated(sample, episodes)
        # Respond to the play that was seen, and then try each response against the real policies.
        seen = tables.profile({role: observed_strategy(tables, role, sample) for role in policies} | strategies)
        responses, gains = self.analysis.responses(seen), dict.fromkeys(self.host.roles, Estimate(0.0, 0.0))
        for (agent, response), child in zip(responses.items(), others, strict=False):
            role, deviation = role_of(agent), seen.copy()
            deviation[response.rows] = response.strategy
            deviant = {agent: Lookup(tables.situations[role], deviation[tables.rows[role]])}
            trial = simulate(self.host, players | deviant, max(2 * episodes // len(gains), 2), child)
            gains[agent] = trial.payoffs[agent].minus(sample.payoffs[agent])
        result = self._estimated(sample, episodes, gains)
        gap = self.analysis.relative_gap(result.nash_conv or 0.0)
        return replace(result, relative_gap=gap, losses=self._losses(seen, responses))

    def _losses(self, profile: Floats, responses: Mapping[str, Response]) -> list[dict[str, Any]]:
        found: dict[str, list[dict[str, Any]]] = {role: [] for role in self.roles}
        actions, rounding = self.rules.actions, 1e-12 * np.abs(self.tables.rewards).max()
        for agent, response in responses.items():
            role = role_of(agent)
            for line in np.argsort(-response.losses, kind="stable")[:LOSSES_SHOWN]:
                row = response.rows.start + line
                view = self.tables.situations[role].view(row - self.tables.rows[role].start)
                found[role].append(
                    {
                        "agent": agent,
                        "situation": {name: value for name, value in view.items() if value is not None},
                        "loss": float(response.losses[line]),
                        "plays": {actions[a]: float(profile[row, a]) for a in np.flatnonzero(profile[row] > 1e-4)},
                        "best_response": actions[int(response.strategy[line].argmax())],
                    }
                )
        worst = (sorted(losses, key=lambda entry: -entry["loss"])[:LOSSES_SHOWN] for losses in found.values())
        return [entry for losses in worst for entry in losses if entry["loss"] > rounding]
