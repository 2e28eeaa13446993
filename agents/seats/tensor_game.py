"""A game's tables as torch tensors, and the one loop that plays them.

Every shape is fixed and no value is ever read, so a device never waits for the host. A *lane* is one of the games that
are played side by side. Tensors by agent have the shape [agent, lane].
"""

from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from feedback_games.envs.batch.compiled import Seed
from feedback_games.envs.batch.sampling import Sampler
from feedback_games.envs.batch.tables import Tables

MAX_CHANCE = 16  # moves of chance in one step. A lane that needs more goes on in the next, with nobody to move.
BITS = 31  # of a random number, so that its product with a number of moves fits 63
MULTIPLIER = 0xF1357AEA2E62A9C5  # for a multiplicative generator of 64 bits (Steele and Vigna, 2022)


class Dice:
    """A stream of random numbers for each lane. It depends only on its run's seed, and is the same on any device."""

    def __init__(self, seeds: Sequence[Seed], lanes: int, count: int, device: torch.device) -> None:
        words = [np.random.PCG64(seed).random_raw(lanes) | np.uint64(1) for seed in seeds]
        powers = np.array([pow(MULTIPLIER, 1 + k, 2**64) for k in range(count)], np.uint64)
        self.state = torch.tensor(np.concatenate(words).view(np.int64), device=device)
        self._powers = torch.tensor(powers.view(np.int64)[:, None], device=device)

    def roll(self) -> Tensor:
        """Whole numbers below 2**BITS, by [count, lane]."""
        states = self.state * self._powers
        self.state.copy_(states[-1])
        return torch.bitwise_and(states >> (64 - BITS), 2**BITS - 1)


class Passage(NamedTuple):
    """What happened in each lane, up to its next decision or its end."""

    state: Tensor
    paid: Tensor  # by agent
    weights: Tensor  # by agent: the factor on rewards from here on
    luck: Tensor  # by agent: the weight that a random stop took away, less what was to be expected
    replaced: Tensor  # by agent: whether a new trader took the seat


class TensorGame:
    """Each state also has an *idle* move, which stays there and does nothing. Chance plays it outside its turns."""

    def __init__(self, tables: Tables, device: torch.device) -> None:
        self.device, self.agents, self.actions = device, len(tables.rules.agents), len(tables.rules.actions)
        self.rows = {role: tables.rows[role] for role in tables.deciding_roles}
        self.end, self._endless, packed = len(tables.mover), tables.rules.endless, Sampler(tables).packed
        states, of_chance = np.arange(self.end + 1), np.append(tables.mover < 0, False)
        first, idle = tables.first.astype(np.int64), len(tables.target) + states
        # By state. Row -1 becomes one more row, for a lane in which nobody moves.
        self.mover = self._tensor(np.append(tables.mover, -1))
        self.row = self._tensor(np.append(tables.row, -1) % (len(tables.masks) + 1))
        self._first_choice = self._tensor(np.where(np.append(tables.mover >= 0, False), first, idle))
        self._first_draw = self._tensor(np.where(of_chance, first, idle))
        self._draws = self._tensor(np.where(of_chance, np.append(np.diff(first), 0), 1))
        # By move. Chance takes it if a random number lies below its threshold, and else its alias.
        thresholds, aliases = np.zeros(idle[-1] + 1, np.int64), np.arange(idle[-1] + 1)
        drawn = np.flatnonzero(tables.action < 0)
        slots = packed.aliases[len(packed.aliases) - len(drawn) :]
        thresholds[drawn], aliases[drawn] = slots[:, 0] >> (32 - BITS), first[tables.source[drawn]] + slots[:, 1]
        self._threshold, self._alias = self._tensor(thresholds), self._tensor(aliases)
        self._target = self._tensor(np.append(tables.target, states))
        self._effect = self._tensor(np.append(tables.effect, 0 * states))
        # By effect.
        self._rewards, self._survival = self._tensor(tables.rewards.T), self._tensor(tables.survival)
        self._factors = self._tensor(tables.factors.T / tables.survival)
        # By row. An illegal action has the place of the first legal one.
        seen = [situations.observations for situations in tables.situations.values()]
        self.observations = self._tensor(np.vstack([*seen, np.zeros(tables.rules.layout.width)]))
        self.masks = self._tensor(np.vstack([tables.masks, np.ones(self.actions, bool)]))
        self._place = self._tensor(np.vstack([(tables.masks.cumsum(axis=1) - 1) * tables.masks, [0] * self.actions]))
        self._after_action = _chance_ahead(tables, tables.target[tables.action >= 0])
        self._after_start = _chance_ahead(tables, np.zeros(1, np.int32))
        if self._after_start.moves == MAX_CHANCE:  # steps must then finish what a start has left
            self._after_action = _Chance(MAX_CHANCE, True)
        self.dice = 2 + self._after_action.moves + self._after_start.moves  # for a step and a start, each with a stop

    def step(self, state: Tensor, action: Tensor, weights: Tensor, dice: Tensor, renewing: bool = False) -> Passage:
        """Play an action in each lane, and then chance. With `renewing`, a seat's new trader is paid in full."""
        place = self._place.view(-1).index_select(0, self.row.index_select(0, state) * self.actions + action)
        move = self._first_choice.index_select(0, state) + place
        return self._advance(state, move, weights, dice, self._after_action, renewing)

    def start(self, weights: Tensor, dice: Tensor, renewing: bool = False) -> Passage:
        """A new game for each lane. It takes the other end of the same `dice`."""
        return self._advance(torch.zeros_like(dice[0]), None, weights, dice.flip(0), self._after_start, renewing)

    def _advance(
        self, state: Tensor, move: Tensor | None, weights: Tensor, dice: Tensor, chance: "_Chance", renewing: bool
    ) -> Passage:
        paid = luck = torch.zeros_like(weights)
        replaced, left = paid.bool(), dice[chance.moves] / 2**BITS  # time is up when `left` reaches 1
        for k in range(0 if move is None else -1, chance.moves):
            move = move if k < 0 and move is not None else self._draw(state, dice[k])
            state = self._target.index_select(0, move)
            if k >= 0 and not chance.acts:
                continue
            effect = self._effect.index_select(0, move)
            paid = paid.addcmul(weights, self._rewards.index_select(1, effect))
            factors = self._factors.index_select(1, effect)
            weights = weights * factors
            if renewing:
                replaced, weights = replaced | (factors == 0), weights.masked_fill(factors == 0, 1)
            if self._endless:
                survival = self._survival.index_select(0, effect)
                left = left / survival
                stops = (left >= 1) & (survival < 1)
                luck, state = luck.addcmul(weights, survival - 1 + stops), state.masked_fill(stops, self.end)
        return Passage(state, paid, weights, luck, replaced)

    def _draw(self, state: Tensor, die: Tensor) -> Tensor:
        """Walker's alias method. The high bits pick a move, and the low bits keep it or take its alias."""
        scaled = die * self._draws.index_select(0, state)
        move = self._first_draw.index_select(0, state) + (scaled >> BITS)
        kept = (scaled & (2**BITS - 1)) < self._threshold.index_select(0, move)
        return move.where(kept, self._alias.index_select(0, move))

    def _tensor(self, array: NDArray[Any]) -> Tensor:
        kind = {"b": torch.bool, "f": torch.float32}.get(array.dtype.kind, torch.int64)
        return torch.tensor(np.ascontiguousarray(array), dtype=kind, device=self.device)


_MADE = WeakKeyDictionary[Tables, dict[torch.device, TensorGame]]()


def tensor_game(tables: Tables, device: torch.device) -> TensorGame:
    """One for all who play these tables there."""
    made = _MADE.setdefault(tables, {})
    made[device] = made.get(device) or TensorGame(tables, device)
    return made[device]


class _Chance(NamedTuple):
    moves: int  # the most that it can make in a row
    acts: bool  # whether any has an effect


def _chance_ahead(tables: Tables, states: NDArray[np.int32]) -> _Chance:
    acts = False
    for count in range(MAX_CHANCE):
        reached = np.zeros(len(tables.mover) + 1, bool)
        reached[states] = True
        if not (moves := reached[tables.source] & (tables.action < 0)).any():
            return _Chance(count, acts)
        states, acts = tables.target[moves], acts or bool(tables.effect[moves].any())
    return _Chance(MAX_CHANCE, True)


def draw_actions(cumulative: Tensor, die: Tensor) -> Tensor:
    """From running sums of weights by [lane, action]. An action without weight is never drawn."""
    drawn = cumulative[:, -1:] * ((die[:, None] >> (BITS - 23)) / 2**23)  # float32 holds that share exactly
    return torch.searchsorted(cumulative, drawn, right=True)[:, 0]
