"""Rank candidate rules by an outcome, across the traders who fit the data and the equilibria that they may play."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from feedback_games.agents.files import read_json, write_json, write_whole
from feedback_games.envs.choices import FITTED, combined, data_file
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec
from feedback_games.envs.rating.named_motives import motive_set
from feedback_games.envs.rating.saved_fit import BY_CHANCE, read_fit
from feedback_games.train.calibration.calibrate import calibrate
from feedback_games.train.calibration.comparison.conclusion import concluded
from feedback_games.train.calibration.comparison.page import check_page, comparison_page
from feedback_games.train.calibration.comparison.result import Comparison
from feedback_games.train.calibration.estimation.predictions import TIMING
from feedback_games.train.calibration.games import (
    RATING_GAMES,
    check_rewards,
    listed,
    rating_maker,
    split_rules,
    without_rules,
)
from feedback_games.train.calibration.logs.sources import content_of
from feedback_games.train.calibration.traders import Traders, rewards_tried, traders_of
from feedback_games.train.scoring.fingerprints import code_behind, code_digest, read_by
from feedback_games.train.scoring.selection import open_game
from feedback_games.train.solving.options import SolveOptions
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.jobs import Job, Output, Task
from feedback_games.train.sweeps.records import MARKS, workplace
from feedback_games.train.sweeps.timeouts import WAIT_SECONDS

FIT, OWNER = "fit.json", MARKS["compare"]
SURVEY_FITS = Task("survey-fits", "feedback_games.train.calibration.comparison.tasks:survey_fits")
DEFAULT_DATA = "airbnb_2014"  # a randomised trial, whose fits have reasons to complain; eBay's of 1999 have only noise


def compare(
    candidates: Sequence[str] = (),
    *,
    maximise: str | None = None,
    minimise: str | None = None,
    motives: str | Path | Sequence[str | Path] = (),
    parameters: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    report: str | Path | None = None,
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
        report: A new .html file, for one page that explains the answer to someone who hasn't read the manual.
        workers: The number of local processes. It is one for each core unless given.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        wait: The seconds to wait for new workers, once a cluster has lost all.
        progress: Whether to show a progress bar.
        data: What to fit, as `calibrate` takes it, such as `log`. Without any, Airbnb's trial of 2014.
    """
    SolveOptions(maximise=maximise, minimise=minimise)
    if motives and data:
        raise InputError("--motives are already fitted, so there is no use for a log. Give one or the other.")
    for name in data.keys() & {"check", "picture"}:
        raise InputError(f"compare takes no {name}. To see what a log holds, use calibrate with check.")
    if report is not None:
        check_page(Path(report))
    outcome, sign = (minimise, -1) if minimise is not None else (maximise or "complaint_stands", 1)
    if outcome in TIMING:
        raise InputError(f"compare can't rank by {outcome}, since the model's forecasts of timing failed a real trial.")
    logs = [] if data.get("log") is None else listed(data["log"])
    if not (motives or logs or data.get("data")) and data.get("counts") is None:
        data["data"] = DEFAULT_DATA
    parameters, specs = dict(parameters or {}), [str(spec) for spec in listed(motives)]
    carried = parameters if specs else without_rules(parameters)
    games = {name: _candidate(name, carried, outcome) for name in listed(candidates) or RATING_GAMES}
    traders = _checked_traders(specs, games)
    digest = _digest(traders, parameters, data, logs)
    folder = Path("runs", f"compare-{digest[:6]}") if out is None else Path(out)
    pool = Workers(workers, scheduler, wait, progress)
    with workplace("compare", folder):
        _claim(folder, digest)
        if not specs:
            specs = [str(_fitted(folder, digest, parameters, data, progress))]
            traders = _checked_traders(specs, games)
        cases = {name: [_case(own, each) for each in traders] for name, (_, own) in games.items()}
        # The first case gives the job its parameters, by which a worker tells whether the rules have changed.
        jobs = {
            name: Job(games[name][0], SURVEY_FITS, 0, own[0]["parameters"], options={"cases": own}).with_attachments()
            for name, own in cases.items()
        }
        outputs = pool.run(list(jobs.values()), folder)
        found = {name: _equilibria(name, outputs[job.key]) for name, job in jobs.items()}
        warned = {name: [motive_set(c["parameters"]["motives"]).warnings for c in own] for name, own in cases.items()}
        compared = replace(concluded(found, traders, outcome, sign, folder, warned, specs), data=data.get("data"))
    if report is None:
        return compared
    compared = replace(compared, report=str(report))
    rules = {name: rating_maker(*game)[1]() for name, game in games.items()}
    write_whole(Path(report), comparison_page(compared, rules).encode())
    return compared


def _candidate(name: Any, carried: Mapping[str, Any], outcome: str) -> tuple[str, dict[str, Any]]:
    if not isinstance(name, str):
        raise InputError(f"A candidate can't be {name!r}: it must be a name or file.py:Class, which workers can load.")
    game, changes = split_rules(name)
    parameters = combined(carried, changes)
    rules = rating_maker(game, parameters)[1]()
    if outcome not in (known := [*rules.statistics, *rules.agents]):
        raise unknown(f"statistic or agent of {rules.name}:", outcome, known)
    return absolute_spec(game) if is_file_spec(game) else game, parameters


def _checked_traders(specs: Sequence[str], games: Mapping[str, tuple[str, dict[str, Any]]]) -> list[Traders]:
    for name, (game, parameters) in games.items():
        params = rating_maker(game, parameters)[1]().params
        for spec in [str(parameters["motives"])] if "motives" in parameters else specs:
            _check_fit(spec)
            if spec != "default":
                check_rewards(name, params, rewards_tried(spec))
    return traders_of(specs)


def _check_fit(spec: str) -> None:
    if not (saved := data_file(spec)):
        return
    fit = read_fit(saved[0])
    if not fit.fits_the_data:
        raise InputError(
            f"The fit in {saved[0]} fails its test against the data, so it can rank nothing. "
            "Check --rules and any --set. calibrate shows which counts it misses, and can try more --starts."
        )
    if BY_CHANCE in fit.warnings and not fit.logs:
        raise InputError(
            f"In the fit in {saved[0]}, buyers complain only by mistake, so it can't say what other rules would bring "
            f"out. Give a log of ratings, or use --data {DEFAULT_DATA}."
        )


def _digest(traders: Sequence[Traders], parameters: Mapping[str, Any], data: Mapping[str, Any], logs: list[Any]) -> str:
    """A log counts by its content."""
    sets = [{"motives": m.name} if m.name != FITTED else m.values for m in (each.motives for each in traders)]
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
    tables = open_game(rating_maker(game, changes)[1](), None).fingerprints({})
    return [tables, code_behind(game), read_by(game)]


def _case(parameters: Mapping[str, Any], traders: Traders) -> dict[str, Any]:
    """A candidate's own motives replace the traders' whole, and any other parameter overrides them."""
    chosen = combined({"motives": traders.motives.inline()}, parameters)
    motives = motive_set(chosen["motives"])
    return {"parameters": chosen | {"motives": motives.inline()}, "noise": motives.noise}


def _equilibria(name: str, output: Output) -> list[Any]:
    if output.result is None:
        raise InputError(f"{name} couldn't be solved: {output.error} Finished work is kept for the next try.")
    return list(output.result["cases"])
