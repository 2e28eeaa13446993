"""The batched simulator: compiled play over a game's tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, Records, Seed, allocation_free, inlined
from feedback_games.envs.batch.experience import TRANSITION, Actor, Transitions
from feedback_games.envs.batch.sampling import (
    ANYONE,
    NEGLIGIBLE,
    NOBODY,
    Packed,
    Sampler,
    Tally,
    advance,
    begin,
    draw_move,
)
from feedback_games.envs.batch.streams import Stream, random_share, stream
from feedback_games.envs.batch.tables import Tables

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
        returns, tally = np.zeros((count, len(self.tables.rules.agents))), Tally.of(self._sampler.packed)
        _episodes(self._sampler.follow(profile), tally, returns, stream(seed))
        return Episodes(returns, tally.occurrences / count, int(tally.decisions[0]))

    def play(self, actors: Mapping[str, Actor], decisions: int, seed: Seed) -> dict[str, Transitions]:
        tables = self.tables
        strategies = {role: actors[role](tables.situations[role]) for role in self.roles}
        packed = self._sampler.follow(tables.profile(self.frozen | strategies))
        if self._log.shape[1] != decisions:
            self._log = np.empty((len(tables.rows), decisions), TRANSITION)
        counts, pending = np.zeros(len(tables.rows), np.int32), np.full((len(tables.rules.agents), 2), -1, np.int32)
        _transitions(packed, Tally.of(packed), self._log, counts, pending, stream(seed))
        logs = {role: log[:count] for role, log, count in zip(tables.rows, self._log, counts, strict=True)}
        return {role: Transitions.of(tables.situations[role], logs[role]) for role in self.roles}


@allocation_free
def _episodes(game: Packed, tally: Tally, returns: Floats, rng: Stream) -> None:
    for episode in range(len(returns)):
        begin(game, NOBODY, tally, True, rng)
        for agent in range(len(tally.paid)):
            returns[episode, agent], tally.paid[agent] = tally.paid[agent], 0.0


@allocation_free
def _transitions(game: Packed, tally: Tally, log: Records, counts: Ints, pending: Ints, rng: Stream) -> None:
    """Fill the log and its counts by role. `pending` has the role and the place of each agent's open transition.

    When the batch is full, or an endless game's time is up, play goes on unrecorded until each agent has
    met its next decision. So a cut-off is never mistaken for the end, and learners bootstrap from it.
    """
    end, room, episode, barren = len(game.states), log.shape[1], -1, 0
    while room > 0 and barren < MAX_BARREN:
        episode, barren, recording = episode + 1, barren + 1, True
        state, lasting = begin(game, ANYONE, tally, False, rng)
        while state < end:
            recording &= lasting == 1 or random_share(rng) < lasting
            here, move = game.states[state], draw_move(game, state, rng)
            place = counts[here.role] if recording else -1
            _close(tally, log, pending, here.mover, here.row, place)
            if recording:
                new = log[here.role, place]
                new.row, new.action, new.episode = here.row, move.action, episode
                pending[here.mover, 0], pending[here.mover, 1] = here.role, place
                counts[here.role] += 1
                room, barren, recording = room - 1, 0, room > 1
            elif not _any_waits(tally, pending):
                break
            state, lasting = advance(game, move, ANYONE, tally, False, rng)
        for agent in range(len(pending)):
            tally.weights[agent] = 0.0
            _close(tally, log, pending, agent, 0, -1)


@inlined
def _close(tally: Tally, log: Records, pending: Ints, agent: int, next_row: int, following: int) -> None:
    """Write down how an agent's open transition ended, if it has one, and count afresh."""
    if pending[agent, 1] >= 0:
        entry, goes_on = log[pending[agent, 0], pending[agent, 1]], tally.weights[agent] >= NEGLIGIBLE
        entry.reward, entry.discount = tally.paid[agent], tally.weights[agent] * goes_on
        entry.next_row, entry.following = (next_row, following) if goes_on else (0, -1)
    pending[agent, 1], tally.paid[agent], tally.weights[agent] = -1, 0.0, 1.0


@inlined
def _any_waits(tally: Tally, pending: Ints) -> bool:
    waits = False
    for agent in range(len(pending)):
        waits |= pending[agent, 1] >= 0 and tally.weights[agent] >= NEGLIGIBLE
    return waits
