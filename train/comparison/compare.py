"""Rank candidate rules by an outcome, across the traders who fit the data and the equilibria that they may play."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from feedback_games.agents.files import read_json, write_json
from feedback_games.envs.choices import combined
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec
from feedback_games.envs.rating.named_motives import FITTED, motive_set
from feedback_games.train.calibration.calibrate import calibrate
from feedback_games.train.calibration.games import RATING_GAMES, listed, rating_maker, split_rules, without_rules
from feedback_games.train.calibration.logs.sources import content_of
from feedback_games.train.calibration.traders import Traders, traders_of
from feedback_games.train.comparison.ranking import ranked
from feedback_games.train.figures.ranges import ranges_figure
from feedback_games.train.figures.style import save
from feedback_games.train.reporting.tables import write_csv
from feedback_games.train.results.comparison import Comparison
from feedback_games.train.runs.folder import locked
from feedback_games.train.scoring.fingerprints import code_behind, code_digest
from feedback_games.train.solving.options import SolveOptions
from feedback_games.train.sweeps.cluster import WAIT_SECONDS
from feedback_games.train.sweeps.dispatch import OWNERS, RECORDS, check_workplace, run_jobs
from feedback_games.train.sweeps.jobs import Job, Output, Task

FIT, OWNER = "fit.json", str(OWNERS["compare"])
Warned = Mapping[str, Sequence[Sequence[str]]]  # by candidate and then by fit, the warnings of its motives


def compare(
    candidates: Sequence[str] = (),
    *,
    maximise: str | None = None,
    minimise: str | None = None,
    motives: str | Path | Sequence[str | Path] = (),
    parameters: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    progress: bool = False,
    **data: Any,
) -> Comparison:
    """Rank sets of rating rules by an outcome, across the fits to some data and their equilibria.

    Workers are fresh processes, so a script must call this under `if __name__ == "__main__":`.

    Args:
        candidates: Names or "file.py:Class", each with any ",KEY=VALUE" after it. If empty, the eight eBay protocols.
        maximise: The statistic, or the agent's payoff, that should be high. It is `complaint_stands` unless given.
        minimise: The same, for one that should be low.
        motives: Named motives or saved fits, to use in place of a new fit.
        parameters: Parameters for every candidate.
        out: The folder for the fit, the table and the plot. Work that it already holds is kept.
        workers: The number of local processes. It is one for each core unless given.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        wait: The seconds to wait for new workers, once a cluster has lost all.
        progress: Whether to show a progress bar.
        data: What to fit, as `calibrate` takes it, such as `log`. Without any, eBay's data of 1999.
    """
    SolveOptions(maximise=maximise, minimise=minimise)
    if motives and data:
        raise InputError("--motives are already fitted, so there is no use for a log. Give one or the other.")
    for name in data.keys() & {"check", "picture"}:
        raise InputError(f"compare takes no {name}. To see what a log holds, use calibrate with check.")
    outcome, sign = (minimise, -1) if minimise is not None else (maximise or "complaint_stands", 1)
    parameters, specs = dict(parameters or {}), [str(spec) for spec in listed(motives)]
    carried = parameters if specs else without_rules(parameters)
    games = {name: _candidate(name, carried, outcome) for name in listed(candidates) or RATING_GAMES}
    traders = traders_of(specs)
    digest = _digest(traders, parameters, data)
    folder = Path("runs", f"compare-{digest[:6]}") if out is None else Path(out)
    check_workplace("compare", folder, workers, wait)
    with locked(folder):
        _claim(folder, digest)
        if not specs:
            traders = traders_of([str(_fitted(folder, digest, parameters, data, progress))])
        jobs = {name: [_job(*game, each) for each in traders] for name, game in games.items()}
        outputs = run_jobs(
            [job for own in jobs.values() for job in own], folder, workers, scheduler, progress, wait=wait
        )
        found = {name: [_equilibria(name, outputs[job.key]) for job in own] for name, own in jobs.items()}
        warned = {name: [motive_set(job.parameters["motives"]).warnings for job in own] for name, own in jobs.items()}
        return _conclude(found, traders, outcome, sign, folder, warned)


def _candidate(name: Any, carried: Mapping[str, Any], outcome: str) -> tuple[str, dict[str, Any]]:
    if not isinstance(name, str):
        raise InputError(f"A candidate can't be {name!r}: it must be a name or file.py:Class, which workers can load.")
    game, changes = split_rules(name)
    parameters = combined(carried, changes)
    rules = rating_maker(game, parameters)[1]()
    if outcome not in (known := [*rules.statistics, *rules.agents]):
        raise unknown(f"statistic or agent of {rules.name}:", outcome, known)
    return absolute_spec(game) if is_file_spec(game) else game, parameters


def _digest(traders: Sequence[Traders], parameters: Mapping[str, Any], data: Mapping[str, Any]) -> str:
    """A log counts by its content."""
    logs = b"".join(map(content_of, listed(data.get("log", ()))))
    sets = [{"motives": m.name} if m.name != FITTED else m.values for m in (each.motives for each in traders)]
    asked = json.dumps([sets, parameters, data], sort_keys=True, default=str)
    return hashlib.sha256(asked.encode() + logs).hexdigest()


def _claim(folder: Path, digest: str) -> None:
    """A folder belongs to one set of data. Other candidates and outcomes may join it, and share its work."""
    owner = read_json(folder / OWNER)["digest"] if (folder / OWNER).exists() else None
    if owner != digest and any(path.suffix in (".csv", ".md") or path.name == FIT for path in folder.iterdir()):
        raise InputError(
            f"{folder} holds work on other data, or on a log or fit as it was before an edit. It is never overwritten, "
            "so choose another folder with --out."
        )
    (folder / RECORDS).mkdir(exist_ok=True)
    if owner != digest:
        write_json(folder / OWNER, {"digest": digest})


def _fitted(folder: Path, digest: str, parameters: Mapping[str, Any], data: Mapping[str, Any], progress: bool) -> Path:
    """The fit to the data. It is made again once the code behind it has changed, and the old one is set aside."""
    in_force = [*listed(data.get("rules", ())), *filter(None, (data.get("arms") or {}).values())]
    sources = (code_behind(split_rules(rules)[0]) for rules in in_force)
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


def _job(game: str, parameters: Mapping[str, Any], traders: Traders) -> Job:
    """A candidate's own motives replace the traders' whole, and any other parameter overrides them."""
    chosen = combined({"motives": traders.motives.inline()}, parameters)
    motives = motive_set(chosen["motives"])
    return Job(
        game, Task.SURVEY, 0, chosen | {"motives": motives.inline()}, {"noise": motives.noise}
    ).with_attachments()


def _equilibria(name: str, output: Output) -> list[dict[str, Any]]:
    if output.result is None:
        raise InputError(f"{name} couldn't be solved: {output.error} Finished work is kept for the next try.")
    return list(output.result["equilibria"])


def _observed(found: Mapping[str, Any], traders: Sequence[Traders], outcome: str) -> dict[str, Any] | None:
    """Shown beside the ranking, in which it has no part: only the rules in force have data to match."""
    for name, by_fit in found.items():
        rules = name.rpartition(":")[2]
        if all(rules in each.seen for each in traders):
            entries = (e for each, own in zip(traders, by_fit, strict=True) for e in each.observed(rules, own))
            values = [value for entry in entries if (value := _figures(entry)[outcome]) is not None]
            return {"rules": name, "low": min(values), "high": max(values)} if values else None
    return None


def _figures(entry: Mapping[str, Any]) -> dict[str, Any]:
    return dict(entry["behaviour"] | entry["payoffs"])


def _named_warnings(warned: Warned, stories: Sequence[str]) -> list[str]:
    """Each once. One that only some of the fits have says which."""
    holders: dict[str, dict[str, None]] = {}
    for by_fit in warned.values():
        for story, warnings in zip(stories, by_fit, strict=True):
            for warning in warnings:
                holders.setdefault(warning, {})[story] = None
    return [text if set(own) == set(stories) else f"For {', '.join(own)}: {text}" for text, own in holders.items()]


def _conclude(
    found: Mapping[str, Any], traders: Sequence[Traders], outcome: str, sign: int, folder: Path, warned: Warned
) -> Comparison:
    observed = _observed(found, traders, outcome)
    found = {name: [list(map(_figures, own)) for own in by_fit] for name, by_fit in found.items()}
    values = {
        name: [[e[outcome] for e in own if e[outcome] is not None] for own in by_fit] for name, by_fit in found.items()
    }
    for name in (name for name, by_fit in values.items() if not any(by_fit)):
        raise InputError(f"{outcome} has no value under {name}, since its condition never arises. Leave that out.")
    stories = [each.story for each in traders]
    ranking, pairs = ranked(values, stories, sign)
    warnings = _named_warnings(warned, stories) + [
        f"In {line['unsolved']} of {len(traders)} fits, we found no equilibrium of {line['rules']} with a value."
        for line in ranking
        if line["unsolved"]
    ]
    lines = [
        {
            "rules": name,
            "fit": fit,
            "story": story,
            "equilibrium": place,
            **figures,
            "warnings": " ".join(warned[name][fit - 1]),
        }
        for name, by_fit in found.items()
        for fit, (story, own) in enumerate(zip(stories, by_fit, strict=True), start=1)
        for place, figures in enumerate(own, start=1)
    ]
    write_csv(table := folder / "results.csv", lines)
    dots: dict[str, dict[str, list[float]]] = {line["rules"]: {story: [] for story in stories} for line in ranking}
    for line in (line for line in lines if line[outcome] is not None):
        dots[line["rules"]][line["story"]].append(line[outcome])
    save(
        ranges_figure({f"{outcome}: a dot for each fit and equilibrium": dots}, warnings),
        picture := folder / f"{outcome}.png",
    )
    fits, sound = {story: stories.count(story) for story in stories}, all(each.fit_the_data for each in traders)
    return Comparison(
        outcome,
        "highest" if sign > 0 else "lowest",
        ranking,
        pairs,
        fits,
        sound,
        str(table),
        str(picture),
        observed,
        warnings,
    )
