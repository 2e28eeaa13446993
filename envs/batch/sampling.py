"""The one compiled loop over a game's tables: how a move is drawn, what it pays, and how it discounts what follows.

The simulator, `BatchEnv` and the seats only say where `advance` is to pause, and keep what it gives.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Records, compiled, inlined, record_type
from feedback_games.envs.batch.streams import Stream, random_bits, random_share
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.rules import role_of

NO_ACTION = -1
ANYONE, NOBODY = -2, -3  # in place of the agent whose turn is awaited
NEGLIGIBLE = 1e-12  # a discount below this ends an agent's wait for its next decision


class Packed(NamedTuple):
    """The tables as compiled loops read them, with what one step needs side by side in memory."""

    states: Records  # first, width, offset into `aliases`, mover, role, and row within the role
    moves: Records  # target, effect, action
    opening: Records  # one more move, which leads to the start and does nothing
    aliases: NDArray[np.uint32]  # [threshold, alternative], first for the rows and then for chance
    rewards: Floats
    factors: Floats
    survival: Floats
    stationary: bool


class Tally(NamedTuple):
    """What `advance` adds to in one game."""

    paid: Floats  # by agent
    weights: Floats  # by agent: the factor on its rewards from here on
    newcomers: NDArray[np.bool_]  # by agent: whether a new trader has taken the seat
    occurrences: Floats  # by effect
    decisions: NDArray[np.int64]  # one number, of those that the profile made

    @classmethod
    def of(cls, game: Packed) -> "Tally":
        effects, agents = game.rewards.shape
        return cls(np.zeros(agents), np.ones(agents), np.ones(agents, bool), np.zeros(effects), np.zeros(1, np.int64))


class Sampler:
    """Holds a game's packed tables, and keeps their aliases in step with a profile."""

    def __init__(self, tables: Tables) -> None:
        rules, widths, by_chance = tables.rules, np.diff(tables.first), tables.mover < 0
        starts = np.cumsum(np.concatenate([[0], tables.masks.sum(axis=1), widths[by_chance]]))
        offsets = starts[tables.row]
        offsets[by_chance] = starts[len(tables.masks) : -1]
        role = np.array([rules.roles.index(role_of(agent)) for agent in rules.agents] + [0])[tables.mover]
        row = tables.row - np.array([rows.start for rows in tables.rows.values()])[role]
        states = _records(first=tables.first[:-1], width=widths, offset=offsets, mover=tables.mover, role=role, row=row)
        moves = _records(target=tables.target, effect=tables.effect, action=tables.action)
        aliases = np.zeros((starts[-1], 2), np.uint32)
        effects = (tables.rewards, tables.factors, tables.survival)
        self.packed = Packed(states, moves, np.zeros(1, moves.dtype), aliases, *effects, rules.stationary)
        self._cells, self._row_starts = np.flatnonzero(tables.masks), starts[: len(tables.masks) + 1]
        _fill_aliases(aliases, np.append(tables.profile().take(self._cells), tables.chance[tables.action < 0]), starts)

    def follow(self, profile: Floats) -> Packed:
        _fill_aliases(self.packed.aliases, np.asarray(profile.take(self._cells), float), self._row_starts)
        return self.packed


def _records(**columns: NDArray[np.integer]) -> Records:
    return np.stack(list(columns.values()), axis=1, dtype=np.int32).view(record_type(columns, (), np.int32)).ravel()


@inlined
def draw_move(game: Packed, state: int, rng: Stream) -> Any:
    """A move by chance or by the profile, in constant time by Walker's alias method."""
    here, bits = game.states[state], random_bits(rng)
    pick = np.int64(((bits >> np.uint64(32)) * np.uint64(here.width)) >> np.uint64(32))
    slot = np.uint64(here.offset + pick)
    other = np.int64(game.aliases[slot, 1])
    keep = np.uint32(bits & np.uint64(0xFFFFFFFF)) < game.aliases[slot, 0]
    return game.moves[np.uint64(here.first + other + keep * (pick - other))]  # a branch would be a coin toss


@inlined
def next_move(game: Packed, state: int, action: int, rng: Stream) -> Any:
    """The move that plays an action, or the first legal one if that is illegal. With NO_ACTION it is drawn."""
    if action == NO_ACTION:
        return draw_move(game, state, rng)
    chosen = first = game.states[state].first
    for move in range(first, first + game.states[state].width):
        chosen = move if game.moves[move].action == action else chosen
    return game.moves[chosen]


@inlined
def advance(game: Packed, move: Any, awaited: int, tally: Tally, sampled: bool, rng: Stream) -> tuple[int, float]:
    """Play a move, and go on by chance and the profile to the turn of the `awaited` agent, or to the end.

    An endless game stops at random after a round. If `sampled`, that stop is drawn as in the environment, where it
    stands in for that much of the discount, and a stationary game's new trader is paid in full. Otherwise the weights
    are the true discounts. Returns the state, and the chance that no undrawn stop lay on the way.
    """
    end, lasting = len(game.states), 1.0
    while True:
        state, effect = move.target, move.effect
        if effect:
            survival = game.survival[effect]
            for agent in range(len(tally.paid)):
                tally.paid[agent] += tally.weights[agent] * game.rewards[effect, agent]
                tally.weights[agent] *= game.factors[effect, agent] / (survival if sampled else 1.0)
                if sampled and game.stationary and game.factors[effect, agent] == 0:
                    tally.weights[agent], tally.newcomers[agent] = 1.0, True
            tally.occurrences[effect] += 1
            lasting *= 1.0 if sampled else survival
            if lasting < NEGLIGIBLE or (sampled and survival < 1 and random_share(rng) >= survival):
                state = end
        if state == end or is_turn(game, state, awaited):
            return state, lasting
        tally.decisions[0] += game.states[state].mover >= 0
        move = draw_move(game, state, rng)


@inlined
def begin(game: Packed, awaited: int, tally: Tally, sampled: bool, rng: Stream) -> tuple[int, float]:
    """The same from the start of a new game, where every weight is 1."""
    for agent in range(len(tally.weights)):
        tally.weights[agent], tally.newcomers[agent] = 1.0, True
    return advance(game, game.opening[0], awaited, tally, sampled, rng)


@inlined
def is_turn(game: Packed, state: int, awaited: int) -> bool:
    mover = game.states[state].mover
    return bool(mover >= 0 if awaited == ANYONE else mover == awaited)


@compiled
def _fill_aliases(aliases: NDArray[np.uint32], chances: Floats, starts: NDArray[np.int64]) -> None:
    """Vose's construction, for each distribution `chances[starts[i]:starts[i + 1]]`."""
    height, stack = np.empty(len(chances)), np.empty(len(chances), np.int64)
    for i in range(len(starts) - 1):
        start, width = starts[i], starts[i + 1] - starts[i]
        scale = width / chances[start : start + width].sum()
        short, tall = 0, width  # short columns stack up from the bottom, tall ones down from the top
        for k in range(width):
            height[k] = chances[start + k] * scale
            aliases[start + k, 0], aliases[start + k, 1] = 0, k
            if height[k] < 1:
                stack[short], short = k, short + 1
            else:
                stack[tall - 1], tall = k, tall - 1
        while short > 0 and tall < width:
            filled, donor = stack[short - 1], stack[tall]
            aliases[start + filled, 0], aliases[start + filled, 1] = int(height[filled] * 0xFFFFFFFF), donor
            height[donor] -= 1 - height[filled]
            if height[donor] < 1:
                stack[short - 1], tall = donor, tall + 1
            else:
                short -= 1
