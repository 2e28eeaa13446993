"""One side's problem against a fixed crowd: a finite decision process over a trader's own record."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.market.meeting import SIDES, Meeting
from feedback_games.envs.market.situations import whole_records
from feedback_games.envs.market.state import World
from feedback_games.equilibria.crowd.sequences import back_up, realisation, tree_of

ENTER, STAY_OUT, KEEP_NAME, NEW_NAME, LEAVE = GATES = range(1, 6)  # the seller's sequences outside a meeting
REWARD, POSITIVE, NEGATIVE, ENDS = range(4)
ILLEGAL = -1e30


class Life(NamedTuple):
    """What a strategy leads to, by [type, own record]."""

    rounds: Floats  # that a newcomer goes on to spend in the market with that record
    returns: Floats  # rounds that he begins with it, after his first
    values: Floats  # of a round in the market and all that follows, once the fees are paid
    onward: Floats  # of ending a round with it
    payoffs: Floats  # a newcomer's, by type


class Trader:
    """What both sides share. A *prospect* is what each sequence brings at once, against the other side's crowd."""

    side: str
    partners: int  # the axis of the partner's record, in [type, seller's record, buyer's record]

    def __init__(self, world: World, meeting: Meeting, bad: float) -> None:
        self.params, self.meeting, self.prior = world.market.params, meeting, np.array([1 - bad, bad])
        self.tree = tree_of(meeting.sides[self.side])
        self.records = whole_records(world.market.settings[f"{self.side}_memory"])
        self.moves = np.array([_moves(self.records, rating) for rating in ((1, 0), (0, 1))])
        """[positive or negative, record, next record]: what that rating changes in the chances of each."""
        trouble = np.array([self.params.buyer_trouble, self.params.deadbeat_trouble])
        self.troubles = np.column_stack([1 - trouble, trouble])  # [buyer's type, troubled]
        self.bar = np.zeros((meeting.sides[self.side].sequences, 2, 1, 1))  # ILLEGAL where the type lacks the action
        own = self.side
        self.channels = [{f"{own}_surplus": 1, f"{own}_motives": 1}, {f"{own}_positive": 1}, {f"{own}_negative": 1}]
        self.channels.append({"ends": 1})

    def prospects(self, others: Floats) -> Floats:
        """[channel, sequence, ...], from the other side's plan times its share of the seats."""
        raise NotImplementedError

    def plan(self, strategy: Floats) -> Floats:
        return realisation(self.tree, strategy)

    def per_round(self, plan: Floats, prospects: Floats) -> Floats:
        """[channel, type, own record]"""
        return np.asarray(np.einsum("qtsb,cqtsb->ctsb", plan, prospects).sum(axis=self.partners + 1))

    def life(self, gates: Floats, per_round: Floats) -> Life:
        """`gates` is the strategy by [sequence, type, own record]. Both may have more axes before the type."""
        reward, *ratings = per_round[:ENDS]
        same = np.eye(len(self.records))
        moved = self.params.patience * (same + sum(x[..., None] * m for x, m in zip(ratings, self.moves, strict=True)))
        enters, naming, first_fee, fees = self._gates(gates)
        stays = np.linalg.inv(same - moved @ naming)
        values = _apply(stays, reward - _apply(moved, fees))
        rounds = enters[..., None] * np.maximum(stays[..., 0, :], 0)
        returns = _apply(moved.swapaxes(-1, -2), rounds)
        return Life(rounds, returns, values, self.onward(gates, values), enters * (values[..., 0] - first_fee))

    def onward(self, gates: Floats, values: Floats) -> Floats:
        _, naming, _, fees = self._gates(gates)
        return np.asarray(self.params.patience * (_apply(naming, values) - fees))

    def crowd(self, gates: Floats, life: Life) -> Floats:
        """The share of the side's seats that each [type, record] fills in a round."""
        return np.asarray(self.arrivals(gates, life)[..., None, None] * self.prior[:, None] * life.rounds)

    def arrivals(self, gates: Floats, life: Life) -> Floats:
        """Newcomers to a seat in a round."""
        return np.asarray(1 / ((life.rounds.sum(axis=-1) + self._vacancies(gates, life)) @ self.prior))

    def worth(self, onward: Floats) -> Floats:
        """[positive or negative, type, record]: what that rating adds to the rest of a trader's stay."""
        return np.asarray(np.einsum("krn,...n->k...r", self.moves, onward))

    def action_values(self, strategy: Floats, prospects: Floats, life: Life, improve: bool = False) -> Floats:
        """In a meeting these are weighted by `chances`, and leave out what is the same for all actions."""
        gain, loss = self.spread(self.worth(life.onward))
        values = prospects[POSITIVE] * gain
        values += prospects[NEGATIVE] * loss
        values += prospects[REWARD]
        self._value_gates(values, life)
        if improve:
            values += self.bar
        back_up(self.tree, strategy, values, improve)
        return np.asarray(values)

    def chances(self, strategy: Floats, prospects: Floats) -> Floats:
        """How likely a round is to bring each decision, if the trader himself plays towards it."""
        chances = np.broadcast_to(prospects[ENDS], strategy.shape).copy()
        back_up(self.tree, strategy, chances, False)
        return chances

    def visits(self, strategy: Floats, plan: Floats, prospects: Floats, life: Life) -> Floats:
        """How often a newcomer goes on to play each sequence."""
        return np.asarray(self.spread(self.prior[:, None] * life.rounds) * plan * self.chances(strategy, prospects))

    def best_response(self, strategy: Floats, prospects: Floats, life: Life) -> tuple[Floats, Floats, Life]:
        """By policy iteration: the response, its action values, and its life."""
        best = strategy.copy()
        while True:
            values = self.action_values(best, prospects, life, improve=True)
            before, life = life, self.life(best[..., 0], self.per_round(self.plan(best), prospects[:ENDS]))
            change = max(np.abs(life.values - before.values).max(), np.abs(life.onward - before.onward).max())
            if change <= 1e-11 * (1 + np.abs(life.values).max()):
                return best, values, life

    def spread(self, by_record: Floats) -> Floats:
        """From [..., type, own record] to [..., type, seller's record, buyer's record]."""
        return np.expand_dims(by_record, self.partners - 3)

    def _gates(self, gates: Floats) -> tuple[Floats, Floats, float, Floats]:
        """By type: who enters, which record he shows after each, what entry costs, and the fees after each record."""
        return np.ones(2), np.eye(len(self.records)), 0.0, np.zeros((2, len(self.records)))

    def _vacancies(self, gates: Floats, life: Life) -> Floats:
        """The rounds for which a newcomer leaves his seat empty, by type."""
        return np.zeros(2)

    def _value_gates(self, values: Floats, life: Life) -> None:
        pass

    def outcomes(self, channels: Sequence[Mapping[str, float]]) -> sparse.csr_array:
        """The meeting's weighted amounts: [channel, own sequence] by the other's. The buyer's goes with `troubled`."""
        meeting, own = self.meeting, SIDES.index(self.side)
        sellers, buyers, chances, troubled, amounts = zip(*meeting.outcomes, strict=True)
        places = (np.array(sellers), 2 * np.array(buyers) + troubled)
        sizes = (meeting.sides["seller"].sequences, 2 * meeting.sides["buyer"].sequences)
        blocks = []
        for channel in channels:
            sums = [sum(weight * found.get(name, 0) for name, weight in channel.items()) for found in amounts]
            block = sparse.csr_array((np.multiply(sums, chances), places), sizes)
            block.eliminate_zeros()
            blocks.append(block.T if own else block)
        return sparse.vstack(blocks, "csr")


class Seller(Trader):
    side, partners = "seller", 2

    def __init__(self, world: World, meeting: Meeting) -> None:
        super().__init__(world, meeting, world.market.params.bad_apples)
        self._outcomes = self.outcomes(self.channels)
        self._deliveries = self.outcomes([{"trades": 1, "cheats": -1}])
        self.extra_cost = np.array([0, self.params.bad_apple_cost])[:, None, None]  # of a delivery, by type
        self.bar[[d.first + 1 for d in meeting.sides["seller"].decisions if d.phase == "serving"], 0] = ILLEGAL

    def prospects(self, others: Floats) -> Floats:
        found = self.amounts(others, self._outcomes)
        if self.params.bad_apple_cost:
            found = found.repeat(2, axis=2)
            found[REWARD] -= self.extra_cost * self.amounts(others, self._deliveries)[0]
        return found

    def amounts(self, others: Floats, outcomes: sparse.csr_array) -> Floats:
        """Like `prospects`, for any channels that are the same for both types."""
        by_trouble = self.troubles.T @ others.reshape(len(others), 2, -1)
        found = outcomes @ by_trouble.reshape(2 * len(others), -1)
        return np.asarray(found.reshape(-1, len(self.bar), 1, *others.shape[2:]))

    def chances(self, strategy: Floats, prospects: Floats) -> Floats:
        chances = super().chances(strategy, prospects)
        chances[GATES] = 1
        return chances

    def visits(self, strategy: Floats, plan: Floats, prospects: Floats, life: Life) -> Floats:
        """A decision outside a meeting stands in many cells, which share its visits."""
        visits, (records, partners) = super().visits(strategy, plan, prospects, life), strategy.shape[2:]
        visits[[ENTER, STAY_OUT]] = self.prior[:, None, None] * strategy[[ENTER, STAY_OUT]] / (records * partners)
        returns = self.spread(self.prior[:, None] * life.returns)
        visits[KEEP_NAME : LEAVE + 1] = returns * strategy[KEEP_NAME : LEAVE + 1] / partners
        return visits

    def _gates(self, gates: Floats) -> tuple[Floats, Floats, float, Floats]:
        keeps, renames = gates[KEEP_NAME], gates[NEW_NAME]
        naming = keeps[..., None] * np.eye(len(self.records))
        naming[..., 0] += renames
        listing, first = self.params.listing_fee, self.params.listing_fee + self.params.entry_fee
        return gates[ENTER, ..., 0], naming, first, keeps * listing + renames * first

    def _vacancies(self, gates: Floats, life: Life) -> Floats:
        return np.asarray(gates[STAY_OUT, ..., 0] + (life.returns * gates[LEAVE]).sum(axis=-1))

    def gate_values(self, values: Floats) -> Floats:
        """By sequence, from the `values` of a life."""
        found, listed = np.zeros((GATES.stop, *values.shape)), values - self.params.listing_fee
        found[KEEP_NAME], found[[ENTER, NEW_NAME]] = listed, listed[..., :1] - self.params.entry_fee
        return found

    def _value_gates(self, values: Floats, life: Life) -> None:
        values[GATES] = self.spread(self.gate_values(life.values)[GATES])


class Buyer(Trader):
    side, partners = "buyer", 1

    def __init__(self, world: World, meeting: Meeting) -> None:
        super().__init__(world, meeting, world.market.params.deadbeats)
        self._outcomes = self.outcomes([*self.channels, *[{"unreported": 1}] * (self.params.stoning > 0)])
        records = whole_records(self.params.seller_memory)
        self.stones = self.params.stoning * np.array([[negatives > 0] for _, negatives in records])

    def prospects(self, others: Floats) -> Floats:
        by_trouble = self._outcomes @ others.sum(axis=1).reshape(len(others), -1)
        found = self.troubles @ by_trouble.reshape(-1, 2, by_trouble.shape[1])
        found = found.reshape(-1, len(self.bar), *others.shape[1:])
        if self.params.stoning:
            found[REWARD] -= self.stones * found[-1]
        return np.asarray(found)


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
