"""Results as text for the terminal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import fmean
from textwrap import fill
from typing import TYPE_CHECKING, Any

from feedback_games.envs.core.fields import describe
from feedback_games.envs.core.rules import Behaviour, by_role
from feedback_games.envs.rating.paper import ebay_1999
from feedback_games.train.reporting.equilibria_text import listing, remarks
from feedback_games.train.reporting.tables import number, paragraph, table, warning_lines
from feedback_games.train.scoring.status import NEAR_GAP

if TYPE_CHECKING:
    from feedback_games.train.results.result import Result

MAX_AGENTS_LISTED = 8
COMMON_RECORD = 0.02  # the others are in --json
MEANINGS = {
    "equilibrium": "The play is {}.",
    "near": "The play is close to {}.",
    "not_equilibrium": "The play is not {}.",
    "unconverged": "The solver did not reach {}.",
    "unchecked": "Nothing proves that the play is {}.",
}


class Sources(dict[str, Behaviour]):
    """Behaviour by where it comes from. It keeps the result's warnings, for a figure to show."""

    warnings: Sequence[str] = ()


def sources(result: Result) -> Sources:
    """The result's behaviour, and whatever there is to set beside it."""
    found = {"learned" if result.run else "value": result.behaviour}
    if result.equilibrium:
        found["solved"] = result.equilibrium["behaviour"]
    if result.nearest and result.equilibrium and _apart(result.nearest["behaviour"], found["solved"]):
        found = {"learned": result.behaviour, "nearest": result.nearest["behaviour"], "solved": found["solved"]}
    columns = Sources(found | ({"eBay 1999": ebay_1999()} if result.environment == "ebay_classic" else {}))
    columns.warnings = result.warnings
    return columns


def _apart(one: Behaviour, other: Behaviour) -> bool:
    return any(number(value, 2) != number(other.get(name), 2) for name, value in one.items())


def behaviour_table(result: Result, statistics: Sequence[str] = ()) -> str:
    columns = sources(result)
    lines = ([name, *(number(c.get(name)) for c in columns.values())] for name in statistics or result.behaviour)
    return table(lines, ["behaviour", *columns])


def status_line(result: Result) -> str:
    aim = "an equilibrium" if result.noise is None else f"a logit equilibrium at noise {result.noise:g}"
    meaning = MEANINGS[result.status].format(aim)
    return f"Status: {result.status}. {'That is of the first one listed.' if result.equilibria else meaning}"


def trust(result: Result) -> list[str]:
    """What a reader needs before any figure."""
    return [status_line(result), *warning_lines(result.warnings)]


def verdict(result: Result) -> str:
    """How far from equilibrium, in plain words."""
    if result.nash_conv is None:
        return "These figures come from simulation, and no deviation was sought, so there is no gap to report."
    share = "" if result.relative_gap is None else f", {_share(result.relative_gap)} of what uniform play leaves"
    gains = f"Between them, the agents could gain {result.nash_conv:.3g} by deviating{share}."
    if not result.exact:
        return f"{gains} That is a lower bound{', estimated by simulation' * bool(result.intervals)}."
    if result.noise is not None or result.status == "unconverged":
        return gains + " Noisy traders leave such a gain, since their mistakes cost something." * bool(result.noise)
    check = "this check, which is exact for very many traders" if result.worth else "this exact check"
    return (
        f"{gains} By {check}, the play is {'not' if result.status == 'not_equilibrium' else 'close to'} an equilibrium."
    )


def report(result: Result) -> str:
    parts = [paragraph(trust(result))]
    if result.equilibria:
        return "\n\n".join([*parts, listing(result)])
    parts += [f"{result.environment}: " + ", ".join(f"{role} = {name}" for role, name in result.policies.items())]
    parts += [behaviour_table(result)] if result.behaviour else []
    if result.equilibrium and not result.noise:
        gap = _share(result.equilibrium["relative_gap"] or 0.0)
        parts.append(f"The solver's own gap is {gap}. `solve --all` looks for other equilibria.")
    if result.theory:
        parts.append(table(([name, number(value, 6)] for name, value in result.theory.items()), ["theory", "value"]))
    parts += [_worth_table(result.worth)] if result.worth else []
    parts.append(_payoff_table(result))
    slight = result.status != "not_equilibrium" and (result.relative_gap or 0) <= NEAR_GAP / 10
    if result.losses and not slight:
        parts.append("Where most is lost:\n" + "\n".join(map(_loss, result.losses)))
    return "\n\n".join([*parts, _in_words(result)])


def conclusion(result: Result) -> str:
    """The status and warnings, and then the result in words."""
    return f"{paragraph(trust(result))}\n{_in_words(result)}"


def _in_words(result: Result) -> str:
    return "\n".join(fill(sentence, 100) for sentence in (*result.summary.values(), verdict(result), *remarks(result)))


def _share(gap: float) -> str:
    return f"{gap:.2%}" if gap >= 1e-4 else "under 0.01%"


def _worth_table(worth: Mapping[str, Sequence[Mapping[str, Any]]]) -> str:
    lines = (
        [
            "bad apple" if entry.get("bad_apple") else "deadbeat" if entry.get("deadbeat") else f"good {side}",
            f"+{entry['positives']} -{entry['negatives']}",
            *(number(entry[key]) for key in ("share", "positive", "negative")),
        ]
        for side, entries in worth.items()
        for entry in entries
        if entry["share"] >= COMMON_RECORD and (entry["positive"], entry["negative"]) != (None, None)
    )
    return table(lines, ["trader", "record", "share of seats", "a positive adds", "a negative adds"], text_columns=2)


def _payoff_table(result: Result) -> str:
    payoffs, gains, intervals = result.payoffs, result.gains or {}, result.intervals or {}
    if len(payoffs) > MAX_AGENTS_LISTED:
        summed = {role: sum(values) for role, values in by_role(gains).items()}
        lines = ([role, number(fmean(p), 6), number(summed.get(role), 6)] for role, p in by_role(payoffs).items())
        return table(lines, ["role", "mean payoff", "summed gain"])

    def cell(kind: str, values: Mapping[str, float], agent: str) -> str:
        interval = intervals.get(kind, {}).get(agent)
        return (
            f"{number(values[agent])} ({interval[0]:.3f} to {interval[1]:.3f})"
            if interval
            else number(values.get(agent), 6)
        )

    note = f" (95%, {intervals['episodes']:,} episodes)" if intervals else ""
    lines = ([agent, cell("payoffs", payoffs, agent), cell("gains", gains, agent)] for agent in payoffs)
    return table(lines, ["agent", f"payoff{note}", "gain from deviating"])


def _loss(entry: Mapping[str, Any]) -> str:
    likeliest = sorted(entry["plays"].items(), key=lambda item: -item[1])[:3]
    plays = ", ".join(f"{action} {chance:.0%}" for action, chance in likeliest if chance >= 0.005)
    where = fill(
        f"{entry['agent']} loses {entry['loss']:.3g} at {describe(entry['situation'])}",
        100,
        initial_indent="  ",
        subsequent_indent="    ",
    )
    return f"{where}\n    It plays {plays}. A best response plays {entry['best_response']}."
