"""Flags that several commands share."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from feedback_games.agents.learners.registry import LEARNERS, OTHER_ROLES
from feedback_games.envs.core.errors import InputError

ENV_HELP = "an environment's name, or file.py:Class for rules of your own"
LEARNER_HELP = f"{', '.join(LEARNERS)} or file.py:Class"
SPEC_HELP = "SPEC is a strategy's name, a run's folder, a saved .json or file.py:name"


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} must have the form KEY=VALUE")
    return key.strip(), value.strip()


def whole(text: str) -> int:
    """A count, which may be written as 2e6 or 2,000,000."""
    with suppress(ValueError):
        if (number := float(text.replace(",", ""))).is_integer():
            return int(number)
    raise argparse.ArgumentTypeError(f"{text!r} must be a whole number, such as 2000000 or 2e6")


def given_learner(words: list[str] | None) -> str | dict[str, str] | None:
    """A plain name is for every role that has no `ROLE=NAME`. A file's path may hold an equals sign too."""
    learners = {}
    for word in words or ():
        role, equals, name = word.partition("=")
        for_role = equals and role.isidentifier() and not Path(word.rpartition(":")[0]).is_file()
        learners[role if for_role else OTHER_ROLES] = name if for_role else word
    return learners if learners.keys() - {OTHER_ROLES} else learners.get(OTHER_ROLES)


def add_pairs(parser: argparse.ArgumentParser, flag: str, metavar: str, meaning: str) -> None:
    parser.add_argument(
        flag, type=_assignment, action="append", default=[], metavar=metavar, help=f"{meaning}; repeatable"
    )


def add_game(parser: argparse.ArgumentParser, or_run: bool = False, policy: str = "") -> None:
    parser.add_argument(
        "env", metavar="RUN_DIR|ENV" if or_run else "ENV", help="a run's folder, or " * or_run + ENV_HELP
    )
    add_pairs(parser, "--set", "KEY=VALUE", "a parameter of the game")
    if policy:
        add_pairs(parser, "--policy", "ROLE=SPEC", f"{policy}. {SPEC_HELP}")


def add_simulated(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--simulated", action="store_true", help="do without tables and the exact check, for a large game"
    )


def add_sampling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--episodes", type=int, help="how many to play, where a score needs simulation")
    parser.add_argument("--seed", type=int, default=0, help="for that simulation")


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, metavar="N", help="local processes; one a core by default")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster instead")
    parser.add_argument(
        "--wait",
        type=float,
        default=600,
        metavar="SECONDS",
        help="for new workers, once a cluster has lost all (default 600)",
    )


def add_start(parser: argparse.ArgumentParser, meaning: str) -> None:
    specs = "a run's folder, a named profile or a saved .json; or ROLE=SPEC for each role"
    parser.add_argument("--start", action="append", metavar="SPEC", help=f"{meaning}: {specs}")


def given_start(specs: list[str] | None) -> str | dict[str, str] | None:
    if not specs:
        return None
    if len(specs) == 1 and ("=" not in specs[0] or Path(specs[0]).exists()):
        return specs[0]
    if not all("=" in spec for spec in specs):
        raise InputError("Give --start once for all roles, or as ROLE=SPEC for each.")
    return dict(map(_assignment, specs))


def add_full(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--full", action="store_true", help="print every statistic, and where most is lost")


def add_strategies(parser: argparse.ArgumentParser) -> None:
    add_full(parser)
    parser.add_argument("--table", action="store_true", help="also print each role's strategy, by observation")
    parser.add_argument("--save", type=Path, metavar="FILE.json", help="write the strategies, for --policy and --start")


def add_logs(parser: argparse.ArgumentParser) -> None:
    each = "once, or for each set of data"
    parser.add_argument("--log", action="append", metavar="FILE", help="ratings as CSV, Parquet or Excel; repeatable")
    parser.add_argument("--data", metavar="NAME", help="published figures: ebay_1999 (the default) or airbnb_2014")
    parser.add_argument("--rules", action="append", metavar="ENV", help=f"in force (default ebay_classic); {each}")
    add_pairs(parser, "--arm", "VALUE=RULES", "the rules for a value in the A/B column; VALUE= leaves it out")
    parser.add_argument(
        "--trades", action="append", type=whole, metavar="N", help="all trades, rated or not; for each log or arm"
    )
    parser.add_argument("--hold-out", metavar="VALUE", help="fit without this arm or log, and test the forecast on it")
    kinds = "rater, ratee, rating, time, trade, role, trade_time, arm, withdrawn, buyer_rating, buyer_time and so on"
    add_pairs(parser, "--column", "KIND=TITLE", f"the column that holds the {kinds}")
    add_pairs(parser, "--role", "VALUE=ROLE", "whether a value in the column of roles means buyer or seller")
    add_pairs(parser, "--missing", "KIND=VALUE", "a value that stands for an empty cell, such as rating=-1")
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook that has several")
    parser.add_argument("--time-zone", metavar="NAME", help="of the times that state none, such as Europe/Berlin")
    parser.add_argument("--scale", action="append", metavar="[ROLE=]WORST..BEST", help="of the ratings, such as 0..5")
    parser.add_argument("--positive-from", action="append", metavar="[ROLE=]X", help="the worst positive rating")
    parser.add_argument("--ignore-case", action="store_true", default=None, help="Ann and ann are one name")
    parser.add_argument("--trust", action="append", metavar="KIND", help="a column is right, though it looks wrong")
    parser.add_argument("--dates", choices=("day-first", "month-first", "year-first"), help="how to read 01/02/24")
    parser.add_argument("--period-days", type=float, metavar="X", help="a period's length; 0 leaves the timing out")
    parser.add_argument("--settling-days", type=float, metavar="X", help="leave out trades this near the log's end")


def _by_role(flag: str, words: list[str] | None, read: Callable[[str], Any]) -> Any:
    """One value for both sides, or a dictionary by role."""
    try:
        given = {role: read(value) for role, _, value in (word.rpartition("=") for word in words or ())}
    except ValueError:
        raise InputError(f"{flag} must be a number, or ROLE=NUMBER.") from None
    if len(given) < len(words or ()) or ("" in given and len(given) > 1):
        raise InputError(f"Give {flag} once for both sides, or once for each role.")
    return given.get("", given or None)


def given_logs(arguments: argparse.Namespace) -> dict[str, Any]:
    names: tuple[str, ...] = ("log", "data", "rules", "trades", "hold_out")
    names += ("ignore_case", "trust", "dates", "time_zone", "sheet", "period_days", "settling_days")
    missing: dict[str, list[str]] = {}
    for kind, value in arguments.missing:
        missing.setdefault(kind, []).append(value)
    pairs = {"columns": arguments.column, "arms": arguments.arm, "roles": arguments.role}
    for name, given in pairs.items():
        for key in (key for key, value in given if value != dict(given)[key]):
            raise InputError(f"--{name[:-1]} is given twice for {key}. Give it once.")
    values = {name: getattr(arguments, name) for name in names}
    values["scale"] = _by_role("--scale", arguments.scale, str)
    values["positive_from"] = _by_role("--positive-from", arguments.positive_from, float)
    found = {name: value for name, value in values.items() if value is not None}
    return found | {name: dict(given) for name, given in (pairs | {"missing": missing}).items() if given}
