"""The likelihood of the data, and the posterior of the motives: its modes, and draws around them.

Each mode belongs to one *specification*: a number of periods, and the optional motives that are absent. A point z has
a standard normal prior, so a mode is a local minimum of

    cost(z) = deviance(z) + |z|^2 = -2 log(likelihood * prior) + a constant

which is a nonlinear least squares problem. A mode's weight is Laplace's approximation to the posterior mass around
it, in proportion to exp(-cost / 2) / sqrt(det(J^T J)), where J is the Jacobian of the residuals.

With more motives than cells the posterior lies along curved ridges, so draws come from refitting with the data and
the prior's centre perturbed. That is randomised maximum likelihood (Oliver, He and Reynolds, 1996).
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice, product, starmap
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, kl_div, logsumexp, softmax

from feedback_games.agents.progress import progress_bar
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.rating.family import MotiveFamily
from feedback_games.envs.rating.priors import PERIODS, Prior
from feedback_games.equilibria.solvers.sequence_form import LogitModel, Play
from feedback_games.train.calibration.estimation.cells import Cell, Counts, Label, cell_shares
from feedback_games.train.calibration.estimation.intervals import CELL_ERRORS
from feedback_games.train.calibration.games import Maker, stated_periods

LEVELS: tuple[Callable[[Cell], Hashable], ...] = (lambda cell: cell.by_role, lambda cell: cell[:3], lambda cell: cell)
DIFFERENCE = 1e-4  # the Jacobian's finite difference, in the prior's standard deviations
SAME_MODE = 0.5  # modes no further apart than this in any motive are one, in the prior's standard deviations
LEAST_WEIGHT = 0.005  # a mode with less of the posterior mass isn't reported
LEAST_ROUGH_WEIGHT = 5e-4  # nor refined with less than this; lower, since rough weights may still change
# Multiples of the model discrepancy, which a search lowers in turn. A large one smooths away local modes.
FROM_CENTRE, FROM_ELSEWHERE, TO_NONE = (30, 10, 3, 1), (3, 1), (0.3, 0.1, 0)
PASSING, ROUGH, FINE = 0.02, 1e-3, 1e-6  # the relative fall in cost that ends such a stage, a search, and a refinement
FLAT = 1e-9  # a gradient this small ends any
START_SPREAD = 0.7  # of the random starts, in the prior's standard deviations
DRAWS = 80  # shared among the modes by weight; about four lie beyond each end of an interval
DRAW_STEPS = 40  # the most evaluations for one draw; a draw that stops early stays too near its mode
DRAW_TOLERANCE = 0.02  # over the number of cells, the relative fall in cost that ends a draw
CARRIED = 3  # of the best modes are tried under each other strategic specification
MISFIT_CHANCE = 0.001
# A habit that the model lacks looks like strategy, since strategic modes bend more. So the Bayes factor between those
# and the others is raised to this power, as in a fractional posterior (Grünwald and van Ommen, 2017).
TEMPERING = 0.5
FAILED = 1e4  # the residual where no equilibrium is found, so large that least squares steps back
Periods = int | None  # None leaves the rules their own
Place = tuple[int, Label]  # a table's number, and a label in it
Motives = dict[str, Any]
T = TypeVar("T")


class Likelihood:
    """Of one set of data, whose `tables` each count the same trades in another way, and are taken to be independent.

    The counts are taken to be multinomial. Where a cell has n trades and the model expects e, its deviance residual is

        sign(n - e) * sqrt(2 * (n * log(n / e) - n + e))

    The squares add up to the deviance, so least squares on these residuals maximises the likelihood.

    A table's deviance is the sum of three *levels*: that of the two sides' signs, that of their order given the signs,
    and that of their timing given the order. Each level has its own model discrepancy: a relative error in every cell,
    beside sampling error. Without it a large log puts all the weight on whichever posterior mode bends to its quirks.
    """

    def __init__(self, models: Mapping[Periods, LogitModel], tables: Sequence[Counts]) -> None:
        self.models, finest = models, [*models.values()][-1]
        by_model = {model: _cells_by_label(model, tables) for model in models.values()}
        cells = dict(sorted(by_model[finest].items()))
        for number, table in enumerate(tables):
            for label in (label for label, trades in table.by_label.items() if trades and (number, label) not in cells):
                raise InputError(
                    f"The data have trades ({', '.join(label)}) that can't happen under {finest.rules.name}. "
                    "Name the rules that were in force, with --rules or --arm."
                )
        self.labels, self._table = [label for _, label in cells], np.array([number for number, _ in cells])
        self.counts = np.array([tables[number].by_label.get(label, 0.0) for number, label in cells])
        self.totals = np.bincount(self._table, self.counts)[self._table]
        self._shares = {  # [label, outcome]
            model: np.array([sum(own[place].values(), np.zeros(len(model.game.outcomes))) for place in cells])
            for model, own in by_model.items()
        }
        self._groups, self._parents, self._errors = _levels(cells)
        self._seen, self._seen_parents = self._groups @ self.counts, self._parents @ self.counts
        self.size = len(self._errors)
        self.freedom = self.size - len(np.unique(self._parents, axis=0))

    def expected(self, play: Play) -> Floats:
        chances = self._shares[play.model] @ play.outcomes
        return np.asarray(self.totals * chances / np.bincount(self._table, chances)[self._table])

    def residuals(self, play: Play, discrepancy: float) -> Floats:
        """One for each group of each level. `discrepancy` scales the model's errors: 0 gives the plain deviance."""
        chances = self._shares[play.model] @ play.outcomes + 1e-300
        expected = np.maximum(self._seen_parents * (self._groups @ chances) / (self._parents @ chances), 1e-300)
        residuals = np.sign(self._seen - expected) * np.sqrt(2 * np.maximum(kl_div(self._seen, expected), 0))
        return np.asarray(residuals / np.sqrt(1 + self._seen * (discrepancy * self._errors) ** 2))


def _cells_by_label(model: LogitModel, tables: Sequence[Counts]) -> dict[Place, dict[Cell, Floats]]:
    """The labels that can occur, each with its cells and their shares of the outcomes."""
    found: dict[Place, dict[Cell, Floats]] = defaultdict(dict)
    for number, table in enumerate(tables):
        for cell, shares in cell_shares(model, table.periods).items():
            if label := table.label_of(cell):
                found[number, label][cell] = shares
    return found


def _levels(cells: dict[Place, dict[Cell, Floats]]) -> tuple[Floats, Floats, Floats]:
    """The labels of each group and of its parent one level up, both as [group, label], and each group's error."""
    paths: list[Any] = [(table, *(frozenset(map(level, own)) for level in LEVELS)) for (table, _), own in cells.items()]

    def labels(groups: Sequence[Any]) -> Floats:
        """A group is the start of some paths: a table, and then a place in each level down to its own."""
        return np.reshape([float(path[: len(g)] == g) for g in groups for path in paths], (-1, len(paths)))

    groups = [*dict.fromkeys(path[: level + 2] for level in range(len(LEVELS)) for path in paths)]
    groups = [group for group in groups if (labels([group]) != labels([group[:-1]])).any()]
    # A later table adds only its finest level, since the first has counted the others.
    finest = {group[0]: len(group) for group in groups}
    groups = [group for group in groups if group[0] == 0 or len(group) == finest[group[0]]]
    return labels(groups), labels([group[:-1] for group in groups]), np.array([CELL_ERRORS[len(g) - 2] for g in groups])


class Specification(NamedTuple):
    periods: Periods
    absent: tuple[str, ...]


@dataclass
class Mode:
    point: Floats
    specification: Specification
    motives: Motives
    plays: list[Play]  # by set of data
    deviance: float  # with the model discrepancy at which the search ended
    freedom: float  # the degrees of freedom; the test needs at least one, although a fit may leave less
    log_evidence: float  # up to a constant
    strategic: bool
    weight: float = 0.0
    draws: Sequence[Motives] = ()

    def fits(self, freedom: float | None = None) -> bool:
        """By the chi-square test of its deviance."""
        return bool(chdtrc(freedom or self.freedom, self.deviance) >= MISFIT_CHANCE)


class _Objective:
    """Residuals for least squares, less a `shift`. Play is the equilibrium that `solve` gives for the motives."""

    def __init__(self, posterior: "Posterior", specification: Specification, discrepancy: float, shift: Floats) -> None:
        self._likelihoods, self._prior = posterior.likelihoods, posterior.prior
        self._specification, self._discrepancy, self._shift = specification, discrepancy, shift
        self._latest: tuple[bytes, list[Play] | None] = (b"-", None)

    def motives(self, point: Floats) -> Motives:
        periods, absent = self._specification
        return self._prior.motives(point, absent) | ({"periods": periods} if periods else {})

    def plays(self, point: Floats) -> list[Play] | None:
        if self._latest[0] != point.tobytes():
            found = [each.models[self._specification.periods].solve(self.motives(point)) for each in self._likelihoods]
            self._latest = (point.tobytes(), list(filter(None, found)) if all(found) else None)
        return self._latest[1]

    def residuals(self, point: Floats) -> Floats:
        if (plays := self.plays(point)) is None:
            return np.full(len(self._shift), FAILED)
        return np.asarray(np.concatenate([self._of_data(plays), point]) - self._shift)

    def jacobian(self, point: Floats) -> Floats:
        slopes = np.eye(len(self._shift), len(point), len(point) - len(self._shift))
        if (plays := self.plays(point)) is None:
            return 0 * slopes
        here = self._of_data(plays)
        for column, moved in enumerate(map(self.motives, point + DIFFERENCE * np.eye(len(point)))):
            if moved != plays[0].values:
                there = [play.model.solve(moved, play.logits, nearby=True) or play for play in plays]
                slopes[: len(here), column] = (self._of_data(there) - here) / DIFFERENCE
        return np.nan_to_num(slopes)

    def minimise(self, start: Floats, steps: int, tolerance: float) -> Floats:
        options = {"max_nfev": steps, "ftol": tolerance, "xtol": None, "gtol": FLAT}
        return np.asarray(least_squares(self.residuals, start, self.jacobian, **options).x) if len(start) else start

    def _of_data(self, plays: Sequence[Play]) -> Floats:
        pairs = zip(self._likelihoods, plays, strict=True)
        return np.concatenate([likelihood.residuals(play, self._discrepancy) for likelihood, play in pairs])


class Posterior:
    """Each set of `data` has its rules and its tables. A search takes at most so many `steps`."""

    def __init__(
        self, data: Sequence[tuple[Maker, Sequence[Counts]]], prior: Prior, noise: float, steps: int, seed: int
    ) -> None:
        self.prior, self.seed, self._steps = prior, seed, steps
        self._model = partial(LogitModel, family=MotiveFamily(prior), noise=noise)
        self._periods = (None,) if any(stated_periods(make) for make, _ in data) else PERIODS
        self.likelihoods = [Likelihood(self.models(make, self._periods), tables) for make, tables in data]
        self._cells = sum(likelihood.size for likelihood in self.likelihoods)
        self._free_cells = sum(likelihood.freedom for likelihood in self.likelihoods)
        self._size = self._cells + len(prior.free)

    def models(self, make: Maker, periods: Iterable[Periods]) -> dict[Periods, LogitModel]:
        """One set of rules with each number of periods that motives may bring, unless the rules state their own."""
        if own := stated_periods(make):
            return dict.fromkeys(periods, self._model(partial(make, periods=own)))
        return {n: self._model(partial(make, periods=n) if n else make) for n in periods}

    def modes(self, starts: int, progress: bool) -> list[Mode]:
        """Weightiest first. Each specification is searched from the prior's centre, and they share the `starts`."""
        every, centre = list(starmap(Specification, product(self._periods, self.prior.absences))), self.prior.start
        # Without the strategic motives there is hardly more than one mode.
        rugged = [each for each in every if self.prior.is_strategic(each.absent)] or every
        points = [np.random.default_rng([self.seed, n]).normal(centre, START_SPREAD) for n in range(starts)]
        searches = [*((centre, each, FROM_CENTRE) for each in every), *zip(points, cycle(rugged))]
        found = on_threads(self._search, searches, "fitting", progress)
        best = _weighed(found, 0)[:CARRIED]
        found += on_threads(self._search, [(m.point, to) for m in best for to in rugged if to != m.specification])
        refinements = [(mode.point, mode.specification, [1], FINE) for mode in _weighed(found, LEAST_ROUGH_WEIGHT)]
        if not (modes := _weighed(on_threads(self._search, refinements), LEAST_WEIGHT)):
            raise InputError("No search ended at an equilibrium. Try more starts, or another seed.")
        return modes

    def with_draws(self, modes: Sequence[Mode], progress: bool) -> list[Mode]:
        """The modes as they are reported, each with its share of the draws."""
        numbers = [2 * max(round(mode.weight * DRAWS / 2), 1) for mode in modes]
        owners = [mode for mode, number in zip(modes, numbers, strict=True) for _ in range(number)]
        drawn = iter(on_threads(self._draw, list(enumerate(owners)), "refitting", progress))
        exact = on_threads(self._without_discrepancy, [[mode] for mode in modes])
        return [replace(mode, draws=list(islice(drawn, number))) for mode, number in zip(exact, numbers, strict=True)]

    def _draw(self, index: int, mode: Mode) -> Motives:
        # Antithetic pairs, so that a few draws are centred.
        shift = np.random.default_rng([self.seed, index // 2, 1]).normal(size=self._size) * (-1) ** index
        objective = _Objective(self, mode.specification, 1, shift)
        return objective.motives(objective.minimise(mode.point, DRAW_STEPS, DRAW_TOLERANCE / self._cells))

    def _without_discrepancy(self, mode: Mode) -> Mode:
        """The mode that this one becomes with no model discrepancy, if sampling error explains its deviance."""
        exact = self._search(mode.point, mode.specification, TO_NONE)
        return replace(exact, weight=mode.weight) if exact and exact.fits(self._free_cells or 1) else mode

    def _search(
        self, point: Floats, within: Specification, stages: Sequence[float] = FROM_ELSEWHERE, tolerance: float = ROUGH
    ) -> Mode | None:
        for discrepancy in stages:
            objective = _Objective(self, within, discrepancy, np.zeros(self._size))
            point = objective.minimise(point, self._steps, tolerance if discrepancy == stages[-1] else PASSING)
        if (plays := objective.plays(point)) is None:
            return None
        residuals, slopes = objective.residuals(point), objective.jacobian(point)
        # How much more curved the posterior is than the prior, in each direction.
        gains = np.linalg.svd(slopes[: self._cells], compute_uv=False) ** 2
        evidence = float(-(residuals @ residuals + np.log1p(gains).sum()) / 2)
        freedom = max(self._free_cells - float((gains / (1 + gains)).sum()), 1)  # less the trace of the hat matrix
        deviance, strategic = float(np.square(residuals[: self._cells]).sum()), self.prior.is_strategic(within.absent)
        return Mode(point, within, objective.motives(point), plays, deviance, freedom, evidence, strategic)


def _weighed(found: Sequence[Mode | None], least: float) -> list[Mode]:
    """The distinct modes that have at least this weight, weightiest first."""
    kept: list[Mode] = []
    for mode in sorted(filter(None, found), key=lambda mode: round(mode.deviance + float(mode.point @ mode.point), 4)):
        rivals = (other.point for other in kept if other.specification == mode.specification)
        if all(np.abs(mode.point - point).max(initial=0) > SAME_MODE for point in rivals):
            kept.append(mode)
    if not kept:
        return []
    evidence, strategic = np.array([mode.log_evidence for mode in kept]), np.array([mode.strategic for mode in kept])
    for kind in (strategic, ~strategic):
        evidence[kind] -= (1 - TEMPERING) * logsumexp(evidence[kind]) if kind.any() else 0
    weights = softmax(evidence)
    weights = np.where(weights >= least, weights, 0) / weights[weights >= least].sum()
    weighed = (replace(mode, weight=float(weight)) for mode, weight in zip(kept, weights, strict=True) if weight)
    return sorted(weighed, key=lambda mode: -mode.weight)


def on_threads(work: Callable[..., T], tasks: Sequence[Sequence[Any]], title: str = "", show: bool = False) -> list[T]:
    """On two, since compiled passes take half the time and the rest can't be shared. The order is kept."""
    pool = ThreadPoolExecutor(2)
    try:
        results = pool.map(lambda task: work(*task), tasks)
        return list(progress_bar(title, show, iterable=results, total=len(tasks), leave=False))
    finally:
        pool.shutdown(cancel_futures=True)
