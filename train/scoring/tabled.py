"""A game with tables: compiled play, and the exact check."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Mixture, Policy, Uniform
from feedback_games.agents.policies.specs import resolve_policies, tabulate
from feedback_games.agents.seats.stepped_arena import SteppedArena
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.experience import Arena
from feedback_games.envs.batch.simulator import Simulator
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.aec import GameEnv
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import NOTHING, role_of
from feedback_games.equilibria.best_response import Response
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.gap_scale import GapScale, logit_losses
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import logit_residual
from feedback_games.equilibria.tactics import Tactics
from feedback_games.train.results.parts import Loss, TacticFigures
from feedback_games.train.results.result import Result
from feedback_games.train.scoring import status
from feedback_games.train.scoring.catalogue import catalogue_of
from feedback_games.train.scoring.checked import BEST_RESPONSE, LOSSES_SHOWN, PICTURE_TREMBLE, CheckedGame, loss_entry
from feedback_games.train.scoring.language import bootstrap, sampled_seats
from feedback_games.train.scoring.mixtures import laid_out, strategies_of_parts
from feedback_games.train.scoring.simulation import Estimate, Lookup, observed_strategy, simulate
from feedback_games.train.scoring.stepped import digest, digest_of_rules, digests_of_policies
from feedback_games.train.scoring.tactics import tactic_figures

COMMON = 0.01  # visits an episode, from which a situation counts in a learner's residual


class TabledGame(CheckedGame):
    """A game with tables: compiled play, and an exact check of any policies that can be tabulated."""

    episodes = 10_000
    monitoring_episodes = 500

    def __init__(self, env: GameEnv, spec: str | None) -> None:
        super().__init__(env, spec)
        self.tables, self.catalogue = build_tables(self.rules), catalogue_of(spec, self.parameters)

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.tables)

    @cached_property
    def tactics(self) -> Tactics:
        return Tactics(self.analysis)

    @property
    def deciding_roles(self) -> Sequence[str]:
        return self.tables.deciding_roles

    @property
    def scale(self) -> GapScale:
        return self.analysis.scale

    def distance_from_logit(self, result: Result, noise: float) -> tuple[float, dict[str, float]]:
        game, flat = FlatGame(self.analysis), self.flat(result)
        visits, response = game.row_sums(game.flows(flat)), game.softmax(game.values(flat)[0] / noise)
        losses = game.profile(visits * logit_losses(flat, response, noise))
        gains = {f"{role}_0": float(losses[rows].sum()) for role, rows in self.tables.rows.items()}
        return logit_residual(game, flat, noise, visits >= COMMON), gains

    def flat(self, result: Result) -> Floats:
        return self.tables.profile({role: s.chances for role, s in result.strategies.items()})[self.tables.masks]

    def distance(self, one: Result, other: Result) -> float:
        return FlatGame(self.analysis).distance(self.flat(one), self.flat(other))

    def profile(self, policies: Mapping[str, Policy]) -> Floats | None:
        strategies = tabulate(policies, self.tables.situations)
        return self.tables.profile(strategies) if len(strategies) == len(policies) else None

    def situations(self, role: str) -> Situations:
        return self.tables.situations[role]

    def resolve(self, specs: Mapping[str, Any]) -> dict[str, Policy]:
        return resolve_policies(specs, self.rules, self.roles, self._catalogued if specs else {})

    def arena(self, frozen: Mapping[str, Policy]) -> Arena:
        if found := laid_out(self.tables, frozen):
            return Simulator(*found)
        idle = {role: Uniform() for role in self.roles if role not in self.tables.deciding_roles}
        return SteppedArena(self.runner, {**idle, **frozen})

    def fingerprints(self, frozen: Mapping[str, Policy]) -> dict[str, str]:
        found = digests_of_policies(frozen, tabulate(frozen, self.tables.situations))
        for role, policy in frozen.items():
            if isinstance(policy, Mixture) and (tables := strategies_of_parts(self.tables, role, policy)):
                found[f"frozen {role}"] = digest(policy.weights, *tables)
        return found | ({"rules": digest_of_rules(self.tables)} if self.own_code else {})

    def exactly(self, policies: Mapping[str, Policy]) -> Result | None:
        if not (found := laid_out(self.tables, policies)):
            return None
        tables, strategies = found
        if tables is self.tables:
            return self.check(tables.profile(strategies), policies)
        result = self._on(tables).check(tables.profile(strategies), policies)
        mixtures = {role: policy for role, policy in policies.items() if isinstance(policy, Mixture)}
        best = dict(result.best_responses)
        for role, mixture in mixtures.items():
            # It has a block of rows for each of its own draws. Those differ only if the role has several traders.
            size = len(self.situations(role))
            block = slice(size * int(mixture.weights.argmax()), size * (1 + int(mixture.weights.argmax())))
            best[role] = self._tabular(role, best[role].chances[block], best[role].visits[block], BEST_RESPONSE, None)
        return replace(result, strategies={**result.strategies, **mixtures}, best_responses=best)

    def relative_gap(self, policies: Mapping[str, Policy], seed: int) -> float | None:
        if (profile := self.profile(policies)) is None:
            return super().relative_gap(policies, seed)
        return self.analysis.relative_gap(self.analysis.nash_conv(profile))

    def check(self, profile: Floats, policies: Mapping[str, Policy] = NOTHING, name: str = "equilibrium") -> Result:
        responses, visits = self.analysis.responses(profile), self.analysis.visits(profile)
        strategies = {
            role: self._tabular(role, profile[rows].copy(), visits[rows], name, policies.get(role))
            for role, rows in self.tables.rows.items()
        }
        figures = asdict(self.analysis.check(profile, responses)) | {"policies": dict.fromkeys(self.roles, name)}
        figures |= {"losses": self._losses(profile, responses), "tactics": self._tactics(profile, responses) or None}
        result = self._judged(**figures, strategies=strategies, best_responses=self._best_responses(profile, responses))
        place = self.catalogue.place(result.status, result.behaviour) if self.catalogue else None
        return replace(result, catalogue=place)

    def strategies(self, policies: Mapping[str, Policy]) -> dict[str, tuple[Situations, Floats, Floats]]:
        profile = self.profile(policies)
        if profile is None:
            return {}
        trembling = (1 - PICTURE_TREMBLE) * profile + PICTURE_TREMBLE * self.tables.profile()
        visits, rows = self.analysis.visits(trembling), self.tables.rows
        return {r: (self.tables.situations[r], profile[rows[r]], visits[rows[r]]) for r in self.tables.deciding_roles}

    def _score(self, policies: Mapping[str, Policy], episodes: int, seed: int) -> Result:
        if checked := self.exactly(policies):
            return replace(checked, reply_intervals=self._reply_intervals(policies, seed))
        tables, strategies = self.tables, tabulate(policies, self.tables.situations)
        players = {**policies, **{role: Lookup(tables.situations[role], s) for role, s in strategies.items()}}
        first, *others = np.random.SeedSequence(seed).spawn(1 + len(self.runner.roles))
        sample = simulate(self.runner, players, episodes, first)
        if not self.seeks_deviations:
            return self._estimated(sample, episodes)
        # Respond to the play that was seen, and then try each response against the real policies.
        seen = tables.profile({role: observed_strategy(tables, role, sample) for role in policies} | strategies)
        responses, gains = self.analysis.responses(seen), dict.fromkeys(self.runner.roles, Estimate(0.0, 0.0))
        summed = [self.analysis.agents[agent] for agent, problem in self.analysis.problems.items() if problem.summed]
        for (agent, response), child in zip(responses.items(), others, strict=False):
            if agent in summed:  # a trial would have all its traders deviate together, and so change what each meets
                gains[agent] = Estimate(response.gain, np.inf)
                continue
            role, deviation = role_of(agent), seen.copy()
            deviation[response.rows] = response.strategy
            deviant = {agent: Lookup(tables.situations[role], deviation[tables.rows[role]])}
            trial = simulate(self.runner, players | deviant, max(2 * episodes // len(gains), 2), child)
            gains[agent] = trial.payoffs[agent].minus(sample.payoffs[agent])
        result = self._estimated(sample, episodes, gains)
        gap = self.analysis.relative_gap(result.nash_conv or 0.0)
        least = self.scale.gap({agent: max(gain.interval[0], 0.0) for agent, gain in gains.items()})
        tactics = self._tactics(seen, responses)
        for name, tactic in tactics.items():
            # Her own policy doesn't matter to a best response, unless it decides what later traders in her seat meet.
            known = policies.keys() - strategies.keys() <= {tactic["role"]} and self._has_one_trader(tactic["role"])
            tactics[name] = {**sample.tactics[name], "worth": tactic["worth"], "exact": tactic["exact"] and known}
        result = replace(result, relative_gap=gap, losses=self._losses(seen, responses), tactics=tactics or None)
        result = replace(result, best_responses=self._best_responses(seen, responses))
        return status.warned(status.simulated(result, least), [status.ESTIMATED.format(agent) for agent in summed])

    def _reply_intervals(self, policies: Mapping[str, Policy], seed: int) -> dict[str, list[float]] | None:
        if not (seats := sampled_seats(policies)) or any(isinstance(p, Mixture) for p in policies.values()):
            return None
        strategies, situations = tabulate(policies, self.tables.situations), self.tables.situations
        return bootstrap(
            seats, situations, lambda new: self.analysis.check(self.tables.profile(strategies | new)), seed
        )

    def _on(self, tables: Tables) -> "TabledGame":
        """This game on the tables of some mixtures. Uniform play is the same there, and so is the scale of gaps."""
        game = copy(self)
        game.tables, game.analysis = tables, Analysis(tables)
        game.analysis.scale, game.analysis.uniform_nash_conv = self.scale, self.analysis.uniform_nash_conv
        game.tactics = Tactics(game.analysis)
        return game

    @cached_property
    def _catalogued(self) -> dict[str, dict[str, Policy]]:
        """By role: its part in each named equilibrium."""
        named: dict[str, dict[str, Policy]] = {role: {} for role in self.roles}
        for name, profile in self.catalogue.profiles(self.tables.masks).items() if self.catalogue else ():
            for role, rows in self.tables.rows.items():
                named[role][name] = self._tabular(role, profile[rows], np.ones(len(profile))[rows], name, None)
        return named

    def _best_responses(self, profile: Floats, responses: Mapping[str, Response]) -> dict[str, Policy]:
        """Where two agents of a role meet the same situation, the one with more to gain decides."""
        analysis, deviations = self.analysis, {role: profile.copy() for role in self.roles}
        for agent, response in sorted(responses.items(), key=lambda item: item[1].gain):
            own = analysis.problems[analysis.agents.index(agent)].own_rows
            deviations[role_of(agent)][response.rows.start + own] = response.strategy[own]
        return {
            role: self._tabular(
                role, deviations[role][rows].copy(), analysis.visits(deviations[role])[rows], BEST_RESPONSE, None
            )
            for role, rows in self.tables.rows.items()
        }

    def _has_one_trader(self, role: str) -> bool:
        own = [p for agent, p in self.analysis.problems.items() if role_of(self.analysis.agents[agent]) == role]
        return len(own) <= 1 and not any(problem.summed for problem in own)

    def _tactics(self, profile: Floats, responses: Mapping[str, Response]) -> dict[str, TacticFigures]:
        if not self.tactics.marked:
            return {}
        uses, worths = self.tactics.uses(profile), self.tactics.worths(profile, responses)
        inexact = {role_of(agent) for agent, response in responses.items() if not response.exact}
        return {
            name: tactic_figures(
                marked.role, uses[name], worths.get(name), name in worths and marked.role not in inexact
            )
            for name, marked in self.tactics.marked.items()
        }

    def _losses(self, profile: Floats, responses: Mapping[str, Response]) -> list[Loss]:
        found: dict[str, list[Loss]] = {role: [] for role in self.roles}
        rounding = self.scale.rounding
        for agent, response in responses.items():
            role = role_of(agent)
            for line in np.argsort(-response.losses, kind="stable")[:LOSSES_SHOWN]:
                row, best = response.rows.start + line, int(response.strategy[line].argmax())
                place = (self.situations(role), row - self.tables.rows[role].start)
                found[role].append(loss_entry(agent, *place, response.losses[line], profile[row], best))
        worst = (sorted(losses, key=lambda entry: -entry["loss"])[:LOSSES_SHOWN] for losses in found.values())
        return [entry for losses in worst for entry in losses if entry["loss"] > rounding]
