"""An arena on the plain PettingZoo interface, for games without tables and for other people's environments."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from feedback_games.agents.policies.base import Player, Policy
from feedback_games.agents.seats.env_runner import EnvRunner
from feedback_games.envs.batch.compiled import Floats, Seed
from feedback_games.envs.batch.experience import Transitions
from feedback_games.envs.core.fields import Layout, Situations

OVERRUN = 10_000  # turns by which an episode may outlast its batch before it is cut off, since some never end


@dataclass(slots=True)
class _Decision:
    """A line of `Transitions`, with the discount that the agent's rewards carried then, and who held its seat."""

    row: int
    action: int
    episode: int
    weight: float
    occupant: int
    reward: float | None = None  # until its outcome is known
    discount: float = 0.0
    next_row: int = 0
    following: int = -1


class _Batch:
    """One role's batch in the making. Its actor is asked once for each distinct situation."""

    def __init__(self) -> None:
        self.met: dict[bytes, tuple[int, Situations]] = {}  # with their rows
        self.probabilities: dict[int, Floats] = {}
        self.decisions: list[_Decision] = []

    def row(self, situation: Situations) -> int:
        key = situation.observations.tobytes() + situation.masks.tobytes()
        return self.met.setdefault(key, (len(self.met), situation))[0]

    def transitions(self, layout: Layout) -> Transitions:
        observations = np.array([s.observations[0] for _, s in self.met.values()], np.float32)
        masks = np.array([s.masks[0] for _, s in self.met.values()], bool)
        situations = Situations(layout, observations.reshape(-1, layout.width), masks.reshape(-1, len(layout.actions)))
        whole = [(d.row, d.action, d.next_row, d.following, d.episode) for d in self.decisions]
        row, action, next_row, following, episode = np.array(whole, np.int32).reshape(-1, 5).T
        reward, discount = np.array([(d.reward, d.discount) for d in self.decisions], float).reshape(-1, 2).T
        known = np.array([d.reward is not None for d in self.decisions], bool)
        return Transitions(situations, row, action, reward, discount, next_row, following, episode).only(known)


class SteppedArena:
    """Roles in `frozen` play their policies, and the others learn. Any of them may keep memory."""

    kind = "loop"
    information_sets: Mapping[str, int] | None = None

    def __init__(self, runner: EnvRunner, frozen: Mapping[str, Policy]) -> None:
        self.runner, self.layout, self.frozen = runner, runner.layout, frozen
        self.roles = [role for role in dict.fromkeys(runner.roles.values()) if role not in frozen]

    def play(self, actors: Mapping[str, Player], decisions: int, seed: Seed) -> dict[str, Transitions]:
        batches: dict[str, _Batch] = defaultdict(_Batch)
        self.runner.seed(seed)
        policies = {role: player for role, player in actors.items() if isinstance(player, Policy)}
        self.runner.seat({**policies, **self.frozen})
        episode = 0
        while decisions > 0:
            decisions -= max(self._episode(episode, actors, batches, limit=decisions + OVERRUN), 1)
            episode += 1
        return {role: batches[role].transitions(self.layout) for role in self.roles}

    def _episode(self, number: int, actors: Mapping[str, Player], batches: dict[str, _Batch], limit: int) -> int:
        runner, made = self.runner, 0
        pending: dict[str, _Decision] = {}
        runner.reset()
        for agent in runner.env.agent_iter(limit):
            observed, reward, terminated, truncated, _ = runner.env.last()
            role, situation = runner.roles[agent], None if terminated else runner.situation(agent, observed)
            batch, weight, occupant = batches[role], runner.weight(agent), runner.occupant(agent)
            last = pending.pop(agent, None)
            if last and (situation is None or last.occupant != occupant):  # the end of her payoff
                last.reward, last = float(reward) / last.weight, None
            elif last and situation and situation.masks.any():  # else it was cut off with nothing to bootstrap from
                last.reward, last.discount = float(reward) / last.weight, weight / last.weight
                last.next_row = batch.row(situation)
            if situation is None or truncated:
                runner.step(None)
                continue
            made += 1
            if role in self.frozen:
                runner.step(runner.choose(agent, situation))
                continue
            decision = _Decision(*self._decide(actors[role], situation, batch, agent), number, weight, occupant)
            if weight > 0:  # a successor in the seat isn't paid
                if last:
                    last.following = len(batch.decisions)
                batch.decisions.append(decision)
                pending[agent] = decision
            runner.step(decision.action)
        return made

    def _decide(self, actor: Player, situation: Situations, batch: _Batch, agent: str) -> tuple[int, int]:
        """The situation's row, and the action."""
        row = batch.row(situation)
        if isinstance(actor, Policy):
            return row, self.runner.choose(agent, situation)
        if row not in batch.probabilities:
            batch.probabilities[row] = actor(replace(situation, views=None))[0]
        return row, self.runner.sample(batch.probabilities[row])
