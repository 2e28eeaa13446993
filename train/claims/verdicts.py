"""From the experiments' results to a verdict on each claim."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from feedback_games.train.claims.definitions import DEFAULT, FACTS, Case, Claim, ClaimSet, Entry
from feedback_games.train.claims.paper_figures import facts
from feedback_games.train.scoring.across_seeds import Record, columns, equilibria, figures, grouped, interval
from feedback_games.train.scoring.status import NEAR_GAP, helped_by_negatives, perverse

HOLDS, CONDITIONAL, FAILS, INCONCLUSIVE = "holds", "holds only under stated conditions", "does not hold", "inconclusive"
OTHER_REASON = "holds for another reason"
USUAL_VERDICTS, RARE_VERDICTS = (HOLDS, CONDITIONAL, FAILS), (OTHER_REASON, INCONCLUSIVE)
SPLIT, NEVER, NOISE = "depends on the equilibrium", "never arises", "rests on noise"  # of one case
RANDOM = "random"  # the source of draws that is no fit
ROBUST = 0.9  # of the draws from each source
ROUNDING = 1e-7
SELLERS_WORTH = {"seller_gain", "seller_loss", "negative_discount"}


@dataclass
class Evidence:
    """One experiment's results: its equilibria, and where the learners ended."""

    found: Sequence[Record] = ()  # the equilibria, the solver's own first; or the one profile that was given
    seeds: Sequence[Record | None] = ()
    signature: Sequence[str] = ()
    near: float = NEAR_GAP  # by how much a learner's gap may pass the equilibria's own
    quieter: Sequence[Record] = ()  # the equilibria of fitted traders if they make fewer mistakes

    @property
    def decisions(self) -> int | None:
        """The learners' budget."""
        return max((result["run"]["decisions"] for result in self.seeds if result), default=None)

    def groups(self) -> list[dict[int, Record]]:
        """For each equilibrium that learners reached, their results by seed."""
        most = max((result["relative_gap"] or 0 for result in self.found), default=0) + self.near
        converged = [(seed, run) for seed, run in enumerate(self.seeds) if run and run["relative_gap"] <= most]
        places = equilibria([run for _, run in converged], self.signature)
        return [dict(converged[place] for place in group) for group in places]

    def summary(self) -> dict[str, Any]:
        gaps, first = [result["relative_gap"] for result in self.seeds if result], next(iter(self.found), None)
        groups = [[result["behaviour"] for result in group.values()] for group in self.groups()]
        spread = columns([result["behaviour"] for result in self.found])
        return {
            "exact": first and {key: first.get(key) for key in ("relative_gap", "exact", "behaviour", "theory")},
            "ranges": {name: [min(values), max(values)] for name, values in spread.items()},
            "gaps": gaps,
            "decisions": self.decisions,
            "deviators": [],
            "not_converged": len(gaps) - sum(map(len, groups)),
            "equilibria": [
                {"seeds": len(group), "behaviour": {name: interval(values) for name, values in columns(group).items()}}
                for group in groups
            ],
        }


Drawn = dict[str, dict[str, list[Evidence]]]  # by source and experiment, for each draw of motives


def judge(claim_set: ClaimSet, claim: Claim, evidence: Mapping[str, Evidence], drawn: Drawn) -> dict[str, Any]:
    """The equilibria decide, and the learners are reported."""
    cases, tried = [], []
    for case in claim_set.cases(claim):
        needed = {name: evidence[claim_set.label(name, case.motives)] for name in case.terms if name != FACTS}
        on_draws = case.motives == DEFAULT and not case.market
        draws = _draws([case], drawn) if on_draws else {}
        cases.append(_judge_case(case, needed) | {"draws": draws.pop(RANDOM, None), "fits": draws})
        tried += [case] * (on_draws and not case.exploratory)
    counted, draws = [case for case in cases if not case["exploratory"]], _draws(tried, drawn) if tried else {}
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
    found = set(map(standing, grouped(cases, lambda case: (case["motives"], case["market"])).values()))
    if found == {HOLDS} and all(count["met"] >= ROBUST * count["solved"] for count in draws.values()):
        return HOLDS
    if found & {HOLDS, SPLIT}:
        return CONDITIONAL
    return OTHER_REASON if OTHER_REASON in found else FAILS if FAILS in found else INCONCLUSIVE


def standing(cases: Sequence[Entry]) -> str:
    """Of the cases with one kind of trader in one game: whether the effect is there, and for the claim's own reason."""
    effects, reasons = ({case["outcome"] for case in cases if case["mechanism"] == flag} for flag in (False, True))
    if effects & {FAILS, NOISE}:
        return FAILS
    if effects & {INCONCLUSIVE, NEVER} or INCONCLUSIVE in reasons:
        return INCONCLUSIVE
    if not effects | reasons <= {HOLDS, SPLIT}:
        return OTHER_REASON
    return SPLIT if SPLIT in effects | reasons else HOLDS


def _condition(case: Entry) -> str:
    motives, split = case["motives"] and f"{case['motives']} motives", "in some equilibria" * (case["outcome"] == SPLIT)
    return ", ".join(filter(None, (motives, case["market"], case["when"], split)))


def _judge_case(case: Case, needed: Mapping[str, Evidence]) -> dict[str, Any]:
    values = _values(case, {name: one.found for name, one in needed.items()})
    return case.model_dump(exclude={"each"}) | {
        "every_seed": case.over == "all",
        "exact": next(iter(values), None),
        "range": [min(values), max(values)] if values else None,
        "learned": _learned(case, needed),
        "outcome": _outcome(case, needed),
    }


def _outcome(case: Case, needed: Mapping[str, Evidence]) -> str:
    found = {name: one.found for name, one in needed.items()}
    if not all(found.values()):
        return INCONCLUSIVE
    met = list(map(case.met, _values(case, found)))
    if not any(met):
        return FAILS if met or case.over == "some" else NEVER
    if not any(map(case.met, _values(case, {name: _without_perverse(results) for name, results in found.items()}))):
        return OTHER_REASON
    quieter = {name: one.quieter for name, one in needed.items()}
    if all(quieter.values()) and not any(map(case.met, _values(case, quieter))):
        return NOISE
    return HOLDS if all(met) or case.over == "some" else SPLIT


def _learned(case: Case, needed: Mapping[str, Evidence]) -> dict[str, Any] | None:
    """Seeds are paired across experiments, and grouped by the equilibria that they reached."""
    if not (seeds := min((len(one.seeds) for one in needed.values()), default=0)):
        return None
    groups = []
    for reached in product(*(one.groups() for one in needed.values())):
        shared = [seed for seed in range(seeds) if all(seed in group for group in reached)]
        paired = ({name: [group[seed]] for name, group in zip(needed, reached, strict=True)} for seed in shared)
        groups.append([value for results in paired for value in _values(case, results)])
    met = [case.met(value) for values in groups for value in values]
    return {
        "seeds": seeds,
        "decisions": max(one.decisions or 0 for one in needed.values()),
        "converged": len(met),
        "met": sum(met),
        "equilibria": [{"seeds": len(values), **interval(values)} for values in groups if values],
        "answers": sorted(set(met), reverse=True),
    }


def _draws(cases: Sequence[Case], drawn: Drawn) -> dict[str, dict[str, int]]:
    """By source, how many draws meet all these cases. Where what a case is about never arises, it isn't met."""
    counts = {}
    for source, by_experiment in drawn.items():
        if source != RANDOM and any("." in figure for case in cases for own in case.terms.values() for figure in own):
            continue  # a fit's draws have only the game's own statistics
        draws = [dict(zip(by_experiment, draw, strict=True)) for draw in zip(*by_experiment.values(), strict=True)]
        outcomes = [{_outcome(case, {name: draw[name] for name in case.terms}) for case in cases} for draw in draws]
        if solved := [found for found in outcomes if INCONCLUSIVE not in found]:
            counts[source] = {"solved": len(solved), "met": solved.count({HOLDS})}
    return counts


def _values(case: Case, results: Mapping[str, Sequence[Record]]) -> list[float]:
    """The measure at each combination of the experiments' results that the case admits, the first ones first."""
    parts = []
    for name, signs in case.terms.items():
        lines = [facts()] if name == FACTS else _admitted(case, results[name])
        complete = (line for line in lines if all(line[figure] is not None for figure in signs))
        parts.append(dict.fromkeys(sum(sign * line[figure] for figure, sign in signs.items()) for line in complete))
    return [float(sum(combination)) for combination in product(*parts)]


def _admitted(case: Case, results: Sequence[Record]) -> list[dict[str, Any]]:
    """The figures of those that count in a case."""
    lines = list(map(_figures, _undominated(results) if case.undominated else results))
    for name, (low, high) in case.among.items():
        lines = [line for line in lines if low - ROUNDING <= (line[name] or 0) <= high + ROUNDING]
    return lines


def _figures(result: Record) -> dict[str, float | None]:
    """All that a measure can name."""
    found = figures(result)
    for part in result.keys() & {"moved", "answered"}:
        found |= {f"{part}.{name}": value for name, value in figures(result[part]).items()}
    worth = result.get("worth")
    return found | ({"worth.helped_by_negatives": helped_by_negatives(worth["seller"])} if worth else {})


def _undominated(results: Sequence[Record]) -> list[Record]:
    payoffs = np.array([list(result["payoffs"].values()) for result in results])
    margin = 1e-6 * np.abs(payoffs).max(initial=1)
    beaten = [((payoffs >= own - margin).all(axis=1) & (payoffs > own + margin).any(axis=1)).any() for own in payoffs]
    return [result for result, lost in zip(results, beaten, strict=True) if not lost]


def _without_perverse(results: Sequence[Record]) -> list[Record]:
    """Only the equilibria in which a seller's ratings have the worth that every paper assumes."""
    return [result for result in results if not SELLERS_WORTH & set(perverse(result["behaviour"]))]
