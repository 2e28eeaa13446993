"""Training play by any policy. One with memory, and a mixture, play just as they do when they are scored."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from feedback_games.agents.policies.base import Mixture, Player, Policy, Tabulated, Uniform, policy_of
from feedback_games.agents.policies.functions import FunctionPolicy
from feedback_games.agents.policies.specs import tabulate
from feedback_games.agents.seats.env_runner import SteppedArena
from feedback_games.envs.batch.compiled import Floats, Seed
from feedback_games.envs.batch.experience import Actor, Arena, Transitions
from feedback_games.envs.batch.simulator import Simulator
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.market_parts import NO_TABLE
from feedback_games.train.scoring.step_engine import Lookup
from feedback_games.train.scoring.table_parts import laid_out


@dataclass(frozen=True)
class PolicyPlay:
    """Plays in `arena`, which is the game's for these `frozen` roles, or more slowly if a policy needs that."""

    game: Game
    frozen: Mapping[str, Policy]
    arena: Arena

    def __call__(self, players: Mapping[str, Player], decisions: int, seed: Seed) -> dict[str, Transitions]:
        if isinstance(self.arena, SteppedArena):
            return self.arena.play({role: _for_steps(player) for role, player in players.items()}, decisions, seed)
        situations = {role: own for role in self.arena.roles if (own := self.game.situations(role)) is not None}
        policies = {role: policy_of(players[role]) for role in situations}
        strategies = tabulate(policies, situations)
        if len(strategies) == len(policies):
            return self.arena.play(_actors(strategies), decisions, seed)
        if self.game.tables is None:
            raise InputError(NO_TABLE.format(f"The {min(policies.keys() - strategies.keys())}'s policy"))
        policies |= {role: Lookup(situations[role], strategy) for role, strategy in strategies.items()}
        batches = self._beyond_one_table(self.game.tables, policies, decisions, seed)
        return {role: _numbered(batches[role], own) for role, own in situations.items()}

    def _beyond_one_table(
        self, tables: Tables, policies: Mapping[str, Policy], decisions: int, seed: Seed
    ) -> dict[str, Transitions]:
        """Mixtures play on a copy of the tables for each draw. Memory needs play step by step."""
        if found := laid_out(tables, {**policies, **self.frozen}):
            drawn, strategies = found
            simulator = Simulator(drawn, {role: strategies[role] for role in self.frozen})
            return simulator.play(_actors(strategies), decisions, seed)
        others = {role: self.frozen.get(role, Uniform()) for role in self.game.roles if role not in policies}
        return SteppedArena(self.game.runner, others).play(policies, decisions, seed)


def _actors(strategies: Mapping[str, Floats]) -> dict[str, Actor]:
    return {role: Tabulated(strategy).probabilities for role, strategy in strategies.items()}


def _for_steps(player: Player) -> Player:
    """A network without memory becomes an actor, which is asked only once a batch about each situation."""
    if not isinstance(player, Policy) or player.remembers or isinstance(player, Mixture | FunctionPolicy):
        return player
    return player.probabilities


def _numbered(batch: Transitions, situations: Situations) -> Transitions:
    """The same transitions in the rows of the game's own tables, as in any other batch."""
    numbers = {seen.tobytes(): row for row, seen in enumerate(situations.observations)}
    rows = np.array([numbers[seen.tobytes()] for seen in batch.situations.observations], np.int32)
    return replace(batch, situations=situations, row=rows[batch.row], next_row=rows[batch.next_row])
