"""Read and check a record of tiers, as a user writes it in TOML. docs/games/records.md gives the format."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feedback_games.envs.choices import read_toml
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.parameters import MAX_AMOUNT

NAMED = ("ratings", "window", "unforgiving", "badge")
OUTCOMES = {1: "positive", -1: "negative", 0: "silence"}  # by the sign of a mark
FORMAT, MAX_TIERS, MAX_NAME = 1, 200, 60


def checked_record(given: str | Path | Mapping[str, Any]) -> str | dict[str, Any]:
    """A name as it is. A file or a table comes back as a table in which every move has its chances."""
    if isinstance(given, str) and not given.lower().endswith(".toml"):
        if given not in NAMED:
            raise InputError(f"{unknown('record', given, NAMED)} A .toml file of tiers works too.")
        return given
    table = given if isinstance(given, Mapping) else read_toml(Path(given))
    try:
        return _checked_table(table)
    except InputError as error:
        raise InputError(f"In {'record' if given is table else given}: {error}") from None


def _checked_table(table: Mapping[str, Any]) -> dict[str, Any]:
    if "protocol" in table:
        raise InputError("this is a whole rule, and no record alone. Give it as rule=FILE.")
    only_keys(table, "key", ("start", "tiers", "format"))
    if table.get("format", FORMAT) != FORMAT:
        raise InputError(f"format is {table['format']!r}, and this release reads {FORMAT}. Upgrade feedback-games.")
    tiers = table.get("tiers")
    if not (isinstance(tiers, Mapping) and 1 <= len(tiers) <= MAX_TIERS):
        raise InputError(f"tiers must have from 1 to {MAX_TIERS} tables, each under a line such as [tiers.new].")
    checked = {_name("a tier's name", name): _checked_tier(name, tier, tiers) for name, tier in tiers.items()}
    if "start" not in table:
        raise InputError(f'start is missing. Put a line such as start = "{next(iter(tiers))}" above the first tier.')
    reached = reachable(_tier("start", table["start"], tiers), checked)
    for name in (name for name in tiers if name not in reached):
        raise InputError(f"no seller can reach tiers.{name} from the start. Add a move to it, or leave it out.")
    labels = Counter(tier.get("shown", name) for name, tier in checked.items())
    for name, tier in checked.items():
        if labels[label := tier.get("shown", name)] == 1 and label != name:
            hint = unknown(f"look for tiers.{name}.shown:", label, (x for x in labels if x != label))
            raise InputError(f"{hint} A tier is hidden only by looking like another.")
    return {"start": table["start"], "tiers": checked}


def reachable(start: str, tiers: Mapping[str, Any]) -> list[str]:
    reached = [start]
    for name in reached:  # grows as we go
        following = (tier for outcome in OUTCOMES.values() for tier in tiers[name].get(outcome, ()))
        reached += [tier for tier in dict.fromkeys(following) if tier not in reached]
    return reached


def _checked_tier(name: str, tier: Any, tiers: Mapping[str, Any]) -> dict[str, Any]:
    key = f"tiers.{name}"
    if not isinstance(tier, Mapping):
        raise InputError(f"{key} must be a table, under a line [{key}].")
    if "start" in tier:
        raise InputError(f"start stands under [{key}]. Move it above the first tier.")
    only_keys(tier, f"key under [{key}]:", (*OUTCOMES.values(), "fee", "shown"))
    checked: dict[str, Any] = {x: _chances(f"{key}.{x}", tier[x], tiers) for x in OUTCOMES.values() if x in tier}
    checked |= {"fee": _number(f"{key}.fee", tier["fee"], MAX_AMOUNT)} if "fee" in tier else {}
    return checked | ({"shown": _name(f"{key}.shown", tier["shown"])} if "shown" in tier else {})


def _chances(key: str, moves: Any, tiers: Mapping[str, Any]) -> dict[str, float]:
    moves = moves if isinstance(moves, Mapping) else {_tier(key, moves, tiers): 1}
    chances = {_tier(key, name, tiers): _number(f"{key}.{name}", chance, 1) for name, chance in moves.items()}
    if (total := sum(chances.values())) > 1 + 1e-9:
        raise InputError(f"the chances of {key} add up to {total:g}. They may add up to at most 1.")
    return {name: chance for name, chance in chances.items() if chance}


def only_keys(table: Mapping[str, Any], kind: str, keys: tuple[str, ...]) -> None:
    for key in (key for key in table if key not in keys):
        raise unknown(kind, key, keys)


def _tier(key: str, name: Any, tiers: Mapping[str, Any]) -> str:
    if _name(key, name) not in tiers:
        raise unknown(f"tier in {key}:", name, tiers)
    return str(name)


def _name(key: str, name: Any) -> str:
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= MAX_NAME):
        raise InputError(f"{key} can't be {name!r}: it must be a name in quotes, of up to {MAX_NAME} characters.")
    return name


def _number(key: str, value: Any, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= high:
        quotes = ", without quotes" * isinstance(value, str)
        raise InputError(f"{key} can't be {value!r}: it must be a number from 0 up to {high:,}{quotes}.")
    return float(value)
