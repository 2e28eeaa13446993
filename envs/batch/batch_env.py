"""Many games at once, with the caller in every seat."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, allocation_free, compiled, inlined, random_share, stream
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.sampling import (
    ACTION,
    EFFECT,
    FIRST,
    MOVER,
    TARGET,
    WIDTH,
    Packed,
    Sampler,
    draw_move,
    weight_after,
)
from feedback_games.envs.core.aec import plain_rules
from feedback_games.envs.core.base_env import Reseeding
from feedback_games.envs.core.errors import InputError, look_up, whole_number


class Turn(NamedTuple):
    """Each game's next decision, and what the last step led to. Every array has a line for each game."""

    agent: Ints  # an index into `agents`, or -1 in a game that ends before anyone moves
    observation: NDArray[np.float32]
    action_mask: NDArray[np.bool_]
    rewards: Floats  # [game, agent], in present value, so that their sum over a game is its payoff
    done: NDArray[np.bool_]  # the game ended, and the decision shown is the first of a new one
    discount: Floats  # [game, agent]: the factor that rewards now carry


class _Seats(NamedTuple):
    """By [game, agent]."""

    weights: Floats
    newcomers: NDArray[np.bool_]


class BatchEnv:
    """`games` copies of a game with tables, stepped in compiled code. A game that ends starts again at once.

    By game, `episodes` numbers the episode under way, from 0 in order of their starts, and `situations` numbers the
    mover's situation, from 0 to `information_sets - 1`, or is -1 if nobody moves.
    In a stationary game, `newcomers` says by [game, agent] whether a new trader has taken the seat and not yet moved.

    Args:
        env: An environment from `make_env`. Only its rules are played, so a market, `max_cycles` and wrappers that
            could alter play are refused.
        games: How many copies to play side by side, up to ten million.
        illegal: What an action outside the mask does: "raise" raises `InputError`, and "first_legal" plays the first
            legal action instead.
    """

    def __init__(self, env: Any, games: int, illegal: str = "raise") -> None:
        self._tables = tables = build_tables(plain_rules(env, "BatchEnv", "Step through the environment itself."))
        self._forgiving = look_up("value of illegal:", illegal, {"raise": False, "first_legal": True})
        self.games, self.agents = whole_number("games", games, 1, 10**7), list(tables.rules.agents)
        self.actions, self._packed, self._reseeding = list(tables.rules.actions), Sampler(tables).packed, Reseeding()
        # One more line, which row -1 finds, for a game without a decision.
        seen = [situations.observations for situations in tables.situations.values()]
        self._observations = np.vstack([*seen, np.zeros(tables.rules.layout.width, np.float32)])
        self._masks = np.vstack([tables.masks, np.ones(len(self.actions), bool)])
        self._rows, self._movers = (np.append(by_state, -1).astype(np.int32) for by_state in (tables.row, tables.mover))
        self._states, self.information_sets = np.zeros(0, np.int32), len(tables.masks)

    def reset(self, seed: int | None = None) -> Turn:
        """Start every game anew, and return their first decisions.

        Args:
            seed: Makes chance's moves and `sample` repeatable. With None the random stream goes on, or at first is
                seeded by the system.
        """
        if self._reseeding.renews(seed):
            self._rng = stream(seed)
        self._states = np.full(self.games, len(self._tables.mover), np.int32)
        self._owed, self._weights = np.zeros((2, self.games, len(self.agents)))
        self.newcomers = np.ones((self.games, len(self.agents)), bool)
        self.episodes, self._begun = np.zeros(self.games, np.int64), 0
        return self.step(np.zeros(self.games, np.int64))._replace(done=np.zeros(self.games, bool))

    def step(self, actions: Any) -> Turn:
        """Play one move in each game. An illegal action that raises changes nothing.

        Args:
            actions: For each game, its mover's action as an index into `self.actions`.
        """
        chosen = self._checked(np.asarray(actions))
        seats = _Seats(self._weights, self.newcomers.copy())  # the last array belongs to the caller
        rewards, done = _step(self._packed, self._states, self._owed, seats, chosen, self._rng)
        self.newcomers = seats.newcomers
        self.episodes, self._begun = _numbered(self.episodes, done, self._begun)
        self.situations = rows = self._rows.take(self._states)
        seen = (lines.take(rows, axis=0) for lines in (self._observations, self._masks))
        return Turn(self._movers.take(self._states), next(seen), next(seen), rewards, done, self._weights.copy())

    def sample(self, weights: Any = None) -> NDArray[np.int64]:
        """Draw a legal action for each game.

        Args:
            weights: Relative chances by [game, action], which needn't add up to 1. Those of illegal actions are
                ignored. None draws uniformly.
        """
        self._check_started()
        shape = (self.games, len(self.actions))
        given = np.ones((1, shape[1])) if weights is None else np.asarray(weights, float)
        if weights is not None and (given.shape != shape or not np.all((given >= 0) & (given < np.inf))):
            raise InputError(f"sample takes an array of the shape {shape}, of finite weights from 0 up.")
        actions = _sample(self._masks, self._rows.take(self._states), given, self._rng)
        if actions.min() < 0:
            raise InputError(f"The weights of game {actions.argmin()} leave no legal action. Use its action_mask.")
        return actions

    def _check_started(self) -> None:
        if not len(self._states):
            raise InputError("No game is in progress. Call reset() first.")

    def _checked(self, actions: NDArray[Any]) -> NDArray[np.int64]:
        self._check_started()
        whole = actions.dtype.kind in "iu" and actions.shape == (self.games,)
        if not whole or actions.min() < 0 or actions.max() >= len(self.actions):
            raise InputError(f"step takes {self.games} whole numbers from 0 to {len(self.actions) - 1}, one a game.")
        rows, actions = self._rows.take(self._states), actions.astype(np.int64)
        if not self._forgiving and not (legal := self._masks.take(rows * len(self.actions) + actions)).all():
            game = int(legal.argmin())
            names = ", ".join(f"{a} ({self.actions[a]})" for a in np.flatnonzero(self._masks[rows[game]]))
            raise InputError(f"Game {game} can't play {actions[game]} now. The legal actions are {names}.")
        return actions


@inlined
def _advance(game: Packed, state: int, move: int, paid: Floats, seats: _Seats, i: int, rng: NDArray[np.uint64]) -> int:
    """Play game `i` from a state, by `move` if it is given, to the next decision or the end."""
    weights, newcomers = seats
    while state < len(game.states) and (move >= 0 or game.states[state, MOVER] < 0):
        move = move if move >= 0 else draw_move(game.states, game.aliases, state, rng)
        state, effect, move = int(game.moves[move, TARGET]), game.moves[move, EFFECT], -1
        if effect:
            going_on = game.survival if game.ends_round[effect] else 1.0
            for agent in range(paid.shape[1]):
                paid[i, agent] += weights[i, agent] * game.rewards[effect, agent]
                factor = game.factors[effect, agent]
                weights[i, agent] = weight_after(weights[i, agent], factor, going_on, game.stationary)
                newcomers[i, agent] |= game.stationary and factor == 0
            if going_on < 1 and random_share(rng) >= going_on:
                state = len(game.states)
    return state


@compiled
def _step(
    game: Packed, states: Ints, owed: Floats, seats: _Seats, actions: NDArray[np.int64], rng: NDArray[np.uint64]
) -> tuple[Floats, NDArray[np.bool_]]:
    rewards, done = owed.copy(), np.zeros(len(states), np.bool_)
    owed[:] = 0
    _move_all(game, states, owed, seats, actions, rewards, done, rng)
    return rewards, done


@allocation_free
def _move_all(
    game: Packed,
    states: Ints,
    owed: Floats,
    seats: _Seats,
    actions: NDArray[np.int64],
    rewards: Floats,
    done: NDArray[np.bool_],
    rng: NDArray[np.uint64],
) -> None:
    for i in range(len(states)):
        state = int(states[i])
        if state < len(game.states):
            move = first = int(game.states[state, FIRST])
            for other in range(first, first + game.states[state, WIDTH]):
                move = other if game.moves[other, ACTION] == actions[i] else move
            seats.newcomers[i, game.states[state, MOVER]] = False
            state = _advance(game, state, move, rewards, seats, i, rng)
        if state == len(game.states):
            done[i], seats.weights[i], seats.newcomers[i] = True, 1.0, True
            state = _advance(game, 0, -1, owed, seats, i, rng)
        states[i] = state


@compiled
def _numbered(episodes: NDArray[np.int64], done: NDArray[np.bool_], begun: int) -> tuple[NDArray[np.int64], int]:
    renewed = episodes.copy()
    for i in range(len(done)):
        renewed[i] = begun if done[i] else renewed[i]
        begun += done[i]
    return renewed, begun


@compiled
def _sample(masks: NDArray[np.bool_], rows: Ints, weights: Floats, rng: NDArray[np.uint64]) -> NDArray[np.int64]:
    actions = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        row, line, total, passed = rows[i], min(i, len(weights) - 1), 0.0, 0
        for action in range(masks.shape[1]):
            total += masks[row, action] * weights[line, action]
        drawn, running = random_share(rng) * total, 0.0
        for action in range(masks.shape[1]):
            running += masks[row, action] * weights[line, action]
            passed += running <= drawn
        actions[i] = passed if total > 0 else -1
    return actions
