"""One role's seat as a Stable-Baselines3 VecEnv, on the batched simulator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.specs import resolve_policies, tabulate
from feedback_games.agents.seats.gym_env import check_actions, seat_spaces, seated_agents
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.seat_batch import SeatBatch
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.aec import GameEnv, plain_rules
from feedback_games.envs.core.base_env import Reseeding
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import role_of

PLAIN_WAY = "Use SeatEnv, in Stable-Baselines3's DummyVecEnv."


class SeatVecEnv(VecEnv):
    """`num_envs` copies of `SeatEnv`, stepped in compiled code. It needs tables, and opponents without memory.

    Args:
        env: An environment from `make_env`, or its tables. Only its rules are played, so a market, `max_cycles` and
            wrappers that could alter play are refused.
        seat: A role, whose agents take turns at random, or one agent.
        opponents: Policies by role: a strategy's name, a run's folder, a saved file, `file.py:name`, a function or a
            model. A role that is left out plays uniformly.
        num_envs: How many games to play side by side, all against the same opponents.
    """

    render_mode = None

    def __init__(
        self, env: GameEnv | Tables, seat: str, opponents: Mapping[str, Any] | None = None, num_envs: int = 256
    ) -> None:
        self.tables = env if isinstance(env, Tables) else build_tables(plain_rules(env, "SeatVecEnv", PLAIN_WAY))
        self._reseeding = Reseeding()
        rules = self.tables.rules
        agents = seated_agents({agent: role_of(agent) for agent in rules.agents}, seat)
        self.seats = SeatBatch(self.tables, agents, num_envs)
        self.set_opponents(opponents or {})
        situations = self.tables.situations[role_of(agents[0])]
        # One more line, which row -1 finds: the blank observation of an idle step.
        self._observations = np.vstack([situations.observations, np.zeros(rules.layout.width, np.float32)])
        self._masks = np.vstack([situations.masks, np.ones(len(rules.actions), bool)])
        self._blank = self._observations[-1].copy()
        super().__init__(num_envs, *seat_spaces(rules.layout))

    def set_opponents(self, opponents: Mapping[str, Any]) -> None:
        """Replace the policies of all other agents, in every game.

        Args:
            opponents: Policies by role, as for the constructor. A role that is left out goes back to uniform play.
        """
        rules = self.tables.rules
        self._face(resolve_policies(opponents, rules, rules.roles))

    def _face(self, opponents: dict[str, Policy]) -> None:
        strategies = tabulate(opponents, self.tables.situations)
        for role in opponents.keys() - strategies.keys():
            raise InputError(f"The {role}'s policy keeps memory or samples its actions. Play against it in SeatEnv.")
        self.seats.sampler.follow(self.tables.profile(strategies))
        self._opponents = {role: policy for role, policy in opponents.items() if len(self.tables.situations[role])}
        self._marks = self._current_marks()

    def _current_marks(self) -> list[object]:
        return [policy.mark(self.tables.situations[role]) for role, policy in self._opponents.items()]

    def _follow_opponents(self) -> None:
        """SeatEnv asks an opponent at every move, so one that has changed must change here too."""
        if self._current_marks() != self._marks:
            self._face(self._opponents)

    def reset(self) -> NDArray[np.float32]:
        self._follow_opponents()
        if self._reseeding.renews(self._seeds[0]):
            self.seats.reset(self._seeds[0])
        else:
            self.seats.restart()
        self._reset_seeds()
        return self.observations()

    def step_async(self, actions: np.ndarray) -> None:
        check_actions(actions, self._masks.shape[1])
        self.last_actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        self._follow_opponents()
        rewards, ended = self.seats.step(self.last_actions)
        infos = [{"terminal_observation": self._blank} if done else {} for done in ended.tolist()]
        return self.observations(), rewards.astype(np.float32), ended, infos

    def observations(self) -> NDArray[np.float32]:
        return self._observations.take(self.seats.rows, axis=0)

    def action_masks(self) -> NDArray[np.bool_]:
        """The legal actions in each game, under the name that MaskablePPO looks for."""
        return self._masks.take(self.seats.rows, axis=0)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "set_opponents":
            if set(self._get_indices(indices)) != set(range(self.num_envs)):
                raise InputError(f"All the games of a SeatVecEnv have the same opponents. {PLAIN_WAY}")
            self.set_opponents(*args, **kwargs)
            return [None] * self.num_envs
        if method_name != "action_masks":
            raise AttributeError(f"SeatVecEnv has no method {method_name!r} for single games.")
        masks = self.action_masks()
        return list(masks if indices is None else masks[list(self._get_indices(indices))])

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""
