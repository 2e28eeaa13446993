"""How a user's choices of parameters combine. Every command that has more than one source of them comes here.

*Choices* are the parameters that were named, before any default or set of motives has filled in the rest. Later
choices replace earlier ones, just as if all stood on one command line. Only then does `motives` supply what is left
out, so that new motives replace old ones whole, and a value that was named outlasts both.
"""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import inner_rules

PROTOCOL = "protocol."
RULE, RULE_FORMAT = "rule", 1  # the parameter that names a file of further parameters, as `design` writes it
FITTED = "fitted"  # stands for a file of `motives` once its values are read, so that a run needs the file no longer


def data_file(spec: str) -> tuple[Path, int] | None:
    """The file, and the entry in it, that a parameter's value such as `fit.json:2` or `tiers.toml` names."""
    found = re.fullmatch(r"(.*\.(?:json|(?i:toml)))(?::(\d+))?", spec)
    return (Path(found[1]), int(found[2] or 1)) if found else None


def read_toml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a .toml file.")
    raw = path.read_bytes()
    try:
        # Like JSON, TOML begins with an ASCII character, so even without a mark a zero byte gives UTF-16 away.
        return tomllib.loads(path.read_text(json.detect_encoding(raw)))
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        message = f"{path} has bytes on line {line} that are neither UTF-8 nor UTF-16. Save it as UTF-8."
        raise InputError(message) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def _saved_rule(path: Path) -> dict[str, Any]:
    stored = read_toml(path)
    if stored.pop("format", None) != RULE_FORMAT or "tiers" in stored or RULE in stored:
        raise InputError(f"{path} is no rule as `design` saves it, in format {RULE_FORMAT}. Give tiers as record=FILE.")
    return stored


def combined(*choices: Mapping[str, Any]) -> dict[str, Any]:
    """Earliest first. Each parameter ends under one name: a market's protocol has `protocol.KEY`, and `motives`."""
    found: dict[str, Any] = {}
    for chosen in map(dict, choices):
        if RULE in chosen:
            saved = _saved_rule(path := Path(str(chosen.pop(RULE))))
            for key in (key for key in ("protocol", "record") if key in saved and key in chosen):
                raise InputError(f"{path} has a {key} of its own. Leave out the one that you named.")
            chosen = combined(saved, chosen)
        if isinstance(chosen.get("protocol_parameters"), Mapping):
            chosen = {PROTOCOL + key: value for key, value in chosen.pop("protocol_parameters").items()} | chosen
        if f"{PROTOCOL}motives" in chosen:
            chosen = {"motives": chosen.pop(f"{PROTOCOL}motives")} | chosen
        found |= chosen
    return found


def storable_choices(choices: Mapping[str, Any], rules: Any) -> dict[str, Any]:
    """The choices that made these rules, as plain data that needs no file. Another library's game has no rules."""
    if rules is None:
        return {}
    chosen, parsed = combined(choices), combined(rules.params.model_dump(mode="json"))
    stored = {key: parsed[key] for key in chosen if key in parsed}
    return {**stored, **inner_rules(rules).params.in_place_of_files(chosen)}
