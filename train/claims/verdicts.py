"""From the experiments' results to a verdict on each claim."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from feedback_games.train.claims.definitions import FACTS, Case, Claim, ClaimSet
from feedback_games.train.claims.paper_figures import facts
from feedback_games.train.sweeps.across_seeds import Record, converged, equilibria, figures, interval

HOLDS, CONDITIONAL, FAILS, INCONCLUSIVE = "holds", "holds only under stated conditions", "does not hold", "inconclusive"
SPLIT = "depends on the equilibrium"  # of one case: the solver and the learners disagree
SOLVED_GAP = 0.005


@dataclass
class Evidence:
    """One experiment's results. `exact` is the solver's, or the score of a profile that the claim is about."""

    exact: Record | None = None
    given: bool = False  # the profile was given, so it needn't be an equilibrium
    seeds: list[Record | None] = field(default_factory=list)
    signature: Sequence[str] = ()

    def usable(self, result: Record | None) -> bool:
        return result is not None and (self.given or converged(result))

    @property
    def solved(self) -> Record | None:
        return self.exact if self.exact and (self.given or (self.exact["relative_gap"] or 0) <= SOLVED_GAP) else None

    def groups(self) -> list[list[Record]]:
        """The converged seeds, by the equilibrium that they reached."""
        settled = [result for result in self.seeds if result and self.usable(result)]
        return [[settled[index] for index in group] for group in equilibria(settled, self.signature)]


def judge(claim_set: ClaimSet, claim: Claim, evidence: Mapping[str, Evidence]) -> dict[str, Any]:
    cases = [_judge_case(case, evidence) for case in claim_set.cases(claim)]
    counted = [case for case in cases if not case["exploratory"]]
    outcomes = {case["outcome"] for case in counted}
    if SPLIT in outcomes or {HOLDS, FAILS} <= outcomes:
        verdict = CONDITIONAL
    else:
        verdict = outcomes.pop() if len(outcomes) == 1 else INCONCLUSIVE
    conditions = [_condition(c) for c in counted if verdict == CONDITIONAL and c["outcome"] in (HOLDS, SPLIT)]
    return claim.model_dump(exclude={"cases"}) | {"verdict": verdict, "conditions": conditions, "cases": cases}


def measure(case: Case, results: Mapping[str, Record | None]) -> float | None:
    values = []
    for name, figure in case.terms:
        result = results.get(name)
        values.append(facts()[figure] if name == FACTS else figures(result).get(figure) if result else None)
    known = [value for value in values if value is not None]
    return known[0] - sum(known[1:]) if len(known) == len(values) else None


def _judge_case(case: Case, evidence: Mapping[str, Evidence]) -> dict[str, Any]:
    needed = {name: evidence[name] for name, _ in case.terms if name != FACTS}
    exact = measure(case, {name: found.solved for name, found in needed.items()})
    learned = _learned(case, needed)
    answers = [] if exact is None else [case.met(exact)]
    if learned:
        answers += learned["answers"]
    # Learners that didn't converge say nothing. The exact solution then decides alone, if there is one.
    outcome = INCONCLUSIVE if not answers else HOLDS if all(answers) else SPLIT if any(answers) else FAILS
    described = case.model_dump(exclude={"each"})
    return described | {"exact": exact, "learned": learned, "outcome": outcome}


def _learned(case: Case, needed: Mapping[str, Evidence]) -> dict[str, Any] | None:
    """Seeds are paired across experiments, and grouped by the equilibria that they reached."""
    seeds = min((len(found.seeds) for found in needed.values()), default=0)
    if not seeds:
        return None
    groups, values = {name: found.groups() for name, found in needed.items()}, dict[tuple[int, ...], list[float]]()
    for seed in range(seeds):
        results = {name: found.seeds[seed] for name, found in needed.items()}
        if all(needed[name].usable(result) for name, result in results.items()):
            reached = (
                next(i for i, group in enumerate(groups[name]) if result in group) for name, result in results.items()
            )
            if (value := measure(case, results)) is not None:
                values.setdefault(tuple(reached), []).append(value)
    every = [value for group in values.values() for value in group]
    reached_groups = [{"seeds": len(group), **interval(group)} for _, group in sorted(values.items())]
    return {
        "seeds": seeds,
        "converged": len(every),
        "equilibria": reached_groups,
        "answers": _answers(case, list(values.values()), seeds),
    }


def _answers(case: Case, groups: Sequence[Sequence[float]], seeds: int) -> list[bool]:
    """What the converged seeds support: one answer, none, or both if their equilibria part."""
    values = [value for group in groups for value in group]
    if len(values) < max(2, seeds / 2):
        return []
    met = [case.met(value) for value in values]
    if case.every_seed or len(set(met)) == 1:
        return [all(met)]
    if {frozenset(map(case.met, group)) for group in groups if len(group) > 1} >= {
        frozenset([True]),
        frozenset([False]),
    }:
        return [True, False]
    span = interval(values)
    low, high = span["low"] or 0.0, span["high"] or 0.0
    if case.met(low) and case.met(high):
        return [True]
    outside = (case.above is not None and high <= case.above) or (case.below is not None and low >= case.below)
    return [False] if outside else []


def _condition(case: Mapping[str, Any]) -> str:
    if case["outcome"] == HOLDS:
        return str(case["when"])
    answers = case["learned"]["answers"]
    where = (
        "only in some equilibria"
        if len(answers) > 1
        else f"only in the {'learners' if answers[0] else 'solver'}'s equilibrium"
    )
    return ", ".join(filter(None, [case["when"], where.replace("learners's", "learners'")]))


def robustness(
    claim_set: ClaimSet, claim: Claim, judged: dict[str, Any], drawn: Mapping[str, Sequence[Evidence]]
) -> dict[str, Any]:
    """Add to each case in how many random draws of the parameters the solver's equilibria meet it."""
    for case, entry in zip(claim_set.cases(claim), judged["cases"], strict=True):
        names = [name for name, _ in case.terms]
        draws = zip(*(drawn.get(name, ()) for name in names), strict=True)
        values = [measure(case, {name: e.solved for name, e in zip(names, draw, strict=True)}) for draw in draws]
        met = [case.met(value) for value in values if value is not None]
        entry["draws"] = {"solved": len(met), "met": sum(met)} if met else None
    return judged


def summarise(evidence: Evidence) -> dict[str, Any]:
    """An experiment's figures: the exact ones, and the learned ones for each equilibrium that seeds reached."""

    def pooled(results: Sequence[Record]) -> dict[str, Any]:
        columns = {
            name: [r["behaviour"][name] for r in results if r["behaviour"][name] is not None]
            for name in results[0]["behaviour"]
        }
        return {
            "seeds": len(results),
            "behaviour": {name: interval(values) for name, values in columns.items() if values},
        }

    seeds, groups = [result for result in evidence.seeds if result], evidence.groups()
    return {
        "exact": evidence.exact
        and {key: evidence.exact.get(key) for key in ("relative_gap", "exact", "behaviour", "theory")},
        "gaps": [result["relative_gap"] for result in seeds],
        "deviators": [result["intervals"].get("gains") for result in seeds if "intervals" in result],
        "not_converged": len(seeds) - sum(map(len, groups)),
        "equilibria": [pooled(group) for group in groups],
    }
