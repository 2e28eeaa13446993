"""The batched simulator: compiled play over a game's tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, Seed, compiled, random_share, stream
from feedback_games.envs.batch.experience import Actor, Transitions
from feedback_games.envs.batch.sampling import (
    ACTION,
    EFFECT,
    MOVER,
    ROLE,
    ROW,
    TARGET,
    Packed,
    Sampler,
    draw_move,
    weight_after,
)
from feedback_games.envs.batch.tables import Tables

LANES = 256  # episodes played abreast: enough for memory reads to overlap, and few enough to stay in the cache
MAX_BARREN = 100_000  # episodes in a row without a decision, after which the game is taken to have none
NEGLIGIBLE = 1e-12  # a discount below this ends an agent's wait for its next decision


class Episodes(NamedTuple):
    returns: Floats  # [episode, agent], in present value as the environment pays them
    occurrences: Floats  # how often each effect occurred, per episode
    decisions: int


class Simulator:
    """Samples episodes, and serves learners as their `Arena`. Roles in `frozen` play a fixed strategy."""

    def __init__(self, tables: Tables, frozen: Mapping[str, Floats] | None = None) -> None:
        self.tables, self.kind = tables, "stationary" if tables.rules.stationary else "tables"
        self.layout = tables.rules.layout
        self.frozen = dict(frozen or {})
        self.roles = [role for role in tables.deciding_roles if role not in self.frozen]
        self.information_sets: Mapping[str, int] | None = {role: len(tables.situations[role]) for role in self.roles}
        self._sampler = Sampler(tables)
        # Reused from batch to batch: faulting in fresh pages costs as much as filling them.
        self._whole, self._real = np.empty((0, 0, 5), np.int32), np.empty((0, 0, 2))

    def episodes(self, profile: Floats, count: int, seed: Seed = None) -> Episodes:
        returns, occurrences = np.zeros((count, len(self.tables.rules.agents))), np.zeros(len(self.tables.rewards))
        decisions = _episodes(self._sampler.follow(profile), returns, occurrences, stream(seed))
        return Episodes(returns, occurrences / count, decisions)

    def play(self, actors: Mapping[str, Actor], decisions: int, seed: Seed) -> dict[str, Transitions]:
        tables = self.tables
        strategies = {role: actors[role](tables.situations[role]) for role in self.roles}
        packed = self._sampler.follow(tables.profile(self.frozen | strategies))
        if self._whole.shape[1] != decisions:
            self._whole = np.empty((len(tables.rows), decisions, 5), np.int32)
            self._real = np.empty((len(tables.rows), decisions, 2))
        counts = _transitions(packed, self._whole, self._real, stream(seed))
        whole, real = self._whole.transpose(0, 2, 1), self._real.transpose(0, 2, 1)
        return {
            role: Transitions(tables.situations[role], *whole[i, :2, :n], *real[i, :, :n], *whole[i, 2:, :n])
            for i, (role, n) in enumerate(zip(tables.rows, counts, strict=True))
            if role in self.roles
        }


@compiled
def _episodes(game: Packed, returns: Floats, occurrences: Floats, rng: NDArray[np.uint64]) -> int:
    """Play `LANES` episodes abreast. Their memory reads overlap, and no branch waits on a random draw."""
    states, moves, aliases, rewards, factors, ends_round, survival, stationary = game
    weights, decisions = np.empty((LANES, returns.shape[1])), 0
    state_of, effect_of = np.empty(LANES, np.uint32), np.empty(LANES, np.uint32)
    playing, affected = np.empty(LANES, np.uint32), np.empty(LANES, np.uint32)
    for start in range(0, len(returns), LANES):
        paid = returns[start : start + LANES]
        live, weights[:], state_of[:], playing[:] = len(paid), 1.0, 0, np.arange(LANES)
        while live:
            hits = 0
            for lane in playing[:live]:
                decisions += states[state_of[lane], MOVER] >= 0
                move = np.uint32(draw_move(states, aliases, state_of[lane], rng))
                state_of[lane], effect_of[lane], affected[hits] = moves[move, TARGET], moves[move, EFFECT], lane
                hits += moves[move, EFFECT] != 0
            for lane in affected[:hits]:
                effect = effect_of[lane]
                occurrences[effect] += 1
                going_on = survival if ends_round[effect] else 1.0
                for agent in range(weights.shape[1]):
                    paid[lane, agent] += weights[lane, agent] * rewards[effect, agent]
                    weight = weights[lane, agent]
                    weights[lane, agent] = weight_after(weight, factors[effect, agent], going_on, stationary)
                if going_on < 1 and random_share(rng) >= going_on:
                    state_of[lane] = len(states)
            before, live = live, 0
            for lane in playing[:before]:
                playing[live] = lane
                live += state_of[lane] < len(states)
    return decisions


@compiled
def _transitions(game: Packed, whole: Ints, real: Floats, rng: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Fill `whole` (row, action, next row, following, episode) and `real` (reward, discount), by role.

    When the batch is full, or an endless game's time is up, play goes on unrecorded until each agent has
    met its next decision. So a cut-off is never mistaken for the end, and learners bootstrap from it.
    """
    states, moves, aliases, rewards, factors, ends_round, survival, _ = game
    agents, room = rewards.shape[1], whole.shape[1]
    counts = np.zeros(len(whole), np.int64)
    pending, role_of = np.full(agents, -1), np.zeros(agents, np.int64)
    earned, weight = np.zeros(agents), np.zeros(agents)
    episode, barren = -1, 0  # barren counts episodes in a row without a decision: some games have none
    while room > 0 and barren < MAX_BARREN:
        state, waiting, recording = 0, 0, True
        episode, barren = episode + 1, barren + 1
        while state < len(states) and (recording or waiting > 0):
            move = draw_move(states, aliases, state, rng)
            agent = states[state, MOVER]
            if agent >= 0:
                role, row, last = states[state, ROLE], states[state, ROW], pending[agent]
                index = counts[role] if recording else -1
                if last >= 0:
                    real[role, last, 0], real[role, last, 1] = earned[agent], weight[agent]
                    whole[role, last, 2], whole[role, last, 3] = row, index
                    waiting -= 1
                pending[agent] = index
                if recording:
                    whole[role, index, 0], whole[role, index, 1] = row, moves[move, ACTION]
                    whole[role, index, 4] = episode
                    role_of[agent], earned[agent], weight[agent] = role, 0.0, 1.0
                    counts[role] += 1
                    waiting, room, barren = waiting + 1, room - 1, 0
                    recording = room > 0
            state, effect = moves[move, TARGET], moves[move, EFFECT]
            if effect == 0 and state < len(states):
                continue
            for agent in range(agents):
                last = pending[agent]
                if last >= 0:
                    earned[agent] += weight[agent] * rewards[effect, agent]
                    weight[agent] *= factors[effect, agent]
                    if state == len(states) or weight[agent] < NEGLIGIBLE:
                        role = role_of[agent]
                        real[role, last, 0], real[role, last, 1] = earned[agent], 0.0
                        whole[role, last, 2], whole[role, last, 3] = 0, -1
                        pending[agent], waiting = -1, waiting - 1
            if survival < 1 and ends_round[effect] and random_share(rng) >= survival:
                recording = False
    return counts
