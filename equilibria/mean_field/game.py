"""The marketplace with very many traders, as a stationary mean-field game.

The *mean field* m is the share of each side's seats that each type fills at each record. No single trader moves it.
Under a profile p, a round takes m to T(p, m), and m is *stationary* if m = T(p, m). Against a stationary m each trader
faces a finite Markov decision process, so that

    gain = max over her strategies q of V(q, p, m) - V(p, p, m),

where V is a newcomer's expected payoff over her stay. p is an equilibrium if both sides' gains are 0.

A *profile* is one array of action probabilities: [sequence, type, seller's record, buyer's record], sellers first.
`envs/market/meeting.py` defines sequences.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.market.constants import PHASES, PRICE
from feedback_games.envs.market.engine import World
from feedback_games.envs.market.meeting import SIDES, Meeting
from feedback_games.equilibria.gap_scale import GREEDY_ROUNDS, RUINOUS, GapScale, logit_losses
from feedback_games.equilibria.mean_field.decision_process import Buyer, Population, Seller, back_up, over_actions
from feedback_games.equilibria.mean_field.statistics import Statistics

SETTLED = 1e-11  # a change in a share, or a gain, that counts as none
MAX_UPDATES = 2000  # of the mean field, in search of a stationary one
UNDAMPED_UPDATES = 30  # most profiles settle by then, and averaging stops the others from oscillating
SHUNNED = -70.0  # the logit of a ruinous move in reference play, which leaves a trace for beliefs
RARE = 1e-3  # visits in a stay. Beliefs at much rarer records are lost in rounding.


class Response(NamedTuple):
    gain: float
    strategy: Floats
    values: Floats


class MeanField:
    def __init__(self, world: World, meeting: Meeting) -> None:
        self.world, self.meeting = world, meeting
        self.seller, self.buyer = Seller(world, meeting), Buyer(world, meeting)
        self.statistics = Statistics(world, self.seller)
        split = len(self.seller.mask_logits)
        self.parts = {"seller": slice(split), "buyer": slice(split, None)}
        self.mask_logits = np.concatenate([self.seller.mask_logits, self.buyer.mask_logits])
        self.shape = (*self.mask_logits.shape[:2], len(self.seller.records), len(self.buyer.records))
        self.bounds = np.concatenate([[0], self.seller.tree.bounds, split + self.buyer.tree.bounds], dtype=np.int32)
        self.uniform = self.softmax(np.zeros(self.shape))

    def softmax(self, logits: Floats) -> Floats:
        weights = logits + self.mask_logits
        weights -= over_actions(self.bounds, weights, np.maximum)
        return self.normalised(np.exp(weights, out=weights))

    def normalised(self, weights: Floats) -> Floats:
        return weights / self.sums(weights)

    def sums(self, amounts: Floats) -> Floats:
        return over_actions(self.bounds, amounts, np.add)

    def profile(self, strategies: Mapping[str, Floats]) -> Floats:
        """From each side's probabilities by [row, action]."""
        profile = np.ones(self.shape)
        for side in SIDES:
            for sequence, rows, action in self.places(side):
                profile[self.parts[side]][sequence] = strategies[side][rows, action]
        return profile

    def table(self, side: str, amounts: Floats, summed: bool = False) -> Floats:
        """One side's part of a profile by [row, action]. With `summed`, the cells that share a row add up."""
        situations = self.world.situations(side)
        table = np.zeros(situations.masks.shape) if summed else situations.uniform.copy()
        for sequence, rows, action in self.places(side):
            if summed:
                np.add.at(table[:, action], rows, amounts[sequence])
            else:
                table[rows, action] = amounts[sequence]
        return table

    def places(self, side: str) -> Iterator[tuple[int, np.ndarray, int]]:
        """Each sequence, with its information set for each [type, seller's record, buyer's record], and its action."""
        cells = dict(zip(("type", "seller_record", "buyer_record"), np.indices(self.shape[1:]), strict=True))
        for decision in self.meeting.sides[side].decisions:
            rows = np.asarray(self.world.rows.sides[side].row(PHASES.index(decision.phase), cells | decision.digits))
            for sequence, action in enumerate(decision.actions, decision.first):
                yield sequence, rows, action

    def update(self, profile: Floats, buyers: Floats) -> tuple[Population, Population]:
        """The sellers that this distribution of buyers leads to, and then the buyers that those lead to."""
        selling, buying = (profile[self.parts[side]] for side in SIDES)
        met = self.buyer.weighted(self.buyer.plan(buying), buyers)
        seller = Population(self.seller, selling, self.seller.expected_amounts(met))
        return seller, Population(self.buyer, buying, self.buyer.expected_amounts(seller.weighted))

    def stationary(self, profile: Floats, buyers: Floats | None = None) -> tuple[Population, Population]:
        """Both sides in the stationary distribution, found by updating them in turn. By default records begin blank."""
        blank = np.outer(self.buyer.prior, np.arange(len(self.buyer.records)) == 0)
        for update in range(MAX_UPDATES):
            seller, buyer = self.update(profile, blank if buyers is None else buyers)
            if buyers is not None and np.abs(buyer.distribution - buyers).max() < SETTLED:
                return seller, buyer
            found = buyer.distribution
            buyers = found if buyers is None or update < UNDAMPED_UPDATES else (buyers + found) / 2
        raise InputError(
            "Under these strategies the shares of records never settle, so there is no check. Use --simulated."
        )

    def respond(self, population: Population) -> Response:
        """The best response, by policy iteration."""
        trader, strategy, last = population.trader, population.strategy.copy(), population
        while True:
            values = last.immediate_values() + trader.mask_logits
            back_up(trader.tree, strategy, values, True)
            best = Population(trader, strategy, population.expected)
            change = max(np.abs(best.values - last.values).max(), np.abs(best.onward - last.onward).max())
            if change <= SETTLED * (1 + np.abs(best.values).max()):
                return Response(max(best.payoff - population.payoff, 0.0), strategy, values)
            last = best

    def losses(self, population: Population, response: Response) -> Floats:
        """What each action costs against the best one, times how often it is taken. They add up to the gain."""
        shortfalls = over_actions(population.trader.tree.bounds, response.values, np.maximum) - response.values
        shortfalls = np.where(population.trader.mask_logits < 0, 0, shortfalls)
        return shortfalls * population.visits() / (population.chances() + 1e-300)

    def action_values(self, populations: tuple[Population, Population]) -> Floats:
        """Under the profile's own later play, given that the decision comes up."""
        values = [p.trader.backed_up(p.strategy, p.immediate_values()) / (p.chances() + 1e-300) for p in populations]
        return np.concatenate(values)

    def from_logit(self, profile: Floats, noise: float, least_visits: float = RARE) -> tuple[float, dict[str, float]]:
        """How far a profile is from the logit response to it: the residual, and each side's loss.

        The residual is the most that a probability differs, where a newcomer has that many visits. A loss counts the
        worth of the noise.
        """
        populations = self.stationary(profile)
        response, visits = self.softmax(self.action_values(populations) / noise), self.sums(self.flows(populations))
        losses = logit_losses(profile, response, noise) * visits  # a decision's visits are spread over its cells
        residual = float(np.abs(profile - response)[visits >= least_visits].max())
        return residual, {f"{side}_0": float(losses[part].sum()) for side, part in self.parts.items()}

    def relative_gap(self, nash_conv: float) -> float | None:
        if self.uniform_nash_conv > SETTLED:
            return nash_conv / self.uniform_nash_conv
        return 0.0 if nash_conv <= SETTLED else None

    def gains(self, populations: tuple[Population, Population]) -> dict[str, float]:
        return {f"{population.trader.side}_0": self.respond(population).gain for population in populations}

    def nash_conv(self, profile: Floats) -> float:
        return sum(self.gains(self.stationary(profile)).values())

    @cached_property
    def uniform_nash_conv(self) -> float:
        return self.nash_conv(self.uniform)

    @cached_property
    def reference_logits(self) -> Floats:
        """Of uniform play without ruinous moves: see `gap_scale.py`. Here the size of the payoffs is the price."""
        logits = np.zeros(self.shape)
        for _ in range(GREEDY_ROUNDS):  # at first a move that may lead to a ruinous one looks ruinous too
            values = self.action_values(self.stationary(self.softmax(logits))) + self.mask_logits
            regrets = over_actions(self.bounds, values, np.maximum) - values
            logits = SHUNNED * ((regrets > RUINOUS * PRICE) & (self.mask_logits == 0))
            if not logits.any():
                break
        return logits

    @cached_property
    def scale(self) -> GapScale:
        gains = self.gains(self.stationary(self.softmax(self.reference_logits)))
        return GapScale(gains if sum(gains.values()) > SETTLED else dict.fromkeys(gains, PRICE), SETTLED)

    def distance(self, one: Floats, other: Floats) -> float:
        """The share of decisions that two profiles make differently, in the situations that either leads to."""
        visits = self.sums(self.flows(self.stationary(one)) + self.flows(self.stationary(other)))
        return float((visits * np.abs(one - other)).sum() / 2 / (visits * self.uniform).sum())

    def flows(self, populations: tuple[Population, Population]) -> Floats:
        """How often a newcomer goes on to take each action."""
        flows = np.concatenate([population.visits() for population in populations])
        flows[[0, self.parts["buyer"].start]] = 0
        return flows
