"""A rating game whose motives can be changed in microseconds, without walking its rules again.

This is the structural model of the fit: motives give a logit quantal response equilibrium at a fixed noise, and that
gives the chance of each outcome. The rules are walked once, at some amounts m0, since for any other amounts m

    payoffs(m) = payoffs(m0) + sum over k of (m[k] - m0[k]) * terms[k]

The shares of the traders' types change only the chances of the deal, and their habits only the chance of attending.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from math import prod
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.enumeration import build_tables, without_collecting
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import BUYER, SELLER, Behaviour
from feedback_games.envs.rating.motives import IGNORED, NOTICED, Traits, attention, satisfaction_chances, trait_shares
from feedback_games.envs.rating.protocol import USUAL_PERIODS
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.statistics import Outcome
from feedback_games.equilibria.exact import Analysis, Check
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import logit_residual
from feedback_games.train.calibration.estimation.cells import Cell, cells_of
from feedback_games.train.calibration.estimation.priors import AMOUNTS, Prior
from feedback_games.train.calibration.estimation.responses import equilibrium
from feedback_games.train.calibration.estimation.sequence_form import SIDES, SequenceForm

Motives = dict[str, Any]
Periods = int | None  # None leaves the rules their own
Maker = Callable[..., RatingGame]  # makes a game from motives
SOLVED, SOLVED_NEARBY = 1e-10, 1e-8  # the error in any probability
AGREEMENT = 1e-6  # between this model and the real rules, in any probability
FULL_ATTENTION = {"buyer_attention": 1.0, "seller_attention": 1.0}
NO_START = np.zeros(0)


class Play(NamedTuple):
    """A logit equilibrium under some motives."""

    model: "Model"
    motives: Motives
    logits: Floats
    chances: Floats
    outcomes: Floats
    payoffs: dict[str, float]

    def behaviour(self) -> Behaviour:
        totals: dict[Any, float] = defaultdict(float)
        for chance, events in zip(self.outcomes.tolist(), self.model.game.outcomes, strict=True):
            for event, count in events:
                totals[event] += count * chance
        return self.model.rules.behaviour(totals)

    def cells(self) -> dict[Cell, float]:
        """The chance of each cell of a log without timing."""
        return {cell: float(shares @ self.outcomes) for cell, shares in self.model.cell_shares(1).items()}


class Model:
    """Payoffs are linear in the motives' amounts, and their shares only reweigh the deal. `check` tests that."""

    def __init__(self, make: Maker, prior: Prior, noise: float) -> None:
        self._make, self.noise = make, noise
        self._amounts = [name for name in prior.free if name in AMOUNTS]
        generic = prior.motives(np.random.default_rng(0).uniform(0.2, 0.8, len(prior.free)))
        self._params = vars(make(**generic).params)
        generic |= FULL_ATTENTION
        self.rules = make(**generic)
        with without_collecting():
            self.game = game = SequenceForm(self.rules)
        self._generic, self._paid = np.array([generic[name] for name in self._amounts]), game.payoffs(self.rules)
        terms = [game.payoffs(make(**generic | {name: generic[name] + 1})) - self._paid for name in self._amounts]
        self._terms = np.reshape(terms, (len(terms), len(self._paid)))
        self._kinds = np.transpose([_kinds_of(*deal) for deal in game.deals])
        self._first_deal = self._deal(self.rules.params)
        is_variant = type(self.rules) is not RatingGame
        if is_variant and (play := self.solve(prior.motives(np.linspace(-1, 1, len(prior.free))))):
            self.check(play)

    def solve(
        self, motives: Motives, start: Floats = NO_START, nearby: bool = False, noise: float | None = None
    ) -> Play | None:
        """The equilibrium that some logits lead to, or without a `start` the first on the path from uniform play.

        A `nearby` start is the equilibrium of almost the same motives, so it is quickly solved or given up.
        """
        game, noise = self.game, noise or self.noise
        params: Any = SimpleNamespace(**{**self._params, **motives})
        change = np.array([motives[name] for name in self._amounts]) - self._generic
        deals, amounts = self._deal(params) / self._first_deal, (self._paid + change @ self._terms) / noise
        attending = np.array([attention(params, now) if now else 1.0 for now in game.occasions])[game.occasion]
        tolerance = SOLVED_NEARBY if nearby else SOLVED
        found, logits, chances, outcomes, paid = equilibrium(
            game.form, deals, amounts, attending, start, tolerance, not nearby
        )
        payoffs = dict(zip(self.rules.agents, (noise * paid).tolist(), strict=True))
        return Play(self, motives, logits, chances, outcomes, payoffs) if found else None

    def check(self, play: Play) -> Check:
        """The real rules and the exact check have the last word."""
        tables = build_tables(self._make(**{**play.motives, "periods": self.rules.params.periods}))
        analysis, profile, layout = Analysis(tables), tables.profile(), self.rules.layout
        places = {
            (role, seen.tobytes()): place
            for role, situations in tables.situations.items()
            for place, seen in enumerate(situations.observations, start=tables.rows[role].start)
        }
        for row, own in zip(self.game.rows, np.split(play.chances, self.game.form.starts[1:-1]), strict=True):
            if (place := places.get((self.rules.roles[row.side], layout.encode(row.view).tobytes()))) is not None:
                profile[place, [*map(self.rules.actions.index, row.actions)]] = own
        game, check = FlatGame(analysis), analysis.check(profile)
        flat, ours = profile[game.masks], play.behaviour()
        alike = all(abs((value or 0) - (ours[name] or 0)) < AGREEMENT for name, value in check.behaviour.items())
        if not (alike and logit_residual(game, flat, self.noise, game.row_sums(game.flows(flat)) > 0) < AGREEMENT):
            raise InputError(
                f"{self.rules.name} can't be fitted, because its payoffs aren't linear in the motives, or it deals the "
                "traits or treats attention otherwise. Hold the motives that it changes fixed, with --set."
            )
        return check

    def cell_shares(self, bins: int) -> dict[Cell, Floats]:
        """The cells that can occur in a log whose time is cut into `bins`, each with its share of every outcome."""
        shares: dict[Cell, Floats] = defaultdict(lambda: np.zeros(len(self.game.outcomes)))
        for place, events in enumerate(self.game.outcomes):
            for outcome in (event for event, _ in events if isinstance(event, Outcome)):
                for cell, share in cells_of(outcome, self.rules.params.periods, bins):
                    shares[cell][place] += share
        return shares

    def _deal(self, params: Any) -> Floats:
        """The chance of each deal's traits, and of its being ignored or not."""
        joint, lenient = satisfaction_chances(params), params.lenient
        moods = [
            joint[buyer, seller] * share
            for buyer, share in ((False, 1 - lenient), (True, 1), (False, lenient))
            for seller in (False, True)
        ]
        types = [[p * q for p in (1 - r, r) for q in (1 - b, b)] for r, b in map(partial(trait_shares, params), SIDES)]
        factors = (moods, *types, [params.ignored, 1 - params.ignored, 1])
        return np.asarray(prod(np.array(own)[kinds] for own, kinds in zip(factors, self._kinds, strict=True)))


def _kinds_of(traits: Sequence[Traits], opening: str | None) -> list[int]:
    """A deal's place in each of the lists of factors in `Model._deal`."""
    mood = 2 * (traits[BUYER].satisfied + traits[BUYER].lenient) + traits[SELLER].satisfied
    return [mood, *(2 * own.reciprocator + own.busy for own in traits), (IGNORED, NOTICED, None).index(opening)]


def models_of(make: Maker, periods: Iterable[Periods], prior: Prior, noise: float) -> dict[Periods, Model]:
    """One set of rules with each number of periods that motives may bring, unless the rules state their own."""
    if own := stated_periods(make):
        return dict.fromkeys(periods, Model(partial(make, periods=own), prior, noise))
    return {n: Model(partial(make, periods=n) if n else make, prior, noise) for n in periods}


def stated_periods(make: Maker) -> int | None:
    rules = make()
    stated = "periods" in {*getattr(make, "keywords", ()), *rules.default_parameters}
    return rules.params.periods if stated or rules.params.periods != USUAL_PERIODS else None
