"""The market's compiled path: whole episodes under tabulated strategies, for scores and for learners."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Records, Seed, allocation_free, inlined, record_type
from feedback_games.envs.batch.experience import TRANSITION, Actor, Transitions
from feedback_games.envs.batch.streams import Stream, random_share
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.errors import TooLargeError
from feedback_games.envs.market.engine import NAMING, NOBODY, SHOPPING, Fixed, Live, World, decide, restart

MAX_RECORDED = 20_000_000  # decisions of one episode, in training
# A seat's open transitions. Until they are closed, `following` leads from the last to the one before.
CHAIN = record_type(("last", "round", "occupant"))


class Seating(NamedTuple):
    """Who plays what: each seat's role, and where that role's lines begin in `strategies`."""

    roles: NDArray[np.int64]
    offsets: NDArray[np.int64]
    strategies: NDArray[np.float32]


class Outcome(NamedTuple):
    traders: Records  # [episode, seat] records of `engine.TRADER`, as each episode ended
    platform: Floats  # its takings in each episode
    events: dict[Any, float]  # summed over the episodes


def seating(seats: Mapping[str, int], strategies: Mapping[str, Floats]) -> Seating:
    tables = [strategies[role] for role in seats]
    offsets = np.cumsum([0] + [len(table) for table in tables])
    roles = np.repeat(np.arange(len(seats)), list(seats.values()))
    return Seating(roles, offsets, np.concatenate(tables, dtype=np.float32))


def run_episodes(world: World, seated: Seating, episodes: int, seed: Seed) -> Outcome:
    live, ends, platform = world.open(seed), [], []
    for _ in range(episodes):
        restart(world.fixed, live)
        _episode(world.fixed, live, seated, np.zeros(0, TRANSITION), np.zeros(0, CHAIN), 0)
        ends.append(live.traders.copy())
        platform.append(live.meeting[0]["platform"])
    return Outcome(np.array(ends), np.array(platform), world.events(live))


class MarketArena:
    """Plays whole episodes for learners.

    A transition runs to the trader's first decision of his next round. Those few situations are met all
    the time, so their values are sound to bootstrap from, while many within a trade are met only rarely.
    """

    def __init__(self, world: World, seats: Mapping[str, int], frozen: Mapping[str, Floats]) -> None:
        self.world, self.seats, self.frozen, self.layout = world, seats, frozen, world.market.layout
        self.roles = [role for role in seats if role not in frozen]
        self.information_sets: Mapping[str, int] | None = {role: len(world.situations(role)) for role in self.roles}
        settings = world.market.settings
        self.kind = "mean field" if settings["marketplace"] else "population"
        of_one_round = settings["sellers"] + settings["buyers"] * (2 + _most_decisions(world.stage))
        self._longest = settings["rounds"] * of_one_round
        if self._longest > MAX_RECORDED:
            raise TooLargeError(
                f"An episode of this market may have {self._longest:,} decisions, and the limit for training is "
                f"{MAX_RECORDED:,}. Train in a smaller market, then evaluate the run with --set in the large one."
            )
        self._log = np.zeros(0, TRANSITION)

    def play(self, actors: Mapping[str, Actor], decisions: int, seed: Seed) -> dict[str, Transitions]:
        world, situations = self.world, {role: self.world.situations(role) for role in self.roles}
        seated = seating(self.seats, {**self.frozen, **{role: actors[role](situations[role]) for role in self.roles}})
        if len(self._log) < decisions + self._longest:
            self._log = np.zeros(decisions + self._longest, TRANSITION)
        live, made, episode = world.open(seed), 0, 0
        while made < decisions:
            restart(world.fixed, live)
            chains = np.full(len(live.traders), np.array((-1, 0, 0), CHAIN))
            start, made = made, _episode(world.fixed, live, seated, self._log, chains, made)
            self._log["episode"][start:made], episode = episode, episode + 1
        log = self._log[:made]
        own = {role: log["role"] == place for place, role in enumerate(self.seats)}
        return {role: Transitions.of(situations[role], log.compress(own[role])) for role in self.roles}


def _most_decisions(stage: Tables) -> int:
    longest = np.zeros(len(stage.mover) + 1, int)
    for state in reversed(range(len(stage.mover))):
        targets = stage.target[stage.first[state] : stage.first[state + 1]]
        longest[state] = longest[targets].max() + (stage.mover[state] >= 0)
    return int(longest[0])


@allocation_free
def _episode(fixed: Fixed, live: Live, seated: Seating, log: Records, chains: Records, made: int) -> int:
    """Play an episode to its end. If there are `chains`, add its decisions to the log, and return the log's length."""
    now, settings = live.meeting[0], fixed.settings[0]
    burn_in = settings.rounds // 4 if settings.marketplace else 0  # while records are far from stationary
    while now.seat != NOBODY:
        seat, role = now.seat, seated.roles[now.seat]
        action = 0 if now.retiring else _sample(seated.strategies[seated.offsets[role] + now.row], live.rng)
        if len(chains):
            trader, chain = live.traders[seat], chains[seat]
            if trader.occupant != chain.occupant:
                _close(log, chain, trader.earned, 0, 0.0)
            elif now.phase in (NAMING, SHOPPING):
                # In the marketplace a buyer who retires between meetings is seen to end, so only one round discounts.
                rounds = 1 if settings.marketplace else now.round - chain.round
                _close(log, chain, trader.earned, now.row, settings.patience**rounds)
            if not now.retiring and now.round >= burn_in:
                entry = log[made]
                entry.role, entry.row, entry.action, entry.following = role, now.row, action, chain.last
                entry.reward = -trader.earned
                chain.last, chain.round, chain.occupant, made = made, now.round, trader.occupant, made + 1
        decide(fixed, live, action)
    for seat in range(len(chains)):
        _close(log, chains[seat], live.traders[seat].earned, 0, 0.0)
    return made


@inlined
def _close(log: Records, chain: Any, earned: float, next_row: int, discount: float) -> None:
    """Complete all of a trader's decisions of his last round."""
    while chain.last >= 0:
        entry = log[chain.last]
        entry.reward += earned
        entry.next_row, entry.discount, chain.last, entry.following = next_row, discount, entry.following, -1


@inlined
def _sample(chances: NDArray[np.float32], rng: Stream) -> int:
    left, chosen = random_share(rng), 0
    for action in range(len(chances)):
        if chances[action] > 1e-9:  # if rounding leaves the sum short, the last real option takes the rest
            left, chosen = left - chances[action], action
            if left < 0:
                break
    return chosen
