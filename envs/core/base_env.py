"""The PettingZoo plumbing that the games and the market share, in turn-based and in Parallel form."""

import operator
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import wrappers

from feedback_games.envs.core.errors import InputError, look_up, unknown, whole_number
from feedback_games.envs.core.fields import Layout, View

RENDER_MODES = ["human", "ansi"]

# These raise, print or end the game on a caller's mistake, and leave correct play as it is.
_GUARDS = (
    wrappers.AssertOutOfBoundsWrapper,
    wrappers.BaseWrapper,
    wrappers.CaptureStdoutWrapper,
    wrappers.OrderEnforcingWrapper,
    wrappers.TerminateIllegalWrapper,
)

Observation = dict[str, NDArray[Any]]


class Reseeding:
    """A copy of a seeded environment repeats it. A copy of a never-seeded one parts from it at its next reset."""

    def __init__(self, seeded: bool = False) -> None:
        self._seeded = seeded
        self._process: int | None = None  # a forked process holds a copy too

    def renews(self, seed: object) -> bool:
        """Whether a reset must start its random stream anew: from `seed`, or from the system if that is None."""
        if not isinstance(seed, np.random.SeedSequence | None):
            whole_number("seed", seed, 0, 2**128)
        owner, self._process = self._process, os.getpid()
        self._seeded |= seed is not None
        return seed is not None or not (self._seeded or owner == self._process)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reseeding, (self._seeded,)


class TurnBasedEnv(AECEnv):  # type: ignore[misc]
    """What our environments share: equal spaces, named fields, text rendering, and all agents ending together."""

    def __init__(self, rules: Any, render_mode: str | None, max_cycles: int | None, illegal: str = "raise") -> None:
        super().__init__()
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown("render_mode", render_mode, RENDER_MODES)
        self._forgiving = look_up("value of illegal:", illegal, {"raise": False, "first_legal": True})
        self.rules = rules
        self.layout: Layout = rules.layout
        self.render_mode = render_mode
        self.max_cycles = None if max_cycles is None else whole_number("max_cycles", max_cycles, 1)
        self.metadata = {"name": rules.name, "render_modes": RENDER_MODES, "is_parallelizable": False}
        self.possible_agents = list(rules.agents)
        self.state_space = spaces.Box(0, 1, (len(rules.agents) * (self.layout.width + 1),), np.float32)
        self._reseeding, self._over = Reseeding(), True
        self.agents: list[str] = []
        self.agent_selection: str = self.possible_agents[0]
        # Copying a dict is several times faster than building it.
        self._zeros, self._going = dict.fromkeys(rules.agents, 0.0), dict.fromkeys(rules.agents, False)

    @cached_property
    def observation_spaces(self) -> dict[str, spaces.Dict]:
        """Made on first use, since that takes a minute in a market of a million."""
        vector = partial(spaces.Box, 0, 1, (self.layout.width,), np.float32)
        mask = partial(spaces.Box, 0, 1, (len(self.layout.actions),), np.int8)
        return {agent: spaces.Dict(observation=vector(), action_mask=mask()) for agent in self.possible_agents}

    @cached_property
    def action_spaces(self) -> dict[str, Any]:
        return {agent: spaces.Discrete(len(self.layout.actions)) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Dict:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def agent_iter(self, max_iter: int = 2**63) -> Iterator[str]:
        """PettingZoo's own iterator takes a tenth of a whole step's time, and a generator far less."""
        while self.agents and max_iter > 0:
            max_iter -= 1
            yield self.agent_selection

    def view(self, agent: str) -> View:
        """An agent's observation, by field name."""
        if agent not in self._zeros:
            raise unknown("agent", agent, self.possible_agents)
        return {**dict.fromkeys(self.layout.slots), **self._view(agent)}

    def state(self) -> NDArray[np.float32]:
        """For a centralised critic: every agent's observation, and then a flag for each, on if it is to move."""
        seen = [self.observe(agent) for agent in self.possible_agents]
        moving = [observed["action_mask"].any() for observed in seen]
        return np.concatenate([*(observed["observation"] for observed in seen), moving], dtype=np.float32)

    def render(self) -> str | None:
        if self.render_mode != "human":
            return self._text()
        print(self._text(), end="\n\n")
        return None

    def close(self) -> None:
        """There is nothing to release."""

    def _view(self, agent: str) -> View:
        raise NotImplementedError

    def _text(self) -> str:
        raise NotImplementedError

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _encoded(self, agent: str, legal: Sequence[int]) -> Observation:
        return {"observation": self.layout.encode(self.view(agent)), "action_mask": self.layout.mask(legal)}

    def _seat_everyone(self) -> None:
        self.agents, self._over = self.possible_agents.copy(), False
        self.rewards, self._cumulative_rewards = self._zeros.copy(), self._zeros.copy()
        self.terminations, self.truncations = self._going.copy(), self._going.copy()

    def legal_index(self, action: Any, legal: Iterable[int], agent: str = "") -> int:
        try:
            index = operator.index(action)
        except TypeError:
            index = None
        if index is not None and index in legal:
            return index
        if self._forgiving and index in range(len(self.layout.actions)):
            return min(legal)
        names = ", ".join(f"{number} ({self.layout.actions[number]})" for number in legal)
        raise InputError(f"{agent or self.agent_selection} can't play {action!r} now. The legal actions are {names}.")

    def _retire(self, action: Any) -> None:
        """The last step of an agent whose game is over."""
        if not self.agents:
            raise InputError("No game is in progress. Call reset() first.")
        if action is not None and not self._forgiving:
            raise InputError(f"The game is over, so {self.agent_selection} must step with None.")
        agent = self.agents.pop(0)
        del self.terminations[agent], self.truncations[agent], self._cumulative_rewards[agent], self.infos[agent]
        self.rewards = dict.fromkeys(self.agents, 0.0)
        if self.agents:
            self.agent_selection = self.agents[0]


class OneMoveAStep(ParallelEnv):  # type: ignore[misc]
    """Every agent gives an action at each step, and only the mover's counts. The others' masks allow action 0 alone.

    `max_cycles` counts steps.
    """

    def __init__(self, env: TurnBasedEnv, max_cycles: int | None = None) -> None:
        self.env, self.max_cycles = env, None if max_cycles is None else whole_number("max_cycles", max_cycles, 1)
        self.metadata, self.render_mode = env.metadata | {"is_parallelizable": True}, env.render_mode
        self.possible_agents, self.state_space = env.possible_agents, env.state_space
        self.observation_spaces, self.action_spaces = env.observation_spaces, env.action_spaces
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.render = env.render
        self.agents: list[str] = []

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        self.env.reset(seed, options)
        self.agents, self._steps = self.possible_agents.copy(), 0
        return self._observations(), dict(self.env.infos)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        env = self.env
        self._check_step(actions)
        if not env.terminations[env.agent_selection]:  # a game may end before anyone has moved
            env.step(actions.get(env.agent_selection))
        self._steps += 1
        ended = env.terminations[env.agent_selection]
        cut = not ended and (env.truncations[env.agent_selection] or self._steps == self.max_cycles)
        if ended or cut:
            self.agents = []
        terminations, truncations = dict.fromkeys(self.possible_agents, ended), dict.fromkeys(self.possible_agents, cut)
        return self._observations(), dict(env.rewards), terminations, truncations, dict(env.infos)

    def state(self) -> NDArray[np.float32]:
        return self.env.state()

    def _check_step(self, actions: object) -> None:
        if not self.agents:
            raise InputError("No game is in progress. Call reset() first.")
        if not isinstance(actions, Mapping):
            raise InputError("step takes a dictionary of actions, by agent.")

    def _observations(self) -> dict[str, Observation]:
        seen = {agent: self.env.observe(agent) for agent in self.possible_agents}
        for observed in seen.values():
            observed["action_mask"][0] |= not observed["action_mask"].any()
        return seen


def alteration(env: AECEnv) -> str | None:
    """The wrapper or subclass that may make one of our environments play otherwise than its rules say, if any."""
    while type(env) in _GUARDS:
        env = env.env
    if not isinstance(env, TurnBasedEnv):
        return type(env).__name__
    methods = (getattr(type(env), name) for name in ("reset", "step", "observe", "last"))
    ours = all(method.__module__.startswith(("feedback_games.", "pettingzoo.")) for method in methods)
    return None if ours else type(env).__name__
