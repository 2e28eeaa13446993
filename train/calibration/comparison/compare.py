"""Rank candidate rules by an outcome, across draws from a fit and the equilibria of each."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from itertools import count, product
from pathlib import Path
from typing import Any, NamedTuple

from feedback_games.agents.files import read_json, write_json, write_whole
from feedback_games.envs.choices import FITTED, combined, data_file
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec
from feedback_games.envs.rating.named_motives import MotiveSet, motive_set
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.saved_fit import read_fit
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.calibration.calibrate import calibrate
from feedback_games.train.calibration.comparison.draws import DEFAULT_DATA, Draw, check_can_forecast, draws_of
from feedback_games.train.calibration.comparison.page import comparison_page
from feedback_games.train.calibration.comparison.ranking import Equilibria, Ranking
from feedback_games.train.calibration.comparison.result import Comparison
from feedback_games.train.calibration.games import RATING_GAMES, listed, rating_maker, split_rules, without_rules
from feedback_games.train.calibration.logs.sources import content_of
from feedback_games.train.calibration.result import TIMING, without_timing
from feedback_games.train.figures.style import save
from feedback_games.train.reporting.tables import write_csv
from feedback_games.train.scoring.fingerprints import code_behind, code_digest, read_by
from feedback_games.train.scoring.selection import open_game
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.jobs import Job, Output
from feedback_games.train.sweeps.records import MARKS, workplace
from feedback_games.train.sweeps.tasks import SURVEY_FITS

FIT, OWNER = "fit.json", MARKS["compare"]
UNSOLVED = "In {unsolved} of {draws} draws, we found no equilibrium of {rules} with a value."


class Candidate(NamedTuple):
    game: str  # as a worker loads it
    parameters: dict[str, Any]
    rules: RatingGame

    def motives(self, draw: Draw) -> MotiveSet:
        """Its own motives replace the draw's whole, and any other parameter overrides them."""
        return motive_set(self.parameters["motives"]) if "motives" in self.parameters else draw.motives

    def job(self, draws: Sequence[Draw]) -> Job:
        """The first case gives the job its parameters, by which a worker tells whether the rules have changed."""
        sets = map(self.motives, draws)
        cases: list[Any] = [{"parameters": self.parameters | {"motives": m.inline()}, "noise": m.noise} for m in sets]
        return Job(self.game, SURVEY_FITS, 0, cases[0]["parameters"], options={"cases": cases}).with_attachments()


def compare_ratings(
    candidates: Sequence[str],
    goal: Goal,
    motives: Sequence[str],
    parameters: dict[str, Any],
    out: str | Path | None,
    report: str | Path | None,
    pool: Workers,
    data: dict[str, Any],
) -> Comparison:
    """`compare` explains the arguments."""
    if motives and data:
        raise InputError("--motives are already fitted, so there is no use for a log. Give one or the other.")
    for name in data.keys() & {"check", "picture"}:
        raise InputError(f"compare takes no {name}. To see what a log holds, use calibrate with check.")
    outcome, sign = goal
    if outcome in TIMING:
        raise InputError(f"compare can't rank by {outcome}, since the model's forecasts of timing failed a real trial.")
    logs = [] if data.get("log") is None else listed(data["log"])
    if not (motives or logs or data.get("data")) and data.get("counts") is None:
        data["data"] = DEFAULT_DATA
    specs = list(motives)
    carried = parameters if specs else without_rules(parameters)
    games = {name: _candidate(name, carried, outcome) for name in candidates or RATING_GAMES}
    draws = _draws(specs, games)
    digest = _digest(draws, parameters, data, logs)
    folder = Path("runs", f"compare-{digest[:6]}") if out is None else Path(out)
    with workplace("compare", folder):
        _claim(folder, digest)
        if not specs:
            specs = [str(_fitted(folder, digest, parameters, data, pool.progress))]
            draws = _draws(specs, games)
        jobs = {name: game.job(draws) for name, game in games.items()}
        outputs = pool.run(list(jobs.values()), folder)
        found = {name: _equilibria(name, outputs[job.key]) for name, job in jobs.items()}
        ranking = Ranking(found, draws, outcome, sign)
        warnings = _warnings(games, draws, ranking.lines)
        write_csv(table := folder / "results.csv", _lines(found, games, draws))
        save(ranking.figure(warnings), picture := folder / f"{outcome}.png")
        fits = [read_fit(path) for path in dict.fromkeys(file[0] for file in map(data_file, specs) if file)]
    measured = [each.model_dump() for fit in fits for each in fit.measured]
    compared = Comparison(
        outcome=outcome,
        sought=goal.sought,
        ranking=ranking.lines,
        pairs=ranking.pairs,
        fits=ranking.kinds,
        fits_the_data=True,
        table=str(table),
        picture=str(picture),
        observed=ranking.observed(),
        warnings=warnings,
        trial=ranking.trial(measured),
        cells=[cell.model_dump() for fit in fits for cell in fit.cells],
        backtest=fits[0].backtest if len(fits) == 1 else {},
        measured=measured,
        report=None if report is None else str(report),
        data=data.get("data"),
    )
    if report is not None:
        page = comparison_page(compared, {name: game.rules for name, game in games.items()})
        write_whole(Path(report), page)
    return compared


def _candidate(name: Any, carried: Mapping[str, Any], outcome: str) -> Candidate:
    if not isinstance(name, str):
        raise InputError(f"A candidate can't be {name!r}: it must be a name or file.py:Class, which workers can load.")
    game, changes = split_rules(name)
    parameters = combined(carried, changes)
    rules = rating_maker(game, parameters)()
    if outcome not in (known := [*rules.statistics, *rules.agents]):
        raise unknown(f"statistic or agent of {rules.name}:", outcome, known)
    return Candidate(absolute_spec(game) if is_file_spec(game) else game, parameters, rules)


def _draws(specs: Sequence[str], games: Mapping[str, Candidate]) -> list[Draw]:
    for name, game in games.items():
        for spec in [str(game.parameters["motives"])] if "motives" in game.parameters else specs:
            check_can_forecast(spec, name, game.rules)
    return [draw for spec in specs for draw in draws_of(spec)]


def _digest(draws: Sequence[Draw], parameters: Mapping[str, Any], data: Mapping[str, Any], logs: list[Any]) -> str:
    """A log counts by its content."""
    sets = [{"motives": m.name} if m.name != FITTED else m.values for m in (draw.motives for draw in draws)]
    asked = json.dumps([sets, parameters, data], sort_keys=True, default=str)
    return hashlib.sha256(asked.encode() + b"".join(map(content_of, logs))).hexdigest()


def _claim(folder: Path, digest: str) -> None:
    """A folder belongs to one set of data. Other candidates and outcomes may join it, and share its work."""
    owner = read_json(folder / OWNER)["digest"] if (folder / OWNER).exists() else None
    if owner != digest and any(path.suffix in (".csv", ".md") or path.name == FIT for path in folder.iterdir()):
        raise InputError(
            f"{folder} holds work on other data, or on a log or fit as it was before an edit. It is never overwritten, "
            "so choose another folder with --out."
        )
    if owner != digest:
        write_json(folder / OWNER, {"digest": digest})


def _fitted(folder: Path, digest: str, parameters: Mapping[str, Any], data: Mapping[str, Any], progress: bool) -> Path:
    """The fit to the data. It is made again once its rules or our code have changed, and the old one is set aside."""
    in_force = [*listed(data.get("rules", ())), *filter(None, (data.get("arms") or {}).values())]
    sources = (_fingerprint(*split_rules(rules)) for rules in in_force)
    inputs = [code_digest(), *sources, motive_set(parameters.get("motives", "default")).inline()]
    if (folder / FIT).exists() and read_json(folder / OWNER).get("fitted_with") == inputs:
        return folder / FIT
    fit = calibrate(parameters=parameters, protocols=[], progress=progress, **data)
    if (folder / FIT).exists():
        earlier = (folder / f"earlier-fit-{number}.json" for number in count(1))
        (folder / FIT).rename(next(path for path in earlier if not path.exists()))
    fit.save(folder / FIT)
    write_json(folder / OWNER, {"digest": digest, "fitted_with": inputs})
    return folder / FIT


def _fingerprint(game: Any, changes: Mapping[str, Any]) -> list[Any]:
    """A user's rules by their tables, their code, and the files that they read while the tables were built."""
    tables = open_game(rating_maker(game, changes)(), None).fingerprints({})
    return [tables, code_behind(game), read_by(game)]


def _equilibria(name: str, output: Output) -> Equilibria:
    if output.result is None:
        raise InputError(f"{name} couldn't be solved: {output.error} Finished work is kept for the next try.")
    return [[without_timing(each["behaviour"] | each["payoffs"]) for each in case] for case in output.result["cases"]]


def _warnings(games: Mapping[str, Candidate], draws: Sequence[Draw], ranking: Sequence[Any]) -> list[str]:
    """Each once. One that only some kinds of draw have says which."""
    holders: dict[str, dict[str, None]] = {}
    for game, draw in product(games.values(), draws):
        for warning in game.motives(draw).warnings:
            holders.setdefault(warning, {})[draw.kind] = None
    kinds = {draw.kind for draw in draws}
    found = [text if set(own) == kinds else f"For {', '.join(own)}: {text}" for text, own in holders.items()]
    return found + [UNSOLVED.format(draws=len(draws), **line) for line in ranking if line["unsolved"]]


def _lines(found: Mapping[str, Equilibria], games: Mapping[str, Candidate], draws: Sequence[Draw]) -> list[Any]:
    lines = []
    for name, by_draw in found.items():
        for number, (draw, equilibria) in enumerate(zip(draws, by_draw, strict=True), start=1):
            start, warnings = {"rules": name, "fit": number, "story": draw.kind}, games[name].motives(draw).warnings
            for place, figures in enumerate(equilibria, start=1):
                lines.append({**start, "equilibrium": place, **figures, "warnings": " ".join(warnings)})
    return lines
