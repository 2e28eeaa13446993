"""The kinds of flag, and those that several commands share. A flag is stored under its Python argument's name."""

from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from feedback_games.agents.learners.registry import OTHER_ROLES
from feedback_games.envs.core.errors import InputError

Pairs = list[tuple[str, str]]
Gather = Callable[[list[Any]], Any]  # from all that a repeatable flag was given to the argument's value


class Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def switch(self, flag: str, meaning: str) -> None:
        self.add_argument(flag, action="store_true", help=meaning)

    def value(self, usage: str, meaning: str, kind: Callable[[str], Any] = str, **options: Any) -> None:
        """`usage` is the flag and its placeholder, as in "--seed N"."""
        flag, placeholder = usage.split(maxsplit=1)
        self.add_argument(flag, metavar=placeholder, type=kind, help=meaning, **options)

    def repeated(self, usage: str, meaning: str, gather: Gather = list, **options: Any) -> None:
        self.value(usage, f"{meaning}; repeatable", action=_Gathered, gather=gather, **options)

    def pairs(self, usage: str, meaning: str, dest: str, gather: Gather = dict) -> None:
        self.repeated(usage, meaning, gather, kind=_assignment, dest=dest)


class _Gathered(Action):
    def __init__(self, gather: Gather, **options: Any) -> None:
        super().__init__(**options)
        self._gather, self._given = gather, list[Any]()

    def __call__(self, parser: ArgumentParser, namespace: Namespace, value: Any, flag: str | None = None) -> None:
        self._given.append(value)
        setattr(namespace, self.dest, self._gather(self._given))


def add_game(parser: Parser, or_run: bool = False) -> None:
    meaning = "an environment's name, or file.py:Class for rules of your own"
    if or_run:
        parser.add_argument("target", metavar="RUN_DIR|ENV", help=f"a run's folder, or {meaning}")
    else:
        parser.add_argument("environment", metavar="ENV", help=meaning)
    parser.pairs("--set KEY=VALUE", "a parameter of the game", "parameters")


def add_policies(parser: Parser, meaning: str, gather: Gather = dict) -> None:
    specs = "SPEC is a strategy's name, a run's folder, a saved .json or file.py:name"
    parser.pairs("--policy ROLE=SPEC", f"{meaning}. {specs}", "policies", gather)


def add_sampling(parser: Parser) -> None:
    parser.value("--episodes N", "how many to play, where a score needs simulation", int)
    parser.value("--seed N", "for that simulation", int)


def add_workers(parser: Parser, out: str = "by default under runs/", timeout: float | None = None) -> None:
    parser.value("--out DIR", out)
    parser.value("--workers N", "local processes; one a core by default", int)
    parser.value("--scheduler ADDRESS", "run on a Dask cluster instead")
    parser.value("--wait SECONDS", "for new workers, once a cluster has lost all (default 600)", float)
    if timeout:
        meaning = f"fail a run whose learner takes longer than this for one step; {timeout:g} by default, or inf"
        parser.value("--timeout SECONDS", meaning, float)


def add_start(parser: Parser, meaning: str) -> None:
    specs = "a run's folder, a named profile or a saved .json; or ROLE=SPEC for each role"
    parser.repeated("--start SPEC", f"{meaning}: {specs}", _start)


def add_logs(parser: Parser) -> None:
    kinds = "rater, ratee, rating, time, trade, role, trade_time, arm, withdrawn, buyer_rating, buyer_time and so on"
    parser.repeated("--log FILE", "ratings as CSV, Parquet or Excel")
    parser.value("--data NAME", "published figures: ebay_1999 (the default) or airbnb_2014")
    parser.repeated("--rules ENV", "in force (default ebay_classic); once, or for each set of data")
    parser.repeated("--trades N", "all trades, rated or not, of each log or arm", kind=whole)
    parser.value("--hold-out VALUE", "fit without this arm or log, and test the forecast on it")
    for usage, meaning in {
        "--arm VALUE=RULES": "the rules for a value in the A/B column; VALUE= leaves it out",
        "--column KIND=TITLE": f"the column that holds the {kinds}",
        "--role VALUE=ROLE": "whether a value in the column of roles means buyer or seller",
    }.items():
        flag = usage.split()[0]
        parser.pairs(usage, meaning, f"{flag[2:]}s", partial(_once_each, flag))
    parser.pairs("--missing KIND=VALUE", "a value that stands for an empty cell, such as rating=-1", "missing", grouped)
    parser.value("--sheet NAME", "the sheet of a workbook that has several")
    parser.value("--time-zone NAME", "of the times that state none, such as Europe/Berlin")
    parser.repeated("--scale [ROLE=]WORST..BEST", "of the ratings, such as 0..5", partial(_by_role, "--scale", str))
    parser.repeated("--positive-from [ROLE=]X", "the worst positive one", partial(_by_role, "--positive-from", float))
    parser.switch("--ignore-case", "Ann and ann are one name")
    parser.repeated("--trust KIND", "a column is right, though it looks wrong")
    parser.add_argument("--dates", choices=("day-first", "month-first", "year-first"), help="how to read 01/02/24")
    parser.value("--period-days X", "a period's length; 0 leaves the timing out", float)
    parser.value("--settling-days X", "leave out trades this near the log's end", float)


def whole(text: str) -> int:
    """A count, which may be written as 2e6 or 2,000,000."""
    with suppress(ValueError):
        if (number := float(text.replace(",", ""))).is_integer():
            return int(number)
    raise ArgumentTypeError(f"{text!r} must be a whole number, such as 2000000 or 2e6")


def grouped(pairs: Pairs) -> dict[str, list[str]]:
    return {key: [value for other, value in pairs if other == key] for key, _ in pairs}


def learners_by_role(words: list[str]) -> str | dict[str, str]:
    """A plain name is for every role that has no `ROLE=NAME`. A file's path may hold an equals sign too."""
    learners = {}
    for word in words:
        role, equals, name = word.partition("=")
        for_role = equals and role.isidentifier() and not Path(word.rpartition(":")[0]).is_file()
        learners[role if for_role else OTHER_ROLES] = name if for_role else word
    return learners if learners.keys() - {OTHER_ROLES} else learners[OTHER_ROLES]


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise ArgumentTypeError(f"{text!r} must have the form KEY=VALUE")
    return key.strip(), value.strip()


def _start(specs: list[str]) -> str | dict[str, str]:
    if len(specs) == 1 and ("=" not in specs[0] or Path(specs[0]).exists()):
        return specs[0]
    if not all(spec.find("=") > 0 for spec in specs):
        raise InputError("Give --start once for all roles, or as ROLE=SPEC for each.")
    return dict(map(_assignment, specs))


def _once_each(flag: str, pairs: Pairs) -> dict[str, str]:
    for key, values in grouped(pairs).items():
        if len(set(values)) > 1:
            raise InputError(f"{flag} is given twice for {key}. Give it once.")
    return dict(pairs)


def _by_role(flag: str, read: Callable[[str], Any], words: list[str]) -> Any:
    """One value for both sides, or a dictionary by role."""
    try:
        given = {role: read(value) for role, _, value in (word.rpartition("=") for word in words)}
    except ValueError:
        raise InputError(f"{flag} must be a number, or ROLE=NUMBER.") from None
    if len(given) < len(words) or ("" in given and len(given) > 1):
        raise InputError(f"Give {flag} once for both sides, or once for each role.")
    return given.get("", given)
