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
from feedback_games.envs.market.meeting import SIDES, Meeting
from feedback_games.envs.market.payoffs import of_listing
from feedback_games.envs.market.situations import whole_records
from feedback_games.envs.market.state import World
from feedback_games.equilibria.mean_field.sequences import back_up, realisation, tree_of

PARTICIPATION = range(1, 6)  # the seller's sequences outside a meeting
ENTER_SEQUENCE, STAY_OUT_SEQUENCE, KEEP_NAME_SEQUENCE, NEW_NAME_SEQUENCE, LEAVE_SEQUENCE = PARTICIPATION
# The *channels*, or kinds of amount: a reward, the chance of each rating, and the chance that the meeting ends there.
REWARD, POSITIVE, NEGATIVE, ENDS = range(4)
ILLEGAL = -1e30


class Evaluation(NamedTuple):
    """A strategy's occupancy and values, by [type, own record]."""

    occupancy: Floats  # the rounds that a newcomer goes on to spend in the market with that record
    returns: Floats  # rounds that he begins with it, after his first
    values: Floats  # of a round in the market and all that follows, once the fees are paid
    onward: Floats  # of ending a round with it
    payoffs: Floats  # a newcomer's, by type


class Trader:
    """What both sides share."""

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
        # ILLEGAL where the type lacks the action, and else 0.
        self.mask_logits = np.zeros((meeting.sides[self.side].sequences, 2, 1, 1))
        own = self.side
        self.channels = [{f"{own}_surplus": 1, f"{own}_motives": 1}, {f"{own}_positive": 1}, {f"{own}_negative": 1}]
        self.channels.append({"ends": 1})

    def expected_amounts(self, others: Floats) -> Floats:
        """What each sequence brings at once, by [channel, sequence, ...], given the other side's `weighted` plan."""
        raise NotImplementedError

    def plan(self, strategy: Floats) -> Floats:
        return realisation(self.tree, strategy)

    def per_round(self, plan: Floats, expected: Floats) -> Floats:
        """[channel, type, own record]"""
        return np.asarray(np.einsum("qtsb,cqtsb->ctsb", plan, expected).sum(axis=self.partners + 1))

    def evaluate(self, participation: Floats, per_round: Floats) -> Evaluation:
        """`participation` is the strategy by [sequence, type, own record]. Both may have more axes before the type."""
        reward, *ratings = per_round[:ENDS]
        same = np.eye(len(self.records))
        moved = self.params.patience * (same + sum(x[..., None] * m for x, m in zip(ratings, self.moves, strict=True)))
        enters, naming, first_fee, fees = self._participation(participation)
        stays = np.linalg.inv(same - moved @ naming)
        values = _apply(stays, reward - _apply(moved, fees))
        rounds = enters[..., None] * np.maximum(stays[..., 0, :], 0)
        returns = _apply(moved.swapaxes(-1, -2), rounds)
        return Evaluation(
            rounds, returns, values, self.onward(participation, values), enters * (values[..., 0] - first_fee)
        )

    def onward(self, participation: Floats, values: Floats) -> Floats:
        _, naming, _, fees = self._participation(participation)
        return np.asarray(self.params.patience * (_apply(naming, values) - fees))

    def distribution(self, participation: Floats, evaluation: Evaluation) -> Floats:
        """The share of the side's seats that each [type, record] fills in a round."""
        return np.asarray(
            self.arrivals(participation, evaluation)[..., None, None] * self.prior[:, None] * evaluation.occupancy
        )

    def arrivals(self, participation: Floats, evaluation: Evaluation) -> Floats:
        """Newcomers to a seat in a round."""
        return np.asarray(
            1 / ((evaluation.occupancy.sum(axis=-1) + self._vacancies(participation, evaluation)) @ self.prior)
        )

    def worth(self, onward: Floats) -> Floats:
        """[positive or negative, type, record]: what that rating adds to the rest of a trader's stay."""
        return np.asarray(np.einsum("krn,...n->k...r", self.moves, onward))

    def action_values(
        self, strategy: Floats, expected: Floats, evaluation: Evaluation, improve: bool = False
    ) -> Floats:
        """In a meeting these are weighted by `chances`, and leave out what is the same for all actions."""
        gain, loss = self.spread(self.worth(evaluation.onward))
        values = expected[POSITIVE] * gain
        values += expected[NEGATIVE] * loss
        values += expected[REWARD]
        self._value_participation(values, evaluation)
        if improve:
            values += self.mask_logits
        back_up(self.tree, strategy, values, improve)
        return np.asarray(values)

    def chances(self, strategy: Floats, expected: Floats) -> Floats:
        """How likely a round is to bring each decision, if the trader himself plays towards it."""
        chances = np.broadcast_to(expected[ENDS], strategy.shape).copy()
        back_up(self.tree, strategy, chances, False)
        return chances

    def visits(self, strategy: Floats, plan: Floats, expected: Floats, evaluation: Evaluation) -> Floats:
        """How often a newcomer goes on to play each sequence."""
        return np.asarray(
            self.spread(self.prior[:, None] * evaluation.occupancy) * plan * self.chances(strategy, expected)
        )

    def best_response(
        self, strategy: Floats, expected: Floats, evaluation: Evaluation
    ) -> tuple[Floats, Floats, Evaluation]:
        """By policy iteration: the response, its action values, and its evaluation."""
        best = strategy.copy()
        while True:
            values = self.action_values(best, expected, evaluation, improve=True)
            before, evaluation = (
                evaluation,
                self.evaluate(best[..., 0], self.per_round(self.plan(best), expected[:ENDS])),
            )
            change = max(
                np.abs(evaluation.values - before.values).max(), np.abs(evaluation.onward - before.onward).max()
            )
            if change <= 1e-11 * (1 + np.abs(evaluation.values).max()):
                return best, values, evaluation

    def spread(self, by_record: Floats) -> Floats:
        """From [..., type, own record] to [..., type, seller's record, buyer's record]."""
        return np.expand_dims(by_record, self.partners - 3)

    def _participation(self, participation: Floats) -> tuple[Floats, Floats, float, Floats]:
        """By type: who enters, which record he shows after each, what entry costs, and the fees after each record."""
        return np.ones(2), np.eye(len(self.records)), 0.0, np.zeros((2, len(self.records)))

    def _vacancies(self, participation: Floats, evaluation: Evaluation) -> Floats:
        """The rounds for which a newcomer leaves his seat empty, by type."""
        return np.zeros(2)

    def _value_participation(self, values: Floats, evaluation: Evaluation) -> None:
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
        self._bad_apples = self.outcomes([{"bad_apple_surplus": 1}])
        self.old_name_fee, self.new_name_fee = of_listing(self.params)
        self.mask_logits[[d.first + 1 for d in meeting.sides["seller"].decisions if d.phase == "serving"], 0] = ILLEGAL

    def expected_amounts(self, others: Floats) -> Floats:
        found = self.amounts(others, self._outcomes)
        if self._bad_apples.nnz:
            found = found.repeat(2, axis=2)
            found[REWARD, :, 1:] += self.amounts(others, self._bad_apples)[0]
        return found

    def amounts(self, others: Floats, outcomes: sparse.csr_array) -> Floats:
        """Like `expected_amounts`, for any channels that are the same for both types."""
        by_trouble = self.troubles.T @ others.reshape(len(others), 2, -1)
        found = outcomes @ by_trouble.reshape(2 * len(others), -1)
        return np.asarray(found.reshape(-1, len(self.mask_logits), 1, *others.shape[2:]))

    def chances(self, strategy: Floats, expected: Floats) -> Floats:
        chances = super().chances(strategy, expected)
        chances[PARTICIPATION] = 1
        return chances

    def visits(self, strategy: Floats, plan: Floats, expected: Floats, evaluation: Evaluation) -> Floats:
        """A decision outside a meeting stands in many cells, which share its visits."""
        visits, (records, partners) = super().visits(strategy, plan, expected, evaluation), strategy.shape[2:]
        visits[[ENTER_SEQUENCE, STAY_OUT_SEQUENCE]] = (
            self.prior[:, None, None] * strategy[[ENTER_SEQUENCE, STAY_OUT_SEQUENCE]] / (records * partners)
        )
        returns = self.spread(self.prior[:, None] * evaluation.returns)
        visits[KEEP_NAME_SEQUENCE : LEAVE_SEQUENCE + 1] = (
            returns * strategy[KEEP_NAME_SEQUENCE : LEAVE_SEQUENCE + 1] / partners
        )
        return visits

    def _participation(self, participation: Floats) -> tuple[Floats, Floats, float, Floats]:
        keeps, renames = participation[KEEP_NAME_SEQUENCE], participation[NEW_NAME_SEQUENCE]
        naming = keeps[..., None] * np.eye(len(self.records))
        naming[..., 0] += renames
        fees = keeps * self.old_name_fee + renames * self.new_name_fee
        return participation[ENTER_SEQUENCE, ..., 0], naming, self.new_name_fee, fees

    def _vacancies(self, participation: Floats, evaluation: Evaluation) -> Floats:
        return np.asarray(
            participation[STAY_OUT_SEQUENCE, ..., 0] + (evaluation.returns * participation[LEAVE_SEQUENCE]).sum(axis=-1)
        )

    def participation_values(self, values: Floats) -> Floats:
        """By sequence, from the `values` of an evaluation."""
        found = np.zeros((PARTICIPATION.stop, *values.shape))
        found[KEEP_NAME_SEQUENCE] = values - self.old_name_fee
        found[[ENTER_SEQUENCE, NEW_NAME_SEQUENCE]] = values[..., :1] - self.new_name_fee
        return found

    def _value_participation(self, values: Floats, evaluation: Evaluation) -> None:
        values[PARTICIPATION] = self.spread(self.participation_values(evaluation.values)[PARTICIPATION])


class Buyer(Trader):
    side, partners = "buyer", 1

    def __init__(self, world: World, meeting: Meeting) -> None:
        super().__init__(world, meeting, world.market.params.deadbeats)
        self._outcomes = self.outcomes([*self.channels, *[{"unreported": 1}] * (self.params.stoning > 0)])
        records = whole_records(self.params.seller_memory)
        self.stones = self.params.stoning * np.array([[negatives > 0] for _, negatives in records])

    def expected_amounts(self, others: Floats) -> Floats:
        by_trouble = self._outcomes @ others.sum(axis=1).reshape(len(others), -1)
        found = self.troubles @ by_trouble.reshape(-1, 2, by_trouble.shape[1])
        found = found.reshape(-1, len(self.mask_logits), *others.shape[1:])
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
