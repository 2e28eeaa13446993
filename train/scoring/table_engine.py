"""Compiled play on a game's tables. Policies that keep memory or only sample play step by step."""

from hashlib import sha256

import numpy as np

from feedback_games.agents.policies.base import Mixture, Uniform
from feedback_games.agents.policies.specs import tabulate
from feedback_games.agents.seats.env_runner import EnvRunner, SteppedArena
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Arena
from feedback_games.envs.batch.simulator import Simulator
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import role_of
from feedback_games.train.scoring.parts import Estimate, Findings, Played, Policies, Sample
from feedback_games.train.scoring.step_engine import Choices, Lookup, simulate
from feedback_games.train.scoring.table_checker import TableChecker, laid_out, strategies_of_parts


class TableEngine:
    episodes, monitoring_episodes = 10_000, 500

    def __init__(self, runner: EnvRunner, checker: TableChecker) -> None:
        self._runner, self._checker, self._tables = runner, checker, checker.tables

    def situations(self, role: str) -> Situations:
        return self._tables.situations[role]

    def arena(self, frozen: Policies) -> Arena:
        if found := laid_out(self._tables, frozen):
            return Simulator(*found)
        idle = {role: Uniform() for role in self._tables.rows if role not in self._tables.deciding_roles}
        return SteppedArena(self._runner, {**idle, **frozen})

    def played(self, policies: Policies) -> dict[str, Played]:
        return {}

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


def digest(*arrays: Floats) -> str:
    """Rounded, so that another machine's arithmetic gives the same."""
    return sha256(b"".join((array.round(5) + 0).tobytes() for array in arrays)).hexdigest()[:16]


def digest_of_rules(tables: Tables, *more: Floats) -> str:
    effects = (tables.rewards[tables.effect], tables.factors[tables.effect])
    return digest(tables.target.astype(float), tables.row.astype(float), tables.chance, *effects, *more)
