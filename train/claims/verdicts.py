"""From the experiments' results to a verdict on each claim."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from feedback_games.train.claims.definitions import DEFAULT, FACTS, Case, Claim, ClaimSet
from feedback_games.train.claims.evidence import Evidence, within
from feedback_games.train.claims.paper_figures import facts
from feedback_games.train.sweeps.across_seeds import Record, figures, interval

HOLDS, CONDITIONAL, FAILS, INCONCLUSIVE = "holds", "holds only under stated conditions", "does not hold", "inconclusive"
SPLIT, NEVER = "depends on the equilibrium", "never arises"  # of one case
ROBUST = 0.9  # of the random motives


def judge(
    claim_set: ClaimSet, claim: Claim, evidence: Mapping[str, Evidence], drawn: Sequence[Mapping[str, Evidence]] = ()
) -> dict[str, Any]:
    """The equilibria decide, and the learners are reported. `drawn` has the evidence at each set of random motives."""
    cases = []
    for case in claim_set.cases(claim):
        needed = {name: evidence[claim_set.label(name, case.motives)] for name in case.terms if name != FACTS}
        cases.append(_judge_case(case, needed) | {"draws": _draws(case, drawn) if case.motives == DEFAULT else None})
    counted = [case for case in cases if not case["exploratory"]]
    verdict = _verdict(claim, counted)
    conditions = [_condition(c) for c in counted if verdict != HOLDS and c["outcome"] in (HOLDS, SPLIT)]
    return claim.model_dump(exclude={"cases"}) | {"verdict": verdict, "conditions": conditions, "cases": cases}


def _verdict(claim: Claim, cases: Sequence[Mapping[str, Any]]) -> str:
    """One counterexample refutes a theorem. Behaviour holds only across all the motives and equilibria."""
    outcomes = {case["outcome"] for case in cases}
    if claim.kind != "behaviour":
        return FAILS if outcomes & {FAILS, SPLIT} else HOLDS if outcomes == {HOLDS} else INCONCLUSIVE
    if INCONCLUSIVE in outcomes or outcomes == {NEVER}:
        return INCONCLUSIVE
    robust = all(case["draws"]["met"] >= ROBUST * case["draws"]["solved"] for case in cases if case["draws"])
    return HOLDS if outcomes == {HOLDS} and robust else CONDITIONAL if met_by(cases) else FAILS


def met_by(cases: Sequence[Mapping[str, Any]]) -> dict[str | None, set[str]]:
    """The motives under which every case is met in some equilibrium, each with its outcomes."""
    outcomes = {case["motives"]: {c["outcome"] for c in cases if c["motives"] == case["motives"]} for case in cases}
    return {motives: own for motives, own in outcomes.items() if own <= {HOLDS, SPLIT}}


def _part(signs: Mapping[str, int], result: Record | None) -> float | None:
    found = facts() if result is None else figures(result)
    terms = [sign * value for figure, sign in signs.items() if (value := found[figure]) is not None]
    return float(sum(terms)) if len(terms) == len(signs) else None


def _values(case: Case, results: Mapping[str, Sequence[Record]]) -> list[float]:
    """The measure at each combination of the experiments' results, the first ones first."""
    parts = (
        dict.fromkeys(x for result in results.get(name, [None]) if (x := _part(signs, result)) is not None)
        for name, signs in case.terms.items()
    )
    return list(map(float, np.ravel(reduce(np.add.outer, (np.array(list(part), float) for part in parts)))))


def _judge_case(case: Case, needed: Mapping[str, Evidence]) -> dict[str, Any]:
    values = _values(case, {name: found.admitted(case) for name, found in needed.items()})
    met = [case.met(value) for value in values]
    if not all(found.found for found in needed.values()):
        outcome = INCONCLUSIVE
    elif case.over == "some":
        outcome = HOLDS if any(met) else FAILS
    else:
        outcome = NEVER if not met else HOLDS if all(met) else SPLIT if any(met) else FAILS
    return case.model_dump(exclude={"each"}) | {
        "every_seed": case.over == "all",
        "exact": next(iter(values), None),
        "range": [min(values), max(values)] if values else None,
        "learned": _learned(case, needed),
        "outcome": outcome,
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
            values.setdefault(tuple(reached), []).extend(_values(case, {name: [r] for name, r in results.items()}))
    met = [case.met(value) for group in values.values() for value in group]
    return {
        "seeds": seeds,
        "converged": len(met),
        "met": sum(met),
        "equilibria": [{"seeds": len(group), **interval(group)} for _, group in sorted(values.items()) if group],
        "answers": sorted(set(met), reverse=True),
    }


def _draws(case: Case, drawn: Sequence[Mapping[str, Evidence]]) -> dict[str, int] | None:
    """Where what the case is about never arises, it isn't met."""
    solved = [draw for draw in drawn if all(name in draw and draw[name].found for name in case.terms)]
    values = (_values(case, {name: draw[name].admitted(case) for name in case.terms}) for draw in solved)
    return {"solved": len(solved), "met": sum(any(map(case.met, found)) for found in values)} if solved else None


def _condition(case: Mapping[str, Any]) -> str:
    parts = (
        case["motives"] and f"{case['motives']} motives",
        case["when"],
        "in some equilibria" * (case["outcome"] == SPLIT),
    )
    return ", ".join(filter(None, parts))
