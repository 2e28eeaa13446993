"""The sets of data that a fit is given: tables, logs, and the arms of logs, each with the rules that were in force."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.core.errors import InputError, look_up, unknown, whole_number
from feedback_games.train.calibration.estimation import airbnb
from feedback_games.train.calibration.estimation.cells import Counts, ebay_counts, from_table
from feedback_games.train.calibration.games import Maker, listed, maker_of
from feedback_games.train.calibration.logs.counting import Arm, TradeCounter, arm_of, pooled
from feedback_games.train.calibration.logs.names import arm_name
from feedback_games.train.calibration.logs.options import LogOptions
from feedback_games.train.calibration.logs.problems import all_quoted
from feedback_games.train.calibration.logs.reading import Log, read_log
from feedback_games.train.calibration.logs.summary import summary

MOST_LISTED = 10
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
    rules: str
    make: Maker
    arm: Arm

    @property
    def name(self) -> str:
        return Path(self.log.facts["file"]).name + (f": {self.value}" if self.value else "")

    @property
    def keys(self) -> list[str]:
        return [self.value, self.name] if self.value else [self.log.facts["file"], self.name]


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
        games = [
            maker_of(game, pinned)
            for game in _each("--rules", rules or "ebay_classic", len(tables) + len(sources) or 1)
        ]
        of_arms = {arm_name(value): maker_of(game, pinned) if game else None for value, game in arms.items()}
        self._tables = [DataSet("table", *game, [table]) for game, table in zip(games, tables, strict=False)]
        if self.published:
            self._tables = look_up("data", self.published, PUBLISHED)(games[0] if rules else None, pinned)
        self.logs = [read_log(source, self._options, of_arms) for source in sources]
        if rules and arms and not tables and all(log.arms for log in self.logs):
            raise InputError("--arm names the rules of every trade here, so there is no use for --rules. Leave it out.")
        self.parts = _parts(self.logs, games[len(tables) : len(tables) + len(sources)], of_arms, trades)
        self.warnings = [f"In {log.facts['file']}: {warning}" for log in self.logs for warning in log.warnings]

    @property
    def period_is_guessed(self) -> bool:
        return self._options.period_days is None and any("traded" in log.trades for log in self.logs)

    def counted(self, timed: bool = True) -> tuple[list[DataSet], list[dict[str, Any]]]:
        """The sets to fit, and an account of each log."""
        options = self._options if timed else replace(self._options, period_days=0)
        sets, accounts = list(self._tables), []
        for log in self.logs:
            parts = [part for part in self.parts if part.log is log]
            whole, arms = pooled([part.arm for part in parts]), {}
            counter = TradeCounter(whole.trades, options)
            for part in parts:
                tables, facts = counter.counts(part.arm, part.make().params.periods)
                sets.append(DataSet(part.name, part.rules, part.make, tables, part.keys))
                arms[part.value] = {"rules": part.rules, **facts, **summary(part.arm)}
            overall = arms.pop(None, None) or counter.counts(whole, parts[0].make().params.periods)[1] | summary(whole)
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

    def check_rules(self) -> None:
        """A log's own figures don't depend on its rules, but a fit does."""
        if found := self.contradictions():
            raise InputError(" ".join(found))


Game = tuple[str, Maker]


def _ebay(game: Game | None, pinned: Mapping[str, Any]) -> list[DataSet]:
    return [DataSet("table", *game or maker_of("ebay_classic", pinned), [ebay_counts()])]


def _airbnb(game: Game | None, pinned: Mapping[str, Any]) -> list[DataSet]:
    if game:
        raise InputError("The arms of airbnb_2014 have rules of their own. Leave out --rules.")
    return [
        DataSet(name, *maker_of(arm.rules, pinned), airbnb.tables(arm), [name]) for name, arm in airbnb.ARMS.items()
    ]


PUBLISHED = {"ebay_1999": _ebay, "airbnb_2014": _airbnb}


def held_out(sets: Sequence[DataSet], name: object) -> tuple[list[DataSet], DataSet | None]:
    """The sets to fit, and the one to forecast."""
    if name is None:
        return list(sets), None
    if len(sets) == 1:
        raise InputError("--hold-out needs other data to fit. Name each arm with --arm, or give another --log.")
    if not (found := [each for each in sets if arm_name(name) in each.keys]):
        raise unknown("arm or log to hold out:", str(name), [each.keys[0] for each in sets if each.keys])
    if len(found) > 1:
        raise InputError(f"Several logs have that arm. Hold out one of {all_quoted(each.name for each in found)}.")
    return [each for each in sets if each is not found[0]], found[0]


def _parts(logs: Sequence[Log], games: Sequence[Game], arms: Mapping[str, Game | None], trades: Any) -> list[Part]:
    found: list[tuple[Log, str | None, Game]] = []
    _check_arms(logs, arms)
    for log, game in zip(logs, games, strict=True):
        if arms and log.arms:
            found += [(log, value, own) for value, own in arms.items() if own and value in log.arms]
        else:
            found.append((log, None, game))
    if arms and trades is not None and len(listed(trades)) != len(found):
        raise InputError(f"Give --trades once for each of {all_quoted(v or log.facts['file'] for log, v, _ in found)}.")
    totals = [n if n is None else whole_number("trades", n, 1) for n in _each("--trades", trades, len(found))]
    return [Part(log, value, *game, arm_of(log, value, n)) for (log, value, game), n in zip(found, totals, strict=True)]


def _check_arms(logs: Sequence[Log], arms: Mapping[str, Game | None]) -> None:
    if not arms:
        return
    if not (values := sorted({value for log in logs for value in log.arms})):
        unused = all_quoted(title for log in logs for title in log.facts["unused"]) or "none"
        raise InputError(f"No column holds those arms. Give --column arm=TITLE. The unused columns are {unused}.")
    problems = [f"No trade is in the arm {value!r}." for value in arms if value not in values]
    if unnamed := [value for value in values if value not in arms]:
        more = ", and more" * (len(unnamed) > MOST_LISTED)
        problems.append(f"No rules are given for {all_quoted(unnamed[:MOST_LISTED])}{more}.")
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
