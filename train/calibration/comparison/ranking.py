"""Rules in order of an outcome, which pairs the draws tell apart, and the trial that would test the order."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import NOTHING, Behaviour
from feedback_games.train.calibration.comparison.draws import Draw
from feedback_games.train.calibration.comparison.result import BETTER, MARGIN, SAME, SURE, UNDECIDED
from feedback_games.train.calibration.estimation.intervals import interval, with_error
from feedback_games.train.calibration.estimation.power import trial_plans
from feedback_games.train.figures.comparison import ranges_figure

ROUNDING = 1e-6  # means this close share a rank
Equilibria = Sequence[Sequence[Behaviour]]  # by draw, the statistics and payoffs of each
Values = Sequence[Sequence[float]]  # by draw, the outcome in each equilibrium; empty where it has none


class Ranking:
    """It has `lines` for the rules, best first, and `pairs` of them. `sign` is -1 where less is better."""

    def __init__(self, found: Mapping[str, Equilibria], draws: Sequence[Draw], outcome: str, sign: int) -> None:
        self._found, self._draws, self._outcome, self._sign = found, draws, outcome, sign
        values = self._values = {name: self._values_in(equilibria) for name, equilibria in found.items()}
        for name in (name for name in values if not any(values[name])):
            raise InputError(f"{outcome} has no value under {name}, since its condition never arises. Leave that out.")
        means = {name: fmean(fmean(own) for own in values[name] if own) for name in values}
        self._order = sorted(means, key=lambda name: -sign * round(means[name], 6))
        self.kinds = dict(Counter(draw.kind for draw in draws))
        self.pairs = [self._pair(*names) for names in combinations(self._order, 2)]
        decided = [pair for pair in self.pairs if pair["verdict"] == BETTER]
        self.lines: list[dict[str, Any]] = [
            {
                "rank": 1 + sum(sign * (mean - means[name]) > ROUNDING for mean in means.values()),
                "rules": name,
                "ahead_of": [pair["second"] for pair in decided if pair["first"] == name],
                "mean": means[name],
                **self._range(name, values[name]),
                "stories": {kind: self._range(name, values[name], kind) for kind in self.kinds},
                "equilibria": max(map(len, values[name])),
                "unsolved": sum(not own for own in values[name]),
            }
            for name in self._order
        ]

    def observed(self) -> dict[str, Any] | None:
        """Shown beside the ranking, in which it has no part: only the rules in force have data to match."""
        for name, by_draw in self._found.items():
            rules = name.rpartition(":")[2]
            if all(rules in draw.seen for draw in self._draws):
                played = [draw.nearest_the_data(rules, own) for draw, own in zip(self._draws, by_draw, strict=True)]
                values = self._values_in(played)
                return {"rules": name, **self._range(name, values)} if any(values) else None
        return None

    def trial(self, measured: Sequence[Any]) -> dict[str, Any] | None:
        """Of the best untried rules, against today's or else the runner-up. Each draw plays its first equilibrium."""
        order, observed = self._order, self.observed()
        tried = [name for each in measured for name in order if each["rules"] in (name, name.rpartition(":")[2])]
        controls = [*tried, *([observed["rules"]] if observed else []), *order[1:]]
        if not (controls and (rules := next((name for name in order if name not in (controls[0], *tried)), None))):
            return None
        today, then = ([own[0] if own else NOTHING for own in self._found[name]] for name in (controls[0], rules))
        return {"rules": rules, "against": controls[0], "power": trial_plans(today, then, [1.0] * len(today))}

    def figure(self, warnings: Sequence[str]) -> Figure:
        dots: dict[str, dict[str, list[float]]] = {name: {kind: [] for kind in self.kinds} for name in self._order}
        for name, values in self._values.items():
            for draw, own in zip(self._draws, values, strict=True):
                dots[name][draw.kind] += own
        title = f"{self._outcome}: its range, with a dot for each draw and equilibrium"
        return ranges_figure({title: dots}, warnings, {own["rules"]: (own["low"], own["high"]) for own in self.lines})

    def _values_in(self, equilibria: Equilibria) -> Values:
        return [[value for figures in own if (value := figures[self._outcome]) is not None] for own in equilibria]

    def _range(self, rules: str, values: Values, kind: str | None = None) -> dict[str, float | None]:
        """Over all draws, or those of one kind. It holds every value, and the 90% interval with model discrepancy."""
        known = [(own, d) for own, d in zip(values, self._draws, strict=True) if own and kind in (None, d.kind)]
        likely = [np.ravel([with_error(x, draw.error(rules, self._outcome)) for x in own]) for own, draw in known]
        every = [x for x in interval(likely, [1] * len(likely), None).values() if x is not None]
        every += [x for own, _ in known for x in own]
        return {"low": min(every, default=None), "high": max(every, default=None)}

    def _pair(self, first: str, second: str) -> dict[str, Any]:
        """A draw favours one only if it is ahead whichever equilibria are played. They tie if their ranges agree."""
        both = list(zip(self._values[first], self._values[second], strict=True))
        leads = [[self._sign * (one - other) for one in ones for other in others] for ones, others in both]
        shares = {
            "first_better": fmean(bool(lead) and min(lead) > MARGIN for lead in leads),
            "second_better": fmean(bool(lead) and max(lead) < -MARGIN for lead in leads),
            "same": fmean(_same_range(ones, others) for ones, others in both),
        }
        shares["by_equilibrium"] = max(1 - sum(shares.values()), 0)
        verdict = BETTER if shares["first_better"] >= SURE else SAME if shares["same"] >= SURE else UNDECIDED
        return {"first": first, "second": second, "verdict": verdict, **shares}


def _same_range(ones: Sequence[float], others: Sequence[float]) -> bool:
    return bool(ones and others) and all(abs(end(ones) - end(others)) <= MARGIN for end in (min, max))
