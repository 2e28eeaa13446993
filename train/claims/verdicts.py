"""From the experiments' results to a verdict on each claim."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from feedback_games.train.claims.definitions import DEFAULT, FACTS, Case, Claim, ClaimSet
from feedback_games.train.claims.draws import RANDOM, Drawn
from feedback_games.train.claims.evidence import Evidence, figures_of, within
from feedback_games.train.claims.paper_figures import facts
from feedback_games.train.sweeps.across_seeds import Record, interval

HOLDS, CONDITIONAL, FAILS, INCONCLUSIVE = "holds", "holds only under stated conditions", "does not hold", "inconclusive"
OTHER_REASON = "holds for another reason"
SPLIT, NEVER, NOISE = "depends on the equilibrium", "never arises", "rests on noise"  # of one case
ROBUST = 0.9  # of the draws from each source
Entry = Mapping[str, Any]


def judge(
    claim_set: ClaimSet, claim: Claim, evidence: Mapping[str, Evidence], drawn: Drawn | None = None
) -> dict[str, Any]:
    """The equilibria decide, and the learners are reported."""
    cases, tried = [], []
    for case in claim_set.cases(claim):
        needed = {name: evidence[claim_set.label(name, case.motives)] for name in case.terms if name != FACTS}
        on_draws = case.motives == DEFAULT and not case.market
        draws = _draws([case], drawn or {}) if on_draws else {}
        cases.append(_judge_case(case, needed) | {"draws": draws.pop(RANDOM, None), "fits": draws})
        tried += [case] * (on_draws and not case.exploratory)
    counted, draws = [case for case in cases if not case["exploratory"]], _draws(tried, drawn or {})
    verdict = _behaviour_verdict(counted, draws) if claim.kind == "behaviour" else _formal_verdict(counted)
    conditions = [_condition(c) for c in counted if verdict != HOLDS and c["outcome"] in (HOLDS, SPLIT)]
    judged = {"verdict": verdict, "conditions": conditions, "draws": draws, "cases": cases}
    return claim.model_dump(exclude={"cases"}) | judged


def _formal_verdict(cases: Sequence[Entry]) -> str:
    """One counterexample refutes it."""
    outcomes = {case["outcome"] for case in cases}
    return FAILS if outcomes & {FAILS, SPLIT} else HOLDS if outcomes == {HOLDS} else INCONCLUSIVE


def _behaviour_verdict(cases: Sequence[Entry], draws: Mapping[str, Mapping[str, int]]) -> str:
    """It holds only across all the traders, equilibria and draws."""
    found = set(standings(cases).values())
    if found == {HOLDS} and all(count["met"] >= ROBUST * count["solved"] for count in draws.values()):
        return HOLDS
    if found & {HOLDS, SPLIT}:
        return CONDITIONAL
    return OTHER_REASON if OTHER_REASON in found else FAILS if FAILS in found else INCONCLUSIVE


def standings(cases: Sequence[Entry]) -> dict[tuple[str | None, str | None], str]:
    """By motives and market: whether the effect is there, and for the claim's own reason."""

    def standing(own: Sequence[Entry]) -> str:
        effects, reasons = ({c["outcome"] for c in own if c["mechanism"] == flag} for flag in (False, True))
        if effects & {FAILS, NOISE}:
            return FAILS
        if effects & {INCONCLUSIVE, NEVER} or INCONCLUSIVE in reasons:
            return INCONCLUSIVE
        if not effects | reasons <= {HOLDS, SPLIT}:
            return OTHER_REASON
        return SPLIT if SPLIT in effects | reasons else HOLDS

    keys = [(case["motives"], case["market"]) for case in cases]
    return {key: standing([case for case, own in zip(cases, keys, strict=True) if own == key]) for key in keys}


def _part(signs: Mapping[str, int], result: Record | None) -> float | None:
    found = facts() if result is None else figures_of(result)
    terms = [sign * value for figure, sign in signs.items() if (value := found[figure]) is not None]
    return float(sum(terms)) if len(terms) == len(signs) else None


def _values(case: Case, needed: Mapping[str, Evidence]) -> list[float]:
    """The measure at each combination of the experiments' equilibria, the first ones first."""
    results: dict[str, Sequence[Record | None]] = {name: found.admitted(case) for name, found in needed.items()}
    parts = (
        dict.fromkeys(x for result in results.get(name, [None]) if (x := _part(signs, result)) is not None)
        for name, signs in case.terms.items()
    )
    return list(map(float, np.ravel(reduce(np.add.outer, (np.array(list(part), float) for part in parts)))))


def _outcome(case: Case, needed: Mapping[str, Evidence]) -> str:
    if not all(found.found for found in needed.values()):
        return INCONCLUSIVE
    met = [case.met(value) for value in _values(case, needed)]
    if not any(met):
        return FAILS if met or case.over == "some" else NEVER
    if not any(map(case.met, _values(case, {name: found.without_perverse() for name, found in needed.items()}))):
        return OTHER_REASON
    if needed and all(found.quieter for found in needed.values()):
        quieter = _values(case, {name: found.with_less_noise() for name, found in needed.items()})
        if not any(map(case.met, quieter)):
            return NOISE
    return HOLDS if all(met) or case.over == "some" else SPLIT


def _judge_case(case: Case, needed: Mapping[str, Evidence]) -> dict[str, Any]:
    values = _values(case, needed)
    return case.model_dump(exclude={"each"}) | {
        "every_seed": case.over == "all",
        "exact": next(iter(values), None),
        "range": [min(values), max(values)] if values else None,
        "learned": _learned(case, needed),
        "outcome": _outcome(case, needed),
    }


def _learned(case: Case, needed: Mapping[str, Evidence]) -> dict[str, Any] | None:
    """Seeds are paired across experiments, and grouped by the equilibria that they reached."""
    seeds = min((len(found.seeds) for found in needed.values()), default=0)
    if not seeds:
        return None
    groups, values = {name: found.groups() for name, found in needed.items()}, dict[tuple[int, ...], list[float]]()
    for seed in range(seeds):
        results = {
            name: result for name, found in needed.items() if found.settled(result := found.seeds[seed]) and result
        }
        if len(results) == len(needed) and all(within(result, case.among) for result in results.values()):
            reached = (next(i for i, group in enumerate(groups[name]) if r in group) for name, r in results.items())
            alone = {name: Evidence([result]) for name, result in results.items()}
            values.setdefault(tuple(reached), []).extend(_values(case, alone))
    met = [case.met(value) for group in values.values() for value in group]
    return {
        "seeds": seeds,
        "decisions": max(found.decisions or 0 for found in needed.values()),
        "converged": len(met),
        "met": sum(met),
        "equilibria": [{"seeds": len(group), **interval(group)} for _, group in sorted(values.items()) if group],
        "answers": sorted(set(met), reverse=True),
    }


def _draws(cases: Sequence[Case], drawn: Drawn) -> dict[str, dict[str, int]]:
    """By source, how many draws meet all these cases. Where what a case is about never arises, it isn't met."""
    counts = {}
    for source, draws in drawn.items():
        if source != RANDOM and any("." in figure for case in cases for own in case.terms.values() for figure in own):
            continue  # a fit's draws have only the game's own statistics
        outcomes = [{_outcome(case, {name: draw[name] for name in case.terms}) for case in cases} for draw in draws]
        if solved := [found for found in outcomes if found and INCONCLUSIVE not in found]:
            counts[source] = {"solved": len(solved), "met": sum(found == {HOLDS} for found in solved)}
    return counts


def _condition(case: Entry) -> str:
    parts = (
        case["motives"] and f"{case['motives']} motives",
        case["market"],
        case["when"],
        "in some equilibria" * (case["outcome"] == SPLIT),
    )
    return ", ".join(filter(None, parts))
