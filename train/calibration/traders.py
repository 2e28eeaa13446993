"""The sets of motives across which rules are compared."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import NOTHING, Behaviour
from feedback_games.envs.rating.named_motives import FITTED, STORIES_1999, MotiveSet, fit_file, motive_set
from feedback_games.envs.rating.paper import ebay_1999
from feedback_games.envs.rating.saved_fit import read_fit
from feedback_games.train.results.calibration import story_kind

DRAWS = 40  # with fewer, chance would often decide whether 90% of them agree
RELEASED_DRAWS = 20  # from a fit of format 1, which so gives the answer that it gave
OBSERVABLE = ("buyer_rates", "seller_rates", "buyer_positive", "seller_positive")


class Traders(NamedTuple):
    story: str
    motives: MotiveSet
    fit_the_data: bool = True
    seen: Mapping[str, Behaviour] = NOTHING  # under the rules that were in force

    def observed(self, rules: str, equilibria: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Under the rules that were in force, the equilibrium that the data show. Under others, all of them."""

        def apart(entry: Mapping[str, Any]) -> float:
            return sum(abs((entry["behaviour"][name] or 0) - (self.seen[rules][name] or 0)) for name in OBSERVABLE)

        return sorted(equilibria, key=apart)[:1] if rules in self.seen else equilibria


def traders_of(specs: Sequence[str]) -> list[Traders]:
    """A name or `fit.json:N` gives one set of motives, and a whole fit gives draws from all its stories."""
    return [traders for spec in specs for traders in _traders(spec)]


def _traders(spec: str) -> Iterator[Traders]:
    motives = motive_set(spec)
    if not (saved := fit_file(spec)):
        yield Traders(spec, motives, seen={"ebay_classic": ebay_1999()} if spec in STORIES_1999 else NOTHING)
        return
    fit = read_fit(saved[0])

    def of_story(title: str, number: int, values: Mapping[str, Any]) -> Traders:
        behaviour = fit.fits[number - 1].behaviour
        seen = {fit.rules: behaviour} if fit.rules and behaviour.keys() >= set(OBSERVABLE) else {}
        return Traders(title, MotiveSet(FITTED, values, motives.warnings, fit.noise), fit.fits_the_data, seen)

    if not spec.endswith(".json"):
        yield of_story(spec, saved[1], motives.values)
        return
    if not fit.draws:
        raise InputError(f"{spec} has no draws to compare across. Name one story, as in {spec}:1, or calibrate again.")
    kinds = [story_kind(story.behaviour, story.fearless, story.strategic) for story in fit.fits]
    weights = np.cumsum([draw.weight for draw in fit.draws])
    number = RELEASED_DRAWS if fit.format == 1 else DRAWS
    for place in np.searchsorted(weights / weights[-1], (np.arange(number) + 0.5) / number):
        draw = fit.draws[place]
        yield of_story(f"{kinds[draw.story - 1]} buyers", draw.story, draw.motives)
