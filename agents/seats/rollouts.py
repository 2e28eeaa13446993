"""Play by networks, as tensors with a first axis for independent runs.

A *transition* runs from an agent's decision to its own next one. A *situation* is an information set.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from feedback_games.agents.policies.networks import Arrays
from feedback_games.agents.seats.tensor_game import Dice, TensorGame, draw_actions
from feedback_games.envs.batch.experience import Transitions

STAGGER = 64  # steps of uniform play at the outset, in which each lane starts again at a time of its own
TensorActor = Callable[[Tensor, Tensor], Tensor]
"""From observations and masks, as in a `Rollout`, to probabilities by [run, action, situation]."""


class Rollout(NamedTuple):
    """One role's batch. All runs share its situations if their first axis has the length 1."""

    observations: Tensor  # [run, situation, input]
    masks: Tensor  # [run, action, situation]: 1 where legal, and else 0
    # By [run, transition].
    own: Tensor  # 1, or 0 for a transition that only fills a place
    row: Tensor  # an index of situations
    next_row: Tensor
    action: Tensor
    reward: Tensor
    discount: Tensor  # the weight of what follows; 0 at the agent's end, and where an endless game stopped at random
    luck: Tensor  # the weight that such a stop took away, less what was to be expected. Its mean is 0.
    following: Tensor  # the index of the agent's next transition, or -1

    @classmethod
    def of(cls, batch: Transitions, device: torch.device) -> "Rollout":
        """One run's, from any arena."""
        batch, ones = batch.compact(), np.ones(len(batch))
        seen = (batch.situations.observations, batch.situations.masks.T.astype(np.float32))
        columns = (ones, batch.row, batch.next_row, batch.action, batch.reward, batch.discount, 0 * ones)
        arrays = (np.ascontiguousarray(array) for array in (*seen, *columns, batch.following))
        kinds = {"f": torch.float32, "i": torch.int64}
        return cls(*(torch.tensor(array, dtype=kinds[array.dtype.kind], device=device)[None] for array in arrays))


class Move(NamedTuple):
    """One step in every lane, as an onlooker sees it. The last three are by [agent, lane]."""

    mover: Tensor
    row: Tensor
    action: Tensor
    next_row: Tensor
    paid: Tensor
    discount: Tensor  # as in a `Rollout`, like `luck`, but for this step alone
    luck: Tensor


class Lanes:
    """`games` games for each run, which go on from one batch to the next.

    An agent's last transition stays open until it moves again, even in a later game or batch. So each step closes
    exactly one in each lane, and none is lost for taking long.
    """

    bonus: Callable[[Move], Tensor] | None = None  # a learner's own addition to the mover's reward

    def __init__(self, game: TensorGame, seeds: Sequence[int], games: int) -> None:
        self._game, self._runs, self._games = game, len(seeds), games
        self.agents, self.rows = game.agents, len(game.masks)
        self._dice = Dice(seeds, games, 1 + game.dice, game.device)
        self._masks, self._nowhere = game.masks.T.float().contiguous(), (len(game.masks) - 1) * game.actions
        # By [agent, lane]: the open transition's row and action as one number, and its reward, discount and luck.
        self._cell = torch.full((game.agents, self._runs * games), self._nowhere, device=game.device)
        self._amounts = torch.zeros(3, *self._cell.shape, device=game.device)
        self._state = game.start(self._amounts[0], self._dice.roll()).state
        # Games that all began together would show a batch only one of their stages.
        restarts, uniform = self._dice.roll()[0] % STAGGER, game.masks.float().cumsum(dim=1)
        for step in range(STAGGER):
            self._step(lambda rows: uniform.index_select(0, rows), restarts == step)
            self._cell.masked_fill_(restarts == step, self._nowhere)

    def place(self, states: Tensor) -> None:
        """Go on from these states, one for each lane, in each of which an agent is to move."""
        self._state = states.to(self._game.device)
        self._cell.fill_(self._nowhere)

    @torch.no_grad()
    def play(self, actors: Mapping[str, TensorActor], steps: int) -> dict[str, Rollout]:
        game, lanes = self._game, len(self._state)
        small = len(game.masks) <= steps * self._games  # the networks then run once on every situation
        ask = self._tabulated(actors) if small else lambda rows: self._asked(actors, rows)
        last = torch.full_like(self._cell, steps)  # by agent: the step that closed its last transition, if any
        closed, next_step = [], torch.full((steps + 1, lanes), -1, device=game.device)
        for step in range(steps):
            mover, *transition = self._step(ask)
            next_step.scatter_(0, last.gather(0, mover), step)
            last.scatter_(0, mover, step)
            closed.append(transition)
        following = (next_step[:steps] * self._games + torch.arange(lanes, device=game.device) % self._games).clamp(-1)
        cell, next_row, *amounts = (self._by_run(torch.cat(column)) for column in zip(*closed, strict=True))
        row, rest = cell // game.actions, (cell % game.actions, *amounts, self._by_run(following))
        return {role: Rollout._make(self._of_role(row, next_row, game.rows[role], small) + rest) for role in actors}

    def state(self) -> Arrays:
        return {name: tensor.cpu().numpy().copy() for name, tensor in self._saved().items()}

    def restore(self, state: Arrays) -> None:
        for name, tensor in self._saved().items():
            tensor.copy_(torch.tensor(state[name]))

    def _saved(self) -> dict[str, Tensor]:
        return {"dice": self._dice.state, "state": self._state, "cell": self._cell, "amounts": self._amounts}

    def _step(self, ask: Callable[[Tensor], Tensor], restarting: Tensor | bool = False) -> tuple[Tensor, ...]:
        """`ask` gives running sums of probabilities. Returns each lane's mover, and the transition that it closes."""
        game, dice, (reward, discount, luck) = self._game, self._dice.roll(), self._amounts
        rows, mover = game.row.index_select(0, self._state), game.mover.index_select(0, self._state)[None]
        action, seat = draw_actions(ask(rows), dice[0]), mover.clamp(0)
        moving = torch.arange(game.agents, device=game.device)[:, None] == mover
        cell = self._cell.gather(0, seat).masked_fill(mover < 0, self._nowhere)
        amounts = self._amounts.gather(1, seat.expand(3, 1, -1))
        self._cell = (rows * game.actions + action).where(moving, self._cell)
        self._amounts.masked_fill_(moving, 0)
        played, weights = game.step(self._state, action, torch.ones_like(discount), dice[1:]), discount + moving
        done = (played.state == game.end) | restarting
        onward = played.weights * ~done
        reward.addcmul_(weights, played.paid)
        luck.addcmul_(weights, played.luck)
        torch.mul(weights, onward, out=discount)
        self._state = game.start(discount, dice[1:]).state.where(done, played.state)
        if self.bonus:
            next_rows = game.row.index_select(0, self._state)
            reward += moving * self.bonus(Move(mover[0], rows, action, next_rows, played.paid, onward, played.luck))
        return seat, cell, rows[None], *amounts

    def _tabulated(self, actors: Mapping[str, TensorActor]) -> Callable[[Tensor], Tensor]:
        game = self._game
        tables = [actors[role](*self._span(rows)) for role, rows in game.rows.items()]
        sums = torch.cat([*tables, torch.ones_like(tables[0][..., :1])], dim=2).mT.cumsum(dim=2).flatten(0, 1)
        first = torch.arange(len(self._state), device=game.device) // self._games * len(game.masks)
        return lambda rows: sums.index_select(0, first + rows)

    def _asked(self, actors: Mapping[str, TensorActor], rows: Tensor) -> Tensor:
        rows = rows.view(self._runs, -1)
        seen = self._situations(rows)
        chances = seen[1]
        for role, own in self._game.rows.items():
            chances = actors[role](*seen).where(((rows >= own.start) & (rows < own.stop))[:, None], chances)
        return chances.mT.cumsum(dim=2).flatten(0, 1)

    def _span(self, rows: slice) -> tuple[Tensor, Tensor]:
        return self._game.observations[None, rows], self._masks[None, :, rows]

    def _situations(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        observations = self._game.observations.index_select(0, rows.flatten()).unflatten(0, rows.shape)
        return observations, self._masks.index_select(1, rows.flatten()).unflatten(1, rows.shape).transpose(0, 1)

    def _by_run(self, by_step: Tensor) -> Tensor:
        return by_step.view(-1, self._runs, self._games).transpose(0, 1).flatten(1)

    def _of_role(self, row: Tensor, next_row: Tensor, rows: slice, small: bool) -> tuple[Tensor, ...]:
        """A `Rollout` up to `next_row`. A large game's situations are only those that the batch met."""
        count, own = rows.stop - rows.start, ((row >= rows.start) & (row < rows.stop)).float()
        both = (torch.cat([row, next_row], dim=1) - rows.start).clamp(0, count - 1)
        seen = self._span(rows)
        if not small:
            places = both.new_zeros(self._runs, count).scatter_(1, both, 1).cumsum(dim=1) - 1
            # Only the CPU can count them without a wait. Each is a mover's, or an open transition's of the last batch.
            most = min(count, own.shape[1] + self._games * self._game.agents + 2)
            room = int(places[:, -1].max()) + 1 if places.is_cpu else most
            met, both = both, places.gather(1, both)
            seen = self._situations(rows.start + both.new_zeros(self._runs, room).scatter_(1, both, met))
        return *seen, own, *both.chunk(2, dim=1)
