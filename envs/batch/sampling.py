"""Draw moves from a game's tables in constant time, by Walker's alias method."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, compiled, inlined, random_bits
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.rules import role_of

FIRST, WIDTH, OFFSET, MOVER, ROLE, ROW = range(6)  # the columns of Packed.states
TARGET, EFFECT, ACTION = range(3)  # the columns of Packed.moves


class Packed(NamedTuple):
    """The tables as compiled loops read them, with what one step needs side by side in memory."""

    states: Ints  # ROW counts within the role; OFFSET points into `aliases`
    moves: Ints
    aliases: NDArray[np.uint32]  # [threshold, alternative], first for the rows and then for chance
    rewards: Floats
    factors: Floats
    ends_round: NDArray[np.bool_]
    survival: float
    stationary: bool


class Sampler:
    """Holds a game's packed tables, and keeps their aliases in step with a profile."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        rules, widths, by_chance = tables.rules, np.diff(tables.first), tables.mover < 0
        starts = np.cumsum(np.concatenate([[0], tables.masks.sum(axis=1), widths[by_chance]]))
        self._row_starts, chance_starts = starts[: len(tables.masks) + 1], starts[len(tables.masks) :]
        offsets = starts[tables.row]
        offsets[by_chance] = chance_starts[:-1]
        role = np.array([rules.roles.index(role_of(agent)) for agent in rules.agents] + [0])[tables.mover]
        row = tables.row - np.array([rows.start for rows in tables.rows.values()])[role]
        self.packed = Packed(
            np.column_stack([tables.first[:-1], widths, offsets, tables.mover, role, row]).astype(np.int32),
            np.column_stack([tables.target, tables.effect, tables.action]).astype(np.int32),
            np.zeros((starts[-1], 2), np.uint32),
            tables.rewards,
            tables.factors,
            tables.ends_round,
            rules.survival,
            rules.stationary,
        )
        self._cells = np.flatnonzero(tables.masks)
        chance_aliases = self.packed.aliases[chance_starts[0] :]
        _fill_aliases(chance_aliases, tables.chance[tables.action < 0], chance_starts - chance_starts[0])
        self.follow(tables.profile())

    def follow(self, profile: Floats) -> Packed:
        _fill_aliases(self.packed.aliases, np.asarray(profile.take(self._cells), float), self._row_starts)
        return self.packed


@inlined
def draw_move(states: Ints, aliases: NDArray[np.uint32], state: int, rng: NDArray[np.uint64]) -> int:
    bits = random_bits(rng)
    pick = np.int64(((bits >> np.uint64(32)) * np.uint64(states[state, WIDTH])) >> np.uint64(32))
    slot = np.uint64(states[state, OFFSET] + pick)
    other = np.int64(aliases[slot, 1])
    keep = np.uint32(bits & np.uint64(0xFFFFFFFF)) < aliases[slot, 0]
    return int(states[state, FIRST] + other + keep * (pick - other))  # arithmetic, as a branch would be a coin toss


@inlined
def weight_after(weight: float, factor: float, going_on: float, stationary: bool) -> float:
    """The factor on a seat's rewards after a move. In a stationary game each new trader is paid in full."""
    return 1.0 if stationary and factor == 0 else weight * (factor / going_on)


@compiled
def _fill_aliases(aliases: NDArray[np.uint32], chances: Floats, starts: NDArray[np.int64]) -> None:
    """Vose's construction, for each distribution `chances[starts[i]:starts[i + 1]]`."""
    widest = np.max(np.diff(starts)) if len(starts) > 1 else 0
    height, stack = np.empty(widest), np.empty(widest, np.int64)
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
