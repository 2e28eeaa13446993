"""How a log was understood and what it shows, in plain words."""

from collections.abc import Iterator, Mapping
from textwrap import fill
from typing import Any

from feedback_games.train.calibration.checking.result import LogCheck
from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import text_of

Facts = Mapping[str, Any]


@text_of.register
def check_report(found: LogCheck) -> str:
    return with_warnings(found.warnings, *map(log_report, found.logs), f"The timing is drawn in {found.picture}.")


def log_report(log: Facts) -> str:
    arms = [_arm_report(f"Arm {value!r} had", arm) for value, arm in log["arms"].items()] or [
        _arm_report("It had", log)
    ]
    return "\n\n".join([_wrapped(_understood(log)), *arms])


def _wrapped(sentences: Iterator[str]) -> str:
    return fill(" ".join(sentences), 100, break_on_hyphens=False, break_long_words=False)


def _understood(log: Facts) -> Iterator[str]:
    columns = ", ".join(f"{kind} from {title!r}" for kind, title in log["columns"].items())
    yield f"Read {log['ratings']:,} ratings of {log['trades']:,} trades from {log['file']}: {columns}."
    if log["rows"] == "trades":
        yield "Each row is a trade, and a side's rating is the one that it gave."
    yield f"Unused columns: {', '.join(map(repr, log['unused'])) or 'none'}."
    yield f"Times are {log['times']}, and {log['positive']} count as positive (--positive-from)."
    yield from (f"Left out {n:,} {kind}." for kind, n in log["dropped"].items() if n)
    if log["other_lines"]:
        yield f"Lines that are titles or remarks: {log['other_lines']:,}."
    if "either" in log["sides"]:
        yield "Roles are unknown, so either side may have rated first."
    if log["period_days"]:
        yield f"A period is {log['period_days']:.3g} days (--period-days)."


def _counted(subject: str, arm: Facts) -> Iterator[str]:
    yield f"{subject} the rules {arm['rules']}, and {arm['trades']:,} rated trades."
    if arm["unrated"] is None:
        yield "The trades that nobody rated are unknown (--trades), so all figures go by the rated ones."
    else:
        yield f"Nobody rated another {arm['unrated']:,} trades."
    if arm["ties"]:
        use = "Each counts half in either order." if arm["ordered"] else "That is most, so the order isn't used."
        yield f"In {arm['ties']:,} trades both ratings have one time. {use}"
    if arm["too_recent"]:
        yield (
            f"A fit leaves out the {arm['too_recent']:,} rated trades of the last {arm['settling_days']:.3g} days, "
            "which may yet be answered (--settling-days)."
        )


def _arm_report(subject: str, arm: Facts) -> str:
    sides = (
        [side, f"{own['ratings']:,}", *(number(own[key]) for key in ("rates", "first", "positive", "median_days"))]
        for side, own in arm["sides"].items()
    )
    rates = "share of rated trades" if arm["unrated"] is None else "share of trades"
    answers = (
        [sign, *(f"{n:,}" for n in counts.values()), *map(number, arm["answered"][sign].values())]
        for sign, counts in arm["answers"].items()
    )
    return "\n\n".join(
        [
            _wrapped(_counted(subject, arm)),
            table(sides, ["rater", "ratings", rates, "first, if both rate", "positive", "median days"]),
            table(answers, ["first rating", "then positive", "then negative", "then none", "answered", "median days"]),
        ]
    )
