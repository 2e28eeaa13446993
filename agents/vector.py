"""One role's seat as a Stable-Baselines3 VecEnv, on the batched simulator."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from feedback_games.agents.seat import seat_spaces, seated_agents
from feedback_games.agents.specs import resolve_policies, tabulate
from feedback_games.envs.aec import GameEnv
from feedback_games.envs.enumeration import build_tables
from feedback_games.envs.errors import InputError
from feedback_games.envs.rules import role_of
from feedback_games.envs.seats import Seats
from feedback_games.envs.tables import Tables


class SeatVecEnv(VecEnv):
    """`num_envs` copies of `SeatEnv`, stepped in compiled code. It needs tables, and opponents without memory."""

    render_mode = None

    def __init__(
        self, env: GameEnv | Tables, seat: str, opponents: Mapping[str, Any] | None = None, num_envs: int = 256
    ) -> None:
        if not isinstance(env, Tables) and not isinstance(env.unwrapped, GameEnv):
            raise InputError("SeatVecEnv needs a game with tables, and this environment has none. Use SeatEnv.")
        self.tables = env if isinstance(env, Tables) else build_tables(env.unwrapped.rules)
        rules = self.tables.rules
        agents = seated_agents({agent: role_of(agent) for agent in rules.agents}, seat)
        self.seats = Seats(self.tables, agents, num_envs)
        self.set_opponents(opponents or {})
        situations = self.tables.situations[role_of(agents[0])]
        # One more line, which row -1 finds: the blank observation of an idle step.
        self._observations = np.vstack([situations.observations, np.zeros(rules.layout.width, np.float32)])
        self._masks = np.vstack([situations.masks, np.ones(len(rules.actions), bool)])
        self._blank = self._observations[-1].copy()
        super().__init__(num_envs, *seat_spaces(rules.layout))

    def set_opponents(self, opponents: Mapping[str, Any]) -> None:
        rules = self.tables.rules
        strategies = tabulate(resolve_policies(opponents, rules, rules.roles), self.tables.situations)
        for role in opponents.keys() - strategies.keys():
            raise InputError(f"The {role}'s policy keeps memory or samples its actions. Play against it in SeatEnv.")
        self.seats.sampler.follow(self.tables.profile(strategies))

    def reset(self) -> NDArray[np.float32]:
        if self._seeds[0] is None:
            self.seats.restart()
        else:
            self.seats.reset(self._seeds[0])
        self._reset_seeds()
        return self._observations[self.seats.rows]

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rewards, ended = self.seats.step(self._actions)
        infos = [{"terminal_observation": self._blank} if done else {} for done in ended.tolist()]
        return self._observations.take(self.seats.rows, axis=0), rewards.astype(np.float32), ended, infos

    def action_masks(self) -> NDArray[np.bool_]:
        return self._masks.take(self.seats.rows, axis=0)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(f"SeatVecEnv has no method {method_name!r} for single games.")
        masks = self.action_masks()
        return list(masks if indices is None else masks[list(self._get_indices(indices))])

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""
