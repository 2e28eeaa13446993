"""A rating game whose motives can be changed in microseconds, without walking its rules again.

This is the structural model of the fit: motives give a logit quantal response equilibrium at a fixed noise, and that
gives the chance of each outcome. The tables are built once, at some amounts m0, since for any other amounts m

    rewards(m) = rewards(m0) + sum over k of (m[k] - m0[k]) * terms[k]

and the shares of the traders' types change only the probabilities of chance's first move.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.core.checks import amounts
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import BUYER, SELLER, Behaviour
from feedback_games.envs.rating.motives import MotiveParameters, satisfaction_chances, trait_shares
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.statistics import Outcome
from feedback_games.equilibria.estimation.cells import NOBODY, Cell, Label, cells_of
from feedback_games.equilibria.estimation.priors import AMOUNTS, Prior
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.solvers import passes
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import Logit, at_noise, nudged, settle

TRACING_PASSES = 20_000  # the budget of a solve from uniform play, so that hard motives can't hold up a fit
SETTLING_STEPS = 10  # of Newton's method; a start that needs more counts as too far away
FOLLOWING_TOLERANCE = 1e-5  # in any probability; looser than a fit's, since no derivative is taken of the result
HALF_WAY_TOLERANCE = 1e-2  # looser still for the point half way, which is only a start


class Play(NamedTuple):
    """A logit equilibrium under some motives."""

    game: FlatGame
    point: Floats
    motives: Mapping[str, float]


class Model:
    """Payoffs are linear in the motives' amounts, and their shares only reweigh the first deal. `check` tests that."""

    def __init__(self, make: Callable[..., RatingGame], prior: Prior, noise: float) -> None:
        self.make, self.noise = make, noise
        self._amounts = [name for name in prior.free if name in AMOUNTS]
        # Unrelated amounts, so that moves share an effect only if they agree in every term.
        generic = prior.motives(np.random.default_rng(0).uniform(-0.5, 0.5, len(prior.free)))
        self.rules = rules = make(**generic)
        self.tables = build_tables(rules)
        self._game = game = FlatGame(Analysis(self.tables))
        self._logit = Logit(0 * game.uniform, np.ones(len(game.row)), game.uniform, 0.0)
        self._generic = np.array([generic[name] for name in self._amounts])
        terms = [self._rewards(generic | {name: generic[name] + 1}) - game.arrays.rewards for name in self._amounts]
        self._terms = np.reshape(terms, (len(terms), game.arrays.rewards.size))
        deals = [trade for trade, chance in rules.chances(None).items() if chance > 0]
        self._traits = np.array([[traits[:3] for traits in trade.traits] for trade in deals], int)
        self._first_deal = self._deal(rules.params)
        self.check(prior.motives(np.linspace(-1, 1.3, len(prior.free))))

    def check(self, motives: Mapping[str, float]) -> None:
        arrays, deal = self._with(motives).arrays, [p for p in self.make(**motives).chances(None).values() if p > 0]
        if not (np.allclose(arrays.rewards, self._rewards(motives)) and np.allclose(arrays.chances[: len(deal)], deal)):
            raise InputError(
                f"{self.rules.name} can't be fitted, because its payoffs aren't linear in the motives, or it deals the "
                "traits otherwise. Hold the motives that it changes fixed, with --set."
            )

    def solve(self, motives: Mapping[str, float], near: Play | None = None, tolerance: float = 1e-9) -> Play | None:
        """The equilibrium that one `near` it turns into, or without that the first on the path from uniform play."""
        game = self._with(motives)
        if near is None:
            game.budget, game.stakes = Budget(passes=TRACING_PASSES), FlatGame.stakes.func(game)  # type: ignore[attr-defined]
        start = near.point if near else np.append(game.values(at_noise(game, self.noise))[0], 1) / self.noise
        point = settle(game, self._logit, start, tolerance, SETTLING_STEPS)
        return None if point is None else Play(game, point, motives)

    def follow(self, motives: Mapping[str, float], near: Play | None) -> Play | None:
        """The same from further away: by way of the motives half way if need be, and afresh if that fails."""
        if near and (found := self.solve(motives, near, FOLLOWING_TOLERANCE)):
            return found
        half = near and self.solve({k: (x + near.motives[k]) / 2 for k, x in motives.items()}, near, HALF_WAY_TOLERANCE)
        return (half and self.solve(motives, half, FOLLOWING_TOLERANCE)) or self.solve(motives)

    def nudged(self, play: Play, motives: Mapping[str, float]) -> Play:
        game = self._with(motives)
        return Play(game, nudged(game, self._logit, play.point), motives)

    def occurrences(self, play: Play) -> Floats:
        arrays, tables = play.game.arrays, self.tables
        odds = play.game.odds(play.game.softmax(play.point[:-1]))
        flows = passes.reach(arrays, odds, arrays.lasting[0]).take(tables.source) * odds.take(arrays.source)
        return np.bincount(tables.effect, flows, len(tables.rewards)).astype(float)

    def behaviour(self, play: Play) -> Behaviour:
        return self.rules.behaviour(dict(zip(self._events[0], self._events[1] @ self.occurrences(play), strict=True)))

    def labelled(self, label: Callable[[Cell], Label]) -> tuple[list[Label], Any]:
        """The labels that can occur, and a sparse [label, effect] of each effect's share in them."""
        last, shares = self.rules.params.periods - 1, list[tuple[Label, int, float]]()
        for effect, events in enumerate(self.tables.events):
            for outcome in (event for event, _ in events if isinstance(event, Outcome)):
                shares += [(label(cell), effect, part) for cell, part in cells_of(outcome, last)] or [
                    (NOBODY, effect, 1)
                ]
        return self._sparse(shares)

    @cached_property
    def _events(self) -> tuple[list[Any], Any]:
        return self._sparse([(e, effect, n) for effect, events in enumerate(self.tables.events) for e, n in events])

    def _sparse(self, entries: Sequence[tuple[Any, int, float]]) -> tuple[list[Any], Any]:
        keys, effects, amounts = zip(*entries, strict=True)
        lines = {key: line for line, key in enumerate(dict.fromkeys(keys))}
        shape = (len(lines), len(self.tables.rewards))
        return list(lines), csr_array((amounts, ([lines[key] for key in keys], effects)), shape, float)

    def _with(self, motives: Mapping[str, float]) -> FlatGame:
        game, arrays = copy(self._game), self._game.arrays
        change = np.array([motives[name] for name in self._amounts]) - self._generic
        chances = arrays.chances.copy()
        chances[: len(self._traits)] *= self._deal(self.rules.params.model_copy(update=motives)) / self._first_deal
        rewards = arrays.rewards + (change @ self._terms).reshape(arrays.rewards.shape)
        game.arrays = arrays._replace(rewards=rewards, chances=chances)
        return game

    def _rewards(self, motives: Mapping[str, float]) -> Floats:
        """[agent, effect]. Effects that pay an agent alike under the unrelated amounts do so under any."""
        rules, found = self.make(**motives), []
        for agent, generic in zip(rules.agents, self.tables.rewards[1:].T, strict=True):
            _, firsts, kind = np.unique(generic, return_index=True, return_inverse=True)
            paid = [dict(amounts(rules, rules.step(*self.tables.examples[n]))[0]).get(agent, 0.0) for n in firsts]
            found.append(np.append(0.0, np.array(paid)[kind]))
        return np.array(found)

    def _deal(self, params: MotiveParameters) -> Floats:
        """The chance of each opening's traits."""
        joint, traits = satisfaction_chances(params), self._traits
        satisfied = np.array([[joint[buyer, seller] for seller in (False, True)] for buyer in (False, True)])
        shares = np.array([trait_shares(params, side) for side in (BUYER, SELLER)])
        others = np.where(traits[:, :, 1:], shares, 1 - shares).prod(axis=(1, 2))
        return np.asarray(satisfied[traits[:, 0, 0], traits[:, 1, 0]] * others)
