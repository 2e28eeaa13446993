"""Rules in order of an outcome, and which pairs the fits tell apart."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from statistics import fmean
from typing import Any

import numpy as np

from feedback_games.train.calibration.comparison.result import BETTER, MARGIN, SAME, SURE, UNDECIDED
from feedback_games.train.calibration.estimation.intervals import blurred, span

ROUNDING = 1e-6  # means this close share a rank

Values = Sequence[Sequence[float]]  # by fit, the outcome in each equilibrium; empty where it has none


def ranked(
    outcomes: Mapping[str, Values], errors: Mapping[str, Sequence[float]], stories: Sequence[str], sign: int
) -> tuple[list[Any], list[Any]]:
    """A line for each set of rules, best first, and one for each pair. `sign` is -1 where less is better."""
    means = {name: fmean(fmean(found) for found in values if found) for name, values in outcomes.items()}
    order = sorted(means, key=lambda name: -sign * round(means[name], 6))
    pairs = [_pair(*names, outcomes, sign) for names in combinations(order, 2)]
    lines = [
        {
            "rank": 1 + sum(sign * (mean - means[name]) > ROUNDING for mean in means.values()),
            "rules": name,
            "ahead_of": [pair["second"] for pair in pairs if pair["first"] == name and pair["verdict"] == BETTER],
            "mean": means[name],
            **value_range(outcomes[name], errors[name]),
            "stories": {
                story: value_range(
                    [found if own == story else [] for found, own in zip(outcomes[name], stories, strict=True)],
                    errors[name],
                )
                for story in dict.fromkeys(stories)
            },
            "equilibria": max(map(len, outcomes[name])),
            "unsolved": sum(not found for found in outcomes[name]),
        }
        for name in order
    ]
    return lines, pairs


def value_range(values: Values, errors: Sequence[float]) -> dict[str, float | None]:
    """It holds every value, and the 90% interval once each fit's error is allowed for."""
    likely = [np.ravel([blurred(x, error) for x in own]) for own, error in zip(values, errors, strict=True) if own]
    interval = span(likely, [1] * len(likely), None)
    every = [x for own in (*values, interval.values()) for x in own if x is not None]
    return {"low": min(every, default=None), "high": max(every, default=None)}


def _same_range(ones: Sequence[float], others: Sequence[float]) -> bool:
    return bool(ones and others) and all(abs(end(ones) - end(others)) <= MARGIN for end in (min, max))


def _pair(first: str, second: str, outcomes: Mapping[str, Values], sign: int) -> dict[str, Any]:
    """A fit favours one only if it is ahead whichever equilibria are played. They tie if their ranges agree."""
    both = list(zip(outcomes[first], outcomes[second], strict=True))
    leads = [[sign * (one - other) for one in ones for other in others] for ones, others in both]
    shares = {
        "first_better": fmean(bool(lead) and min(lead) > MARGIN for lead in leads),
        "second_better": fmean(bool(lead) and max(lead) < -MARGIN for lead in leads),
        "same": fmean(_same_range(ones, others) for ones, others in both),
    }
    shares["by_equilibrium"] = max(1 - sum(shares.values()), 0)
    verdict = BETTER if shares["first_better"] >= SURE else SAME if shares["same"] >= SURE else UNDECIDED
    return {"first": first, "second": second, "verdict": verdict, **shares}
