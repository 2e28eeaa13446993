"""The sets of motives across which rules are compared."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.choices import FITTED, data_file
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import NOTHING, Behaviour
from feedback_games.envs.rating.motives import MotiveParameters
from feedback_games.envs.rating.named_motives import MotiveSet, motive_set
from feedback_games.envs.rating.paper import ebay_1999
from feedback_games.envs.rating.saved_fit import SavedFit, read_fit
from feedback_games.train.calibration.estimation.intervals import Allowance
from feedback_games.train.calibration.games import rewards_of, split_rules
from feedback_games.train.calibration.result import story_kind

DRAWS = 40  # with fewer, chance would often decide whether 90% of them agree
OBSERVABLE = ("buyer_rates", "seller_rates", "buyer_positive", "seller_positive")
REWARDS = {"rating_reward", "buyer_reward", "seller_reward"}


class Traders(NamedTuple):
    story: str
    motives: MotiveSet
    seen: Mapping[str, Behaviour] = NOTHING  # under the rules that were in force
    tried: Sequence[str] = ()  # the rules of the fitted data
    allowance: Allowance | None = None  # for a draw from a fit; a set that the user named is taken as it is

    def error(self, rules: str, outcome: str) -> float:
        untried = not {rules, rules.rpartition(":")[2]} & set(self.tried)
        return self.allowance.total(outcome, untried) if self.allowance else 0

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
    if not (saved := data_file(spec)):
        yield Traders(spec, motives, seen={"ebay_classic": ebay_1999()} if spec == "ebay_1999_fear" else NOTHING)
        return
    fit = read_fit(saved[0])

    def of_story(title: str, number: int, values: Mapping[str, Any]) -> Traders:
        behaviour = fit.fits[number - 1].behaviour
        seen = {fit.rules: behaviour} if fit.rules and behaviour.keys() >= set(OBSERVABLE) else {}
        return Traders(title, MotiveSet(FITTED, values, motives.warnings, fit.noise), seen)

    if not spec.endswith(".json"):
        yield of_story(spec, saved[1], motives.values)
        return
    if not fit.draws:
        raise InputError(f"{spec} has no draws to compare across. Name one story, as in {spec}:1, or calibrate again.")
    kinds = [story_kind(story.behaviour, story.fearless, story.strategic) for story in fit.fits]
    weights = np.cumsum([draw.weight for draw in fit.draws])
    strategic = sum(draw.weight for draw in fit.draws if fit.fits[draw.story - 1].strategic) / weights[-1]
    allowance = Allowance(float(strategic), fit.satisfaction_given)
    tried = [each.rules for each in fit.measured if not each.held_out]
    for place in np.searchsorted(weights / weights[-1], (np.arange(DRAWS) + 0.5) / DRAWS):
        draw = fit.draws[place]
        traders = of_story(f"{kinds[draw.story - 1]} buyers", draw.story, draw.motives)
        yield traders._replace(tried=tried, allowance=allowance)


def rewards_tried(spec: str) -> list[list[float]]:
    """What each set of data behind some fitted motives paid the buyer and the seller for a rating."""
    if not (saved := data_file(spec)):
        return [[0, 0]]
    fit = read_fit(saved[0])
    fitted = [each for each in fit.measured if not each.held_out]
    return [each.rewards or _stated_rewards(fit, each.rules) for each in fitted] or [_stated_rewards(fit, "")]


def _stated_rewards(fit: SavedFit, rules: str) -> list[float]:
    """For a fit that didn't store them."""
    given = fit.fits[0].motives | split_rules(rules)[1]
    return rewards_of(MotiveParameters.parse({name: given[name] for name in given.keys() & REWARDS}))
