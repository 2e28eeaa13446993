"""One agent's decision problem when everyone else's play is fixed, and its best response.

A best response is a strategy that maximises the agent's expected payoff. Policy iteration finds it, by evaluating a
strategy b and then switching each information set I to the action with the highest value:

    Q_b(I, a) = sum over states s in I of belief(s | I) * (reward(s, a) + discount(s, a) * V_b(next state))

The performance difference lemma splits the gain over the present strategy p into a loss at each information set, with
states weighed by their discounted reach probability under p:

    gain = sum over s of reach_p(s) * sum over a of (b(a | s) - p(a | s)) * Q_b(s, a)

That is exact if remembering more could not change the beliefs. Otherwise a local search gives a lower bound.
An agent may remember what it saw, did and was paid at its own turns, and which round it is. That adds nothing to its
observation if one step of Bayes' rule, from any observation by any action and with any news on the way, always leads
to the belief of the next observation. We take all those steps at once, each with a weight unrelated to the others'.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, compiled
from feedback_games.envs.batch.tables import Tables
from feedback_games.equilibria.gap_scale import uniform_over
from feedback_games.equilibria.graph import Graph, Indices, Masks, sum_by_row

MAX_IMPROVEMENTS = 1000  # steps of policy iteration; a response that is still changing then is reported as inexact
MAX_INEXACT_IMPROVEMENTS = 30  # updates of the beliefs in a local search, which gives only a lower bound anyway
CLIMBING_TREMBLE = 0.001  # the share of random play in that search, which gives beliefs where a strategy never goes
NEGLIGIBLE_REACH = 1e-100  # observations that no strategy reaches more often than this can't change a gain
TIE = 1e-13  # an improvement below this share of a row's largest value may be rounding, and could cycle
# This many steps in a row, with no rise above this share of the largest value, are put down to rounding too.
MAX_FLIPS, ROUNDED_TIE = 10, 1e-12
FAINT = 1e-250  # a weight below this has lost digits
LEFT_OUT = 1e-13  # the weight still on its way at which later rounds are left out, well below `SAME_BELIEF`
SAME_BELIEF = 1e-10  # beliefs this close differ only by rounding
Waves = NDArray[np.complex128]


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


class Play(NamedTuple):
    """A profile under one weighting of time. A *timing* is one that leaves no round out, as discounting may."""

    tables: Tables
    chances: Floats  # by move
    factors: Floats  # by move: the weight of all that follows it
    reach: Floats

    def occurrences(self) -> Floats:
        """How often each effect occurs."""
        flows = self.reach[self.tables.source] * self.chances
        return np.bincount(self.tables.effect, flows, len(self.tables.rewards)).astype(float)

    def flow(self, moves: np.ndarray, states: slice = slice(None)) -> Floats:
        """What these moves carry to each of some states in a row, and lastly to any state beyond those."""
        start, stop, _ = states.indices(len(self.tables.mover))
        flows = self.reach[self.tables.source[moves]] * self.chances[moves] * self.factors[moves]
        return np.bincount(np.minimum(self.tables.target[moves], stop) - start, flows, stop - start + 1).astype(float)


class Choices(NamedTuple):
    """An agent's own moves. Flat arrays spare the passes a branch for each state."""

    moves: Indices
    cells: Indices  # each one's place in a strategy, counting along its lines
    sources: Indices
    targets: Indices
    rewards: Floats
    factors: Floats


class Paths(NamedTuple):
    """The ways between an agent's turns, and what it learns on them. The last three arrays are by effect."""

    first: Indices
    target: Ints
    row: Ints
    effect: Ints
    angles: Floats  # its rewards, in radians
    turns: Waves  # by those angles, before any discounting
    ends_round: Masks
    discount: float
    survival: float


class Problem:
    """The stretch of the tables from an agent's first decision or reward to its last.

    A buyer who trades once has a thin stretch, so fifty of them cost no more than one long-lived seller.
    A move that discounts all that follows to 0 hands the seat to a *successor*, who has a payoff of her own.
    """

    def __init__(self, tables: Tables, whole: Graph, agent: int) -> None:
        rules, own = tables.rules, np.flatnonzero(tables.mover == agent)
        self.has_successors = not tables.factors[:, agent].all()
        self.summed = self.has_successors and rules.stationary  # whether the seat's gain is all its traders' sum
        start, stop = 0, len(tables.mover)
        if not rules.endless:
            active = np.append(own, tables.source[(tables.rewards[:, agent] != 0)[tables.effect]])
            start, stop = 0 if self.has_successors else int(active.min()), int(active.max()) + 1
        self.states, self.moves = slice(start, stop), slice(tables.first[start], tables.first[stop])
        self.rows = slice(int(tables.row[own].min()), int(tables.row[own].max()) + 1)
        self.masks = tables.masks[self.rows]
        self.row = np.where(tables.mover[self.states] == agent, tables.row[self.states] - self.rows.start, -1)
        self.own_rows = np.unique(self.row[self.row >= 0])  # its role's other agents have the rest of `rows`

        source, target = tables.source[self.moves] - start, np.minimum(tables.target[self.moves], stop) - start
        self.graph = whole if rules.endless else Graph(tables.first[start : stop + 1] - self.moves.start, target)
        effect = tables.effect[self.moves]
        self.rewards, self.factors = tables.rewards[effect, agent], tables.factors[effect, agent]
        chosen = np.flatnonzero(self.row[source] >= 0)
        cells = np.ravel_multi_index((self.row[source[chosen]], tables.action[self.moves][chosen]), self.masks.shape)
        moves, cells, sources, targets = np.array([chosen, cells, source[chosen], target[chosen]], np.uint32)
        self.choices = Choices(moves, cells, sources, targets, self.rewards[chosen], self.factors[chosen])

        earlier = tables.target[: self.moves.start]
        self._entries = np.flatnonzero((start <= earlier) & (earlier < stop))  # the moves that lead into the stretch
        self._successions = np.flatnonzero(self.factors == 0)  # a stretch that has any starts where the game does
        # One who discounts by 0 is her own successor, and keeps her memory unless the game is stationary.
        self._replacements = self._successions[(tables.replaced[effect[self._successions]] == agent) | self.summed]
        angles = tables.rewards[:, agent] / (np.abs(tables.rewards[:, agent]).max() or 1)
        clock = (tables.ends_round, float(rules.discount(rules.agents[agent]) or 1), float(rules.survival))
        self._paths = Paths(self.graph.first, target, self.row, effect, angles, np.exp(1j * angles), *clock)
        # For the test of exactness. Any weights would do that are unrelated to each other.
        draws = np.random.default_rng(0).uniform(0.5, 1, (2, *self.masks.shape))
        self._probes = draws * self.masks / self.masks.sum(axis=1, keepdims=True)

    def best_response(self, profile: Floats, discounted: Play, timings: list[Play]) -> Response:
        """Policy iteration over strategies that depend on the current observation.

        Where the seat has successors, the losses are those of the trader who can gain most, or in a stationary game
        those of all together.
        """
        current, chances = profile[self.rows], discounted.chances[self.moves]
        inflow = self._inflow(discounted)
        beliefs, sufficient = self._beliefs(timings, [inflow if t is discounted else self._inflow(t) for t in timings])
        arrivals = timings[0].flow(self._successions, self.states) if self.has_successors else None
        if arrivals is not None and (self.summed or not arrivals.any()):
            inflow, arrivals = inflow + arrivals, None
        if not sufficient:
            # Some successor gains at least their average.
            inflows = [inflow] if arrivals is None else [inflow, arrivals / arrivals.sum()]
            searched = (found for entering in inflows for found in self._search(current, chances, entering))
            return max(searched, key=lambda found: found.gain)._replace(inflow=inflow)
        strategy, values, settled = self._iterate(current, chances, beliefs, self.masks)
        losses = self._losses(current, strategy, discounted.reach[self.states], values)
        if arrivals is not None:
            later = self._worst_placed(self._losses(current, strategy, beliefs, values), chances, arrivals)
            losses = max(losses, later, key=np.sum)
        return Response(self.rows, strategy, losses, settled, beliefs, inflow)

    def loss_without(self, forbidden: Masks, response: Response, chances: Floats) -> float:
        """How much less a best response earns if it may not take some actions, which leave one in every row."""
        using, allowed = (response.strategy * forbidden).any(axis=1, keepdims=True), self.masks & ~forbidden
        if not using.any():
            return 0.0
        chances, start = chances[self.moves], np.where(using, uniform_over(allowed), response.strategy)
        free = self.values(self._playing(response.strategy, chances))
        return max(float(response.inflow @ (free - self._iterate(start, chances, response.beliefs, allowed)[1])), 0)

    def gain_on_arrival(self, strategy: Floats, timing: Play) -> float:
        """What a deviation adds as seen from the agent's first decision, given that it has one."""
        chances = timing.chances[self.moves]
        waiting = self._playing(np.zeros(self.masks.shape), chances)
        firsts = self.graph.reach(waiting * timing.factors[self.moves], self._inflow(timing))[:-1] * (self.row >= 0)
        added = self.values(self._playing(strategy, chances)) - self.values(chances)
        return max(float(firsts @ added[:-1] / firsts.sum()), 0.0) if firsts.any() else 0.0

    def values(self, chances: Floats) -> Floats:
        """What each state of the stretch is worth to the agent, given the chances of the stretch's moves."""
        return self.graph.values(chances, self.factors, self.rewards)

    def action_values(self, weights: Floats, values: Floats) -> Floats:
        """Each action's value, summed over its row's states with these weights."""
        return _sum_values(self.choices, weights, values, self.masks.size).reshape(self.masks.shape)

    def set_chances(self, chances: Floats, strategy: Floats) -> None:
        """Give the agent's own moves, among those of the stretch, this strategy's probabilities."""
        _scatter(chances, self.choices.moves, strategy.ravel(), self.choices.cells)

    def _playing(self, strategy: Floats, chances: Floats) -> Floats:
        changed = chances.copy()
        self.set_chances(changed, strategy)
        return changed

    def _inflow(self, play: Play) -> Floats:
        if self.states.start:
            return play.flow(self._entries, self.states)
        # Entering at the start's copy keeps the two from passing for states that the agent can't tell apart.
        return np.eye(1, len(self.graph.first), play.tables.restart).ravel()

    def _beliefs(self, timings: list[Play], entering: list[Floats]) -> tuple[Floats, bool]:
        """The chance of each state behind an observation, and whether the observation holds all that matters."""
        chances, paces = timings[0].chances[self.moves], [timing.factors[self.moves] for timing in timings]
        one, other = (self._playing(self._probes[k], chances) * paces[k] for k in (0, -1))
        if self.has_successors:  # each comes with no memories, and can tell the rounds since she came from those before
            other *= paces[-1]
            one[self._replacements] = other[self._replacements] = 0
            for k, timing in enumerate(timings):
                entering[k] = entering[k] + timing.flow(self._replacements, self.states)
        beliefs, totals = _conditional(self.row, self.graph.reach(one, entering[0]), len(self.masks))
        sufficient = _in_proportion(self.row, beliefs, _next_turns(self._paths, other, beliefs, entering[-1]), totals)
        return beliefs, sufficient and not self._may_reach_faint(totals, timings[0], entering[0])

    def _may_reach_faint(self, totals: Floats, play: Play, entering: Floats) -> bool:
        """Hundreds of the agent's own moves can make an observation faint, though it could go there for sure."""
        faint = (totals > 0) & (totals <= FAINT)
        if not faint.any() or play.tables.rules.endless:
            return bool(faint.any())
        most = self.graph.reach(self._playing(self.masks.astype(float), play.chances[self.moves]), entering)
        return not sum_by_row(self.row, most, len(faint))[faint].sum() < NEGLIGIBLE_REACH

    def _worst_placed(self, regrets: Floats, chances: Floats, arrivals: Floats) -> Floats:
        """The losses of the successor who arrives in the state where most is lost from then on."""
        by_move = np.repeat(np.where(self.row >= 0, regrets[self.row], 0), np.diff(self.graph.first))
        lost = self.graph.values(chances, self.factors, by_move) * (arrivals > 0)
        inflow = np.zeros(len(lost))
        inflow[lost.argmax()] = lost.max() > 0
        visits = self.graph.reach(chances * self.factors, inflow)
        return np.asarray(regrets * sum_by_row(self.row, visits, len(regrets)))

    def _iterate(self, strategy: Floats, chances: Floats, beliefs: Floats, masks: Masks) -> tuple[Floats, Floats, bool]:
        """The last strategy, its values, and whether nothing was left to improve.

        Where the beliefs are only a guess, a switch needn't be an improvement, so it stops when a strategy comes round
        again. It also stops when rounding keeps flipping ties, which among many ties need never repeat.
        """
        improved, chances, digests, flips = strategy, chances.copy(), [hash(strategy.tobytes())], 0
        for _ in range(MAX_IMPROVEMENTS):
            self.set_chances(chances, improved)
            strategy, values = improved, self.values(chances)
            improved, negligible = _improve(strategy, self.action_values(beliefs, values), masks, values)
            digests.append(hash(improved.tobytes()))
            flips = flips + 1 if negligible else 0
            if digests[-1] in digests[:-1] or flips > MAX_FLIPS:
                return strategy, values, negligible
        return strategy, values, False

    def _search(self, current: Floats, chances: Floats, inflow: Floats) -> list[Response]:
        """Where beliefs depend on the agent's own play: the deviations met by a local search from two starts."""
        reach, random = self.graph.reach(chances * self.factors, inflow), self._probes[0]

        def respond(start: Floats, believed: Floats) -> Response:
            beliefs = self.graph.reach(self._playing(believed, chances) * self.factors, inflow)
            strategy, values, _ = self._iterate(start, chances, beliefs, self.masks)
            return Response(self.rows, strategy, self._losses(current, strategy, reach, values), False, beliefs, inflow)

        found = [respond(current, random)]
        for strategy in (found[0].strategy, current):
            gain = 0.0
            for _ in range(MAX_INEXACT_IMPROVEMENTS):
                step = respond(strategy, (1 - CLIMBING_TREMBLE) * strategy + CLIMBING_TREMBLE * random)
                if step.gain <= gain:
                    break
                found.append(step)
                strategy, gain = step.strategy, step.gain
        return found

    def _losses(self, current: Floats, deviation: Floats, reach: Floats, values: Floats) -> Floats:
        """The performance difference lemma: reach under current play, values under the deviation."""
        return np.asarray(np.einsum("ra,ra->r", deviation - current, self.action_values(reach, values)))


@compiled
def _scatter(chances: Floats, moves: Indices, strategy: Floats, cells: Indices) -> None:
    for i in range(len(moves)):
        chances[moves[i]] = strategy[cells[i]]


@compiled
def _sum_values(own: Choices, weights: Floats, values: Floats, cells: int) -> Floats:
    sums = np.zeros(cells)
    for i in range(len(own.cells)):
        sums[own.cells[i]] += weights[own.sources[i]] * (own.rewards[i] + own.factors[i] * values[own.targets[i]])
    return sums


@compiled
def _improve(strategy: Floats, worth: Floats, masks: Masks, values: Floats) -> tuple[Floats, bool]:
    """Switch each row to its best action, unless rounding could explain the rise. Say if all rises were negligible."""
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
            for action in range(strategy.shape[1]):
                improved[row, action] = action == best
            largest = max(largest, worth[row, best] - now)
    return improved, largest == 0 or largest <= ROUNDED_TIE * np.abs(values).max()


@compiled
def _conditional(row: Ints, weights: Floats, rows: int) -> tuple[Floats, Floats]:
    """Each state's chance given its observation, or 0 if that is too faint to tell, and each observation's weight."""
    totals, sizes, beliefs = np.zeros(rows), np.zeros(rows), np.zeros(len(weights))
    for state in range(len(row)):
        if row[state] >= 0:
            totals[row[state]] += weights[state]
            sizes[row[state]] += weights[state] > 0
    for state in range(len(row)):
        if row[state] >= 0 and weights[state] > 0 and (totals[row[state]] > FAINT or sizes[row[state]] == 1):
            beliefs[state] = weights[state] / totals[row[state]]
    return beliefs, totals


@compiled
def _next_turns(paths: Paths, chances: Floats, leaving: Floats, entering: Floats) -> Waves:
    """Carry weight from the agent's turns, and from where it enters the game, to its next turn.

    Rewards on the way turn it in the complex plane, so paths that paid differently arrive with different weights.
    """
    first, target, row, effect, angles, turns, ends_round, discount, survival = paths
    arrived, later = np.zeros(len(first), np.complex128), entering.astype(np.complex128)
    scale, chance_of_round, first_round = 1.0, 1.0, True
    while first_round or chance_of_round * np.abs(later[:-1]).sum() > LEFT_OUT:
        now, later = later, np.zeros(len(first), np.complex128)
        for state in range(len(row)):
            weight = now[state]
            if row[state] >= 0:
                arrived[state] += weight
                weight = leaving[state] * first_round + 0j
            if weight == 0:
                continue
            for move in range(first[state], first[state + 1]):
                if target[move] < len(row):
                    angle = angles[effect[move]]
                    turn = turns[effect[move]] if scale == 1 or angle == 0 else np.exp(1j * scale * angle)
                    (later if ends_round[effect[move]] else now)[target[move]] += weight * chances[move] * turn
        scale, chance_of_round, first_round = scale * discount, chance_of_round * survival, False
    return arrived


@compiled
def _in_proportion(row: Ints, beliefs: Floats, arrived: Waves, totals: Floats) -> bool:
    """Whether the weight that arrived at each observation is spread over its states as the beliefs are."""
    sums, sizes = np.zeros(len(totals), np.complex128), np.zeros(len(totals))
    for state in range(len(row)):
        if row[state] >= 0 and arrived[state] != 0:
            sums[row[state]] += arrived[state]
            sizes[row[state]] += abs(arrived[state])
    for state in range(len(row)):
        here = row[state]
        if here >= 0 and totals[here] > FAINT and sizes[here] > FAINT:
            error = arrived[state] - beliefs[state] * sums[here]
            if abs(error.real) + abs(error.imag) > SAME_BELIEF * sizes[here]:
                return False
    return True
