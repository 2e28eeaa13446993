"""One role's seat as a Gymnasium environment, against given opponents."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import AECEnv

from feedback_games.agents.policies.base import Uniform, first_legal
from feedback_games.agents.policies.specs import resolve_policies
from feedback_games.agents.seats.env_runner import EnvRunner
from feedback_games.envs.core.base_env import Reseeding
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.fields import Layout

Observation = NDArray[np.float32]


def seat_spaces(layout: Layout, bounded: bool = True) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    low, high = (0, 1) if bounded else (-np.inf, np.inf)
    return spaces.Box(low, high, (layout.width,), np.float32), spaces.Discrete(len(layout.actions))


def seated_agents(roles: Mapping[str, str], seat: str) -> list[str]:
    """The agents that a role's name, or one agent's, stands for."""
    agents = [agent for agent, role in roles.items() if seat in (agent, role)]
    if not agents:
        raise unknown("role", seat, dict.fromkeys(roles.values()))
    return agents


def check_actions(actions: Any, count: int) -> None:
    for action in (np.min(actions), np.max(actions)):
        if not 0 <= action < count:
            raise InputError(f"There is no action {action}. Actions run from 0 to {count - 1}.")


class SeatEnv(gymnasium.Env[Observation, Any]):
    """Each episode is one agent's game. Its expected return is that agent's payoff, so learn with gamma = 1.

    Discounting becomes a chance that the episode ends. An episode without a decision lasts one step, on a blank
    observation. An illegal action becomes the first legal one, so learners without masks work too.
    In a stationary game each trader who holds the seat is an episode of her own.

    Args:
        env: A turn-based PettingZoo environment, such as `make_env` gives. The seat resets and steps it.
        seat: A role, whose agents take turns at random, or one agent.
        opponents: Policies by role: a strategy's name, a run's folder, a saved file, `file.py:name`, a function or a
            model. A role that is left out plays uniformly.
    """

    def __init__(self, env: AECEnv, seat: str, opponents: Mapping[str, Any] | None = None) -> None:
        self.runner, self._reseeding = EnvRunner(env), Reseeding()
        self.render_mode = getattr(env, "render_mode", None)
        self.metadata = {"render_modes": list(env.metadata.get("render_modes", []))}
        self.agents = seated_agents(self.runner.roles, seat)
        self.observation_space, self.action_space = seat_spaces(self.runner.layout, self.runner.ours)
        self.set_opponents(opponents or {})
        self._mask = np.ones(len(self.runner.layout.actions), bool)
        self._started = self._running = self._succeeded = False
        self._occupant: int | None = None

    def set_opponents(self, opponents: Mapping[str, Any]) -> None:
        """Replace the policies of all other agents.

        Args:
            opponents: Policies by role, as for the constructor. A role that is left out goes back to uniform play.
        """
        roles = list(dict.fromkeys(self.runner.roles.values()))
        given = resolve_policies(opponents, getattr(self.runner.env.unwrapped, "rules", None), roles)
        self.runner.seat({role: given.get(role, Uniform()) for role in roles})

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        if self._reseeding.renews(seed) and seed is None and self._started:
            self.np_random, self._succeeded = np.random.default_rng(), False
        self._started = True
        self.runner.rng = self.np_random
        # The market goes on, with the seat's next trader.
        goes_on = self._succeeded and seed is None and self.runner.env.agents
        if not goes_on:
            self.agent = self.agents[self.np_random.integers(len(self.agents))]
            self.runner.reset()
        self._weight, self._running, self._occupant = 1.0, True, None
        observation, reward, terminated, truncated = self._until_turn()
        self._owed = 0.0 if goes_on else reward
        self._ending = (terminated, truncated)
        return observation, {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise InputError("No episode is in progress. Call reset() first.")
        check_actions(action, len(self._mask))
        owed, self._owed, self.last_actions = self._owed, 0.0, action
        if any(self._ending):
            self._running = False
            return self._blank(), owed, *self._ending, {}
        self.runner.step(int(first_legal(np.array([int(action)]), self._mask[None])[0]))
        observation, reward, terminated, truncated = self._until_turn()
        self._running = not (terminated or truncated)
        return observation, owed + reward, terminated, truncated, {}

    def action_masks(self) -> NDArray[np.bool_]:
        """The legal actions, under the name that MaskablePPO looks for."""
        return self._mask.copy()

    def render(self) -> Any:
        return self.runner.env.render()

    def close(self) -> None:
        self.runner.env.close()

    def _until_turn(self) -> tuple[Observation, float, bool, bool]:
        runner, env = self.runner, self.runner.env
        while (agent := env.agent_selection) != self.agent:
            done = env.terminations[agent] or env.truncations[agent]
            runner.step(None if done else runner.choose(agent, runner.situation(agent, env.observe(agent))))
        observed, reward, terminated, truncated, _ = env.last()
        before, self._weight = self._weight, runner.weight(agent)
        reward, going_on = reward / before, self._weight / before
        self._succeeded = self._occupant not in (None, runner.occupant(agent))
        self._occupant = runner.occupant(agent)
        ends = terminated or self._succeeded or (going_on < 1 and self.np_random.random() >= going_on)
        self._succeeded |= ends and runner.stationary  # impatience ends an episode too, but not the game
        situation = None if ends else runner.situation(agent, observed)
        if terminated or truncated:
            runner.finish()
        if situation is None:
            return self._blank(), float(reward), True, False
        self._mask = situation.masks[0] | (not situation.masks.any())
        return situation.observations[0], float(reward), False, bool(truncated)

    def _blank(self) -> Observation:
        self._mask = np.ones_like(self._mask)
        return np.zeros(self.runner.layout.width, np.float32)
