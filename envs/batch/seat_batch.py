"""Many games at once, each paused at one agent's turn: the core of a vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, Records, Seed, allocation_free, inlined, record_type
from feedback_games.envs.batch.sampling import NEGLIGIBLE, NO_ACTION, Packed, Sampler, earn, next_move
from feedback_games.envs.batch.streams import Stream, random_share, stream
from feedback_games.envs.batch.tables import Tables

IDLE = -1  # the state and row of an episode in which the agent has no decision
GAME = record_type(("state", "agent", "row", "ended"), ("reward", "going_on", "owed"), np.int32)


class SeatBatch:
    """Each episode seats one of `agents`, who must share a role, while all others follow a profile.

    The agent's discounting becomes a chance that the episode ends, so its plain return is its payoff on
    average. An episode without a decision lasts one idle step. An illegal action becomes the first legal one.
    In a stationary game the next episode takes the seat over, for as long as the game goes on.
    With `weighing` set, discounting ends no episode, and `going_on` holds the weight of what follows each step.
    """

    def __init__(self, tables: Tables, agents: Sequence[str], games: int) -> None:
        self.sampler = Sampler(tables)
        self._agents = np.array([tables.rules.agents.index(agent) for agent in agents], np.int32)
        self._games, self.weighing = np.zeros(games, GAME), False
        self.reset(None)

    @property
    def rows(self) -> Ints:
        return self._games["row"]

    @property
    def going_on(self) -> Floats:
        return self._games["going_on"]

    def reset(self, seed: Seed) -> None:
        self._rng = stream(seed)  # one for all the games in turn, so no two of them share random numbers
        self.restart()

    def restart(self, chosen: NDArray[np.bool_] | slice = slice(None)) -> None:
        games = self._games[chosen]
        games["state"] = IDLE
        _step(self.sampler.packed, self._agents, games, np.zeros(len(games), np.int64), False, self._rng)
        self._games[chosen] = games

    def step(self, actions: NDArray[np.integer]) -> tuple[Floats, NDArray[np.bool_]]:
        """Rewards, and which episodes ended. Those start again at once, and `rows` shows the next decisions."""
        chosen = np.asarray(actions, np.int64).reshape(len(self._games))
        _step(self.sampler.packed, self._agents, self._games, chosen, self.weighing, self._rng)
        return self._games["reward"].copy(), self._games["ended"].astype(bool)


@inlined
def _until_turn(game: Packed, own: Any, action: int, weighing: bool, rng: Stream) -> tuple[float, float, bool]:
    """Play one `GAME` on to its agent's turn. Gives the rewards and the discount on the way, and whether it ended."""
    state, earned, weight, lasting = own.state, 0.0, 1.0, 1.0 if game.stationary else 0.0
    while state < len(game.states) and max(weight, lasting) > NEGLIGIBLE:
        if action == NO_ACTION and game.states[state].mover == own.agent:
            goes_on_surely = weight == 1 or (weighing and weight > NEGLIGIBLE)
            drawn = 0.0 if goes_on_surely else random_share(rng)
            own.state = state if drawn < max(weight, lasting) else IDLE
            return earned, weight, drawn >= weight
        move = next_move(game, state, action, rng)
        earned, weight = earn(game, move.effect, own.agent, earned, weight, 1.0)
        state, action, lasting = move.target, NO_ACTION, lasting * game.survival[move.effect]
    own.state = IDLE
    return earned, 0.0, True


@allocation_free
def _step(game: Packed, agents: Ints, games: Records, actions: NDArray[np.int64], weighing: bool, rng: Stream) -> None:
    for i in range(len(games)):
        own = games[i]
        own.reward, own.owed, own.going_on = own.owed, 0.0, 0.0
        if own.state != IDLE:
            earned, own.going_on, own.ended = _until_turn(game, own, actions[i], weighing, rng)
            own.reward += earned
        if own.state == IDLE:  # what a new episode pays before the first decision is owed until the next step
            own.ended, own.state, own.agent = True, 0, agents[int(random_share(rng) * len(agents))]
            own.owed, _, _ = _until_turn(game, own, NO_ACTION, False, rng)
        own.row = IDLE if own.state == IDLE else game.states[own.state].row
