"""The market as a PettingZoo turn-based environment."""

from typing import Any

import numpy as np

from feedback_games.envs.core.base_env import Observation, TurnBasedEnv
from feedback_games.envs.core.fields import View, describe
from feedback_games.envs.core.rules import role_of
from feedback_games.envs.market import engine
from feedback_games.envs.market.definition import Market, side_of

SELLERS_SHOWN = 20


class MarketEnv(TurnBasedEnv):
    """Each agent is a seat, which one trader after another takes. `info["occupant"]` counts them.

    A trader's objective is his own plain sum of rewards. The traders know of no last round, so the
    episode ends by truncation, after `rounds` rounds or `max_cycles` if that is fewer.
    """

    def __init__(
        self, market: Market, render_mode: str | None = None, max_cycles: int | None = None, illegal: str = "raise"
    ) -> None:
        super().__init__(market, render_mode, max_cycles, illegal)
        self.world = engine.World(market)
        self.world.fixed.settings["rounds"] = min(market.params.rounds, max_cycles or market.params.rounds)
        self.live = self.world.open(None)
        self._seats = {agent: seat for seat, agent in enumerate(self.possible_agents)}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self.reopen(seed)
        self._seat_everyone()
        self.infos = {agent: {"occupant": 0} for agent in self.agents}
        self._paid: list[str] = []
        self._advance()

    def reopen(self, seed: int | None, meetings: int = 1) -> None:
        renews, fresh = self._reseeding.renews(seed), self.world.open(seed, meetings)
        self.live = fresh if renews else fresh._replace(rng=self.live.rng)
        engine.restart(self.world.fixed, self.live)

    def pass_retirements(self) -> None:
        while self.live.meeting[0]["retiring"]:
            engine.decide(self.world.fixed, self.live, 0)

    def step(self, action: Any) -> None:
        if self._over:
            self._retire(action)
            return
        now, earned = self.live.meeting[0], self.live.traders["earned"]
        index = self.legal_index(action, self._side.situations.masks[self._row].nonzero()[0].tolist())
        # Only the mover and the two who are meeting can be paid, so a step's cost doesn't grow with the market.
        before = {int(seat): earned[seat] for seat in (now["seat"], now["seller"], now["buyer"])}
        self._cumulative_rewards[self.agent_selection] = 0.0
        self.rewards.update(dict.fromkeys(self._paid, 0.0))
        engine.decide(self.world.fixed, self.live, index)
        self._paid = [self.possible_agents[seat] for seat in before]
        for agent, (seat, old) in zip(self._paid, before.items(), strict=True):
            self.rewards[agent] = float(earned[seat] - old)
            self._cumulative_rewards[agent] += self.rewards[agent]
        self._advance()

    def observe(self, agent: str) -> Observation:
        if self._over or agent != self._mover:
            return self._encoded(agent, legal=[])
        seen, row = self._side.situations, self._row
        return {"observation": seen.observations[row].copy(), "action_mask": seen.masks[row].astype(np.int8)}

    def events(self) -> dict[Any, float]:
        """The tallies of the episode's second half so far, for `Market.behaviour`. No agent sees them."""
        return self.world.events(self.live)

    def _advance(self) -> None:
        self.pass_retirements()
        now = self.live.meeting[0]
        seat = int(now["seat"])
        self._over = seat == engine.NOBODY
        self.agent_selection = self._mover = self.possible_agents[max(seat, 0)]  # wrappers may set the former
        self._side, self._row = self.world.rows.sides[side_of(role_of(self._mover))], int(now["row"])
        if self._over:
            self.truncations = dict.fromkeys(self.agents, True)
        else:
            self.infos[self.agent_selection] = {"occupant": int(self.live.traders["occupant"][seat])}
        self._show()

    def _view(self, agent: str) -> View:
        if self._over or agent != self._mover:
            record = int(self.live.traders["record"][self._seats[agent]])
            return self.world.rows.record_views[side_of(role_of(agent))][record]
        return self._side[self._row]

    def _text(self) -> str:
        sellers = self.live.traders[: min(self.rules.settings["sellers"], SELLERS_SHOWN)]
        lines = [
            f"{agent}: {'bad' if seller['bad'] else 'good'} apple, +{seller['positives']:g} -{seller['problems']:g}"
            for agent, seller in zip(self.possible_agents, sellers, strict=False)
            if seller["present"]
        ]
        turn = [] if self._over else [f"{self.agent_selection} to move: {describe(self.view(self.agent_selection))}"]
        return "\n".join([f"round {min(self.live.meeting[0]['round'], self.rules.params.rounds)}", *lines, *turn])
