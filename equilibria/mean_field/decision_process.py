"""One side's Markov decision process against a fixed mean field. Its state is the trader's own record.

With r the reward of a round at each record, P the chances of the next record, and d the chance of staying (`patience`),

    values = (I - d P)^-1 r,    occupancy = e (I - d P)^-1,

where e puts a newcomer at the blank record. The occupancy is the number of rounds that he expects to spend at each
record. Times the rate at which newcomers arrive, it is the side's stationary distribution. A seller's fees and
changes of name enter r and P. Policy iteration gives the best response.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feedback_games.envs.batch.compiled import Floats, Ints, compiled
from feedback_games.envs.market.engine import World
from feedback_games.envs.market.meeting import Meeting, Side
from feedback_games.envs.market.payoffs import of_listing
from feedback_games.envs.market.situations import whole_records
from feedback_games.equilibria.solvers.passes import add_scaled

PARTICIPATION = range(1, 6)  # the seller's sequences outside a meeting
ENTER_SEQUENCE, STAY_OUT_SEQUENCE, KEEP_NAME_SEQUENCE, NEW_NAME_SEQUENCE, LEAVE_SEQUENCE = PARTICIPATION
ENTERING, NAMING = slice(ENTER_SEQUENCE, KEEP_NAME_SEQUENCE), slice(KEEP_NAME_SEQUENCE, PARTICIPATION.stop)
# The *channels*, or kinds of amount: a reward, the chance of each rating, and the chance that the meeting ends there.
REWARD, ENDS = 0, 3
ILLEGAL = -1e30
TRACE = 1e-40  # of every type at every record, so that Bayes' rule applies at each


class Tree(NamedTuple):
    """One side's decisions in a meeting. Its passes take arrays by [sequence, type, seller's record, buyer's]."""

    bounds: Ints  # each decision's first sequence, and the end
    links: Ints  # each decision's first parent, and the end
    parents: Ints
    weights: Floats


class Trader:
    """What both sides share. A *participation* is a strategy outside the meetings, by [sequence, type, own record]."""

    side: str
    partners: int  # the axis of the partner's record, in [type, seller's record, buyer's record]
    old_name_fee = new_name_fee = 0.0

    def __init__(self, world: World, meeting: Meeting, bad: float) -> None:
        self.params, self.meeting, self.prior = world.market.params, meeting, np.array([1 - bad, bad])
        self.tree = _tree_of(meeting.sides[self.side])
        self.records = whole_records(world.market.settings[f"{self.side}_memory"])
        # [positive or negative, record, next record]: what that rating changes in the chances of each.
        self.moves = np.array([_moves(self.records, rating) for rating in ((1, 0), (0, 1))])
        trouble = np.array([self.params.buyer_trouble, self.params.deadbeat_trouble])
        self.troubles = np.column_stack([1 - trouble, trouble])  # [buyer's type, troubled]
        self.mask_logits = np.zeros((meeting.sides[self.side].sequences, 2, 1, 1))  # ILLEGAL if the type lacks it
        own = self.side
        self.channels = [{f"{own}_surplus": 1, f"{own}_motives": 1}, {f"{own}_positive": 1}, {f"{own}_negative": 1}]

    def plan(self, strategy: Floats) -> Floats:
        return _realisation(self.tree, strategy)

    def weighted(self, plan: Floats, distribution: Floats) -> Floats:
        """What the other side meets."""
        return plan * self.spread(distribution + TRACE * self.prior[:, None])

    def per_round(self, plan: Floats, expected: Floats) -> Floats:
        """[channel, type, own record]"""
        return np.asarray(np.einsum("qtsb,cqtsb->ctsb", plan, expected).sum(axis=self.partners + 1))

    def naming(self, participation: Floats) -> tuple[Floats, Floats]:
        """By type: which record he shows after each, and the fees that he then pays."""
        keeps, renames, _ = participation[NAMING]
        naming = keeps[..., None] * np.eye(len(self.records))
        naming[..., 0] += renames
        return naming, keeps * self.old_name_fee + renames * self.new_name_fee

    def onward(self, naming: Floats, fees: Floats, values: Floats) -> Floats:
        """The value of ending a round with each record."""
        return np.asarray(self.params.patience * (_apply(naming, values) - fees))

    def worth(self, onward: Floats) -> Floats:
        """[positive or negative, type, record]: what that rating adds to the rest of a trader's stay."""
        return np.asarray(np.einsum("krn,...n->k...r", self.moves, onward))

    def backed_up(self, strategy: Floats, amounts: Floats) -> Floats:
        """Each sequence's amount, with all that follows it in the meeting."""
        totals = np.broadcast_to(amounts, strategy.shape).copy()
        back_up(self.tree, strategy, totals, False)
        return totals

    def spread(self, by_record: Floats) -> Floats:
        """From [..., type, own record] to [..., type, seller's record, buyer's record]."""
        return np.expand_dims(by_record, self.partners - 3)

    def outcomes(self, channels: Sequence[Mapping[str, float]]) -> sparse.csr_array:
        """The meeting's weighted amounts: [channel, own sequence] by the other's. The buyer's goes with `troubled`."""
        sellers, buyers, chances, troubled, amounts = zip(*self.meeting.outcomes, strict=True)
        places = (np.array(sellers), 2 * np.array(buyers) + troubled)
        sizes = (self.meeting.sides["seller"].sequences, 2 * self.meeting.sides["buyer"].sequences)
        blocks = []
        for channel in channels:
            sums = [sum(weight * found.get(name, 0) for name, weight in channel.items()) for found in amounts]
            block = sparse.csr_array((np.multiply(sums, chances), places), sizes)
            block.eliminate_zeros()
            blocks.append(block.T if self.side == "buyer" else block)
        return sparse.vstack(blocks, "csr")


class Seller(Trader):
    side, partners = "seller", 2

    def __init__(self, world: World, meeting: Meeting) -> None:
        super().__init__(world, meeting, world.market.params.bad_apples)
        self._outcomes = self.outcomes([*self.channels, {"ends": 1}])
        self._bad_apples = self.outcomes([{"bad_apple_surplus": 1}])
        self.old_name_fee, self.new_name_fee = of_listing(self.params)
        self.serving = [decision.first for decision in meeting.sides["seller"].decisions if decision.phase == "serving"]
        self.mask_logits[np.add(self.serving, 1), 0] = ILLEGAL  # a good apple can't cheat

    def expected_amounts(self, buyers: Floats) -> Floats:
        """What each sequence brings at once, by [channel, sequence, ...], given the other side's `weighted` plan."""
        found = self.amounts(buyers, self._outcomes)
        if self._bad_apples.nnz:
            found = found.repeat(2, axis=2)
            found[REWARD, :, 1:] += self.amounts(buyers, self._bad_apples)[0]
        return found

    def amounts(self, buyers: Floats, outcomes: sparse.csr_array) -> Floats:
        """Like `expected_amounts`, for any channels that are the same for both types."""
        by_trouble = self.troubles.T @ buyers.reshape(len(buyers), 2, -1)
        found = outcomes @ by_trouble.reshape(2 * len(buyers), -1)
        return np.asarray(found.reshape(-1, len(self.mask_logits), 1, *buyers.shape[2:]))

    def participation_values(self, values: Floats) -> Floats:
        """By sequence, from the `values` of an evaluation."""
        found = np.zeros((PARTICIPATION.stop, *values.shape))
        found[KEEP_NAME_SEQUENCE] = values - self.old_name_fee
        found[[ENTER_SEQUENCE, NEW_NAME_SEQUENCE]] = values[..., :1] - self.new_name_fee
        return found


class Buyer(Trader):
    side, partners = "buyer", 1

    def __init__(self, world: World, meeting: Meeting) -> None:
        super().__init__(world, meeting, world.market.params.deadbeats)
        self.unreported = [{"unreported": 1}] * (self.params.stoning > 0)  # a last channel, where `stones` count
        self.stones = self.params.stoning * (np.array(whole_records(self.params.seller_memory))[:, 1:] > 0)
        self._outcomes = self.outcomes([*self.channels, {"ends": 1}, *self.unreported])
        self.staying = np.zeros((PARTICIPATION.stop, 2, len(self.records)))  # her participation, which she can't choose
        self.staying[[ENTER_SEQUENCE, KEEP_NAME_SEQUENCE]] = 1

    def expected_amounts(self, sellers: Floats) -> Floats:
        by_trouble = self._outcomes @ sellers.sum(axis=1).reshape(len(sellers), -1)
        found = self.troubles @ by_trouble.reshape(-1, 2, by_trouble.shape[1])
        found = found.reshape(-1, len(self.mask_logits), *sellers.shape[1:])
        if self.unreported:
            found[REWARD] -= self.stones * found[-1]
        return np.asarray(found)


class Evaluation:
    """A strategy's occupancy and values, by [type, own record]. The arguments may have more axes before the type."""

    def __init__(self, trader: Trader, participation: Floats, per_round: Floats) -> None:
        (reward, *ratings), same = per_round, np.eye(len(trader.records))
        rated = sum(chance[..., None] * moves for chance, moves in zip(ratings, trader.moves, strict=True))
        moved, (naming, fees) = trader.params.patience * (same + rated), trader.naming(participation)
        stays = np.linalg.inv(same - moved @ naming)
        self.values = _apply(stays, reward - _apply(moved, fees))  # of a round and all that follows, once fees are paid
        self.onward = trader.onward(naming, fees, self.values)
        enters, stays_out = participation[ENTERING, ..., 0]
        self.payoffs = enters * (self.values[..., 0] - trader.new_name_fee)  # a newcomer's, by type
        self.occupancy = enters[..., None] * np.maximum(stays[..., 0, :], 0)
        self.returns = _apply(moved.swapaxes(-1, -2), self.occupancy)  # rounds that he begins with it, after his first
        vacancies = stays_out + (self.returns * participation[LEAVE_SEQUENCE]).sum(axis=-1)  # his seat's empty rounds
        self.arrivals = 1 / ((self.occupancy.sum(axis=-1) + vacancies) @ trader.prior)  # newcomers to a seat in a round
        self.distribution: Floats = self.arrivals[..., None, None] * trader.prior[:, None] * self.occupancy


class Population(Evaluation):
    """All the buyers or all the sellers, under one strategy, and with the `expected_amounts` of their partners."""

    def __init__(self, trader: Trader, strategy: Floats, expected: Floats) -> None:
        self.trader, self.strategy, self.plan, self.expected = trader, strategy, trader.plan(strategy), expected
        participation = trader.staying if isinstance(trader, Buyer) else strategy[..., 0]
        super().__init__(trader, participation, trader.per_round(self.plan, expected[:ENDS]))
        self.payoff = float(trader.prior @ self.payoffs)

    @property
    def weighted(self) -> Floats:
        return self.trader.weighted(self.plan, self.distribution)

    def immediate_values(self) -> Floats:
        """Of each sequence by itself. In a meeting they are weighted by `chances`, and omit what all actions share."""
        reward, positive, negative = self.expected[:ENDS]
        gain, loss = self.trader.spread(self.trader.worth(self.onward))
        values: Floats = positive * gain + negative * loss + reward
        if isinstance(self.trader, Seller):
            values[PARTICIPATION] = self.trader.spread(self.trader.participation_values(self.values)[PARTICIPATION])
        return values

    def chances(self) -> Floats:
        """How likely a round is to bring each decision, if the trader himself plays towards it."""
        chances = self.trader.backed_up(self.strategy, self.expected[ENDS])
        if isinstance(self.trader, Seller):
            chances[PARTICIPATION] = 1
        return chances

    def visits(self) -> Floats:
        """How often a newcomer goes on to play each sequence."""
        trader, strategy, prior = self.trader, self.strategy, self.trader.prior[:, None]
        visits = trader.spread(prior * self.occupancy) * self.plan * self.chances()
        if isinstance(trader, Seller):  # a decision outside a meeting stands in many cells, which share its visits
            records, partners = strategy.shape[2:]
            visits[ENTERING] = prior[..., None] * strategy[ENTERING] / (records * partners)
            visits[NAMING] = trader.spread(prior * self.returns) * strategy[NAMING] / partners
        return visits


def _moves(records: Sequence[tuple[int, int]], rating: tuple[int, int]) -> Floats:
    moves, memory = -np.eye(len(records)), sum(records[-1])
    places = {record: place for place, record in enumerate(records)}
    for place, (positives, negatives) in enumerate(records):
        full = positives + negatives == memory
        dropped = {(1, 0): positives / memory, (0, 1): negatives / memory} if full else {(0, 0): 1.0}
        for old, chance in dropped.items():
            if chance:
                moves[place, places[positives + rating[0] - old[0], negatives + rating[1] - old[1]]] += chance
    return moves


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _tree_of(side: Side) -> Tree:
    parents = [decision.parents for decision in side.decisions]
    bounds = np.array([*(decision.first for decision in side.decisions), side.sequences], np.int32)
    links = np.cumsum([0, *map(len, parents)], dtype=np.int32)
    sequences, weights = zip(*(link for found in parents for link in found.items()), strict=True)
    return Tree(bounds, links, np.array(sequences, np.int32), np.array(weights, float))


@compiled
def _realisation(tree: Tree, strategy: Floats) -> Floats:
    """How likely the side is to play up to each sequence, as far as it lies with that side."""
    chances = strategy.reshape(len(strategy), -1)
    plan, reach = np.empty_like(chances), np.empty(chances.shape[1])
    plan[0] = 1
    for decision in range(len(tree.bounds) - 1):
        reach[:] = 0
        for link in range(tree.links[decision], tree.links[decision + 1]):
            add_scaled(reach, tree.weights[link], plan[tree.parents[link]])
        for sequence in range(tree.bounds[decision], tree.bounds[decision + 1]):
            for cell in range(len(reach)):
                plan[sequence, cell] = reach[cell] * chances[sequence, cell]
    return plan.reshape(strategy.shape)


@compiled
def back_up(tree: Tree, strategy: Floats, amounts: Floats, improve: bool) -> None:
    """Add to each sequence's amount all that follows it. `improve` makes the strategy greedy on the way."""
    chances, values = strategy.reshape(len(strategy), -1), amounts.reshape(len(amounts), -1)
    mean = np.empty(chances.shape[1])
    for decision in range(len(tree.bounds) - 2, -1, -1):
        first, end = tree.bounds[decision], tree.bounds[decision + 1]
        for cell in range(len(mean) if improve else 0):
            best = first + values[first:end, cell].argmax()
            chances[first:end, cell] = 0
            chances[best, cell] = 1
        mean[:] = 0
        for sequence in range(first, end):
            for cell in range(len(mean)):
                mean[cell] += chances[sequence, cell] * values[sequence, cell]
        for link in range(tree.links[decision], tree.links[decision + 1]):
            add_scaled(values[tree.parents[link]], tree.weights[link], mean)


def over_actions(bounds: Ints, amounts: Floats, ufunc: np.ufunc) -> Floats:
    """In each sequence's place, the sum or the maximum over its decision."""
    found = amounts.copy()
    for first, end in pairwise(bounds.tolist()):
        found[first:end] = ufunc.reduce(amounts[first:end])
    return found
