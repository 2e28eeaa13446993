"""Many games at once as torch tensors, with the caller in every seat."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from feedback_games.agents.devices import device_of
from feedback_games.agents.seats.tensor_game import Dice, draw_actions, tensor_game
from feedback_games.envs.batch.compiled import Seed
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.aec import plain_rules
from feedback_games.envs.core.base_env import Reseeding
from feedback_games.envs.core.errors import InputError, look_up, whole_number


class Turn(NamedTuple):
    """Each game's next decision, and what the last step led to, as in `BatchEnv`."""

    agent: Tensor  # an index into `agents`, or -1 where nobody is to move
    observation: Tensor
    action_mask: Tensor
    rewards: Tensor  # [game, agent], in present value, so that their sum over a game is its payoff
    done: Tensor  # the game ended, and the decision shown is the first of a new one
    discount: Tensor  # [game, agent]: the factor that rewards now carry


class TensorEnv:
    """`games` copies of a game with tables, as tensors on one device. A game that ends starts again at once.

    It has the names of `BatchEnv`, `episodes`, `situations` and `newcomers` among them. Shapes are fixed, and a step
    reads nothing back from an accelerator.

    Args:
        env: An environment from `make_env`, or its tables. Only its rules are played, so a market, `max_cycles` and
            wrappers that could alter play are refused.
        games: How many copies to play side by side, up to ten million.
        device: Where the tensors live, such as "cpu" or "cuda".
        illegal: What an action outside the mask does. "raise" raises `InputError` on the CPU, and fails an assertion
            on an accelerator. "first_legal" plays the first legal action instead.
    """

    def __init__(self, env: Any, games: int, device: str | torch.device = "cpu", illegal: str = "raise") -> None:
        self.games = whole_number("games", games, 1, 10**7)
        self.device = torch.device(device if str(device) == "meta" else device_of(device))
        self._forgiving = look_up("value of illegal:", illegal, {"raise": False, "first_legal": True})
        plain_way = "Step through any other environment itself."
        tables = env if isinstance(env, Tables) else build_tables(plain_rules(env, "TensorEnv", plain_way))
        self.agents, self.actions = list(tables.rules.agents), list(tables.rules.actions)
        self.information_sets, self._stationary = len(tables.masks), tables.rules.stationary
        self._game, self._reseeding, self._started = tensor_game(tables, self.device), Reseeding(), False

    def reset(self, seed: Seed = None) -> Turn:
        """Start every game anew, and return their first decisions.

        Args:
            seed: Makes chance's moves and `sample` repeatable, and the same on any device. With None the random
                stream goes on, or at first is seeded by the system.
        """
        if self._reseeding.renews(seed):
            self._dice = Dice([seed], self.games, self._game.dice, self.device)
        self._weights = torch.ones(len(self.agents), self.games, device=self.device)
        start, self._started = self._game.start(self._weights, self._dice.roll(), self._stationary), True
        self._state, self._owed, self._weights = start.state, start.paid, start.weights
        self.episodes = torch.arange(self.games, device=self.device)
        self.newcomers, self._begun = torch.ones_like(start.paid.T, dtype=torch.bool), self.episodes[-1] + 1
        return self._turn(torch.zeros_like(start.paid), torch.zeros_like(start.state, dtype=torch.bool))

    def step(self, actions: Any) -> Turn:
        """Play one move in each game. An illegal action that raises `InputError` changes nothing.

        Args:
            actions: For each game, its mover's action as an index into `self.actions`.
        """
        game, chosen, dice = self._game, self._checked(actions), self._dice.roll()
        moved = torch.arange(len(self.agents), device=self.device)[:, None] == game.mover.index_select(0, self._state)
        played = game.step(self._state, chosen, self._weights, dice, self._stationary)
        fresh, done = game.start(torch.ones_like(self._weights), dice, self._stationary), played.state == game.end
        # What a new game pays before its first decision is owed until the next step.
        rewards, self._owed = self._owed + played.paid, fresh.paid * done
        self._state, self._weights = fresh.state.where(done, played.state), fresh.weights.where(done, played.weights)
        self.newcomers = (self.newcomers.T & ~moved | played.replaced | done).T
        begun = self._begun + done.cumsum(0)
        self.episodes, self._begun = (begun - 1).where(done, self.episodes), begun[-1]
        return self._turn(rewards, done)

    def sample(self, weights: Tensor | None = None) -> Tensor:
        """Draw a legal action for each game.

        Args:
            weights: Relative chances by [game, action], which needn't add up to 1. Those of illegal actions are
                ignored. None draws uniformly.
        """
        self._check_started()
        chances = self._masks.float()
        if weights is not None:
            if (given := torch.as_tensor(weights, device=self.device).detach()).shape != chances.shape:
                raise InputError(f"sample takes weights of the shape {tuple(chances.shape)}.")
            chances = chances * given
            sound = (chances >= 0).all() & (chances.sum(dim=1) > 0).all() & chances.isfinite().all()
            if not self._holds(sound):
                raise InputError("sample takes finite weights from 0 up, with some on a legal action in each game.")
        return draw_actions(chances.cumsum(dim=1), self._dice.roll()[0])

    def _turn(self, rewards: Tensor, done: Tensor) -> Turn:
        game = self._game
        rows, movers = game.row.index_select(0, self._state), game.mover.index_select(0, self._state)
        self.situations, self._masks = rows.where(movers >= 0, -1), game.masks.index_select(0, rows)
        seen, masks = game.observations.index_select(0, rows), self._masks.clone()
        return Turn(movers, seen, masks, rewards.T, done, self._weights.T.clone())

    def _check_started(self) -> None:
        if not self._started:
            raise InputError("No game is in progress. Call reset() first.")

    def _checked(self, given: Any) -> Tensor:
        self._check_started()
        numeric = isinstance(given, Tensor) or np.asarray(given).dtype.kind in "iu"
        actions = torch.as_tensor(given if numeric else (), device=self.device)
        whole = actions.shape == (self.games,) and not (actions.is_floating_point() or actions.dtype == torch.bool)
        chosen = actions.long().clamp(0, len(self.actions) - 1)
        if not whole or not self._holds((chosen == actions).all()):
            raise InputError(f"step takes {self.games} whole numbers from 0 to {len(self.actions) - 1}, one a game.")
        if not self._forgiving and not self._holds((legal := self._masks.gather(1, chosen[:, None])).all()):
            game = int(legal.int().argmin())
            names = ", ".join(f"{a} ({self.actions[a]})" for a in self._masks[game].nonzero()[:, 0].tolist())
            raise InputError(f"Game {game} can't play {int(actions[game])} now. The legal actions are {names}.")
        return chosen

    def _holds(self, condition: Tensor) -> bool:
        """Only the CPU can say so without a wait. Elsewhere it becomes an assertion among the device's work."""
        if self.device.type == "cpu" and not torch.compiler.is_compiling():
            return bool(condition)
        torch._assert_async(condition, "TensorEnv got an illegal action or weight.")
        return True
