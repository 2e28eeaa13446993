"""Read a sweep's file, and check all of it before anything runs."""

import codecs
import tomllib
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from feedback_games.agents.learners.registry import DEFAULT_LEARNER, learner_class
from feedback_games.agents.policies.specs import resolve_policies
from feedback_games.envs.core.errors import InputError, unknown, whole_number
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec
from feedback_games.envs.factory import make_rules
from feedback_games.train.sweeps.jobs import Job

KEYS = ("environments", "learners", "seeds", "parameters", "settings", "policies")
MAX_RUNS = 100_000


def read_grid(path: Path) -> list[Job]:
    """One job for each combination of the file's lists. Paths in it count from the file's own folder."""
    content = _parse(path)
    try:
        return list(_jobs(content, path.parent))
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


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
    learners, seeds = _names("learners", content.get("learners", DEFAULT_LEARNER)), _seeds(content.get("seeds", 5))
    axes = [_axes(section, content.get(section, {})) for section in ("parameters", "settings", "policies")]
    runs = len(environments) * len(learners) * len(seeds) * prod(len(v) for axis in axes for v in axis.values())
    if runs > MAX_RUNS:
        raise InputError(f"It asks for {runs:,} runs, and the limit is {MAX_RUNS:,}. Split it up.")
    grids = ([dict(zip(axis, values, strict=True)) for values in product(*axis.values())] for axis in axes)
    for environment, learner, parameters, settings, specs in product(environments, learners, *grids):
        policies = {role: _located(spec, base) for role, spec in specs.items()}
        rules = make_rules(environment, **parameters)
        learner_class(learner).Settings.parse(settings, f"{learner} setting")
        resolve_policies(policies, rules, rules.roles)
        for seed in seeds:
            yield Job(environment, learner, seed, parameters, settings, policies, keeps_run=True).with_attachments()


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
        if isinstance(value, dict):  # a dotted key, such as the market's protocol.voice
            axes |= _axes(section, value, f"{prefix}{key}.")
        else:
            axes[prefix + key] = _names(key, value) if section == "policies" else _listed(key, value)
    return axes


def _located(spec: str, base: Path) -> str:
    if is_file_spec(spec):
        return spec if spec.endswith(".py") else absolute_spec(str(base / spec))
    return str((base / spec).resolve()) if (base / spec / "run.json").is_file() else spec
