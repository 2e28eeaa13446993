"""Rules in order of an outcome, which pairs the draws tell apart, and the trial that would test the order."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from statistics import fmean
from typing import Any

import numpy as np

from feedback_games.envs.core.rules import NOTHING, Behaviour
from feedback_games.train.calibration.comparison.draws import Draw
from feedback_games.train.calibration.comparison.result import BETTER, MARGIN, SAME, SURE, UNDECIDED
from feedback_games.train.calibration.estimation.intervals import interval, with_error
from feedback_games.train.calibration.estimation.power import trial_plans

ROUNDING = 1e-6  # means this close share a rank

Equilibria = Sequence[Sequence[Behaviour]]  # by draw, the statistics and payoffs of each
Values = Sequence[Sequence[float]]  # by draw, the outcome in each equilibrium; empty where it has none


def values_of(equilibria: Equilibria, outcome: str) -> Values:
    return [[value for figures in own if (value := figures[outcome]) is not None] for own in equilibria]


def ranked(
    values: Mapping[str, Values], draws: Sequence[Draw], outcome: str, sign: int
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """A line for each set of rules, best first, and one for each pair. `sign` is -1 where less is better."""
    means = {name: fmean(fmean(own) for own in by_draw if own) for name, by_draw in values.items()}
    order = sorted(means, key=lambda name: -sign * round(means[name], 6))
    pairs = [_pair(*names, values, sign) for names in combinations(order, 2)]
    kinds = dict.fromkeys(draw.kind for draw in draws)
    lines = [
        {
            "rank": 1 + sum(sign * (mean - means[name]) > ROUNDING for mean in means.values()),
            "rules": name,
            "ahead_of": [pair["second"] for pair in pairs if pair["first"] == name and pair["verdict"] == BETTER],
            "mean": means[name],
            **_range(name, values[name], draws, outcome),
            "stories": {kind: _range(name, values[name], draws, outcome, kind) for kind in kinds},
            "equilibria": max(map(len, values[name])),
            "unsolved": sum(not own for own in values[name]),
        }
        for name in order
    ]
    return lines, pairs


def _range(rules: str, values: Values, draws: Sequence[Draw], outcome: str, kind: str | None = None) -> dict[str, Any]:
    """Over all draws, or those of one kind. It holds every value, and the 90% interval with the model discrepancy."""
    known = [(own, draw) for own, draw in zip(values, draws, strict=True) if own and kind in (None, draw.kind)]
    likely = [np.ravel([with_error(x, draw.error(rules, outcome)) for x in own]) for own, draw in known]
    every = [x for x in interval(likely, [1] * len(likely), None).values() if x is not None]
    every += [x for own, _ in known for x in own]
    return {"low": min(every, default=None), "high": max(every, default=None)}


def _pair(first: str, second: str, values: Mapping[str, Values], sign: int) -> dict[str, Any]:
    """A draw favours one only if it is ahead whichever equilibria are played. They tie if their ranges agree."""
    both = list(zip(values[first], values[second], strict=True))
    leads = [[sign * (one - other) for one in ones for other in others] for ones, others in both]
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


def as_observed(found: Mapping[str, Equilibria], draws: Sequence[Draw], outcome: str) -> dict[str, Any] | None:
    """Shown beside the ranking, in which it has no part: only the rules in force have data to match."""
    for name, by_draw in found.items():
        rules = name.rpartition(":")[2]
        if all(rules in draw.seen for draw in draws):
            played = [draw.nearest_the_data(rules, own) for draw, own in zip(draws, by_draw, strict=True)]
            values = values_of(played, outcome)
            return {"rules": name, **_range(name, values, draws, outcome)} if any(values) else None
    return None


def next_trial(
    found: Mapping[str, Equilibria], order: Sequence[str], observed: Mapping[str, Any] | None, measured: Sequence[Any]
) -> dict[str, Any] | None:
    """Of the best untried rules, against today's or else the runner-up. Each draw plays its first equilibrium."""
    tried = [name for each in measured for name in order if each["rules"] in (name, name.rpartition(":")[2])]
    controls = [*tried, *([observed["rules"]] if observed else []), *order[1:]]
    if not (controls and (rules := next((name for name in order if name not in (controls[0], *tried)), None))):
        return None
    today, then = ([own[0] if own else NOTHING for own in found[name]] for name in (controls[0], rules))
    return {"rules": rules, "against": controls[0], "power": trial_plans(today, then, [1.0] * len(today))}
