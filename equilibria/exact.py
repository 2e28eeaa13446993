"""Exact payoffs, gains and behaviour of any profile of a game that has tables.

With u_i(p) the expected discounted payoff of agent i under the profile p, and p_-i the others' play:

    gain_i(p)    = max over strategies b of u_i(b, p_-i) - u_i(p)
    NashConv(p)  = sum over i of gain_i(p)
    relative gap = NashConv(p) / NashConv(uniform play)

The maximising b is a best response, and p is a Nash equilibrium exactly when its NashConv is 0. Each agent deviates
alone, even from a policy that its role shares.

In a stationary game, a seat's payoff and gain are sums over all the traders who hold it. Each is weighted by the chance
that the game lasts until she comes, and each deviates alone, so the states that she may arrive in stay as they are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.rules import Behaviour
from feedback_games.equilibria.best_response import Play, Problem, Response
from feedback_games.equilibria.gap_scale import GapScale, affordable_moves, uniform_over
from feedback_games.equilibria.graph import Graph, Masks, sum_by_row

TREMBLE = 1e-30  # gives beliefs at every row, and is too rare for any ruinous move to show in the values
# Two weightings of time, each a factor for a round and one for a replacement. They are near 1 so that no round fades
# from sight, and unrelated so that beliefs agree under both only if they don't depend on time.
TIMINGS = ((0.999, 1.0), (0.9983, 0.9991))
ROUNDING = 1e-12  # a gain below this share of the payoffs' size is put down to floating-point error


@dataclass(frozen=True)
class Check:
    """How far a profile is from equilibrium. Where `exact` is false, the gains are lower bounds."""

    payoffs: dict[str, float]
    gains: dict[str, float]
    nash_conv: float
    relative_gap: float | None  # None where uniform play is an equilibrium and this profile is not
    exact: bool
    behaviour: Behaviour
    late_gains: dict[str, float] | None  # of agents whose first decision comes after they began to discount


class Analysis:
    """Exact calculations on one game. Profiles are arrays, as `Tables.profile` gives them."""

    def __init__(self, tables: Tables) -> None:
        self.tables, self.agents = tables, list(tables.rules.agents)
        self.graph = Graph(tables.first, tables.target)
        self.problems = {int(a): Problem(tables, self.graph, a) for a in np.unique(tables.mover) if a >= 0}
        # Agents who discount alike share a clock, and so one pass over the states.
        columns, clock = np.unique(tables.factors, axis=1, return_inverse=True)
        self.clocks, self.clock = columns.T, clock.ravel()  # NumPy 2.0.0 gives it another shape
        self._factors = [column[tables.effect] for column in self.clocks]
        paces = [a**tables.ends_round * b ** (tables.replaced >= 0) for a, b in TIMINGS]
        self._paces = [] if np.all(paces[1] == 1) else [pace[tables.effect] for pace in paces]
        self._survival = tables.survival[tables.effect]
        self._start = np.eye(1, len(tables.first))[0]

    @cached_property
    def uniform_nash_conv(self) -> float:
        return sum(self._uniform_gains.values())

    @cached_property
    def affordable(self) -> Masks:
        """The legal moves that are not ruinous: see `gap_scale.py`."""
        return affordable_moves(self.tables.masks, self._assess)

    @property
    def has_ruinous_moves(self) -> bool:
        return not np.array_equal(self.affordable, self.tables.masks)

    @cached_property
    def scale(self) -> GapScale:
        reference = uniform_over(self.affordable)
        gains = self.gains(reference) if self.has_ruinous_moves else self._uniform_gains
        sizes = self._payoff_sizes(reference)
        rounding = ROUNDING * sum(sizes.values()) + 1e-300
        return GapScale(gains if sum(gains.values()) > rounding else sizes, rounding)

    def payoffs(self, profile: Floats) -> dict[str, float]:
        occurrences, rewards = [play.occurrences() for play in self._discounted(profile)], self.tables.rewards
        return {name: float(occurrences[self.clock[i]] @ rewards[:, i]) for i, name in enumerate(self.agents)}

    def responses(self, profile: Floats) -> dict[str, Response]:
        """The best response of each agent who has a decision to make."""
        discounted, kinds = self._discounted(profile), {problem.summed for problem in self.problems.values()}
        timings = {summed: self._timings(discounted[0], summed) for summed in kinds}
        return {
            self.agents[agent]: problem.best_response(profile, discounted[self.clock[agent]], timings[problem.summed])
            for agent, problem in self.problems.items()
        }

    def gains(self, profile: Floats) -> dict[str, float]:
        return {agent: response.gain for agent, response in self.responses(profile).items()}

    def nash_conv(self, profile: Floats) -> float:
        return sum(self.gains(profile).values(), 0.0)

    def relative_gap(self, nash_conv: float) -> float | None:
        rounding = ROUNDING * float(np.abs(self.tables.rewards).max())
        if self.uniform_nash_conv > rounding:
            return nash_conv / self.uniform_nash_conv
        return 0.0 if nash_conv <= rounding else None

    def occurrences(self, profile: Floats) -> Floats:
        """How often each effect occurs in an episode."""
        return self.episode(profile).occurrences()

    def behaviour(self, profile: Floats) -> Behaviour:
        return self.tables.behaviour(self.occurrences(profile))

    def visits(self, profile: Floats) -> Floats:
        """How often each row is met in an episode."""
        return sum_by_row(self.tables.row, self.episode(profile).reach, len(profile))

    def check(self, profile: Floats, responses: dict[str, Response] | None = None) -> Check:
        responses = responses or self.responses(profile)
        gains = {agent: responses[agent].gain if agent in responses else 0.0 for agent in self.agents}
        nash_conv = sum(gains.values())
        exact = all(response.exact for response in responses.values())
        gap = self.relative_gap(nash_conv)
        late_gains = self._late_gains(profile, responses) if self._latecomers else None
        return Check(self.payoffs(profile), gains, nash_conv, gap, exact, self.behaviour(profile), late_gains)

    def chances(self, profile: Floats) -> Floats:
        """Each move's probability."""
        chances = self.tables.chance.copy()
        for problem in self.problems.values():
            problem.set_chances(chances[problem.moves], profile[problem.rows])
        return chances

    def episode(self, profile: Floats) -> Play:
        """Play without discounting. An endless game stops as sampled play does."""
        return self._play(self.chances(profile), self._survival)

    def _play(self, chances: Floats, factors: Floats, arrivals: Floats | float = 0.0) -> Play:
        return Play(self.tables, chances, factors, self.graph.reach(chances * factors, self._start + arrivals))

    def _discounted(self, profile: Floats) -> list[Play]:
        """By clock. In a stationary game each successor's payoff counts, from where she takes her seat."""
        if not self.tables.rules.stationary:
            chances = self.chances(profile)
            return [self._play(chances, factors) for factors in self._factors]
        episode = self.episode(profile)
        return [self._play(episode.chances, f, episode.flow(np.flatnonzero(f == 0))) for f in self._factors]

    def _timings(self, play: Play, ageless: bool) -> list[Play]:
        """A trader who doesn't know the round has one weighting of time: the chance that the game has lasted."""
        paces = [self._survival] if ageless else self._paces
        return [self._play(play.chances, pace) for pace in paces] or [play]  # a game of one round has no paces

    @cached_property
    def _uniform_gains(self) -> dict[str, float]:
        return self.gains(self.tables.profile())

    def _assess(self, allowed: Masks) -> tuple[Floats, float]:
        """Under uniform play over some moves: each move's regret, and the size of the largest payoff."""
        masks, profile = self.tables.masks, uniform_over(allowed)
        play, sums = self.episode(profile + TREMBLE * masks), np.zeros(profile.shape)
        for problem in self.problems.values():
            values = problem.values(play.chances[problem.moves])
            sums[problem.rows] += problem.action_values(play.reach[problem.states], values)
        visits = sum_by_row(self.tables.row, play.reach, len(profile))
        values = np.where(masks, sums / np.maximum(visits, 1e-300)[:, None], -np.inf)
        return values.max(axis=1, keepdims=True) - values, max(self._payoff_sizes(profile).values())

    def _payoff_sizes(self, profile: Floats) -> dict[str, float]:
        """Each agent's rewards with losses counted like gains, in the episodes in which it gets any."""
        occurrences, amounts = self.occurrences(profile), np.abs(self.tables.rewards)
        sizes = occurrences @ amounts / np.clip(occurrences @ (amounts > 0), 1e-300, 1)
        return dict(zip(self.agents, sizes.tolist(), strict=True))

    @cached_property
    def _latecomers(self) -> dict[str, Problem]:
        """The agents who discount, and have no decision in the first round."""
        tables = self.tables
        first_round = self.graph.reach(np.where(tables.ends_round[tables.effect], 0.0, 1.0), self._start)
        early = set(tables.mover[first_round[:-1] != 0].tolist())
        late = {self.agents[a]: problem for a, problem in self.problems.items() if not (a in early or problem.summed)}
        return {agent: problem for agent, problem in late.items() if 0 < tables.rules.discount(agent) < 1}

    def _late_gains(self, profile: Floats, responses: dict[str, Response]) -> dict[str, float]:
        timing = self._timings(self.episode(profile), ageless=False)[0]
        return {a: problem.gain_on_arrival(responses[a].strategy, timing) for a, problem in self._latecomers.items()}
