"""Read a sweep's file, and check all of it before anything runs."""

import codecs
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product, starmap
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from feedback_games.agents.learners.registry import DEFAULT_LEARNER
from feedback_games.agents.policies.base import Uniform
from feedback_games.agents.policies.specs import resolve_policies
from feedback_games.envs.choices import combined, data_file
from feedback_games.envs.core.errors import IdleParameterError, InputError, unknown, whole_number
from feedback_games.envs.core.rules import Rules, inner_rules
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec
from feedback_games.envs.factory import make_rules, without_idle
from feedback_games.envs.market.marketplace import Marketplace
from feedback_games.train.runs.planning import Plan, budget_of, by_role, kind_of
from feedback_games.train.scoring.catalogue import catalogue_of
from feedback_games.train.solving.options import SolveOptions
from feedback_games.train.sweeps.jobs import SOLVE, TRAIN, Job
from feedback_games.train.sweeps.learner_settings import Axes, settings_by_learner

KEYS = ("environments", "learners", "seeds", "decisions", "parameters", "settings", "policies", "solve")
SOLVE_KEYS = ("all", "maximise", "minimise", "noise", "seconds", "tolerance", "seed")
MAX_RUNS = 100_000


def read_grid(path: Path, decisions: int | None = None) -> list[Job]:
    """One job for each combination of the file's lists, whose paths count from its folder. `decisions` wins."""
    content = _parse(path) | ({} if decisions is None else {"decisions": budget_of(decisions)})
    try:
        return _labelled_apart(list(_jobs(content, path.parent)))
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def _labelled_apart(jobs: list[Job]) -> list[Job]:
    """Files of one name in different folders show as much of their paths as tells them apart."""
    settings = list({job.setting: job for job in jobs}.values())
    longest = max(len(Path(name).parts) for job in settings for name in (".", *job.attachments))
    labels = ({replace(job, path_parts=parts).label for job in settings} for parts in range(1, longest + 1))
    parts = next((parts for parts, found in enumerate(labels, start=1) if len(found) == len(settings)), 1)
    return jobs if parts == 1 else [replace(job, path_parts=parts) for job in jobs]


def _parse(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a sweep's .toml file.")
    raw = path.read_bytes()
    try:
        return tomllib.loads(raw.decode(_encoding(raw)).replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path} has bytes on line {line} that are neither UTF-8 nor UTF-16. Save it as UTF-8."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # TOML begins with an ASCII character, so without a mark a zero byte still gives UTF-16 away.
    return "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8-sig"


def _jobs(content: Mapping[str, Any], base: Path) -> Iterator[Job]:
    for key in content.keys() - set(KEYS):
        raise unknown("key", key, KEYS)
    if "environments" not in content:
        raise InputError('environments is missing. Add a line such as: environments = ["ebay_classic"]')
    environments = [_located(name, base) for name in _names("environments", content["environments"])]
    trains, seeds = "learners" in content or "solve" not in content, _seeds(content.get("seeds", 5))
    for key in () if trains else content.keys() & {"seeds", "decisions", "settings", "policies"}:
        raise InputError(f'{key} is for learners, and with [solve] none run unless named. Add: learners = ["mmd"]')
    parameters, options = _located_axes("parameters", content, base), _axes("solve", content.get("solve", {}))
    trainings, solves = _trainings(content, base) if trains else [], _size(options) * ("solve" in content)
    per_game = len(seeds) * sum(_size(axes.settings) * _size(axes.policies) * len(axes.budgets) for axes in trainings)
    if (runs := len(environments) * _size(parameters) * (per_game + solves)) > MAX_RUNS:
        raise InputError(f"It asks for {runs:,} runs, and the limit is {MAX_RUNS:,}. Split it up.")
    _refuse_idle(environments, parameters)
    if solves:
        yield from starmap(_solver_job, product(environments, _combinations(parameters), _combinations(options)))
    for environment, axes, chosen in product(environments, trainings, _combinations(parameters)):
        for settings, policies, budget in product(
            _combinations(axes.settings), _combinations(axes.policies), axes.budgets
        ):
            job = Job(environment, TRAIN, 0, chosen, settings, policies, axes.learner, keeps_run=True, decisions=budget)
            _check_training(job)
            yield from (replace(job, seed=seed).with_attachments() for seed in seeds)


def _refuse_idle(environments: Sequence[str], parameters: Axes) -> None:
    """A value may change nothing under some of the grid's protocols, but not under all."""
    cells = [(name, combined(chosen)) for name, chosen in product(environments, _combinations(parameters))]
    acting = {repr(pair) for name, chosen in cells for pair in without_idle(name, chosen).items()}
    for _, chosen in cells:
        if idle := [key for key, value in chosen.items() if repr((key, value)) not in acting]:
            raise IdleParameterError(idle, "any game of this sweep")


class _Training(NamedTuple):
    """One learner, and all that varies between its runs in one game."""

    learner: str | dict[str, str]
    settings: Axes
    policies: Axes
    budgets: Sequence[int | None]


def _trainings(content: Mapping[str, Any], base: Path) -> list[_Training]:
    learners, named = (
        _learners(content.get("learners", DEFAULT_LEARNER), base),
        _axes("policies", content.get("policies", {})),
    )
    policies = {role: [_located(spec, base) for spec in specs] for role, specs in named.items()}
    budgets = list(map(budget_of, _listed("decisions", content["decisions"]))) if "decisions" in content else []
    settings = settings_by_learner(_located_axes("settings", content, base), learners)
    return [
        _Training(learner, own, policies, budgets or [None]) for learner, own in zip(learners, settings, strict=True)
    ]


def _located_axes(section: str, content: Mapping[str, Any], base: Path) -> Axes:
    axes = _axes(section, content.get(section, {}))
    return {key: [_file_located(value, base) for value in values] for key, values in axes.items()}


def _check_training(job: Job) -> None:
    rules, learner = make_rules(job.environment, **job.acting_parameters), job.learner
    catalogue = catalogue_of(rules.name, rules.params.model_dump(mode="json"))
    named = dict.fromkeys(catalogue.meanings if catalogue else (), Uniform())
    resolve_policies(job.policies, rules, rules.roles, dict.fromkeys(rules.roles, named))
    roles = [role for role in rules.roles if role not in job.policies]
    learner = by_role(learner, roles) if isinstance(learner, dict) else learner
    noise = getattr(inner_rules(rules), "fitted_noise", None)
    Plan(learner, job.settings, roles=len(roles), budget=job.decisions, fitted_noise=noise).attempts(kind_of(learner))


def _size(axes: Mapping[str, list[Any]]) -> int:
    return prod(map(len, axes.values()))


def _learners(value: Any, base: Path) -> list[str | dict[str, str]]:
    """Each is a name, or a table of names by role."""
    found: list[str | dict[str, str]] = []
    for entry in _listed("learners", value):
        if isinstance(entry, dict) and entry and all(isinstance(name, str) for name in entry.values()):
            found.append({role: _located(name, base) for role, name in entry.items()})
        elif isinstance(entry, str):
            found.append(_located(entry, base))
        else:
            raise InputError(f"learners can't be {value!r}: it must be a name in quotes, or a list of them.")
    return found


def _combinations(axes: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _solver_job(environment: str, parameters: dict[str, Any], options: dict[str, Any]) -> Job:
    for key in options.keys() - set(SOLVE_KEYS):
        raise unknown("key under [solve]:", key, SOLVE_KEYS)
    SolveOptions(**options)
    rules = make_rules(environment, **without_idle(environment, parameters))
    if not isinstance(rules, Rules | Marketplace):
        raise InputError(f"{environment} has no tables, so it can't be solved. Leave it out, or leave out [solve].")
    for name in filter(None, map(options.get, ("maximise", "minimise"))):
        if rules.statistics and name not in (*rules.statistics, *rules.agents):
            raise unknown("statistic or agent", name, [*rules.statistics, *rules.agents])
    return Job(environment, SOLVE, 0, parameters, options, keeps_run=True).with_attachments()


def _listed(name: str, value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values:
        raise InputError(f"{name} is an empty list, so nothing would run. Give it a value, or leave it out.")
    return [value for index, value in enumerate(values) if value not in values[:index]]


def _names(key: str, value: Any) -> list[str]:
    names = _listed(key, value)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{key} can't be {value!r}: it must be a name in quotes, or a list of them.")
    return names


def _seeds(value: Any) -> list[int]:
    if isinstance(value, list):
        return [whole_number("a seed", seed, 0) for seed in _listed("seeds", value)]
    return list(range(whole_number("seeds", value, 1, MAX_RUNS)))


def _axes(section: str, table: Any, prefix: str = "") -> dict[str, list[Any]]:
    if not isinstance(table, dict):
        raise InputError(f"{section} must be a table: a line [{section}], and under it lines KEY = VALUE.")
    axes: dict[str, list[Any]] = {}
    for key, value in table.items():
        if key in KEYS:
            raise InputError(f"{key} stands under [{section}]. Move it above the first table.")
        if isinstance(value, dict) and key != "policy_kwargs":  # a dotted key, such as the market's protocol.voice
            axes |= _axes(section, value, f"{prefix}{key}.")
        else:
            axes[prefix + key] = _names(key, value) if section == "policies" else _listed(key, value)
    return axes


def _located(spec: str, base: Path) -> str:
    if spec.startswith("hf:") and (folder := base / spec.removeprefix("hf:")).is_dir():
        return f"hf:{folder.resolve()}"
    if is_file_spec(spec):
        return spec if spec.endswith(".py") else absolute_spec(str(base / spec))
    return (
        str((base / spec).resolve())
        if (base / spec / "run.json").is_file() or spec.endswith((".json", ".zip"))
        else spec
    )


def _file_located(value: Any, base: Path) -> Any:
    if isinstance(value, str) and data_file(value):
        return str((base / value).resolve())
    return _located(value, base) if isinstance(value, str) and is_file_spec(value) else value
