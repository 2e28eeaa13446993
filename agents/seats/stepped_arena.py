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
    row: int
    action: int
    weight: float
    occupant: int = 0
    episode: int = 0
    reward: float = 0.0
    discount: float = 0.0
    next_row: int = 0
    following: "_Decision | None" = None
    index: int = -1  # its place in the batch, once its outcome is known


class _Batch:
    """One role's batch in the making. Its actor is asked once for each distinct situation."""

    def __init__(self) -> None:
        self.rows: dict[bytes, int] = {}
        self.situations: list[Situations] = []
        self.probabilities: dict[int, Floats] = {}
        self.decisions: list[_Decision] = []

    def row(self, situation: Situations) -> int:
        row = self.rows.setdefault(situation.observations.tobytes() + situation.masks.tobytes(), len(self.rows))
        if row == len(self.situations):
            self.situations.append(situation)
        return row

    def transitions(self, layout: Layout) -> Transitions:
        observations = np.array([s.observations[0] for s in self.situations], np.float32).reshape(-1, layout.width)
        masks = np.array([s.masks[0] for s in self.situations], bool).reshape(-1, len(layout.actions))
        known = [decision for decision in self.decisions if decision.index == 0]
        for index, decision in enumerate(known):
            decision.index = index
        whole = [(d.row, d.action, d.next_row, d.following.index if d.following else -1, d.episode) for d in known]
        row, action, next_row, following, episode = np.array(whole, np.int32).reshape(-1, 5).T
        reward, discount = np.array([(d.reward, d.discount) for d in known], float).reshape(-1, 2).T
        situations = Situations(layout, observations, masks)
        return Transitions(situations, row, action, reward, discount, next_row, following, episode)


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
            last = pending.pop(agent, None)
            if last and last.occupant != runner.occupant(agent):
                self._close(last, float(reward), 0.0, None, batches[role])
                last = None
            elif last:
                self._close(last, float(reward), runner.weight(agent), situation, batches[role])
            if situation is None or truncated:
                runner.step(None)
                continue
            made += 1
            if role in self.frozen:
                runner.step(runner.choose(agent, situation))
                continue
            decision = self._decide(actors[role], situation, batches[role], agent)
            decision.episode = number
            if decision.weight > 0:  # a successor in the seat isn't paid
                batches[role].decisions.append(decision)
                pending[agent] = decision
                if last:
                    last.following = decision
            runner.step(decision.action)
        return made

    def _decide(self, actor: Player, situation: Situations, batch: _Batch, agent: str) -> _Decision:
        row, runner = batch.row(situation), self.runner
        if isinstance(actor, Policy):
            action = runner.choose(agent, situation)
        else:
            if row not in batch.probabilities:
                batch.probabilities[row] = actor(replace(situation, views=None))[0]
            action = runner.sample(batch.probabilities[row])
        return _Decision(row, action, runner.weight(agent), runner.occupant(agent))

    @staticmethod
    def _close(last: _Decision, reward: float, weight: float, situation: Situations | None, batch: _Batch) -> None:
        if situation is not None and not situation.masks.any():
            return  # cut off between its turns, with no next decision to bootstrap from: leave it out
        last.reward, last.index = reward / last.weight, 0
        if situation is not None:
            last.discount, last.next_row = weight / last.weight, batch.row(situation)
