"""One side's Markov decision process against a fixed mean field. Its state is the trader's own record.

With r the reward of a round at each record, P the chances of the next record, and d the chance of staying (`patience`),

    values = (I - d P)^-1 r,    occupancy = e (I - d P)^-1,

where e puts a newcomer at the blank record. The occupancy is the number of rounds that he expects to spend at each
record. Times the rate at which newcomers arrive, it is the side's stationary distribution. A seller's fees and
changes of name enter r and P. Policy iteration gives the best response.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.market.meeting import Meeting
from feedback_games.envs.market.payoffs import of_listing
from feedback_games.envs.market.situations import whole_records
from feedback_games.envs.market.state import World
from feedback_games.equilibria.mean_field.sequences import back_up, realisation, tree_of

PARTICIPATION = range(1, 6)  # the seller's sequences outside a meeting
ENTER_SEQUENCE, STAY_OUT_SEQUENCE, KEEP_NAME_SEQUENCE, NEW_NAME_SEQUENCE, LEAVE_SEQUENCE = PARTICIPATION
ENTERING, NAMING = slice(ENTER_SEQUENCE, KEEP_NAME_SEQUENCE), slice(KEEP_NAME_SEQUENCE, PARTICIPATION.stop)
# The *channels*, or kinds of amount: a reward, the chance of each rating, and the chance that the meeting ends there.
REWARD, ENDS = 0, 3
ILLEGAL = -1e30


class Evaluation(NamedTuple):
    """A strategy's occupancy and values, by [type, own record]."""

    occupancy: Floats  # the rounds that a newcomer goes on to spend in the market with that record
    returns: Floats  # rounds that he begins with it, after his first
    values: Floats  # of a round in the market and all that follows, once the fees are paid
    onward: Floats  # of ending a round with it
    payoffs: Floats  # a newcomer's, by type
    arrivals: Floats  # newcomers to a seat in a round
    distribution: Floats  # the share of the side's seats that it fills in a round


class Trader:
    """What both sides share. A *participation* is a strategy outside the meetings, by [sequence, type, own record]."""

    side: str
    partners: int  # the axis of the partner's record, in [type, seller's record, buyer's record]
    old_name_fee = new_name_fee = 0.0

    def __init__(self, world: World, meeting: Meeting, bad: float) -> None:
        self.params, self.meeting, self.prior = world.market.params, meeting, np.array([1 - bad, bad])
        self.tree = tree_of(meeting.sides[self.side])
        self.records = whole_records(world.market.settings[f"{self.side}_memory"])
        # [positive or negative, record, next record]: what that rating changes in the chances of each.
        self.moves = np.array([_moves(self.records, rating) for rating in ((1, 0), (0, 1))])
        trouble = np.array([self.params.buyer_trouble, self.params.deadbeat_trouble])
        self.troubles = np.column_stack([1 - trouble, trouble])  # [buyer's type, troubled]
        self.mask_logits = np.zeros((meeting.sides[self.side].sequences, 2, 1, 1))  # ILLEGAL if the type lacks it
        own = self.side
        self.channels = [{f"{own}_surplus": 1, f"{own}_motives": 1}, {f"{own}_positive": 1}, {f"{own}_negative": 1}]

    def participation(self, given: Floats) -> Floats:
        return given

    def plan(self, strategy: Floats) -> Floats:
        return realisation(self.tree, strategy)

    def per_round(self, plan: Floats, expected: Floats) -> Floats:
        """[channel, type, own record]"""
        return np.asarray(np.einsum("qtsb,cqtsb->ctsb", plan, expected).sum(axis=self.partners + 1))

    def evaluate(self, participation: Floats, per_round: Floats) -> Evaluation:
        """Both arguments may have more axes before the type."""
        enters, stays_out, _, _, leaves = self.participation(participation)[PARTICIPATION]
        (reward, *ratings), same = per_round[:ENDS], np.eye(len(self.records))
        moved = self.params.patience * (same + sum(x[..., None] * m for x, m in zip(ratings, self.moves, strict=True)))
        naming, fees = self._naming(participation)
        stays = np.linalg.inv(same - moved @ naming)
        values = _apply(stays, reward - _apply(moved, fees))
        occupancy = enters[..., :1] * np.maximum(stays[..., 0, :], 0)
        returns = _apply(moved.swapaxes(-1, -2), occupancy)
        payoffs = enters[..., 0] * (values[..., 0] - self.new_name_fee)
        vacancies = stays_out[..., 0] + (returns * leaves).sum(axis=-1)  # rounds for which he leaves his seat empty
        arrivals = 1 / ((occupancy.sum(axis=-1) + vacancies) @ self.prior)
        distribution = arrivals[..., None, None] * self.prior[:, None] * occupancy
        onward = self.onward(participation, values)
        return Evaluation(occupancy, returns, values, onward, payoffs, arrivals, distribution)

    def onward(self, participation: Floats, values: Floats) -> Floats:
        naming, fees = self._naming(participation)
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

    def _naming(self, participation: Floats) -> tuple[Floats, Floats]:
        """By type: which record he shows after each, and the fees that he then pays."""
        keeps, renames, _ = self.participation(participation)[NAMING]
        naming = keeps[..., None] * np.eye(len(self.records))
        naming[..., 0] += renames
        return naming, keeps * self.old_name_fee + renames * self.new_name_fee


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
        self._staying = np.zeros((PARTICIPATION.stop, 2, len(self.records)))
        self._staying[[ENTER_SEQUENCE, KEEP_NAME_SEQUENCE]] = 1

    def participation(self, given: Floats) -> Floats:
        """She always enters, and keeps her name."""
        return self._staying

    def expected_amounts(self, sellers: Floats) -> Floats:
        by_trouble = self._outcomes @ sellers.sum(axis=1).reshape(len(sellers), -1)
        found = self.troubles @ by_trouble.reshape(-1, 2, by_trouble.shape[1])
        found = found.reshape(-1, len(self.mask_logits), *sellers.shape[1:])
        if self.unreported:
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
