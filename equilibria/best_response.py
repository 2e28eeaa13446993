"""One agent's decision problem when everyone else's play is fixed, and its best response.

A best response is a strategy that maximises the agent's expected payoff. Policy iteration finds it, by evaluating a
strategy b and then switching each information set I to the action with the highest value:

    Q_b(I, a) = sum over states s in I of belief(s | I) * (reward(s, a) + discount(s, a) * V_b(next state))

That is exact if the beliefs don't depend on the agent's own earlier play, which `beliefs.py` tests. Otherwise a
local search gives a lower bound. The performance difference lemma splits the gain over the present strategy p into a
loss at each information set, with states weighed by their discounted reach probability under p:

    gain = sum over s of reach_p(s) * sum over a of (b(a | s) - p(a | s)) * Q_b(s, a)
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, compiled, scrambled
from feedback_games.envs.batch.tables import Tables
from feedback_games.equilibria.beliefs import FAINT, conditional, in_proportion, next_turns
from feedback_games.equilibria.gap_scale import Masks, uniform_over
from feedback_games.equilibria.graph import Choices, Graph, Indices

MAX_IMPROVEMENTS = 1000  # steps of policy iteration; a response that is still changing then is reported as inexact
MAX_INEXACT_IMPROVEMENTS = 30  # updates of the beliefs in a local search, which gives only a lower bound anyway
CLIMBING_TREMBLE = 0.001  # the share of random play in that search, which gives beliefs where a strategy never goes
NEGLIGIBLE_REACH = 1e-100  # observations that no strategy reaches more often than this can't change a gain
TIE = 1e-13  # an improvement below this share of a row's largest value may be rounding, and could cycle
# This many steps in a row, with no rise above this share of the largest value, are put down to rounding too.
MAX_FLIPS, ROUNDED_TIE = 10, 1e-12


class Response(NamedTuple):
    """The best deviation found. `strategy` and `losses` have one line for each of `rows`."""

    rows: slice
    strategy: Floats
    losses: Floats  # what the agent gives up at each observation; they add up to its gain
    exact: bool
    beliefs: Floats  # by state of the stretch, under which it is best
    inflow: Floats  # where the traders whose payoffs count enter the stretch

    @property
    def gain(self) -> float:
        return max(float(self.losses.sum()), 0.0)


class Timing(NamedTuple):
    """A weighting of time that leaves no round out, as discounting may, and the reach under it."""

    factors: Floats  # by effect
    reach: Floats


class Problem:
    """The stretch of the tables from an agent's first decision or reward to its last.

    A buyer who trades once has a thin stretch, so fifty of them cost no more than one long-lived seller.
    A move that discounts all that follows to 0 hands the seat to a *successor*, who has a payoff of her own.
    """

    def __init__(self, tables: Tables, agent: int) -> None:
        rules, own = tables.rules, np.flatnonzero(tables.mover == agent)
        self.has_successors = not tables.factors[:, agent].all()
        self.summed = self.has_successors and rules.stationary  # whether the seat's gain is all its traders' sum
        start, stop = 0, len(tables.mover)
        if not rules.endless:
            active = np.append(own, tables.source[(tables.rewards[:, agent] != 0)[tables.effect]])
            start, stop = 0 if self.has_successors else int(active.min()), int(active.max()) + 1
        self.states = slice(start, stop)
        self.moves = slice(tables.first[start], tables.first[stop])
        self.rows = slice(int(tables.row[own].min()), int(tables.row[own].max()) + 1)
        target = np.minimum(tables.target[self.moves], stop) - np.int32(start)
        self.graph = Graph(tables.first[start : stop + 1] - tables.first[start], target, rules.endless)
        is_own = tables.mover[self.states] == agent
        self.row = np.where(is_own, tables.row[self.states] - self.rows.start, -1).astype(np.int32)
        self.action, self._effect = tables.action[self.moves], tables.effect[self.moves]
        self.rewards, self.factors = tables.rewards[self._effect, agent], tables.factors[self._effect, agent]
        self.masks = tables.masks[self.rows]
        self._tables, self._agent = tables, agent
        self._choices = Choices.of(self.graph.first, self.row, self.action, self.masks.shape[1])
        chosen = self._choices.moves
        self._outcomes = (target[chosen].astype(np.uint32), self.rewards[chosen], self.factors[chosen])
        self._angles = tables.rewards[:, agent] / (np.abs(tables.rewards[:, agent]).max() or 1)
        self._turns = np.exp(1j * self._angles)
        self._timed = bool((tables.ends_round | (tables.replaced >= 0))[self._effect].any())
        self._find_entries()
        # Any weights would do that are unrelated to each other: see `beliefs.py`.
        draws = np.random.default_rng(0).uniform(0.5, 1, (2, *self.masks.shape))
        self._probes = draws * self.masks / self.masks.sum(axis=1, keepdims=True)

    @cached_property
    def own_rows(self) -> np.ndarray:
        """Those of `rows` at which this agent moves, counting from the first. Its role's other agents have the rest."""
        return np.unique(self.row[self.row >= 0])

    def _find_entries(self) -> None:
        """The moves that lead into the stretch, and those within it that bring a successor."""
        tables = self._tables
        earlier = tables.target[: self.moves.start]
        self._entries = np.flatnonzero((earlier >= self.states.start) & (earlier < self.states.stop))
        self._successions = np.flatnonzero(self.factors == 0)
        # One who discounts by 0 is her own successor, and keeps her memory unless the game is stationary.
        replaced = tables.replaced[self._effect[self._successions]] == self._agent
        self._replacements = self._successions[replaced | self.summed]

    def best_response(
        self, profile: Floats, chances: Floats, reach: Floats, timings: tuple[Timing, Timing]
    ) -> Response:
        """Policy iteration over strategies that depend on the current observation.

        Where the seat has successors, the losses are those of the trader who can gain most, or in a stationary game
        those of all together.
        """
        current, own_chances = profile[self.rows], chances[self.moves]
        beliefs, sufficient = self._beliefs(chances, timings)
        inflow = self._inflow(chances, reach, self._tables.factors[:, self._agent])
        arrivals = self._arrivals(chances, timings[0]) if self.has_successors else None
        if arrivals is not None and (self.summed or not arrivals.any()):
            inflow, arrivals = inflow + arrivals, None
        if not sufficient:
            # Some successor gains at least their average.
            inflows = [inflow] if arrivals is None else [inflow, arrivals / arrivals.sum()]
            searched = (self._search(current, own_chances, entering) for entering in inflows)
            return max(searched, key=lambda found: found.gain)._replace(inflow=inflow)
        strategy, values, settled = self._iterate(current, own_chances, beliefs, self.masks)
        losses = self._losses(current, strategy, reach[self.states], values)
        if arrivals is not None:
            later = self._worst_placed(self._losses(current, strategy, beliefs, values), own_chances, arrivals)
            losses = max(losses, later, key=np.sum)
        return Response(self.rows, strategy, losses, settled, beliefs, inflow)

    def loss_without(self, forbidden: Masks, response: Response, chances: Floats) -> float:
        """How much less a best response earns if it may not take some actions, which leave one in every row."""
        using, allowed = (response.strategy * forbidden).any(axis=1, keepdims=True), self.masks & ~forbidden
        if not using.any():
            return 0.0
        own_chances, start = chances[self.moves], np.where(using, uniform_over(allowed), response.strategy)
        free = self.graph.values(self._playing(response.strategy, own_chances), self.factors, self.rewards)
        return max(float(response.inflow @ (free - self._iterate(start, own_chances, response.beliefs, allowed)[1])), 0)

    def gain_on_arrival(self, strategy: Floats, chances: Floats, timing: Timing) -> float:
        """What a deviation adds as seen from the agent's first decision, given that it has one."""
        own_chances, inflow = chances[self.moves], self._inflow(chances, timing.reach, timing.factors)
        waiting = self._playing(np.zeros(self.masks.shape), own_chances)
        firsts = self.graph.reach(waiting, timing.factors[self._effect], inflow)[:-1] * (self.row >= 0)
        before, after = (
            self.graph.values(c, self.factors, self.rewards)
            for c in (own_chances, self._playing(strategy, own_chances))
        )
        return max(float(firsts @ (after - before)[:-1] / firsts.sum()), 0.0) if firsts.any() else 0.0

    def action_values(self, chances: Floats, reach: Floats) -> tuple[Floats, Floats]:
        """Under these chances: each action's value times its row's reach, and that reach."""
        values = self.graph.values(chances[self.moves], self.factors, self.rewards)
        totals = np.bincount(self.row + 1, reach[self.states], len(self.masks) + 1)[1:].astype(float)
        return self._sum_by_row(reach[self.states], values), totals

    def _flow(self, moves: np.ndarray, chances: Floats, reach: Floats, factors: Floats) -> Floats:
        """What these moves of the whole game carry to each state of the stretch. `factors` are by effect."""
        tables, carried = self._tables, np.zeros(len(self.graph.first))
        if len(moves):
            ends = (tables.source, tables.target, tables.effect)
            _add_flows(carried, self.states.start, moves, *ends, chances, reach, factors)
        return carried

    def _inflow(self, chances: Floats, reach: Floats, factors: Floats) -> Floats:
        inflow = self._flow(self._entries, chances, reach, factors)
        # Entering at the start's copy keeps the two from passing for states that the agent can't tell apart.
        inflow[self._tables.restart if self.graph.cyclic else 0] += self.states.start == 0
        return inflow

    def _arrivals(self, chances: Floats, timing: Timing) -> Floats:
        """Where successors take the seat. A stretch with successors starts where the game does."""
        return self._flow(self._successions, chances, timing.reach, timing.factors)

    def _playing(self, strategy: Floats, chances: Floats) -> Floats:
        return self._choices.chances(chances, strategy)

    def _beliefs(self, chances: Floats, timings: tuple[Timing, Timing]) -> tuple[Floats, bool]:
        """The chance of each state behind an observation, and whether the observation holds all that matters."""
        graph, rules = self.graph, self._tables.rules
        entering = self._entering(chances, timings[0])
        later = entering if timings[1] is timings[0] else self._entering(chances, timings[1])
        one, other = (self._playing(probe, chances[self.moves]) for probe in self._probes)
        if self._timed:
            one, other = one * timings[0].factors[self._effect], other * timings[1].factors[self._effect]
        if self.has_successors:  # each can tell the rounds since she came from those before
            other *= timings[1].factors[self._effect]
            one[self._replacements] = other[self._replacements] = 0
        beliefs, totals = conditional(self.row, graph.weighted_reach(one, entering), len(self.masks))
        clock = (float(rules.discount(rules.agents[self._agent]) or 1), float(rules.survival))
        ways = (
            graph.first,
            graph.target,
            self.row,
            other,
            self._effect,
            self._angles,
            self._turns,
            self._tables.ends_round,
        )
        arrived = next_turns(*ways, beliefs, later, *clock)
        sufficient = in_proportion(self.row, beliefs, arrived, totals)
        return beliefs, sufficient and not self._may_reach_faint(totals, chances[self.moves], entering)

    def _entering(self, chances: Floats, timing: Timing) -> Floats:
        """Where the first trader and those who replace her take the seat, with no memories."""
        inflow = self._inflow(chances, timing.reach, timing.factors)
        return (
            inflow + self._flow(self._replacements, chances, timing.reach, timing.factors)
            if self.has_successors
            else inflow
        )

    def _may_reach_faint(self, totals: Floats, chances: Floats, entering: Floats) -> bool:
        """Hundreds of the agent's own moves can make an observation faint, though it could go there for sure."""
        faint = (totals > 0) & (totals <= FAINT)
        if not faint.any() or self.graph.cyclic:
            return bool(faint.any())
        most = self.graph.reach(self._playing(self.masks.astype(float), chances), np.ones(len(chances)), entering)
        return not most[:-1][(self.row >= 0) & faint[self.row]].sum() < NEGLIGIBLE_REACH

    def _worst_placed(self, regrets: Floats, chances: Floats, arrivals: Floats) -> Floats:
        """The losses of the successor who arrives in the state where most is lost from then on."""
        by_move = np.repeat(np.where(self.row >= 0, regrets[self.row], 0), np.diff(self.graph.first))
        lost = self.graph.values(chances, self.factors, by_move) * (arrivals > 0)
        inflow = np.zeros(len(lost))
        inflow[lost.argmax()] = lost.max() > 0
        visits = self.graph.reach(chances, self.factors, inflow)[:-1]
        return np.asarray(regrets * np.bincount(self.row + 1, visits, len(regrets) + 1)[1:])

    def _iterate(self, strategy: Floats, chances: Floats, beliefs: Floats, masks: Masks) -> tuple[Floats, Floats, bool]:
        """The last strategy, its values, and whether nothing was left to improve.

        Where the beliefs are only a guess, a switch needn't be an improvement, so it stops when a strategy comes round
        again. It also stops when rounding keeps flipping ties, which among many ties need never repeat.
        """
        improved, tried, flips = strategy, set(), 0
        for _ in range(MAX_IMPROVEMENTS):
            strategy = improved
            values = self.graph.values(self._playing(strategy, chances), self.factors, self.rewards)
            improved, negligible, marks = _improve(strategy, self._sum_by_row(beliefs, values), masks, values)
            tried.add(marks[0])
            flips = flips + 1 if negligible else 0
            if marks[1] in tried or flips > MAX_FLIPS:
                return strategy, values, negligible
        return strategy, values, False

    def _search(self, current: Floats, chances: Floats, inflow: Floats) -> Response:
        """Where beliefs depend on the agent's own play, search from two starts and keep the best found."""
        reach, beliefs = (
            self.graph.reach(c, self.factors, inflow) for c in (chances, self._playing(self._probes[0], chances))
        )
        strategy, values, _ = self._iterate(current, chances, beliefs, self.masks)
        first = Response(self.rows, strategy, self._losses(current, strategy, reach, values), False, beliefs, inflow)
        unchanged = first._replace(strategy=current, losses=np.zeros(len(current)))
        found = [self._climb(start, unchanged, chances, reach) for start in (strategy, current)]
        return max([first, *found], key=lambda response: response.gain)

    def _climb(self, strategy: Floats, unchanged: Response, chances: Floats, reach: Floats) -> Response:
        best = unchanged
        for _ in range(MAX_INEXACT_IMPROVEMENTS):
            trembling = self._playing((1 - CLIMBING_TREMBLE) * strategy + CLIMBING_TREMBLE * self._probes[0], chances)
            beliefs = self.graph.reach(trembling, self.factors, best.inflow)
            improved, values, _ = self._iterate(strategy, chances, beliefs, self.masks)
            losses = self._losses(unchanged.strategy, improved, reach, values)
            found = best._replace(strategy=improved, losses=losses, beliefs=beliefs)
            if found.gain <= best.gain:
                break
            best, strategy = found, improved
        return best

    def _sum_by_row(self, weights: Floats, values: Floats) -> Floats:
        """Each action's value, summed over its row's states with these weights."""
        choices, shape = self._choices, self.masks.shape
        return _action_values(choices.cells, choices.sources, *self._outcomes, weights, values, *shape)

    def _losses(self, current: Floats, deviation: Floats, reach: Floats, values: Floats) -> Floats:
        """The performance difference lemma: reach under current play, values under the deviation."""
        return np.asarray(np.einsum("ra,ra->r", deviation - current, self._sum_by_row(reach, values)))


@compiled
def _add_flows(
    carried: Floats,
    start: int,
    moves: np.ndarray,
    source: Ints,
    target: Ints,
    effect: Ints,
    chances: Floats,
    reach: Floats,
    factors: Floats,
) -> None:
    for move in moves:
        flow = reach[source[move]] * chances[move] * factors[effect[move]]
        carried[min(int(target[move]) - start, len(carried) - 1)] += flow


@compiled
def _action_values(
    cells: Indices,
    sources: Indices,
    targets: Indices,
    rewards: Floats,
    factors: Floats,
    weights: Floats,
    values: Floats,
    rows: int,
    actions: int,
) -> Floats:
    sums = np.zeros(rows * actions)
    for i in range(len(cells)):
        sums[cells[i]] += weights[sources[i]] * (rewards[i] + factors[i] * values[targets[i]])
    return sums.reshape(rows, actions)


@compiled
def _improve(strategy: Floats, worth: Floats, masks: Masks, values: Floats) -> tuple[Floats, bool, tuple[int, int]]:
    """Switch each row to its best action, unless rounding could explain the difference.

    It also says whether every rise was negligible beside the `values`, and gives hashes of the old and new strategies.
    """
    improved, largest = strategy.copy(), 0.0
    for row in range(len(strategy)):
        best, now, scale = -1, 0.0, 0.0
        for action in range(strategy.shape[1]):
            if masks[row, action]:
                now += strategy[row, action] * worth[row, action]
                scale = max(scale, abs(worth[row, action]))
                if best < 0 or worth[row, action] > worth[row, best]:
                    best = action
        if worth[row, best] > now + TIE * scale + 1e-290:
            improved[row] = 0.0
            improved[row, best] = 1.0
            largest = max(largest, worth[row, best] - now)
    negligible = largest == 0 or largest <= ROUNDED_TIE * np.abs(values).max()
    return improved, negligible, (_hash(strategy), _hash(improved))


@compiled
def _hash(strategy: Floats) -> int:
    """Each entry's bits are scrambled with its place, and added up."""
    total, entries = np.uint64(0), strategy.ravel().view(np.uint64)
    for place in range(len(entries)):
        total += scrambled(entries[place] + np.uint64(place))
    return int(total)
