"""Any rules as a PettingZoo turn-based environment."""

import operator
from bisect import bisect
from itertools import accumulate
from random import Random
from typing import Any, cast

from feedback_games.envs.core.base_env import Observation, TurnBasedEnv, alteration
from feedback_games.envs.core.checks import amounts, check_amounts, check_state, checked_view, possible_chances
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.fields import View
from feedback_games.envs.core.rules import CHANCE, END, Rules, Step, totals_of

MAX_CACHED_STATES = 50_000  # beyond this the cache starts afresh, so that a vast game's memory stays bounded


class _Node:
    """One state, with whatever the rules have said about it so far. Rules are pure, so answers keep."""

    __slots__ = ("edges", "mover", "moves", "observations", "state", "thresholds")

    def __init__(self, rules: Rules[Any], state: Any) -> None:
        self.state = state
        self.mover = rules.mover(state)
        self.edges: dict[int, _Edge] = {}
        self.observations: dict[str, Observation] = {}
        self.moves: dict[int, Any] = {}
        self.thresholds: list[float] = []
        if self.mover == CHANCE:
            chances = possible_chances(rules, state)
            self.moves = dict(enumerate(chances))
            self.thresholds = list(accumulate(chances.values()))[:-1]
        elif self.mover in rules.agents:
            self.moves = {index: rules.actions[index] for index in rules.layout.indices(rules.legal(state))}
        elif self.mover != END:
            raise unknown("mover", self.mover, [*rules.agents, CHANCE, END])


_Edge = tuple[_Node, tuple[tuple[str, float], ...], Step]  # where a move leads, and each agent's reward


class GameEnv(TurnBasedEnv):
    """A game's rules as an AEC environment.

    Rewards are present values, so an agent's plain sum of rewards is its payoff: learn with gamma = 1.
    In a game that discounts, `info["discount"]` is the factor that the agent's rewards now carry.
    In a stationary game, `info["newcomer"]` is 1 from when a new trader takes the seat until her first move.

    Args:
        rules: The game to play: an instance of a `Rules` subclass, such as `make_rules` gives.
        render_mode: With "human", the game is printed after each reset and move. With "ansi" or None, `render` returns
            the text.
        max_cycles: Truncates an episode after this many moves times the number of roles. None adds no limit.
        illegal: What an action outside the mask does: "raise" raises `InputError`, and "first_legal" plays the first
            legal action instead.
    """

    def __init__(
        self, rules: Rules[Any], render_mode: str | None = None, max_cycles: int | None = None, illegal: str = "raise"
    ) -> None:
        super().__init__(rules, render_mode, max_cycles, illegal)
        self._max_moves = None if max_cycles is None else max_cycles * len(rules.roles)
        self._discounts = any(rules.discount(agent) != 1 for agent in rules.agents)
        self._random = Random()
        self._nodes: dict[Any, _Node] = {}
        self._root = self._node = self._node_at(rules.start())

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start a game. Without a `seed` the random stream goes on. `options` are ignored."""
        if self._reseeding.renews(seed):
            self._random.seed(None if seed is None else operator.index(seed))
        self._seat_everyone()
        self._weights, self._occupants = dict.fromkeys(self.agents, 1.0), dict.fromkeys(self.agents, 0)
        self._newcomers = set(self.agents)
        self._inform()
        self._owed: list[tuple[str, float]] = []
        self._steps: list[Step] = []
        self._moves = 0
        self.round = 0  # counted from 0, for scoring. No agent sees it.
        self._node = self._root
        self._advance()
        if self._over:
            self._pay()
        self._show()

    def step(self, action: Any) -> None:
        """Play an index into the actions, or None once the game is over. One that raises changes nothing."""
        if self._over:
            self._retire(action)
            return
        edge = self._node.edges.get(action) if type(action) is int else None
        edge = edge or self._edge(self.legal_index(action, self._node.moves))
        self._cumulative_rewards[self.agent_selection] = 0.0
        self.rewards = self._zeros.copy()
        self._moves += 1
        if self.rules.stationary:
            self._newcomers.discard(self.agent_selection)
            self._inform()
        self._follow(edge)
        self._advance()
        if self._owed:
            self._pay()
        self._show()

    def observe(self, agent: str) -> Observation:
        """Any agent's `observation` and `action_mask`, at any time. The mask is all zeros off its turn."""
        node = self._node
        if (seen := node.observations.get(agent)) is None:
            seen = node.observations[agent] = self._encoded(agent, list(node.moves) if node.mover == agent else [])
        return {"observation": seen["observation"].copy(), "action_mask": seen["action_mask"].copy()}

    def events(self) -> dict[Any, float]:
        """The totals of this episode's events so far, for `Rules.behaviour`. No agent sees them."""
        return totals_of(pair for step in self._steps for pair in step.events.items())

    def history(self) -> list[Step]:
        """Every step of this episode so far, chance's included. No agent sees them."""
        return self._steps.copy()

    def unseen(self, agent: str) -> View:
        """What the game's tactics know of the mover's situation beyond its view. No agent sees it.

        Args:
            agent: The mover.
        """
        return cast(View, self.rules.unseen(self._node.state, agent))

    def occupant(self, agent: str) -> int:
        """How many traders have held a stationary game's seat before the present one. No agent sees it.

        Args:
            agent: The seat.
        """
        return self._occupants[agent]

    def _inform(self) -> None:
        self.infos = {agent: {"discount": weight} if self._discounts else {} for agent, weight in self._weights.items()}
        for agent in self.infos if self.rules.stationary else ():
            self.infos[agent]["newcomer"] = float(agent in self._newcomers)

    def _view(self, agent: str) -> View:
        return checked_view(self.rules, self._node.state, agent)

    def _text(self) -> str:
        return str(self.rules.render(self._node.state))

    def _node_at(self, state: Any) -> _Node:
        check_state(state)
        return self._nodes.get(state) or self._nodes.setdefault(state, _Node(self.rules, state))

    def _edge(self, index: int) -> _Edge:
        node = self._node
        if index not in node.edges:
            if len(self._nodes) > MAX_CACHED_STATES:
                self._nodes = {}
                self._root = self._node_at(self.rules.start())
            step = self.rules.step(node.state, node.moves[index])
            rewards, events = amounts(self.rules, step)
            check_amounts(self.rules, rewards, events, step.replaced)
            step = step._replace(rewards=dict(step.rewards), events=dict(step.events))  # so that it pickles
            node.edges[index] = (self._node_at(step.state), rewards, step)
        return node.edges[index]

    def _follow(self, edge: _Edge) -> None:
        self._node, rewards, step = edge
        self._steps.append(step)
        for agent, reward in rewards:
            self._owed.append((agent, reward * self._weights[agent]))
        if step.replaced or (step.ends_round and self._discounts):
            self._weights = {a: self.rules.weight_after(step, a, weight) for a, weight in self._weights.items()}
            if self.rules.stationary:
                self._seat_newcomers()
        if step.ends_round and self._discounts:
            self._inform()
            self._over = self._random.random() >= self.rules.survival
        self.round += step.ends_round and not self._over and self._node.mover != END

    def _seat_newcomers(self) -> None:
        """Each is paid in full. The game's random end is all that discounts her arrival."""
        for agent in [agent for agent, weight in self._weights.items() if weight == 0]:
            self._weights[agent] = 1.0
            self._occupants[agent] += 1
            self._newcomers.add(agent)
        self._inform()

    def _advance(self) -> None:
        """Play chance's moves until an agent's turn or the end."""
        while self._node.mover == CHANCE and not self._over:
            index = bisect(self._node.thresholds, self._random.random())
            self._follow(self._node.edges.get(index) or self._edge(index))
        if self._over or self._node.mover == END:
            self.terminations = dict.fromkeys(self.agents, True)
        elif self._moves == self._max_moves:
            self.truncations = dict.fromkeys(self.agents, True)
        else:
            self.agent_selection = self._node.mover
            return
        self._over = True
        self.agent_selection = self.agents[0]

    def _pay(self) -> None:
        # Rewards that arise in reset() wait for the first step, where PettingZoo's loops look for them.
        for agent, reward in self._owed:
            self.rewards[agent] += reward
        for agent, reward in self.rewards.items():
            self._cumulative_rewards[agent] += reward
        self._owed = []

    def __getstate__(self) -> dict[str, Any]:
        # A copy takes the game's state and the random stream, and leaves the cache behind.
        return {**self.__dict__, "_nodes": {}, "_root": None, "_node": self._node.state}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self.__dict__.update(saved)
        self._root = self._node_at(self.rules.start())
        self._node = self._node_at(saved["_node"])


def plain_rules(env: Any, user: str, otherwise: str) -> Rules[Any]:
    """The rules behind an environment, for a `user` that plays them alone, on tables."""
    if not isinstance(getattr(env, "unwrapped", None), GameEnv):
        raise InputError(f"{user} needs an environment with tables, from make_env or GameEnv. {otherwise}")
    if ignored := alteration(env) or (env.unwrapped.max_cycles and "max_cycles"):
        raise InputError(f"{user} plays a game's rules alone, so it can't apply {ignored}. {otherwise}")
    return cast(Rules[Any], env.unwrapped.rules)
