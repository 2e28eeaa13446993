"""`reform`: traders who have settled under one rule go on learning under another."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from feedback_games.agents.devices import usable_cores
from feedback_games.agents.files import read_json, write_json
from feedback_games.agents.learners.registry import REFORMING, STACKING
from feedback_games.agents.progress import progress_bar
from feedback_games.agents.seats.sealed_arena import Meter, SealedArena
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.career.rules import Career
from feedback_games.envs.choices import combined
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.envs.factory import without_idle
from feedback_games.equilibria.exact import Analysis
from feedback_games.train.designing.figures import path_figure
from feedback_games.train.designing.reforming.market import Market, settled_shares
from feedback_games.train.designing.reforming.result import ALIKE, Figures, Reform, flattened
from feedback_games.train.designing.trials import EFFORT, equilibria
from feedback_games.train.figures.style import save
from feedback_games.train.reporting.tables import write_csv
from feedback_games.train.results.result import Result, is_tabulated
from feedback_games.train.runs.reopening import open_target
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.selection import open_game
from feedback_games.train.solving.starts import resolve_start

SELLERS = 1024  # in the market, which is how many careers `ppo` plays side by side
POINTS = 30  # of the path, at most
SETTLED = 0.03  # a relative gap
GUESSED = "The {role} has no habit for some new situations, and begins with a guess. So the early path is a guess too."
SHOWN_TACTICS = 4


def reform(
    start: str | Path | Result,
    *,
    parameters: Mapping[str, Any] | None = None,
    learner: str | type = "ppo",
    settings: Mapping[str, Any] | None = None,
    decisions: int | None = None,
    seeds: int = 4,
    seed: int = 0,
    out: str | Path | None = None,
    progress: bool = False,
) -> Reform:
    """Change the rule of a career, and let its traders go on learning, from their habits and their records.

    Args:
        start: The settled play: a run's folder, a file of strategies, or a result.
        parameters: The changes.
        learner: A learner's name, "file.py:Class", or a subclass of `Learner`.
        settings: The learner's settings, where they differ from its defaults.
        decisions: A budget of decisions.
        seeds: How many independent markets to follow.
        seed: The first of them.
        out: A new folder. It is one under `runs/` unless given.
        progress: Whether to show a progress bar.
    """
    if not parameters:
        raise InputError("Say what changes, as in --set protocol=ebay_one_sided.")
    old, before = _settled(start)
    new = open_game("career", without_idle("career", combined(old.parameters, parameters), parameters))
    asked = [before.behaviour, new.parameters, learner, settings, decisions, seeds, seed]
    digest = hashlib.sha256(json.dumps(asked, default=str).encode()).hexdigest()
    if (folder := Path(out or f"runs/reform-{digest[:6]}")).is_file() or any(folder.glob("*")):
        raise InputError(f"{folder} is in use, and is never overwritten. Choose another folder with --out.")
    assert isinstance(old.analysis, Analysis)
    assert isinstance(new.analysis, Analysis)
    shares = settled_shares(old.analysis, old.profile_of(before), new.analysis)
    first = resolve_start(new, before)
    numbers = range(whole_number("seed", seed, 0), seed + whole_number("seeds", seeds, 1))
    deciding = Market(new.analysis, shares).deciding(new.profile_of(first))
    given = (learner, (REFORMING if learner in STACKING else {}) | dict(settings or {}), numbers)
    session = _UnderWay(deciding, new, *given, start=first, decisions=decisions, threads=usable_cores())
    points = list(_followed(session, first, [Market(new.analysis, shares) for _ in numbers], progress))
    results = [own.result() for own in session.each()]
    welfares = [play["behaviour"]["welfare"] for play in equilibria(new, "welfare", EFFORT)]
    warnings = [*new.warnings, *["The traders had not settled under the old rule."] * (not _is_settled(before))]
    warnings += [GUESSED.format(role=role) for role, own in (first.guesses or {}).items() if own["decisions"]]
    found = Reform(
        parameters=new.parameters,
        before=_figures(before, before.behaviour),
        path=[{"sales": sales} | {part: _mean([x[part] for x in own]) for part in own[0]} for sales, own in points],
        runs=[_run(result, number, before, welfares) for number, result in zip(numbers, results, strict=True)],
        equilibria=[min(welfares), max(welfares)] if welfares else [],
        folder=str(folder),
        warnings=warnings,
    )
    _keep(found, points, dict(zip(numbers, results, strict=True)))
    return found


def _settled(start: str | Path | Result) -> tuple[Game, Result]:
    if isinstance(start, Result):
        game, policies = open_game(start.environment, start.parameters), start.strategies
    elif Path(start).is_dir():
        game, policies, _ = open_target(Path(start), None, None)
    elif not (Path(start).is_file() and "parameters" in (stored := read_json(Path(start))) and "roles" in stored):
        raise InputError(f"{start} is no run, and no strategies with their game. Use train, or solve with --save.")
    else:
        game = open_game(stored["environment"], stored["parameters"])
        policies = game.resolve(dict.fromkeys(game.roles, start))
    if not (isinstance(game.rules, Career) and game.tables and is_tabulated(result := game.score(policies))):
        raise InputError("reform needs a career with tables, and policies without memory. Use train with --start.")
    return game, result


class _UnderWay(Session):
    """A learner that plays careers side by side finds them in these states. Any other begins its own."""

    def __init__(self, deciding: Floats, *arguments: Any, **options: Any) -> None:
        self._opening = deciding / deciding.sum()
        super().__init__(*arguments, **options)

    def _sealed(self, meter: Meter) -> SealedArena:
        (arena := super()._sealed(meter))._opening = self._opening
        return arena


def _followed(
    session: Session, first: Result, markets: Sequence[Market], show: bool
) -> Iterator[tuple[int, list[Any]]]:
    """The sales so far, and each seed's figures. Its market moves on as fast as its learners play."""
    game, done, rounds = session.game, session.progress, 0
    yield 0, [_figures(first, markets[0].behaviour(game.profile_of(first)))] * len(markets)
    due, sales, decisions = set(np.geomspace(1, session.total, POINTS).round().tolist()), 0.0, 0
    with progress_bar("learning", show, total=session.total) as bar:
        for _ in session.iterations():
            bar.update()
            if done.iteration not in due:
                continue
            results = [own.monitor() for own in session.each()]
            if not all(map(is_tabulated, results)):
                raise InputError(f"reform needs policies without memory, and those of {session.name} keep some.")
            playing = list(zip(markets, map(game.profile_of, results), strict=True))
            sales += (done.decisions - decisions) / fmean(market.deciding(own).sum() for market, own in playing)
            for market, profile in playing:
                market.advance(profile, int(sales / SELLERS) - rounds)
            decisions, rounds = done.decisions, int(sales / SELLERS)
            yield (
                round(sales),
                [_figures(x, market.behaviour(own)) for x, (market, own) in zip(results, playing, strict=True)],
            )


def _figures(result: Result, behaviour: Mapping[str, float | None]) -> dict[str, Figures]:
    return {"behaviour": dict(behaviour), "tactics": {name: own["use"] for name, own in (result.tactics or {}).items()}}


def _mean(seeds: Sequence[Figures]) -> Figures:
    known = {name: [value for own in seeds if (value := own[name]) is not None] for name in seeds[0]}
    return {name: fmean(values) if values else None for name, values in known.items()}


def _is_settled(result: Result) -> bool:
    return (result.relative_gap or 0) <= SETTLED


def _run(result: Result, seed: int, before: Result, welfares: Sequence[float]) -> dict[str, Any]:
    now, then = result.behaviour["welfare"] or 0, before.behaviour["welfare"] or 0
    place = "good" if now >= max(welfares, default=np.inf) - ALIKE else "old" if abs(now - then) <= ALIKE else "other"
    outcome = place if _is_settled(result) else "unsettled"
    return {"seed": seed, "outcome": outcome, "relative_gap": result.relative_gap, "behaviour": result.behaviour}


def _keep(found: Reform, points: Sequence[tuple[int, list[Any]]], results: Mapping[int, Result]) -> None:
    folder = Path(found.folder)
    write_json(folder / "reform.json", found.to_json())
    lines = [
        {"sales": n, "seed": seed} | flattened(x) for n, own in points for seed, x in zip(results, own, strict=True)
    ]
    write_csv(folder / "path.csv", lines)
    for seed, result in results.items():
        result.save(folder / f"seed{seed}.json")
    panels = {"Cheating": ["cheating"], "Welfare": ["welfare"], "Prices": ["good_apple_price", "bad_apple_price"]}
    panels["The tactics that change most"] = [x for x in found.most_changed() if x.startswith("use.")][:SHOWN_TACTICS]
    seen = [[found.before], *(own for _, own in points[1:])]
    curves = {
        k: {x: [[flattened(one).get(x) for one in own] for own in seen] for x in names} for k, names in panels.items()
    }
    save(path_figure([sales for sales, _ in points], curves, found.warnings), folder / "path.png")
