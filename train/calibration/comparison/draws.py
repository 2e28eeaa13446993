"""The sets of motives across which rules are compared."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from feedback_games.envs.choices import data_file
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import NOTHING, Behaviour
from feedback_games.envs.rating.motives import MotiveParameters
from feedback_games.envs.rating.named_motives import MotiveSet, motive_set
from feedback_games.envs.rating.paper import ebay_1999
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.saved_fit import BY_CHANCE, SavedFit, read_fit
from feedback_games.train.calibration.estimation.intervals import Discrepancy
from feedback_games.train.calibration.games import check_rewards, rewards_of, split_rules
from feedback_games.train.calibration.result import kind_of_buyers

DRAWS = 40  # with fewer, chance would often decide whether 90% of them agree
DEFAULT_DATA = "airbnb_2014"  # a randomised trial, whose fits have reasons to complain; eBay's of 1999 have only noise
OBSERVABLE = ("buyer_rates", "seller_rates", "buyer_positive", "seller_positive")
REWARDS = {"rating_reward", "buyer_reward", "seller_reward"}


class Draw(NamedTuple):
    """A draw from a fit's posterior. A set of motives that the user named counts as one, and is taken as it is."""

    kind: str  # of buyers, or else that name
    motives: MotiveSet
    seen: Mapping[str, Behaviour] = NOTHING  # under the rules that were in force
    tried: Sequence[str] = ()  # the rules of the fitted data
    discrepancy: Discrepancy | None = None

    def error(self, rules: str, outcome: str) -> float:
        untried = not {rules, rules.rpartition(":")[2]} & set(self.tried)
        return self.discrepancy.total(outcome, untried) if self.discrepancy else 0

    def nearest_the_data(self, rules: str, equilibria: Sequence[Behaviour]) -> list[Behaviour]:
        """The equilibrium, if any, that is played under the rules that were in force."""
        seen = self.seen[rules]
        return sorted(equilibria, key=lambda own: sum(abs((own[n] or 0) - (seen[n] or 0)) for n in OBSERVABLE))[:1]


def draws_of(spec: str) -> Iterator[Draw]:
    """A name or `fit.json:N` gives one set of motives, and a whole fit gives equally likely draws."""
    motives = motive_set(spec)
    if not (file := data_file(spec)):
        yield Draw(spec, motives, seen={"ebay_classic": ebay_1999()} if spec == "ebay_1999_fear" else NOTHING)
        return
    fit = read_fit(file[0])
    seen = [{fit.rules: m.behaviour} if fit.rules and m.behaviour.keys() >= set(OBSERVABLE) else {} for m in fit.fits]
    if not spec.endswith(".json"):
        yield Draw(spec, motives, seen[file[1] - 1])
        return
    if not fit.draws:
        raise InputError(f"{spec} has no draws to compare across. Name one mode, as in {spec}:1, or calibrate again.")
    kinds = [f"{kind_of_buyers(mode.behaviour, mode.fearless, mode.strategic)} buyers" for mode in fit.fits]
    weights = np.cumsum([draw.weight for draw in fit.draws])
    strategic = sum(draw.weight for draw in fit.draws if fit.fits[draw.story - 1].strategic) / weights[-1]
    discrepancy = Discrepancy(float(strategic), fit.satisfaction_given)
    tried = [each.rules for each in fit.measured if not each.held_out]
    for place in np.searchsorted(weights / weights[-1], (np.arange(DRAWS) + 0.5) / DRAWS):
        mode, values = fit.draws[place].story - 1, fit.draws[place].motives
        yield Draw(kinds[mode], motives._replace(values=values), seen[mode], tried, discrepancy)


def check_can_forecast(spec: str, name: str, rules: RatingGame) -> None:
    """Whether the motives of this `spec` can say anything of a candidate."""
    if not (file := data_file(spec)):
        if spec != "default":
            check_rewards(name, rules, [[0, 0]])
        return
    fit = read_fit(file[0])
    if not fit.fits_the_data:
        raise InputError(
            f"The fit in {file[0]} fails its test against the data, so it can rank nothing. "
            "Check --rules and any --set. calibrate shows which counts it misses, and can try more --starts."
        )
    if BY_CHANCE in fit.warnings and not fit.logs:
        raise InputError(
            f"In the fit in {file[0]}, buyers complain only by mistake, so it can't say what other rules would bring "
            f"out. Give a log of ratings, or use --data {DEFAULT_DATA}."
        )
    paid = [each.rewards or _stated_rewards(fit, each.rules) for each in fit.measured if not each.held_out]
    check_rewards(name, rules, paid or [_stated_rewards(fit, "")])


def _stated_rewards(fit: SavedFit, rules: str) -> list[float]:
    """For a fit that didn't store them."""
    given = fit.fits[0].motives | split_rules(rules)[1]
    return rewards_of(MotiveParameters.parse({name: given[name] for name in given.keys() & REWARDS}))
