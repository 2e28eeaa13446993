"""The sets of data that a fit is given: tables, logs, and the arms of logs, each with the rules that were in force."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feedback_games.envs.core.errors import InputError, unknown, whole_number
from feedback_games.train.calibration.estimation import airbnb
from feedback_games.train.calibration.estimation.cells import Counts, ebay_counts, from_table
from feedback_games.train.calibration.games import Maker, listed, maker_of
from feedback_games.train.calibration.logs.counting import Arm, counted
from feedback_games.train.calibration.logs.names import MOST_ARMS, arm_name
from feedback_games.train.calibration.logs.questions import LogOptions, quoted
from feedback_games.train.calibration.logs.trades import Log, read_log

Game = tuple[str, Maker]  # the name of some rules, and what makes them
SURELY_ANSWERED = 100  # rated trades, of which some would be answered if both sides could rate


class DataSet(NamedTuple):
    name: str
    rules: str
    make: Maker
    tables: Sequence[Counts]
    keys: Sequence[str] = ()  # by which `hold_out` may name it


class Part(NamedTuple):
    """A whole log, or one arm of it."""

    log: Log
    value: str | None  # in the column of arms
    name: str
    rules: str
    make: Maker
    arm: Arm


class Data:
    """Its arguments are `calibrate`'s. Each log is read once."""

    def __init__(
        self,
        counts: Sequence[Any] | None,
        log: Any,
        rules: Any,
        trades: Any,
        arms: Mapping[Any, Any],
        pinned: Mapping[str, Any],
        reading: Mapping[str, Any],
        published: str | None = None,
    ) -> None:
        self._options, sources = LogOptions.of(reading), [] if log is None else listed(log)
        if not sources and (trades is not None or arms or any(reading.values())):
            raise InputError("Those options say how to read a log. Name one with --log, or leave them out.")
        if not isinstance(arms, Mapping):
            raise InputError(f"arms can't be {arms!r}: it must be a dictionary from each arm's value to its rules.")
        if published is not None and (sources or counts is not None):
            raise InputError("--data names published figures, so there is no use for a log or counts. Give one.")
        self.published = None if sources or counts is not None else published or "ebay_1999"
        tables = _tables(counts)
        named = _each("--rules", rules or "ebay_classic", len(tables) + len(sources) or 1)
        games = [maker_of(game, pinned) for game in named]
        of_arms = {arm_name(value): maker_of(game, pinned) if game else None for value, game in arms.items()}
        self._tables = [DataSet("table", *game, [table]) for game, table in zip(games, tables, strict=False)]
        if self.published:
            self._tables = _published(self.published, rules, games[0], pinned)
        self.logs = [read_log(source, self._options, of_arms) for source in sources]
        if rules and arms and not tables and all(log.arms for log in self.logs):
            raise InputError("--arm names the rules of every trade here, so there is no use for --rules. Leave it out.")
        self.parts = _parts(self.logs, games[len(tables) : len(tables) + len(sources)], of_arms, trades)
        self.warnings = [warning for log in self.logs for warning in log.warnings]

    @property
    def period_is_guessed(self) -> bool:
        return self._options.period_days is None and any("traded" in log.trades for log in self.logs)

    def counted(self, timed: bool = True) -> tuple[list[DataSet], list[dict[str, Any]]]:
        """The sets to fit, and an account of each log."""
        options = self._options if timed else replace(self._options, period_days=0)
        sets, accounts = list(self._tables), []
        for log in self.logs:
            parts = [part for part in self.parts if part.log is log]
            trades, arms = pd.concat(part.arm.trades for part in parts), {}
            for _, value, name, rules, make, arm in parts:
                tables, facts = counted(arm, trades, make().params.periods, options)
                sets.append(DataSet(name, rules, make, tables, [value or log.facts["file"], name]))
                arms[value] = {"rules": rules, **facts}
            known = [part.arm.unrated for part in parts if part.arm.unrated is not None]
            whole = Arm(trades, sum(known) if len(known) == len(parts) else None)
            overall = arms.pop(None, None) or counted(whole, trades, parts[0].make().params.periods, options)[1]
            accounts.append(log.facts | overall | {"arms": arms})
        return sets, accounts

    def contradictions(self) -> list[str]:
        """Where the logs can't have come from their rules."""
        found = []
        for part in self.parts:
            trades, both_rate = part.arm.trades, part.make().params.seller_rates
            if not both_rate and (trades["answer"].any() or np.any(trades.get("seller", False))):
                found.append(f"In {part.name}, sellers rated, which they can't under {part.rules}. Name other rules.")
            if both_rate and len(trades) >= SURELY_ANSWERED and not trades["answer"].any():
                found.append(
                    f"In {part.name}, no rating was ever answered, although both sides could rate. It may hold only "
                    "one side's ratings, or its raters and ratees may be named in different ways. If a row is a trade, "
                    "name both sides' columns. If only buyers could rate, give --rules ebay_one_sided."
                )
        return found


def _published(name: str, rules: Any, game: Game, pinned: Mapping[str, Any]) -> list[DataSet]:
    if name == "ebay_1999":
        return [DataSet("table", *game, [ebay_counts()])]
    if name != "airbnb_2014":
        raise unknown("data", name, ["ebay_1999", "airbnb_2014"])
    if rules:
        raise InputError("The arms of airbnb_2014 have rules of their own. Leave out --rules.")
    return [DataSet(key, *maker_of(arm.rules, pinned), airbnb.tables(arm), [key]) for key, arm in airbnb.ARMS.items()]


def held_out(sets: Sequence[DataSet], name: object) -> tuple[list[DataSet], DataSet | None]:
    """The sets to fit, and the one to forecast."""
    if name is None:
        return list(sets), None
    if len(sets) == 1:
        raise InputError("--hold-out needs other data to fit. Name each arm with --arm, or give another --log.")
    if not (found := [each for each in sets if arm_name(name) in each.keys]):
        raise unknown("arm or log to hold out:", str(name), [each.keys[0] for each in sets if each.keys])
    if len(found) > 1:
        raise InputError(f"Several logs have that arm. Hold out one of {quoted(*(each.name for each in found))}.")
    return [each for each in sets if each is not found[0]], found[0]


def _parts(logs: Sequence[Log], games: Sequence[Game], arms: Mapping[str, Game | None], trades: Any) -> list[Part]:
    found: list[tuple[Log, str | None, Game]] = []
    if arms:
        _check_arms(logs, arms)
    for log, game in zip(logs, games, strict=True):
        if arms and log.arms:
            found += [(log, value, own) for value, own in arms.items() if own and value in log.arms]
        else:
            found.append((log, None, game))
    if arms and trades is not None and len(listed(trades)) != len(found):
        raise InputError(f"Give --trades once for each of {quoted(*(v or log.facts['file'] for log, v, _ in found))}.")
    totals = [n if n is None else whole_number("trades", n, 1) for n in _each("--trades", trades, len(found))]
    return [_part(*each, total) for each, total in zip(found, totals, strict=True)]


def _part(log: Log, value: str | None, game: Game, total: int | None) -> Part:
    """`total` counts the trades, rated or not."""
    name = Path(log.facts["file"]).name + (f": {value}" if value else "")
    trades = log.trades[log.trades["arm"] == value] if value else log.trades
    if trades.empty:
        raise InputError(f"{name} has no ratings. Leave it out with --arm {value}=.")
    if log.unrated is None:
        if total is not None and total < len(trades):
            raise InputError(f"--trades can't be {total:,}, since {name} has {len(trades):,} rated trades alone.")
        return Part(log, value, name, *game, Arm(trades, None if total is None else total - len(trades)))
    unrated = log.unrated[log.unrated["arm"] == value] if value else log.unrated
    if total not in (None, len(trades) + len(unrated)):
        raise InputError(
            f"Leave out --trades, since {name} lists {len(trades) + len(unrated):,} trades, not {total:,}."
        )
    return Part(log, value, name, *game, Arm(trades, len(unrated), unrated.get("traded")))


def _check_arms(logs: Sequence[Log], arms: Mapping[str, Game | None]) -> None:
    if not (values := sorted({value for log in logs for value in log.arms})):
        unused = quoted(*(title for log in logs for title in log.facts["unused"])) or "none"
        raise InputError(f"No column holds those arms. Give --column arm=TITLE. The unused columns are {unused}.")
    problems = [f"No trade is in the arm {value!r}." for value in arms if value not in values]
    if unnamed := [value for value in values if value not in arms]:
        more = ", and more" * (len(unnamed) > MOST_ARMS)
        problems.append(f"No rules are given for {quoted(*unnamed[:MOST_ARMS])}{more}.")
    for log in logs:
        if log.arms and not unnamed and not any(map(arms.get, log.arms)):
            problems.append(f"Every arm of {log.facts['file']} is left out.")
    if problems:
        fix = "Give --arm VALUE=RULES for each value in the column, or --arm VALUE= to leave one out."
        raise InputError(" ".join([*problems, fix]))


def _each(flag: str, value: Any, number: int) -> list[Any]:
    values = listed(value)
    if len(values) not in (1, number):
        raise InputError(f"{flag} is given {len(values)} times for {number} sets of data. Give it once, or for each.")
    return values * number if len(values) == 1 else values


def _tables(counts: Sequence[Any] | None) -> list[Counts]:
    if counts is None:
        return []
    try:
        tables = np.array(counts, float).reshape(-1, 9)
    except (TypeError, ValueError):
        tables = np.zeros((1, 9))
    if not (tables.size and np.isfinite(tables).all() and tables.min() >= 0 and tables.sum(axis=1).min() >= 2):
        raise InputError(
            f"The table can't be {counts!r}: it must be nine counts of trades, not shares, each at least 0 and "
            "without thousands separators."
        )
    return [from_table(table) for table in tables]
