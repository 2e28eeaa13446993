"""Many games at once, each paused at one agent's turn: the core of a vector environment."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, Seed, compiled, inlined, random_share, stream
from feedback_games.envs.batch.sampling import (
    ACTION,
    EFFECT,
    FIRST,
    MOVER,
    ROW,
    TARGET,
    WIDTH,
    Packed,
    Sampler,
    draw_move,
)
from feedback_games.envs.batch.simulator import NEGLIGIBLE
from feedback_games.envs.batch.tables import Tables

IDLE = -1  # the state and row of an episode in which the agent has no decision


class SeatBatch:
    """Each episode seats one of `agents`, who must share a role, while all others follow a profile.

    The agent's discounting becomes a chance that the episode ends, so its plain return is its payoff on
    average. An episode without a decision lasts one idle step. An illegal action becomes the first legal one.
    In a stationary game the next episode takes the seat over, for as long as the game goes on.
    """

    def __init__(self, tables: Tables, agents: Sequence[str], games: int) -> None:
        self.sampler = Sampler(tables)
        self._agents = np.array([tables.rules.agents.index(agent) for agent in agents], np.int32)
        self._games = np.zeros((games, 2), np.int32)  # state, agent
        self._owed = np.zeros(games)  # rewards from before the first decision
        self.rows = np.zeros(games, np.int32)
        self.going_on = np.zeros(0)
        self.reset(None)

    def reset(self, seed: Seed) -> None:
        # One stream serves all the games in turn, so no two of them share random numbers.
        self._rng = stream(seed)
        self.restart()

    def restart(self) -> None:
        self._games[:, 0] = IDLE
        self.step(np.zeros(len(self.rows), int))

    def weigh(self) -> None:
        """From now on discounting ends no episode. After each step, `going_on` holds the weight of what follows."""
        self.going_on = np.zeros(len(self.rows))

    def restart_some(self, chosen: NDArray[np.bool_]) -> None:
        games, owed, rows = self._games[chosen], self._owed[chosen], self.rows[chosen]
        games[:, 0] = IDLE
        _step(
            self.sampler.packed, self._agents, games, owed, rows, np.zeros(len(rows), np.int64), np.zeros(0), self._rng
        )
        self._games[chosen], self._owed[chosen], self.rows[chosen] = games, owed, rows

    def step(self, actions: NDArray[np.integer]) -> tuple[Floats, NDArray[np.bool_]]:
        """Rewards, and which episodes ended. Those start again at once, and `rows` shows the next decisions."""
        chosen = np.asarray(actions, np.int64).reshape(len(self.rows))
        held = (self._agents, self._games, self._owed, self.rows)
        return _step(self.sampler.packed, *held, chosen, self.going_on, self._rng)


@inlined
def _until_turn(
    game: Packed, state: int, move: int, agent: int, weighing: bool, rng: NDArray[np.uint64]
) -> tuple[int, float, float, bool]:
    """Play from a state, by `move` if it is given, to the agent's turn. IDLE if the game is over for the seat.

    It also gives the rewards and the discount on the way, and whether the episode has ended.
    """
    earned, weight, lasting = 0.0, 1.0, 1.0 if game.stationary else 0.0
    while state < len(game.states) and max(weight, lasting) > NEGLIGIBLE:
        if move < 0:
            if game.states[state, MOVER] == agent:
                if weight == 1 or (weighing and weight > NEGLIGIBLE):
                    return state, earned, weight, False
                drawn = random_share(rng)
                return (state if drawn < max(weight, lasting) else IDLE), earned, weight, drawn >= weight
            move = draw_move(game.states, game.aliases, state, rng)
        effect = game.moves[move, EFFECT]
        earned += weight * game.rewards[effect, agent]
        weight *= game.factors[effect, agent]
        lasting *= game.survival if game.ends_round[effect] else 1.0
        state, move = int(game.moves[move, TARGET]), -1
    return IDLE, earned, 0.0, True


@compiled
def _step(
    game: Packed,
    agents: Ints,
    games: Ints,
    owed: Floats,
    rows: Ints,
    actions: np.ndarray,
    going_on: Floats,
    rng: NDArray[np.uint64],
) -> tuple[Floats, NDArray[np.bool_]]:
    rewards, ended = owed.copy(), np.zeros(len(games), np.bool_)
    for i in range(len(games)):
        state, owed[i], weight = int(games[i, 0]), 0.0, 0.0
        if state != IDLE:
            move = first = int(game.states[state, FIRST])
            for other in range(first, first + game.states[state, WIDTH]):
                move = other if game.moves[other, ACTION] == actions[i] else move
            state, earned, weight, ended[i] = _until_turn(game, state, move, games[i, 1], len(going_on) > 0, rng)
            rewards[i] += earned
        if len(going_on):
            going_on[i] = weight
        if state == IDLE:
            ended[i], games[i, 1] = True, agents[int(random_share(rng) * len(agents))]
            state, owed[i], _, _ = _until_turn(game, 0, -1, games[i, 1], False, rng)
        games[i, 0], rows[i] = state, IDLE if state == IDLE else game.states[state, ROW]
    return rewards, ended
