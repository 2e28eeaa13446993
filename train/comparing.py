"""Rank candidate rules by an outcome, across the traders who fit the data and the equilibria that they may play."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from feedback_games.agents.files import read_json, write_json
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec
from feedback_games.train.calibrating import RATING_GAMES, calibrate, listed, rating_maker, without_rules
from feedback_games.train.choice.ranking import ranked
from feedback_games.train.choice.traders import Traders, traders_of
from feedback_games.train.comparison import Comparison
from feedback_games.train.figures.ranges import ranges_figure
from feedback_games.train.figures.style import save
from feedback_games.train.reporting.tables import write_csv
from feedback_games.train.runs.folder import locked
from feedback_games.train.solving import check_options
from feedback_games.train.sweeps.cluster import WAIT_SECONDS
from feedback_games.train.sweeps.dispatch import RECORDS, check_workplace, run_jobs
from feedback_games.train.sweeps.jobs import SURVEY, Job, Output

FIT, OWNER = "fit.json", "data.json"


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
    """Rank the `candidates`, or all eight eBay protocols, by `complaint_stands` or another statistic or agent's payoff.

    A candidate is a name or `file.py:Class`, with any `,KEY=VALUE` after it. The traders are the named or saved
    `motives`. Without those they are fitted to the `data`, which are arguments of `calibrate` such as `log`, or to
    eBay's of 1999. Workers are fresh processes, so a script must call this under `if __name__ == "__main__":`.
    """
    check_options(maximise=maximise, minimise=minimise)
    if motives and data:
        raise InputError("--motives are already fitted, so there is no use for a log. Give one or the other.")
    outcome, sign = (minimise, -1) if minimise is not None else (maximise or "complaint_stands", 1)
    parameters, specs = dict(parameters or {}), [str(spec) for spec in listed(motives)]
    carried = parameters if specs else without_rules(parameters)
    games = {name: _candidate(name, carried, outcome) for name in listed(candidates) or RATING_GAMES}
    traders = traders_of(specs)
    digest = _digest(traders, parameters, data)
    folder = Path("runs", f"compare-{digest[:6]}") if out is None else Path(out)
    check_workplace(folder, workers, wait)
    with locked(folder):
        _claim(folder, digest)
        if not specs and not (folder / FIT).exists():
            calibrate(parameters=parameters, protocols=[], save=folder / FIT, progress=progress, **data)
        traders = traders or traders_of([str(folder / FIT)])
        jobs = {name: [_job(*game, each) for each in traders] for name, game in games.items()}
        outputs = run_jobs(
            [job for own in jobs.values() for job in own], folder, workers, scheduler, progress, wait=wait
        )
        found = {
            name: [_equilibria(name, each, outputs[job.key]) for each, job in zip(traders, own, strict=True)]
            for name, own in jobs.items()
        }
        return _conclude(found, traders, outcome, sign, folder)


def _candidate(name: Any, carried: Mapping[str, Any], outcome: str) -> tuple[str, dict[str, Any]]:
    if not isinstance(name, str):
        raise InputError(f"A candidate can't be {name!r}: it must be a name or file.py:Class, which workers can load.")
    game, *changes = re.split(r",(?=\w+=)", name)
    parameters = {**carried, **dict(change.split("=", 1) for change in changes)}
    rules = rating_maker(game, parameters)[1]()
    if outcome not in (known := [*rules.statistics, *rules.agents]):
        raise unknown(f"statistic or agent of {rules.name}:", outcome, known)
    return absolute_spec(game) if is_file_spec(game) else game, parameters


def _digest(traders: Sequence[Traders], parameters: Mapping[str, Any], data: Mapping[str, Any]) -> str:
    """A log counts by its content."""
    logs = b"".join(Path(log).read_bytes() for log in listed(data.get("log", ())) if Path(log).is_file())
    asked = json.dumps([[each.motives for each in traders], parameters, data], sort_keys=True, default=str)
    return hashlib.sha256(asked.encode() + logs).hexdigest()


def _claim(folder: Path, digest: str) -> None:
    """A folder belongs to one set of data. Other candidates and outcomes may join it, and share its work."""
    owner = read_json(folder / OWNER)["digest"] if (folder / OWNER).exists() else None
    if owner != digest and any(path.suffix in (".csv", ".md") or path.name == FIT for path in folder.iterdir()):
        raise InputError(f"{folder} holds work on other data, and is never overwritten. Choose another with --out.")
    (folder / RECORDS).mkdir(exist_ok=True)
    write_json(folder / OWNER, {"digest": digest})


def _job(game: str, parameters: Mapping[str, Any], traders: Traders) -> Job:
    return Job(game, SURVEY, 0, {**traders.motives, **parameters}, {"noise": traders.noise}).with_attachments()


def _equilibria(name: str, traders: Traders, output: Output) -> list[dict[str, Any]]:
    if output.result is None:
        raise InputError(f"{name} couldn't be solved: {output.error} Finished work is kept for the next try.")
    possible = traders.possible(name.rpartition(":")[2], output.result["equilibria"])
    return [entry["behaviour"] | entry["payoffs"] for entry in possible]


def _conclude(
    found: Mapping[str, Any], traders: Sequence[Traders], outcome: str, sign: int, folder: Path
) -> Comparison:
    values = {
        name: [[e[outcome] for e in own if e[outcome] is not None] for own in by_fit] for name, by_fit in found.items()
    }
    for name in (name for name, by_fit in values.items() if not any(by_fit)):
        raise InputError(f"{outcome} has no value under {name}, since its condition never arises. Leave that out.")
    stories = [each.story for each in traders]
    ranking, pairs = ranked(values, stories, sign)
    lines = [
        {"rules": name, "fit": fit, "story": story, "equilibrium": place, **figures}
        for name, by_fit in found.items()
        for fit, (story, own) in enumerate(zip(stories, by_fit, strict=True), start=1)
        for place, figures in enumerate(own, start=1)
    ]
    write_csv(table := folder / "results.csv", lines)
    dots: dict[str, dict[str, list[float]]] = {line["rules"]: {story: [] for story in stories} for line in ranking}
    for line in (line for line in lines if line[outcome] is not None):
        dots[line["rules"]][line["story"]].append(line[outcome])
    save(ranges_figure({f"{outcome}: a dot for each fit and equilibrium": dots}), picture := folder / f"{outcome}.png")
    fits, sound = {story: stories.count(story) for story in stories}, all(each.fit_the_data for each in traders)
    return Comparison(
        outcome, "highest" if sign > 0 else "lowest", ranking, pairs, fits, sound, str(table), str(picture)
    )
