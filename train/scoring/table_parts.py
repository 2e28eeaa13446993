"""The parts of a game with tables: its exact check, and its compiled play."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from hashlib import sha256
from math import prod

import numpy as np

from feedback_games.agents.policies.base import Mixture, Policy, Uniform, parts_of
from feedback_games.agents.policies.specs import tabulate
from feedback_games.agents.seats.env_runner import EnvRunner, SteppedArena
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.enumeration import MAX_MOVES
from feedback_games.envs.batch.experience import Arena
from feedback_games.envs.batch.simulator import Simulator
from feedback_games.envs.batch.tables import Tables, with_first_draw
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import role_of
from feedback_games.equilibria.best_response import Response
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.gap_scale import logit_losses
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import logit_residual
from feedback_games.equilibria.tactics import Tactics
from feedback_games.train.results.parts import Loss, TacticFigures
from feedback_games.train.scoring.parts import (
    LOSSES_SHOWN,
    TREMBLE,
    Estimate,
    Findings,
    Played,
    Policies,
    Sample,
    worst_losses,
)
from feedback_games.train.scoring.status import LOGIT_RESIDUAL
from feedback_games.train.scoring.step_engine import Choices, Lookup, simulate, tactic_figures

COMMON = 0.01  # visits an episode, from which a situation counts in a learner's residual


class TableChecker:
    """For any policies that can be tabulated, and for mixtures of them."""

    logit_tolerance = LOGIT_RESIDUAL

    def __init__(self, tables: Tables) -> None:
        self.tables, self.deciding_roles = tables, tables.deciding_roles

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.tables)

    @cached_property
    def tactics(self) -> Tactics:
        return Tactics(self.analysis)

    def profile(self, strategies: Mapping[str, Floats]) -> Floats:
        return self.tables.profile(strategies)

    def check(self, profile: Floats) -> Findings:
        responses, played = self.analysis.responses(profile), self._played(profile, profile)
        figures = asdict(self.analysis.check(profile, responses))
        figures |= {"losses": self._losses(played, responses), "tactics": self._tactics(profile, responses) or None}
        return Findings(figures, played, self._best_responses(profile, responses))

    def check_policies(self, policies: Policies) -> Findings | None:
        if not (found := laid_out(self.tables, policies)):
            return None
        tables, strategies = found
        if tables is self.tables:
            return self.check(tables.profile(strategies))
        mixed = TableChecker(tables)  # uniform play is the same there, and so is the scale of gaps
        mixed.analysis.scale, mixed.analysis.uniform_nash_conv = self.analysis.scale, self.analysis.uniform_nash_conv
        findings = mixed.check(tables.profile(strategies))
        best = dict(findings.best_responses)
        for role, policy in policies.items():
            if isinstance(policy, Mixture):
                # It has a block of rows for each of its own draws. Those differ only if the role has several traders.
                situations, draw = self.tables.situations[role], int(policy.weights.argmax())
                block = slice(len(situations) * draw, len(situations) * (draw + 1))
                best[role] = Played(situations, best[role].chances[block], best[role].visits[block])
        return findings._replace(best_responses=best)

    def played(self, policies: Policies) -> dict[str, Played]:
        if len(strategies := tabulate(policies, self.tables.situations)) < len(policies):
            return {}
        profile = self.profile(strategies)
        return self._played(profile, (1 - TREMBLE) * profile + TREMBLE * self.tables.profile())

    def distance(self, one: Floats, other: Floats) -> float:
        return FlatGame(self.analysis).distance(one[self.tables.masks], other[self.tables.masks])

    def distance_from_logit(self, profile: Floats, noise: float) -> tuple[float, dict[str, float]]:
        game, flat = FlatGame(self.analysis), profile[self.tables.masks]
        visits, response = game.row_sums(game.flows(flat)), game.softmax(game.values(flat)[0] / noise)
        losses = game.profile(visits * logit_losses(flat, response, noise))
        gains = {f"{role}_0": float(losses[rows].sum()) for role, rows in self.tables.rows.items()}
        return logit_residual(game, flat, noise, visits >= COMMON), gains

    def _played(self, profile: Floats, visiting: Floats) -> dict[str, Played]:
        tables, visits = self.tables, self.analysis.visits(visiting)
        return {r: Played(tables.situations[r], profile[rows].copy(), visits[rows]) for r, rows in tables.rows.items()}

    def _best_responses(self, profile: Floats, responses: Mapping[str, Response]) -> dict[str, Played]:
        """Where two agents of a role meet the same situation, the one with more to gain decides."""
        analysis, deviations = self.analysis, {role: profile.copy() for role in self.tables.rows}
        for agent, response in sorted(responses.items(), key=lambda item: item[1].gain):
            own = analysis.problems[analysis.agents.index(agent)].own_rows
            deviations[role_of(agent)][response.rows.start + own] = response.strategy[own]
        return {role: self._played(deviation, deviation)[role] for role, deviation in deviations.items()}

    def _tactics(self, profile: Floats, responses: Mapping[str, Response]) -> dict[str, TacticFigures]:
        if not self.tactics.marked:
            return {}
        uses, worths = self.tactics.uses(profile), self.tactics.worths(profile, responses)
        inexact = {role_of(agent) for agent, response in responses.items() if not response.exact}
        return {
            name: tactic_figures(own.role, uses[name], worths.get(name), name in worths and own.role not in inexact)
            for name, own in self.tactics.marked.items()
        }

    def _losses(self, played: Mapping[str, Played], responses: Mapping[str, Response]) -> list[Loss]:
        found: dict[str, list[Loss]] = {role: [] for role in played}
        for agent, response in responses.items():
            role = role_of(agent)
            first_row = response.rows.start - self.tables.rows[role].start
            found[role] += worst_losses(agent, played[role], response.losses, response.strategy, first_row)
        worst = (sorted(losses, key=lambda entry: -entry["loss"])[:LOSSES_SHOWN] for losses in found.values())
        return [entry for losses in worst for entry in losses if entry["loss"] > self.analysis.scale.rounding]


class TableEngine:
    """Policies that keep memory or only sample play step by step."""

    episodes, monitoring_episodes = 10_000, 500

    def __init__(self, runner: EnvRunner, checker: TableChecker) -> None:
        self._runner, self._checker, self._tables = runner, checker, checker.tables
        self.played = checker.played

    def situations(self, role: str) -> Situations:
        return self._tables.situations[role]

    def arena(self, frozen: Policies) -> Arena:
        if found := laid_out(self._tables, frozen):
            return Simulator(*found)
        idle = {role: Uniform() for role in self._tables.rows if role not in self._tables.deciding_roles}
        return SteppedArena(self._runner, {**idle, **frozen})

    def digests(self, frozen: Policies, own_rules: bool) -> dict[str, str]:
        found = {}
        for role, policy in frozen.items():
            if (strategies := strategies_of_parts(self._tables, role, policy)) and not policy.jitters:
                weights = [policy.weights] if isinstance(policy, Mixture) else []
                found[f"frozen {role}"] = digest(*weights, *strategies)
        return found | ({"rules": digest_of_rules(self._tables)} if own_rules else {})

    def sample(self, policies: Policies, episodes: int, seed: int, deviations: bool) -> Sample:
        """The deviations are best responses to the play that was seen, each tried against the real policies."""
        runner, analysis, strategies = self._runner, self._checker.analysis, tabulate(policies, self._tables.situations)
        players = {**policies, **{role: Lookup(self.situations(role), own) for role, own in strategies.items()}}
        first, *others = np.random.SeedSequence(seed).spawn(1 + len(runner.roles))
        sample, choices = simulate(runner, players, episodes, first)
        if not deviations:
            return sample
        seen = self._tables.profile({role: self._observed(role, choices) for role in policies} | strategies)
        gains = dict.fromkeys(runner.roles, Estimate(0.0, 0.0))
        for (agent, response), child in zip(analysis.responses(seen).items(), others, strict=False):
            if analysis.problems[analysis.agents.index(agent)].summed:
                # A trial would have all the seat's traders deviate together, and so change what each meets.
                gains[agent] = Estimate(response.gain, np.inf)
                continue
            role, deviation = role_of(agent), seen.copy()
            deviation[response.rows] = response.strategy
            deviant = {agent: Lookup(self.situations(role), deviation[self._tables.rows[role]])}
            trial, _ = simulate(runner, players | deviant, max(2 * episodes // len(gains), 2), child)
            gains[agent] = trial.payoffs[agent].minus(sample.payoffs[agent])
        return Sample(sample.payoffs, gains, self._findings(sample, seen, policies.keys() - strategies.keys()))

    def _findings(self, sample: Sample, seen: Floats, untabulated: set[str]) -> Findings:
        """The sample's, with what only a check of the play that was seen can add."""
        checked, figures = self._checker.check(seen), sample.findings.figures
        for name, tactic in (checked.figures["tactics"] or {}).items():
            # Her own policy doesn't matter to a best response, unless it decides what later traders in her seat meet.
            known = untabulated <= {tactic["role"]} and self._has_one_trader(tactic["role"])
            figures["tactics"][name] |= {"worth": tactic["worth"], "exact": tactic["exact"] and known}
        return Findings(figures | {"losses": checked.figures["losses"]}, best_responses=checked.best_responses)

    def _observed(self, role: str, choices: Choices) -> Floats:
        """How often a role chose each action at each observation, smoothed by one uniform visit."""
        rows = {seen.tobytes(): row for row, seen in enumerate(self.situations(role).observations)}
        counts = self.situations(role).uniform.copy()
        for (chooser, seen, action), times in choices.items():
            if chooser == role:
                counts[rows[seen], action] += times
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    def _has_one_trader(self, role: str) -> bool:
        analysis = self._checker.analysis
        own = [problem for agent, problem in analysis.problems.items() if role_of(analysis.agents[agent]) == role]
        return len(own) <= 1 and not any(problem.summed for problem in own)


def strategies_of_parts(tables: Tables, role: str, policy: Policy) -> list[Floats]:
    """The strategy of each policy that may be drawn, or none at all if one can't be tabulated."""
    found = [tabulate({role: part}, tables.situations) for part, _ in parts_of(policy)]
    return [strategy[role] for strategy in found] if all(found) else []


def laid_out(tables: Tables, policies: Policies) -> tuple[Tables, dict[str, Floats]] | None:
    """The tables on which these policies can play in compiled code, and their strategies there, if there are any."""
    weights = {role: policy.weights.tolist() for role, policy in policies.items() if isinstance(policy, Mixture)}
    if weights and prod(map(len, weights.values())) * len(tables.target) > MAX_MOVES:
        return None
    found = {role: strategies_of_parts(tables, role, policy) for role, policy in policies.items()}
    if not all(found.values()):
        return None
    strategies = {role: np.concatenate(own) for role, own in found.items()}
    return with_first_draw(tables, weights) if weights else tables, strategies


def digest(*arrays: Floats) -> str:
    """Rounded, so that another machine's arithmetic gives the same."""
    return sha256(b"".join((array.round(5) + 0).tobytes() for array in arrays)).hexdigest()[:16]


def digest_of_rules(tables: Tables, *more: Floats) -> str:
    effects = (tables.rewards[tables.effect], tables.factors[tables.effect])
    return digest(tables.target.astype(float), tables.row.astype(float), tables.chance, *effects, *more)
