"""A turn-based environment in PettingZoo's Parallel form."""

from collections.abc import Mapping
from typing import Any

from pettingzoo import ParallelEnv

from feedback_games.envs.core.base_env import Observation, TurnBasedEnv
from feedback_games.envs.core.errors import InputError, whole_number


class OneMoveAStep(ParallelEnv):  # type: ignore[misc]
    """Every agent gives an action at each step, and only the mover's counts. The others' masks allow action 0 alone.

    `max_cycles` counts steps.
    """

    def __init__(self, env: TurnBasedEnv, max_cycles: int | None = None) -> None:
        self.env, self.max_cycles = env, None if max_cycles is None else whole_number("max_cycles", max_cycles, 1)
        self.metadata, self.render_mode = env.metadata | {"is_parallelizable": True}, env.render_mode
        self.possible_agents, self.state_space = env.possible_agents, env.state_space
        self.observation_spaces, self.action_spaces = env.observation_spaces, env.action_spaces
        self.agents: list[str] = []

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        self.env.reset(seed, options)
        self.agents, self._steps = self.possible_agents.copy(), 0
        return self._observations(), dict(self.env.infos)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        env = self.env
        if not self.agents:
            raise InputError("No game is in progress. Call reset() first.")
        if not env.terminations[env.agent_selection]:  # a game may end before anyone has moved
            env.step(actions.get(env.agent_selection))
        self._steps += 1
        ended = env.terminations[env.agent_selection]
        cut = not ended and (env.truncations[env.agent_selection] or self._steps == self.max_cycles)
        if ended or cut:
            self.agents = []
        endings = (dict.fromkeys(self.possible_agents, flag) for flag in (ended, cut))
        return self._observations(), dict(env.rewards), next(endings), next(endings), dict(env.infos)

    def state(self) -> Any:
        return self.env.state()

    def render(self) -> str | None:
        return self.env.render()

    def _observations(self) -> dict[str, Observation]:
        seen = {agent: self.env.observe(agent) for agent in self.possible_agents}
        for observed in seen.values():
            observed["action_mask"][0] |= not observed["action_mask"].any()
        return seen
