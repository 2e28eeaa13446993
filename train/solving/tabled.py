"""A game's equilibria as results: one, many, the best, or the nearest to a given profile."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.collection import Equilibrium
from feedback_games.equilibria.solvers.flat import TRACE, FlatGame
from feedback_games.equilibria.solvers.logit import at_noise, logit_residual
from feedback_games.equilibria.solvers.one import REFINED, nearest_equilibrium, one_equilibrium
from feedback_games.equilibria.solvers.search import Search
from feedback_games.equilibria.solvers.threats import Threat, without_empty_threats
from feedback_games.train.results.result import Result
from feedback_games.train.scoring import status
from feedback_games.train.scoring.checked import CheckedGame
from feedback_games.train.scoring.tabled import TabledGame

ALIKE = 0.02  # in each of a game's signature statistics, relative to its size if that is above 1
ALIKE_DECISIONS = 0.05
MIN_SEARCH_PASSES, MAX_SEARCH_PASSES = 20_000, 50_000
REFERENCE_WORK = 3e8  # moves that the solver may visit for a run, and again for its nearest equilibrium


def result_of(game: TabledGame, flat_game: FlatGame, flat: Floats, name: str = "equilibrium") -> Result:
    return game.check(flat_game.profile(flat), name=name)


def logit_equilibrium(game: TabledGame, flat_game: FlatGame, noise: float, start: Floats | None = None) -> Result:
    flat = at_noise(flat_game, noise, start)
    result, residual = result_of(game, flat_game, flat, "logit equilibrium"), logit_residual(flat_game, flat, noise)
    return status.solved_with_noise(result, noise, residual, game.logit_tolerance)


def described(game: TabledGame, flat_game: FlatGame, entries: Sequence[Equilibrium]) -> list[Result]:
    continua = list(dict.fromkeys(id(entry.group) for entry in entries if entry.on_continuum))
    return [
        replace(
            result_of(game, flat_game, entry.flat, entry.name or "equilibrium"),
            continuum=1 + continua.index(id(entry.group)) if entry.on_continuum else None,
            credible=entry.threat is None,
            threat=entry.threat and _threat(flat_game, entry.threat),
        )
        for entry in entries
    ]


def _threat(game: FlatGame, threat: Threat) -> dict[str, Any]:
    tables, row = game.tables, int(game.row[threat.plays])
    role = next(role for role, rows in tables.rows.items() if row < rows.stop)
    view = tables.situations[role].view(row - tables.rows[role].start)
    plays, better = (tables.rules.actions[game.masks.nonzero()[1][entry]] for entry in threat)
    situation = {name: value for name, value in view.items() if value is not None}
    return {"role": role, "situation": situation, "plays": plays, "better": better}


def ranges(results: Sequence[Result]) -> dict[str, list[float]]:
    figures = [result.behaviour | result.payoffs for result in results]
    names = dict.fromkeys(name for found in figures for name in found)
    known = {name: [value for found in figures if (value := found.get(name)) is not None] for name in names}
    return {name: [min(values), max(values)] for name, values in known.items() if values}


def short_budget(game: TabledGame) -> FlatGame:
    """A budget in passes, so that a run's result doesn't depend on the machine's speed."""
    return FlatGame(
        game.analysis, Budget(passes=float(np.clip(REFERENCE_WORK / len(game.tables.target), 1500, 30_000)))
    )


def reference_equilibrium(game: TabledGame) -> Result:
    """The solver's answer on a short budget. It is only ever shown: no learner sees it."""
    flat_game = short_budget(game)
    flat, gap = one_equilibrium(flat_game, status.EXACT_GAP)
    return status.solved(result_of(game, flat_game, flat), gap, status.NEAR_GAP)


def credible_equilibria(game: TabledGame, first: Result, work: float) -> list[Result]:
    """Those without an empty threat that a search finds while it visits `work` moves."""
    flat_game = FlatGame(game.analysis, Budget(passes=min(work / len(game.tables.target), MAX_SEARCH_PASSES)))
    if flat_game.budget.limit < MIN_SEARCH_PASSES:
        return []
    search = Search(flat_game)
    search.start_from(game.flat(first), "equilibrium")
    start_from_named_profiles(game, search)
    search.run()
    return described(game, flat_game, [entry for entry in search.collection.found if not entry.threat])


def start_from_named_profiles(game: TabledGame, search: Search) -> None:
    for name, profile in game.named_profiles(game.rules.named_profiles()):
        search.start_from(profile[search.game.masks], name)


def brief(result: Result) -> dict[str, Any]:
    return {key: getattr(result, key) for key in ("status", "payoffs", "behaviour", "relative_gap", "exact")}


def nearest(game: TabledGame, learned: Result, known: Sequence[Result]) -> dict[str, Any]:
    flat_game = short_budget(game)
    flat, *others = (game.flat(result) for result in (learned, *known))
    found = nearest_equilibrium(flat_game, flat, others)
    result, bare = (
        result_of(game, flat_game, flat_game.trembling(found)),
        flat_game.normalised(found * (found > 1e3 * TRACE)),
    )
    facts, solved = compared(game, learned, result), flat_game.gap(found) <= REFINED
    near = learned.status != "not_equilibrium"
    credible = without_empty_threats(flat_game, bare)[1] is None if solved else None
    return {"reached": facts.pop("alike") and near and solved, **brief(result), **facts, "credible": credible}


def compared(game: CheckedGame, one: Result, other: Result) -> dict[str, Any]:
    """The `distance` between two profiles, the statistic that `differs_most`, and whether they are `alike`."""
    apart = {
        name: abs(a - b) / max(abs(b), 1)
        for name in game.rules.signature or one.behaviour
        if (a := one.behaviour.get(name)) is not None and (b := other.behaviour.get(name)) is not None
    }
    distance = game.distance(one, other)
    alike = distance <= ALIKE_DECISIONS and max(apart.values(), default=0) <= ALIKE
    return {"distance": distance, "differs_most": max(apart, key=apart.__getitem__, default=None), "alike": alike}


def since_start(game: CheckedGame, result: Result, start: Result, name: str) -> dict[str, Any]:
    facts = compared(game, result, start)
    return {"name": name, "stayed": facts.pop("alike"), **facts, **brief(start)}
