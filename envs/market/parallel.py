"""The market in PettingZoo's Parallel form."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.core.base_env import Observation, OneMoveAStep
from feedback_games.envs.market import engine
from feedback_games.envs.market.env import MarketEnv


class ParallelMarket(OneMoveAStep):
    """In the marketplace a step is a move in each of a round's meetings. In the market it is one move."""

    env: MarketEnv

    def __init__(self, env: MarketEnv, max_cycles: int | None = None) -> None:
        super().__init__(env, max_cycles)
        rows, settings = env.world.rows, env.rules.settings
        self._meetings = settings["sellers"] if settings["marketplace"] else 1
        self._selling = np.arange(len(self.possible_agents)) < settings["sellers"]
        # The lines of one table: each side's situations, and then its records, which a trader sees out of turn.
        own = [side.situations for side in rows.sides.values()]
        idle = [np.array([env.layout.encode(view) for view in rows.record_views[side]]) for side in rows.sides]
        self._seen = np.vstack([own[0].observations, own[1].observations, *idle])
        self._masks = np.zeros((len(self._seen), len(env.layout.actions)), np.int8)
        starts = np.cumsum([0, *map(len, own), len(idle[0])])
        self._masks[: starts[2]], self._masks[starts[2] :, 0] = np.vstack([side.masks for side in own]), 1
        self._first_row, self._first_record = (np.where(self._selling, *starts[k : k + 2]) for k in (0, 2))

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        self.env.reopen(seed, self._meetings)
        self.agents, self._steps, self._occupants = self.possible_agents.copy(), 0, 0 * self._first_row
        return self._observations(), self._infos()

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        self._check_step(actions)
        fixed, live, names = self.env.world.fixed, self.env.live, self.possible_agents
        chosen, before = np.zeros(self._meetings, np.int32), live.traders["earned"].copy()
        for place, seat in enumerate(live.meeting["seat"].tolist()):
            if seat != engine.NOBODY:
                legal = self._masks[self._lines[seat]].nonzero()[0].tolist()
                chosen[place] = self.env.legal_index(actions.get(names[seat]), legal, names[seat])
        if self._meetings > 1:
            engine.decide_together(fixed, live, chosen)
        else:
            engine.decide(fixed, live, int(chosen[0]))
        self._steps, observations = self._steps + 1, self._observations()
        cut = not len(self._movers) or self._steps == self.max_cycles
        self.agents = [] if cut else self.agents
        rewards = dict(zip(names, (live.traders["earned"] - before).tolist(), strict=True))
        return observations, rewards, dict.fromkeys(names, False), dict.fromkeys(names, cut), self._infos()

    def state(self) -> NDArray[np.float32]:
        moving = np.isin(np.arange(len(self._lines)), self._movers)
        return np.concatenate([self._seen[self._lines].ravel(), moving], dtype=np.float32)

    def _observations(self) -> dict[str, Observation]:
        self.env.pass_retirements()
        traders, due = self.env.live.traders, self.env.live.meeting[self.env.live.meeting["seat"] != engine.NOBODY]
        self._movers, self._lines = due["seat"], self._first_record + traders["record"]
        self._lines[self._movers] = self._first_row[self._movers] + due["row"]
        self._occupants[self._movers] = traders["occupant"][self._movers]
        lines = zip(self.possible_agents, self._seen[self._lines], self._masks[self._lines], strict=True)
        return {agent: {"observation": seen, "action_mask": mask} for agent, seen, mask in lines}

    def _infos(self) -> dict[str, dict[str, int]]:
        return {agent: {"occupant": n} for agent, n in zip(self.possible_agents, self._occupants.tolist(), strict=True)}
