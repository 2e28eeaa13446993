"""The batched simulator: compiled play over a game's tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, Records, Seed, allocation_free, compiled
from feedback_games.envs.batch.experience import TRANSITION, Actor, Transitions
from feedback_games.envs.batch.sampling import NEGLIGIBLE, Packed, Sampler, draw_move, earn, pay_all, stops
from feedback_games.envs.batch.streams import Stream, stream
from feedback_games.envs.batch.tables import Tables

LANES = 256  # episodes played abreast: enough for memory reads to overlap, and few enough to stay in the cache
MAX_BARREN = 100_000  # episodes in a row without a decision, after which the game is taken to have none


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
        self._log = np.empty((0, 0), TRANSITION)  # reused, as faulting in fresh pages costs as much as filling them

    def episodes(self, profile: Floats, count: int, seed: Seed = None) -> Episodes:
        returns, occurrences = np.zeros((count, len(self.tables.rules.agents))), np.zeros(len(self.tables.rewards))
        decisions = _episodes(self._sampler.follow(profile), returns, occurrences, stream(seed))
        return Episodes(returns, occurrences / count, decisions)

    def play(self, actors: Mapping[str, Actor], decisions: int, seed: Seed) -> dict[str, Transitions]:
        tables = self.tables
        strategies = {role: actors[role](tables.situations[role]) for role in self.roles}
        packed = self._sampler.follow(tables.profile(self.frozen | strategies))
        if self._log.shape[1] != decisions:
            self._log = np.empty((len(tables.rows), decisions), TRANSITION)
        counts, pending = np.zeros(len(tables.rows), np.int32), np.full((len(tables.rules.agents), 2), -1, np.int32)
        _transitions(packed, self._log, counts, pending, stream(seed))
        logs = {role: log[:count] for role, log, count in zip(tables.rows, self._log, counts, strict=True)}
        return {role: Transitions.of(tables.situations[role], logs[role]) for role in self.roles}


@compiled
def _episodes(game: Packed, returns: Floats, occurrences: Floats, rng: Stream) -> int:
    """Play `LANES` episodes abreast. Their memory reads overlap, and no branch waits on a random draw."""
    weights, decisions = np.empty((LANES, returns.shape[1])), 0
    state_of, effect_of = np.empty(LANES, np.uint32), np.empty(LANES, np.uint32)
    playing, affected = np.empty(LANES, np.uint32), np.empty(LANES, np.uint32)
    for start in range(0, len(returns), LANES):
        paid = returns[start : start + LANES]
        live = len(paid)
        for new in range(live):
            weights[new], state_of[new], playing[new] = 1.0, 0, new
        while live:
            hits = 0
            for lane in playing[:live]:
                decisions += game.states[state_of[lane]].mover >= 0
                move = draw_move(game, state_of[lane], rng)
                state_of[lane], effect_of[lane], affected[hits] = move.target, move.effect, lane
                hits += move.effect != 0
            for lane in affected[:hits]:
                effect = effect_of[lane]
                occurrences[effect] += 1
                pay_all(game, effect, paid, weights, lane)
                if stops(game, effect, rng):
                    state_of[lane] = len(game.states)
            before, live = live, 0
            for lane in playing[:before]:
                playing[live] = lane
                live += state_of[lane] < len(game.states)
    return decisions


@allocation_free
def _transitions(game: Packed, log: Records, counts: Ints, pending: Ints, rng: Stream) -> None:
    """Fill the log and its counts by role. `pending` has the role and the place of each agent's open transition.

    When the batch is full, or an endless game's time is up, play goes on unrecorded until each agent has
    met its next decision. So a cut-off is never mistaken for the end, and learners bootstrap from it.
    """
    end, room, episode, barren = len(game.states), log.shape[1], -1, 0
    while room > 0 and barren < MAX_BARREN:
        state, waiting, recording = 0, 0, True
        episode, barren = episode + 1, barren + 1
        while state < end and (recording or waiting > 0):
            here, move = game.states[state], draw_move(game, state, rng)
            if here.mover >= 0:
                last, place = pending[here.mover, 1], counts[here.role] if recording else -1
                pending[here.mover, 0], pending[here.mover, 1] = here.role, place
                if last >= 0:
                    log[here.role, last].next_row, log[here.role, last].following = here.row, place
                    waiting -= 1
                if recording:
                    new = log[here.role, place]
                    new.row, new.action, new.episode = here.row, move.action, episode
                    new.reward, new.discount = 0.0, 1.0
                    counts[here.role] += 1
                    waiting, room, barren = waiting + 1, room - 1, 0
                    recording = room > 0
            state, effect = move.target, move.effect
            if effect == 0 and state < end:
                continue
            for agent in range(len(pending)):
                if pending[agent, 1] >= 0:
                    entry = log[pending[agent, 0], pending[agent, 1]]
                    entry.reward, entry.discount = earn(game, effect, agent, entry.reward, entry.discount, 1.0)
                    if state == end or entry.discount < NEGLIGIBLE:
                        entry.discount, entry.next_row, entry.following = 0.0, 0, -1
                        pending[agent, 1], waiting = -1, waiting - 1
            recording &= not stops(game, effect, rng)
