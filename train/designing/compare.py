"""Rank rules for a career by their worst case, across equilibria, kinds of buyer and learners' seeds."""

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path

from feedback_games.agents.files import write_json, write_whole
from feedback_games.envs.choices import RULE, combined
from feedback_games.envs.core.errors import InputError
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.designing.assumptions import other_buyers
from feedback_games.train.designing.page import ranking_page
from feedback_games.train.designing.result import Ranking, doubts
from feedback_games.train.designing.space import REVEALS, Choices, portable
from feedback_games.train.designing.trials import Jury, Learners, check_goal
from feedback_games.train.reporting.tables import write_csv
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.records import MARKS, workplace

GIVEN = "buyers as given"


def compare_careers(
    candidates: Sequence[str],
    goal: Goal,
    motives: Sequence[str],
    parameters: Choices,
    out: str | Path | None,
    report: str | Path | None,
    pool: Workers,
    learners: Learners,
) -> Ranking:
    """`compare` explains the arguments."""
    rules = {name: _candidate(name, parameters) for name in candidates or [*REVEALS, "ebay_withdrawal"]}
    for key in (key for key in combined(parameters) if not any(key in rule for rule in rules.values())):
        raise InputError(f"{key} has no effect under any of these rules. Leave it out.")
    for rule in rules.values():
        check_goal(goal, rule)
    cases = {(name, kind): own for name, rule in rules.items() for kind, own in _kinds(rule, motives, rules).items()}
    digest = hashlib.sha256(json.dumps(parameters, sort_keys=True, default=str).encode()).hexdigest()
    jury = Jury(pool, folder := Path("runs", f"compare-career-{digest[:6]}") if out is None else Path(out), goal)
    with workplace("compare --game career", folder), pool.started():
        write_json(folder / MARKS["compare --game career"], {})
        solved, learned = jury.solve(cases), jury.learn(cases, learners)
        plays = {name: {key[1]: solved[key] + learned[key] for key in cases if key[0] == name} for name in rules}
        found = (({"rules": x, "buyers": kind}, own) for x, kind in cases for own in plays[x][kind])
        table = [x | {"learner": own.get("learner"), "status": own["status"]} | own["behaviour"] for x, own in found]
        write_csv(folder / "results.csv", table)
    ranking = jury.ranked([jury.line(name, rule, plays[name]) for name, rule in rules.items()])
    if not ranking[0]["best"]:
        raise InputError(f"{goal.name} has no value under these rules, since its condition never arises.")
    result = Ranking(goal.name, goal.sought, ranking, doubts(ranking), None if report is None else str(report))
    if report is not None:
        write_whole(Path(report), ranking_page(result))
    return result


def _candidate(name: object, market: Choices) -> Choices:
    """A protocol or a rule's file, with any changes after it. The changes may also stand alone."""
    if not isinstance(name, str):
        raise InputError(f"A candidate can't be {name!r}: it must be a name or a file, which workers can load.")
    parts = re.split(r",(?=[\w.]+=)", name)
    if not re.match(r"[\w.]+=", parts[0]):
        parts[0] = f"{RULE if parts[0].lower().endswith('.toml') else 'protocol'}={parts[0]}"
    own = dict(part.split("=", 1) for part in parts)
    return portable(combined(market, own), own)


def _kinds(rule: Choices, motives: Sequence[str], rules: dict[str, Choices]) -> dict[str, Choices]:
    """The rule under each kind of buyer. What the user has set stays, and other protocols keep their buyers."""
    if motives:
        return {spec: portable(rule | {"motives": spec}) for spec in motives}
    kinds = [pair for own in rules.values() for pair in other_buyers(own).items()]
    held, possible = {key for own in rules.values() for key in own}, other_buyers(rule)
    fixed = {kind for kind, change in kinds if held & {"motives", *change}}
    free = (kind for kind, _ in kinds if kind not in fixed)
    return {GIVEN: rule} | {kind: portable(rule | possible.get(kind, {})) for kind in free}
