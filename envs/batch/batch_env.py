"""Many games at once, with the caller in every seat."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, allocation_free, compiled
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.sampling import ANYONE, Packed, Sampler, Tally, advance, begin, next_move
from feedback_games.envs.batch.streams import Stream, random_share, stream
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


class _Games(NamedTuple):
    """What a step writes."""

    states: Ints
    episodes: NDArray[np.int64]
    done: NDArray[np.bool_]
    # by [game, agent]
    rewards: Floats
    owed: Floats  # from before a new game's first decision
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
        tables = build_tables(plain_rules(env, "BatchEnv", "Step through the environment itself."))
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
        self._states = np.full(self.games, len(self._packed.states), np.int32)
        self._owed, self._weights = np.zeros((2, self.games, len(self.agents)))
        self.newcomers = np.ones((self.games, len(self.agents)), bool)
        self.episodes, self._begun = np.zeros(self.games, np.int64), 0
        return self.step(np.zeros(self.games, np.int64))._replace(done=np.zeros(self.games, bool))

    def step(self, actions: Any) -> Turn:
        """Play one move in each game. An illegal action that raises changes nothing.

        Args:
            actions: For each game, its mover's action as an index into `self.actions`.
        """
        chosen, rewards, done = self._checked(np.asarray(actions)), self._owed, np.zeros(self.games, bool)
        # The last step's arrays belong to the caller.
        self._owed, self.episodes, self.newcomers = np.zeros(rewards.shape), self.episodes.copy(), self.newcomers.copy()
        games = _Games(self._states, self.episodes, done, rewards, self._owed, self._weights, self.newcomers)
        self._begun = _step(self._packed, games, Tally.of(self._packed), chosen, self._begun, self._rng)
        self.situations = rows = self._rows.take(self._states)
        observations, masks = self._observations.take(rows, axis=0), self._masks.take(rows, axis=0)
        return Turn(self._movers.take(self._states), observations, masks, rewards, done, self._weights.copy())

    def sample(self, weights: Any = None) -> NDArray[np.int64]:
        """Draw a legal action for each game.

        Args:
            weights: Relative chances by [game, action], which needn't add up to 1. Those of illegal actions are
                ignored. None draws uniformly.
        """
        rows, shape = self._current_rows(), (self.games, len(self.actions))
        given = np.ones((1, shape[1])) if weights is None else np.asarray(weights, float)
        if weights is not None and (given.shape != shape or not np.all((given >= 0) & (given < np.inf))):
            raise InputError(f"sample takes an array of the shape {shape}, of finite weights from 0 up.")
        actions = _sample(self._masks, rows, given, self._rng)
        if actions.min() < 0:
            raise InputError(f"The weights of game {actions.argmin()} leave no legal action. Use its action_mask.")
        return actions

    def _current_rows(self) -> Ints:
        if not len(self._states):
            raise InputError("No game is in progress. Call reset() first.")
        return self._rows.take(self._states)

    def _checked(self, actions: NDArray[Any]) -> NDArray[np.int64]:
        rows, whole = self._current_rows(), actions.dtype.kind in "iu" and actions.shape == (self.games,)
        if not whole or actions.min() < 0 or actions.max() >= len(self.actions):
            raise InputError(f"step takes {self.games} whole numbers from 0 to {len(self.actions) - 1}, one a game.")
        actions = actions.astype(np.int64)
        if not self._forgiving and not (legal := self._masks.take(rows * len(self.actions) + actions)).all():
            game = int(legal.argmin())
            names = ", ".join(f"{a} ({self.actions[a]})" for a in np.flatnonzero(self._masks[rows[game]]))
            raise InputError(f"Game {game} can't play {actions[game]} now. The legal actions are {names}.")
        return actions


@allocation_free
def _step(game: Packed, games: _Games, spare: Tally, actions: NDArray[np.int64], begun: int, rng: Stream) -> int:
    """Returns how many episodes have begun in all."""
    for i in range(len(actions)):
        state, rest = games.states[i], (games.weights[i], games.newcomers[i], spare.occurrences, spare.decisions)
        if state < len(game.states):
            games.newcomers[i, game.states[state].mover] = False
            move = next_move(game, state, actions[i], rng)
            state, _ = advance(game, move, ANYONE, Tally(games.rewards[i], *rest), True, rng)
        if state == len(game.states):
            games.done[i], games.episodes[i], begun = True, begun, begun + 1
            state, _ = begin(game, ANYONE, Tally(games.owed[i], *rest), True, rng)
        games.states[i] = state
    return begun


@compiled
def _sample(masks: NDArray[np.bool_], rows: Ints, weights: Floats, rng: Stream) -> NDArray[np.int64]:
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
