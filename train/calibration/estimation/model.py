"""A rating game whose motives can be changed in microseconds, without walking its rules again.

This is the structural model of the fit: motives give a logit quantal response equilibrium at a fixed noise, and that
gives the chance of each outcome. The rules are walked once, at some amounts m0, since for any other amounts m

    payoffs(m) = payoffs(m0) + sum over k of (m[k] - m0[k]) * terms[k]

The shares of the traders' types change only the chances of the deal, and their habits only the chance of attending.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from math import prod
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.enumeration import build_tables, without_collecting
from feedback_games.envs.core.checks import amounts
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Fields, Strategy
from feedback_games.envs.core.rules import BUYER, SELLER, Behaviour
from feedback_games.envs.rating.motives import IGNORED, NOTICED, Traits, attention, satisfaction_chances, trait_shares
from feedback_games.envs.rating.protocol import USUAL_PERIODS
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.statistics import Outcome
from feedback_games.equilibria.exact import Analysis, Check
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import START_TREMBLE, logit_residual
from feedback_games.train.calibration.estimation.cells import NOBODY, Cell, Label, cells_of
from feedback_games.train.calibration.estimation.priors import AMOUNTS, Prior
from feedback_games.train.calibration.estimation.responses import Amounts, equilibrium
from feedback_games.train.calibration.estimation.sequence_form import SequenceForm

Motives = Mapping[str, Any]
SOLVED = 1e-10  # the error in any probability
AGREEMENT = 1e-6  # between this model and the real rules, in any probability
FULL_ATTENTION = {"buyer_attention": 1.0, "seller_attention": 1.0}
SIDES = (BUYER, SELLER)
NO_START = np.zeros(0)


class Play(NamedTuple):
    """A logit equilibrium under some motives."""

    logits: Floats
    chances: Floats
    outcomes: Floats
    payoffs: Floats  # in units of the noise
    motives: Motives


class Model:
    """Payoffs are linear in the motives' amounts, and their shares only reweigh the deal. `check` tests that."""

    def __init__(self, make: Callable[..., RatingGame], prior: Prior, noise: float) -> None:
        self.make, self.noise = make, noise
        self._amounts = [name for name in prior.free if name in AMOUNTS]
        generic = prior.motives(np.random.default_rng(0).uniform(0.2, 0.8, len(prior.free)))
        self._params = vars(make(**generic).params)
        generic |= FULL_ATTENTION
        self.rules = make(**generic)
        with without_collecting():
            self._game = game = SequenceForm(self.rules)
        self._generic, self._paid = np.array([generic[name] for name in self._amounts]), self._payoffs(generic)
        terms = [self._payoffs(generic | {name: generic[name] + 1}) - self._paid for name in self._amounts]
        self._terms = np.reshape(terms, (len(terms), len(self._paid)))
        self._kinds = np.transpose([_kinds_of(*deal) for deal in game.deals])
        self._first_deal = self._deal(self.rules.params)
        by_row = [row.occasion for rows in game.rows for row in rows]
        self._occasions = list(dict.fromkeys(by_row))
        self._occasion = np.array([self._occasions.index(now) for now in by_row])
        if type(self.rules) is not RatingGame and (
            play := self.solve(prior.motives(np.linspace(-1, 1, len(prior.free))))
        ):
            self.check(play)

    def solve(self, motives: Motives, near: Play | None = None, tolerance: float = SOLVED) -> Play | None:
        """The equilibrium that one `near` it turns into, or without that the first on the path from uniform play."""
        return self._solved(motives, near.logits if near else NO_START, tolerance, patient=not near)

    def descend(self, motives: Motives, logits: Floats) -> Play | None:
        """An equilibrium from a start that may be far from any."""
        return self._solved(motives, logits, SOLVED, patient=True)

    def at_noise(self, motives: Motives, noise: float) -> Play | None:
        """As `solve`, at another noise than the model's."""
        other = copy(self)
        other.noise = noise
        return other.solve(motives)

    def logits_of(self, buyers: Strategy | None, sellers: Strategy | None) -> Floats:
        """A start for `descend`. None stands for uniform play."""
        chances = []
        for strategy, rows in zip((buyers, sellers), self._game.rows, strict=True):
            for row in rows:
                choice = strategy(Fields(row.view, legal=row.actions)) if strategy else {}
                chances += [choice.get(action, 0) + START_TREMBLE for action in row.actions]
        return np.log(chances)

    def _solved(self, motives: Motives, start: Floats, tolerance: float, patient: bool) -> Play | None:
        params: Any = SimpleNamespace(**{**self._params, **motives})
        change = np.array([motives[name] for name in self._amounts]) - self._generic
        attending = np.array([attention(params, now) if now else 1.0 for now in self._occasions])
        payoffs = (self._paid + change @ self._terms) / self.noise
        given = Amounts(self._deal(params) / self._first_deal, payoffs, attending[self._occasion])
        found, logits, chances, outcomes, paid = equilibrium(self._game.form, given, start, tolerance, patient)
        return Play(logits, chances, outcomes, paid, motives) if found else None

    def check(self, play: Play) -> Check:
        """The real rules and the exact check have the last word."""
        tables = build_tables(self.make(**{**play.motives, "periods": self.rules.params.periods}))
        analysis, profile, layout = Analysis(tables), tables.profile(), self.rules.layout
        chances = iter(np.split(play.chances, self._game.form.starts[1:-1]))
        for role, rows in zip(self.rules.roles, self._game.rows, strict=True):
            places = {seen.tobytes(): place for place, seen in enumerate(tables.situations[role].observations)}
            for row, own in zip(rows, chances, strict=False):
                if (place := places.get(layout.encode(row.view).tobytes())) is not None:
                    profile[tables.rows[role].start + place, [*map(self.rules.actions.index, row.actions)]] = own
        game, check = FlatGame(analysis), analysis.check(profile)
        flat, ours = profile[game.masks], self.behaviour(play)
        alike = all(abs((value or 0) - (ours[name] or 0)) < AGREEMENT for name, value in check.behaviour.items())
        if not (alike and logit_residual(game, flat, self.noise, game.row_sums(game.flows(flat)) > 0) < AGREEMENT):
            raise InputError(
                f"{self.rules.name} can't be fitted, because its payoffs aren't linear in the motives, or it deals the "
                "traits or treats attention otherwise. Hold the motives that it changes fixed, with --set."
            )
        return check

    def events(self, play: Play) -> dict[Any, float]:
        return dict(zip(self._events[0], self._events[1] @ play.outcomes, strict=True))

    def behaviour(self, play: Play) -> Behaviour:
        return self.rules.behaviour(self.events(play))

    def payoffs(self, play: Play) -> dict[str, float]:
        return dict(zip(self.rules.agents, (self.noise * play.payoffs).tolist(), strict=True))

    def cells(self, play: Play) -> dict[Any, float]:
        """The chance of each cell of a log without timing, and of `NOBODY`."""
        return dict(zip(self._cells[0], (self._cells[1] @ play.outcomes).tolist(), strict=True))

    @cached_property
    def _cells(self) -> tuple[list[Any], Any]:
        return self.labelled(lambda cell: cell)

    def labelled(self, label: Callable[[Cell], Label | None], bins: int = 1) -> tuple[list[Any], Any]:
        """The labels that can occur, and a sparse [label, outcome] of each outcome's share in them."""
        shares = list[tuple[Label | None, int, float]]()
        for place, events in enumerate(self._game.outcomes):
            for outcome in (event for event, _ in events if isinstance(event, Outcome)):
                cells = cells_of(outcome, self.rules.params.periods, bins)
                shares += [(label(cell), place, part) for cell, part in cells] or [(NOBODY, place, 1)]
        return self._sparse(shares)

    @cached_property
    def _events(self) -> tuple[list[Any], Any]:
        return self._sparse([(e, place, n) for place, events in enumerate(self._game.outcomes) for e, n in events])

    def _sparse(self, entries: Sequence[tuple[Any, int, float]]) -> tuple[list[Any], Any]:
        keys, places, parts = zip(*entries, strict=True)
        lines = {key: line for line, key in enumerate(dict.fromkeys(keys))}
        shape = (len(lines), len(self._game.outcomes))
        return list(lines), csr_array((parts, ([lines[key] for key in keys], places)), shape, float)

    def _payoffs(self, motives: Motives) -> Floats:
        rules = self.make(**motives)

        def paid(side: int, state: Any, move: Any) -> float:
            return float(dict(amounts(rules, rules.step(state, move))[0]).get(rules.agents[side], 0.0))

        return np.array([sum(paid(side, *move) for move in moves) for side, moves in self._game.payoffs])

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


class Models:
    """One set of rules, with the number of periods that some motives bring, unless the rules state their own."""

    def __init__(self, make: Callable[..., RatingGame], prior: Prior, noise: float) -> None:
        self._make, self._prior, self._noise = make, prior, noise
        self._own = stated_periods(make)
        self._built: dict[int | None, Model] = {}

    def __getitem__(self, periods: int | None) -> Model:
        periods = self._own or periods
        if periods not in self._built:
            make = partial(self._make, periods=periods) if periods else self._make
            self._built[periods] = Model(make, self._prior, self._noise)
        return self._built[periods]

    def solve(self, motives: Motives, near: Play | None = None, tolerance: float = SOLVED) -> Play | None:
        return self[motives.get("periods")].solve(motives, near, tolerance)

    def of(self, play: Play) -> Model:
        return self[play.motives.get("periods")]


def stated_periods(make: Callable[..., RatingGame]) -> int | None:
    rules = make()
    stated = "periods" in {*getattr(make, "keywords", ()), *rules.default_parameters}
    return rules.params.periods if stated or rules.params.periods != USUAL_PERIODS else None
