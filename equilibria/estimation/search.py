"""Fit the rating game's motives so that its equilibrium gives an observed three-by-three table of ratings.

The search alternates two steps. Payoffs are varied at random, and the game is solved roughly. With that
play held fixed, the table is a polynomial in the shares of the traits, which least squares then fits.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.rules import BUYER, SELLER
from feedback_games.envs.rating.motives import EXPERIENCES, satisfaction_chances, trait_shares
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.graph import move_chances
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import anneal, logit_response, played

PAYOFFS = (
    *("buyer_gain", "seller_gain", "buyer_loss", "seller_loss"),
    *("cost", "busy_cost", "delay", "voice", "lie", "reciprocity"),
)
SHARES = (
    *("buyer_satisfied", "seller_satisfied", "botched"),
    *("buyer_reciprocators", "seller_reciprocators", "buyer_busy", "seller_busy"),
)
CELL_POINTS, CELL_FACTOR = 0.02, 2.0  # the aim: each cell within 2 percentage points, and within a factor of 2
PAYOFF_RANGE = 10.0  # payoffs stay within this factor of their defaults
MAX_LOGIT = 8.0
ROUGH_PASSES = 120


class Candidate(NamedTuple):
    misfit: float
    payoffs: Floats  # logarithms, relative to the defaults
    shares: Floats  # logits; `botched` is a share of the most that it can be


def cell_errors(predicted: Floats, counts: Floats) -> Floats:
    """Each cell's error in points and as a ratio, in units of the aim. Half a trade stands in for none."""
    observed, half = counts / counts.sum(), 0.5 / counts.sum()
    ratios = np.log((predicted + half) / (observed + half))
    return np.concatenate([(predicted - observed) / CELL_POINTS, ratios / np.log(CELL_FACTOR)])


def misfit(predicted: Floats, counts: Floats) -> float:
    """The worst error, so that 1 or less meets the aim."""
    return float(np.abs(cell_errors(predicted, counts)).max())


def effect_cells(tables: Tables) -> Floats:
    """[effect, cell]: the buyer's rating by the seller's, each problematic, positive or none."""
    place, cells = {-1: 0, 1: 1, 0: 2}, np.zeros((len(tables.events), 9))
    for effect, events in enumerate(tables.events):
        for outcome, _ in events:
            cells[effect, 3 * place[outcome.buyer_sign] + place[outcome.seller_sign]] = 1
    return cells


def _nudged(point: Floats, rng: np.random.Generator) -> Floats:
    return np.asarray(point + rng.normal(0, 0.6, len(point)) * (rng.random(len(point)) < 0.35))


class Search:
    """`pinned` parameters of the classic game keep their values."""

    def __init__(self, counts: Floats, pinned: Mapping[str, Any]) -> None:
        self.counts, self.base = counts, RatingGame(**pinned).params
        fixed = set(pinned) | {
            f"{role}_{name}" for name in pinned for role in ("buyer", "seller") if name in ("busy", "reciprocators")
        }
        self.free_payoffs = np.array([name not in fixed for name in PAYOFFS])
        self.free_shares = [name for name in SHARES if name not in fixed]
        self._lay_out()

    def parameters(self, candidate: Candidate) -> dict[str, float]:
        amounts = np.array([getattr(self.base, name) for name in PAYOFFS]) * np.exp(candidate.payoffs)
        free = {name: float(a) for name, a, is_free in zip(PAYOFFS, amounts, self.free_payoffs, strict=True) if is_free}
        return free | self._shares(candidate.shares)

    def climb(self, steps: int, rng: np.random.Generator, nearby: bool, progress: Callable[[], object]) -> Candidate:
        """Try random motives, far and wide or `nearby` the defaults, for a third of the steps. Then vary the best."""
        limit = np.log(PAYOFF_RANGE)
        best = Candidate(np.inf, np.zeros(len(PAYOFFS)), np.zeros(len(self.free_shares)))
        for step in range(steps):
            if step <= steps // 3:
                payoffs = rng.normal(0, 0.3 if nearby else 0.9, len(PAYOFFS))
                shares = rng.normal(self._defaults, 0.5) if nearby else rng.normal(self._start, 1)
            else:
                # Least squares sticks where the equilibrium jumps, so the shares get a push now and then.
                payoffs, shares = _nudged(best.payoffs, rng), best.shares if step % 2 else _nudged(best.shares, rng)
            found = self._settle(np.clip(payoffs, -limit, limit) * self.free_payoffs, shares)
            best = found if found.misfit < best.misfit else best
            progress()
        return best

    def _lay_out(self) -> None:
        """Tables with every trait possible, and each payoff term's part in each effect."""
        open_shares = dict.fromkeys(SHARES, 0.5) | {"botched": 0.0}
        # Unrelated amounts, so that moves share an effect only if they agree in every term.
        generic = dict(zip(PAYOFFS, np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29]).tolist(), strict=True))

        def tables(amounts: Mapping[str, float]) -> Tables:
            return build_tables(
                RatingGame(**self.base.model_dump() | open_shares | dict.fromkeys(PAYOFFS, 0.0) | dict(amounts))
            )

        self.tables = tables(generic)
        examples = np.unique(self.tables.effect, return_index=True)[1]
        variants = [tables({}), *(tables({name: 1.0}) for name in PAYOFFS)]
        self._constant, *terms = (variant.rewards[variant.effect[examples]] for variant in variants)
        self._terms = np.array(terms) - self._constant
        self._cells = effect_cells(self.tables)[self.tables.effect].T.copy()
        deals = [trade for trade, chance in self.tables.rules.chances(None).items() if chance > 0]
        self._traits = np.array([[traits[:3] for traits in trade.traits] for trade in deals], bool)
        records = RatingGame(**self.base.model_dump()).protocol.records()
        self._rest = np.array(
            [
                records[t.window.record]
                / (1 if t.traits[0].experience is None else len(EXPERIENCES[t.traits[0].satisfied]))
                for t in deals
            ]
        )
        defaults = {"buyer_satisfied": 1.4, "seller_satisfied": 1.7, "botched": -5.0}  # as logits
        self._defaults = np.array([defaults.get(name, -0.4) for name in self.free_shares])
        self._start = np.array([2.5 if name.endswith("satisfied") else -0.5 for name in self.free_shares])

    def _shares(self, logits: Floats) -> dict[str, float]:
        shares = dict(zip(self.free_shares, expit(logits).tolist(), strict=True))
        satisfied = ("buyer_satisfied", "seller_satisfied")
        if "botched" in shares:
            shares["botched"] *= 1 - max(shares.get(name, getattr(self.base, name)) for name in satisfied)
        else:
            shares |= {name: shares[name] * (1 - self.base.botched) for name in satisfied if name in shares}
        return shares

    def _deal(self, logits: Floats) -> Floats:
        """The chance of each opening state. It is `RatingGame.chances`, on arrays."""
        params = self.base.model_copy(update=self._shares(logits))
        joint = satisfaction_chances(params)
        satisfied = self._traits[:, :, 0].astype(int)
        chances = np.array([[joint[buyer, seller] for seller in (False, True)] for buyer in (False, True)])
        shares = np.array([trait_shares(params, side) for side in (BUYER, SELLER)])
        others = np.where(self._traits[:, :, 1:], shares, 1 - shares).prod(axis=(1, 2))
        return np.asarray(chances[satisfied[:, 0], satisfied[:, 1]] * others * self._rest)

    def _settle(self, payoffs: Floats, shares: Floats) -> Candidate:
        """Solve, fit the shares, and repeat while that looks promising. The misfit is that of solved play."""
        amounts = np.array([getattr(self.base, name) for name in PAYOFFS]) * np.exp(payoffs)
        tables = replace(self.tables, rewards=self._constant + np.tensordot(amounts, self._terms, 1))
        best = Candidate(np.inf, payoffs, shares)
        for _ in range(3):
            by_deal = self._cells_by_deal(tables, self._deal(shares))
            reached = misfit(self._deal(shares) @ by_deal, self.counts)
            if reached > best.misfit - 0.02:
                break
            best = Candidate(reached, payoffs, shares)
            if not self.free_shares:
                break
            start = np.clip(shares, -MAX_LOGIT + 0.01, MAX_LOGIT - 0.01)
            shares = least_squares(self._errors, start, bounds=(-MAX_LOGIT, MAX_LOGIT), max_nfev=12, args=(by_deal,)).x
            if misfit(self._deal(shares) @ by_deal, self.counts) > reached - 0.02:
                break
        return best

    def _errors(self, shares: Floats, by_deal: Floats) -> Floats:
        return cell_errors(self._deal(shares) @ by_deal, self.counts)

    def _cells_by_deal(self, tables: Tables, deal: Floats) -> Floats:
        tables = replace(tables, chance=np.concatenate([deal, tables.chance[len(deal) :]]))
        analysis = Analysis(tables)
        chances = move_chances(tables.first, tables.row, tables.action, tables.chance, _rough(analysis))
        ones, openings = np.ones(len(chances)), tables.target[: len(deal)]
        return np.column_stack([analysis.graph.values(chances, ones, cell)[openings] for cell in self._cells])


def _rough(analysis: Analysis) -> Floats:
    game = FlatGame(analysis)
    logit = logit_response(game)
    *_, point = anneal(game, logit, ROUGH_PASSES, coldest=1e3)
    flat = played(game.arrays, logit, point)
    return game.profile(game.normalised(flat * (flat >= 1e-3)))
