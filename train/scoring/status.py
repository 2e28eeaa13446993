"""How far to trust a result: its `status` and its `warnings`. They are decided here, and reports only word them.

A *gap* here is on the scale of `equilibria/gap_scale.py`. That is the relative gap, unless a ruinous move inflates it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from feedback_games.envs.core.rules import Behaviour
from feedback_games.envs.registry import WORTH_EMERGES
from feedback_games.train.results.parts import Guesses, Status
from feedback_games.train.results.result import Result

EXACT_GAP, NEAR_GAP = 1e-6, 0.01
NEGLIGIBLE_GAIN = 0.1  # of a payoff, in a market, where a trained deviator is the only test
LOGIT_RESIDUAL, MEAN_FIELD_LOGIT_RESIDUAL = 1e-6, 1e-3
PERVERSE = -0.01  # a rating's worth below this, in prices, has the wrong sign
PERVERSE_SEATS = 0.1  # the share of a side's seats at which that earns a warning, even if the average is usual
FLATTERED = 2  # a relative gap this many times smaller than the gap earns a warning

SIMULATED = "The gains are lower bounds from simulation, so the play may be further from equilibrium than they show."
ESTIMATED = (
    "The gain of {} is an estimate from how often each action was played, and no lower bound. It has no interval, "
    "and few episodes inflate it."
)
NOT_FOUND = "The solver found no equilibrium, so don't cite these figures."
UNSOLVED = (
    "The solver found no equilibrium in the time that a run gives it, so the `solved` figures are none. Try `solve`."
)
FORGETFUL = "The gains are lower bounds: an agent who remembered its earlier observations or rewards might gain more."
FLATTERS = (
    "relative_gap flatters this play, because a very costly move or one role's vast stakes inflate the gains under "
    "random play. Without that the gap is {:.2%}, and the status goes by this."
)
RESTS_ON_BELIEFS = (
    "This equilibrium rests on what traders would believe after a surprise, such as a record that nobody has. It fails "
    "if they put that down to a slip. We found no sturdier one, so compare it with --all and with learners."
)
# By the statistic that gives a rating's worth, where that emerges: what it means if it is below zero.
PERVERSITIES = {
    "seller_loss": "a negative helps a seller",
    "seller_gain": "a positive harms a seller",
    "buyer_loss": "a negative helps a buyer",
    "buyer_gain": "a positive harms a buyer",
    "negative_discount": "buyers pay more to a seller with a negative",
}


def checked(result: Result, gap: float) -> Result:
    """After a check of best responses. A lower bound can show that play is no equilibrium, but not that it is one."""
    late = _late_gain(result)
    flattered = result.relative_gap is not None and gap > max(FLATTERED * result.relative_gap, EXACT_GAP)
    warnings = [*[FORGETFUL] * (not result.exact), *[FLATTERS.format(gap)] * bool(flattered), *late]
    gap = max(gap, 2 * EXACT_GAP) if late else gap  # discounting may hide a gain, but it makes no equilibrium
    return warned(replace(result, status=by_gap(gap, result.exact)), warnings + _perverse_worth(result))


def simulated(result: Result, least_gap: float | None = None) -> Result:
    """`least_gap` is that of the gains' lowest ends, where the game has a scale."""
    if result.gains is None:
        return replace(result, status="unchecked")
    refuted = surely_gains(result.intervals or {}, result.payoffs) if least_gap is None else least_gap > NEAR_GAP
    return warned(replace(result, status="not_equilibrium" if refuted else "unchecked"), [SIMULATED])


def solved(result: Result, gap: float, tolerance: float) -> Result:
    if gap <= tolerance:
        return result
    return _missed(result, f"It stopped at a gap of {gap:.3g}, above the tolerance of {tolerance:.3g}")


def solved_with_noise(result: Result, noise: float, residual: float, tolerance: float) -> Result:
    """The aim is the logit equilibrium, whose mistakes leave a gap."""
    result = replace(result, noise=noise, residual=residual, status="equilibrium")
    if residual < tolerance:
        return result
    return _missed(result, f"A probability differs by {residual:.2g} from logit play at noise {noise:g}")


def learned_with_noise(result: Result, noise: float, residual: float, logit_gap: float) -> Result:
    """`logit_gap` is the gap in payoffs plus noise times entropy, which is 0 at a logit equilibrium."""
    status = by_gap(logit_gap if residual < LOGIT_RESIDUAL else max(logit_gap, 2 * EXACT_GAP), True)
    return replace(result, noise=noise, residual=residual, status=status)


def with_fitted_noise(result: Result, fitted_noise: float | None) -> Result:
    if fitted_noise in (None, result.noise):
        return result
    warning = f"The motives were fitted at a noise of {fitted_noise:g}, so play at this noise need not match the data."
    return warned(result, [warning])


def of_guesses(guesses: Mapping[str, Guesses]) -> list[str]:
    """Their warnings. Even a guess that play never reaches may decide what another trader could gain."""
    warnings = []
    for role, found in guesses.items():
        share = "" if found["decisions"] is None else f", which are {found['decisions']:.1%} of its decisions here"
        warnings.append(
            f"The {role}'s policy comes from other rules, and guesses in {found['situations']:,} situations that it "
            f"never had{share}. To let it learn them, train with --start."
        )
    return warnings


def settled(record: Mapping[str, Any]) -> bool:
    """Whether a result as JSON counts as an equilibrium's: a deviation was sought, and none worth making was found."""
    return record["status"] in ("equilibrium", "near", "unchecked") and record["gains"] is not None


def part_of_gap(relative_gap: float | None, gains: Mapping[str, float], agents: Iterable[str]) -> float:
    """How much of the relative gap is these agents'."""
    return (relative_gap or 0) * sum(gains[agent] for agent in agents) / (sum(gains.values()) or 1)


def perverse(behaviour: Behaviour) -> list[str]:
    """The statistics which show that a rating's worth has the wrong sign."""
    return [name for name in PERVERSITIES if (behaviour.get(name) or 0) < PERVERSE]


def helped_by_negatives(records: Iterable[Mapping[str, Any]]) -> float:
    """The share of a side's seats at which one more negative would be a gain. `records` are from `worth`."""
    return float(sum(record["share"] for record in records if -(record["negative"] or 0) < PERVERSE))


def warned(result: Result, warnings: Iterable[str]) -> Result:
    return replace(result, warnings=list(dict.fromkeys([*result.warnings, *warnings])))


def by_gap(gap: float, exact: bool) -> Status:
    if not gap <= NEAR_GAP:
        return "not_equilibrium"
    return "unchecked" if not exact else "equilibrium" if gap <= EXACT_GAP else "near"


def _missed(result: Result, reason: str) -> Result:
    """The strategies keep the warning, for whatever is built on them."""
    warning = f"{NOT_FOUND} {reason}. Try --seconds or another --seed."
    for strategy in result.strategies.values():
        strategy.warnings = [warning, *strategy.warnings]
    return replace(result, status="unconverged", warnings=[warning, *result.warnings])


def surely_gains(intervals: Mapping[str, Any], payoffs: Mapping[str, float]) -> bool:
    return any(low > NEGLIGIBLE_GAIN * abs(payoffs[agent]) for agent, (low, _) in intervals.get("gains", {}).items())


def _perverse_worth(result: Result) -> list[str]:
    names = perverse(result.behaviour) if result.environment in WORTH_EMERGES else []
    found = [f"{PERVERSITIES[name]} ({name} is {result.behaviour[name]:.2f})" for name in names]
    for side, records in (result.worth or {}).items():
        helped = helped_by_negatives(records)
        if helped >= PERVERSE_SEATS and f"{side}_loss" not in names:
            found.append(f"a negative helps a {side} at records that fill {helped:.0%} of the seats (see worth)")
    warning = f"In this play {', and '.join(found)}. So don't put its outcome down to the usual effect of ratings."
    return [warning] * bool(found)


def _late_gain(result: Result) -> list[str]:
    """Discounting can hide what a trader who arrives late has at stake."""
    agent, gain = max((result.late_gains or {}).items(), key=lambda item: item[1], default=("", 0.0))
    if gain <= max(2 * (result.gains or {}).get(agent, 0), 1e-3 * max(map(abs, result.payoffs.values()))):
        return []
    return [f"The gains are as seen from the start. As seen from its own arrival, {agent} could gain {gain:.3g}."]
