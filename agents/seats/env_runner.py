"""Run any PettingZoo turn-based environment with policies in some of its seats."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv

from feedback_games.agents.policies.base import Policy
from feedback_games.envs.batch.compiled import Floats, Seed
from feedback_games.envs.core.base_env import alteration
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Layout, Number, Situations, View
from feedback_games.envs.core.rules import role_of

MAX_CLOSING_TURNS = 1_000_000  # in playing a game out, so that one that never ends can't hang a run


class EnvRunner:
    """Presents an environment's turns as `Situations`.

    In another library's environment every agent is a role of its own, observations are flattened into
    the fields `x0`, `x1` and so on, and actions are named by their numbers.
    """

    def __init__(self, env: AECEnv) -> None:
        self.env = env
        self.ours = isinstance(getattr(env.unwrapped, "layout", None), Layout)
        self.roles = {agent: role_of(agent) if self.ours else str(agent) for agent in env.possible_agents}
        self.layout: Layout = env.unwrapped.layout if self.ours else _foreign_layout(env)
        self.stationary = self.ours and getattr(env.unwrapped.rules, "stationary", False)
        self._altered = self.ours and alteration(env) is not None
        self.disguised = False  # whether a wrapper has been seen to change an observation
        if self._altered:
            _check_spaces(env)
        self._started = False
        self._policies: Mapping[str, Policy] = {}
        self._drawn: dict[str, Policy] = {}  # for this episode, by role or agent
        self._held: dict[str, Policy] = {}
        self._occupants: dict[str, int] = {}
        self.rng = np.random.default_rng()

    def seat(self, policies: Mapping[str, Policy]) -> None:
        """Give each role, or single agent, its policy. Every agent gets a memory of its own."""
        self._policies, self._drawn, self._held = policies, {}, {}

    def seed(self, seed: Seed) -> None:
        self.rng = np.random.default_rng(seed)

    def finish(self, half_way: bool = False) -> None:
        """Take the closing steps of a game that is over, or play one out that was left `half_way`.

        Some wrappers carry rewards into the next game otherwise.
        """
        for agent in self.env.agent_iter(MAX_CLOSING_TURNS):
            done = self.env.terminations[agent] or self.env.truncations[agent]
            if not (done or half_way):
                return
            self.env.step(None if done else int(self.env.observe(agent)["action_mask"].argmax()))

    def reset(self) -> None:
        if self._started and self._altered:
            self.finish(half_way=True)
        self.env.reset(seed=int(self.rng.integers(2**31)))
        self._started, self._occupants = True, {}
        if any(drawn is not self._policies[seat] for seat, drawn in self._drawn.items()):
            self._drawn, self._held = {}, {}
        for policy in self._held.values():
            policy.reset()

    def situation(self, agent: str, observed: Any) -> Situations:
        """One row. Its mask is empty if the environment says that the agent has no move."""
        if not self.ours:
            return self._foreign_situation(agent, observed)
        game, seen = self.env.unwrapped, observed["observation"]
        if self._altered and not self.disguised:
            self.disguised = not np.array_equal(seen, game.observe(agent)["observation"])
        views: dict[int, View] = defaultdict(partial(game.view, agent))  # worked out only if a policy reads it
        return Situations(self.layout, seen[None], observed["action_mask"][None] > 0, views)

    def weight(self, agent: str) -> float:
        """The discount that the agent's rewards now carry."""
        return float(self.env.infos[agent].get("discount", 1.0)) if self.ours else 1.0

    def occupant(self, agent: str) -> int:
        """It changes when another trader takes the agent's seat, which ends the last one's payoff."""
        if self.stationary:  # the count would tell the round, so it is no part of `info`
            return int(self.env.unwrapped.occupant(agent))
        return int(self.env.infos[agent].get("occupant", 0)) if self.ours else 0

    def choose(self, agent: str, situation: Situations) -> int:
        """The action of the agent's policy."""
        if agent not in self._held:
            seat = agent if agent in self._policies else self.roles[agent]
            if seat not in self._drawn:
                self._drawn[seat] = self._policies[seat].for_episode(self.rng)
            drawn = self._drawn[seat]
            self._held[agent] = drawn.for_agent() if drawn.remembers else drawn
            self._held[agent].reset()
        if self._occupants.get(agent, 0) != self.occupant(agent):  # a newcomer has none of the last one's memories
            self._occupants[agent] = self.occupant(agent)
            self._held[agent].reset()
        return self.sample(self._held[agent].probabilities(situation)[0])

    def sample(self, probabilities: Floats) -> int:
        cumulative = probabilities.cumsum()
        return int(cumulative.searchsorted(self.rng.random() * cumulative[-1], side="right"))

    def step(self, action: int | None) -> None:
        if action is not None and not self.ours:
            action += int(self.env.action_space(self.env.agent_selection).start)
        self.env.step(action)

    def _foreign_situation(self, agent: str, observed: Any) -> Situations:
        space, given = self.env.observation_space(agent), self.env.infos[agent].get("action_mask")
        if isinstance(observed, dict) and "action_mask" in observed:
            space, given, observed = space["observation"], observed["action_mask"], observed["observation"]
        flat, actions = np.asarray(spaces.flatten(space, observed)), self.env.action_space(agent).n
        observations = np.zeros((1, self.layout.width), np.float32)
        masks = np.zeros((1, len(self.layout.actions)), bool)
        observations[0, : len(flat)], masks[0, :actions] = flat, True if given is None else given
        return Situations(self.layout, observations, masks)


def _check_spaces(env: AECEnv) -> None:
    agent, bare = env.possible_agents[0], env.unwrapped
    observed = getattr(env.observation_space(agent), "spaces", {})
    shapes = [{key: part.shape for key, part in parts.items()} for parts in (observed, bare.observation_space(agent))]
    if shapes[0] != shapes[1] or env.action_space(agent) != bare.action_space(agent):
        raise InputError(
            f"{alteration(env)} changes the game's spaces, which policies of named fields and actions can't follow. "
            "Give the game bare, and wrap its seat instead."
        )


def _foreign_layout(env: AECEnv) -> Layout:
    widths, actions = [], []
    for agent in env.possible_agents:
        observed, chosen = env.observation_space(agent), env.action_space(agent)
        if not isinstance(chosen, spaces.Discrete):
            raise InputError(f"{agent} has the action space {chosen}. Our learners need a Discrete one.")
        masked = isinstance(observed, spaces.Dict) and "action_mask" in observed.spaces
        widths.append(spaces.flatdim(observed["observation"] if masked else observed))
        actions.append(int(chosen.n))
    return Layout(tuple(Number(f"x{i}", 1.0) for i in range(max(widths))), tuple(map(str, range(max(actions)))))
