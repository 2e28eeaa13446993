"""Play through the PettingZoo interface, which any environment and any policy allows."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.seats.env_runner import EnvRunner, SteppedArena
from feedback_games.envs.batch.compiled import Floats, Seed
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Fields, Situations, View
from feedback_games.envs.core.rules import ratio
from feedback_games.envs.core.tactics import declared_tactics, tactic_moves
from feedback_games.equilibria.tactics import Use
from feedback_games.train.results.parts import TacticFigures
from feedback_games.train.scoring.parts import Estimate, Findings, Played, Policies, Sample

MAX_EPISODE_TURNS = 1_000_000
# Occasions per round. It isn't 0 because learners keep a trace of every action, and so bring up every occasion.
UNTESTED = 1e-3
Choices = Counter[tuple[str, bytes, int]]  # by role, observation and action


class StepEngine:
    """It knows nothing of the game, so it lists no situations and seeks no deviations."""

    episodes, monitoring_episodes = 2000, 100

    def __init__(self, runner: EnvRunner) -> None:
        self._runner = runner

    def situations(self, role: str) -> None:
        return None

    def arena(self, frozen: Policies) -> SteppedArena:
        return SteppedArena(self._runner, frozen)

    def sample(self, policies: Policies, episodes: int, seed: int, deviations: bool) -> Sample:
        return simulate(self._runner, policies, episodes, seed)[0]

    def played(self, policies: Policies) -> dict[str, Played]:
        return {}

    def digests(self, frozen: Policies, own_rules: bool) -> dict[str, str]:
        return {}


class Lookup(Policy):
    """A tabulated strategy that answers one situation at a time."""

    def __init__(self, situations: Situations, strategy: Floats) -> None:
        self.lines = {seen.tobytes(): line for seen, line in zip(situations.observations, strategy, strict=True)}

    def probabilities(self, situations: Situations) -> Floats:
        return np.array([self.lines[seen.tobytes()] for seen in situations.observations])


def simulate(runner: EnvRunner, policies: Policies, episodes: int, seed: Seed) -> tuple[Sample, Choices]:
    """A policy under an agent's name overrides its role's."""
    env, agents = runner.env, list(runner.roles)
    returns = {agent: np.zeros(episodes) for agent in agents}
    events: dict[Any, float] = defaultdict(float)
    choices, tactics = Choices(), _TacticCounter(runner)
    runner.seat(policies)
    runner.seed(seed)
    for episode in range(episodes):
        runner.reset()
        for agent in env.agent_iter(MAX_EPISODE_TURNS):
            observed, reward, terminated, truncated, _ = env.last()
            returns[agent][episode] += reward
            if terminated or truncated:
                runner.step(None)
                continue
            situation = runner.situation(agent, observed)
            action = runner.choose(agent, situation)
            if runner.ours:
                choices[runner.roles[agent], observed["observation"].tobytes(), action] += 1
                tactics.note(agent, situation, action)
            runner.step(action)
        tactics.end_episode()
        if env.agents:
            raise InputError(f"An episode ran past {MAX_EPISODE_TURNS:,} turns. Give the environment an end.")
        for event, total in env.unwrapped.events().items() if runner.ours else ():
            events[event] += total / episodes
    behaviour = env.unwrapped.rules.behaviour(events) if runner.ours else {}
    findings = Findings({"behaviour": behaviour, "tactics": tactics.figures() or None})
    return Sample({agent: Estimate.of(returns[agent]) for agent in agents}, {}, findings), choices


def tactic_figures(role: str, use: Use, worth: float | None, exact: bool) -> TacticFigures:
    tested = use.occasions >= UNTESTED
    return TacticFigures(role=role, use=use.share, worth=worth, occasions=use.occasions, tested=tested, exact=exact)


class _TacticCounter:
    """Counts occasions and plays by round, as `equilibria/tactics.py` defines them."""

    def __init__(self, runner: EnvRunner) -> None:
        self._runner, self._game = runner, runner.env.unwrapped
        self._tactics = declared_tactics(self._game.rules) if runner.ours else {}
        self._moves: dict[tuple[str, bytes, Hashable], dict[str, list[str]]] = {}
        self._seen: set[tuple[str, str, int]] = set()  # in this episode: "occasion" or "play", the tactic, the round
        self._counts, self._rounds = Counter[tuple[str, str]](), 0

    def note(self, agent: str, situation: Situations, action: int) -> None:
        if not self._tactics:
            return
        for name, moves in self._occasions(self._runner.roles[agent], situation, self._game.unseen(agent)).items():
            self._seen.add(("occasion", name, self._game.round))
            if situation.layout.actions[action] in moves:
                self._seen.add(("play", name, self._game.round))

    def end_episode(self) -> None:
        self._counts.update((kind, name) for kind, name, _ in self._seen)
        self._rounds += self._game.round + 1 if self._tactics else 0
        self._seen.clear()

    def figures(self) -> dict[str, TacticFigures]:
        found = {}
        for name, tactic in self._tactics.items():
            occasions = self._counts["occasion", name]
            use = Use(ratio(self._counts["play", name], occasions), occasions / self._rounds)
            found[name] = tactic_figures(tactic.role, use, None, False)
        return found

    def _occasions(self, role: str, situation: Situations, unseen: View) -> dict[str, list[str]]:
        key = (role, situation.observations.tobytes() + situation.masks.tobytes(), tuple(unseen.items()))
        if key not in self._moves:
            seen, actions = Fields(situation.fields(0), **unseen), situation.layout.actions
            own = ((name, tactic) for name, tactic in self._tactics.items() if tactic.role == role)
            found = ((name, tactic_moves(name, tactic, seen, actions)) for name, tactic in own)
            self._moves[key] = {name: moves for name, moves in found if moves is not None}
        return self._moves[key]
