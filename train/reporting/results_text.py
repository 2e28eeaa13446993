"""Results as text for the terminal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import fmean
from textwrap import fill
from typing import TYPE_CHECKING, Any

from feedback_games.envs.core.fields import describe
from feedback_games.envs.core.rules import Behaviour, by_role
from feedback_games.envs.rating.paper import ebay_1999
from feedback_games.train.reporting.equilibria_text import NEAR_EQUILIBRIUM, listing, remarks
from feedback_games.train.reporting.tables import number, table

if TYPE_CHECKING:
    from feedback_games.train.results import Result

MAX_AGENTS_LISTED = 8
COMMON_RECORD = 0.02  # the others are in --json


def sources(result: Result) -> dict[str, Behaviour]:
    """The result's behaviour, and whatever there is to set beside it."""
    found = {"learned" if result.run else "value": result.behaviour}
    if result.equilibrium:
        found["solved"] = result.equilibrium["behaviour"]
    if result.nearest and result.equilibrium and _apart(result.nearest["behaviour"], found["solved"]):
        found = {"learned": result.behaviour, "nearest": result.nearest["behaviour"], "solved": found["solved"]}
    return found | ({"eBay 1999": ebay_1999()} if result.environment == "ebay_classic" else {})


def _apart(one: Behaviour, other: Behaviour) -> bool:
    return any(number(value, 2) != number(other.get(name), 2) for name, value in one.items())


def behaviour_table(result: Result, statistics: Sequence[str] = ()) -> str:
    columns = sources(result)
    lines = ([name, *(number(c.get(name)) for c in columns.values())] for name in statistics or result.behaviour)
    return table(lines, ["behaviour", *columns])


def verdict(result: Result) -> str:
    """How far from equilibrium, in plain words."""
    if result.nash_conv is None:
        return "These figures come from simulation, and no deviation was sought, so there is no gap to report."
    share = "" if result.relative_gap is None else f", {_share(result.relative_gap)} of what uniform play leaves"
    gains = f"Between them, the agents could gain {result.nash_conv:.3g} by deviating{share}."
    if result.intervals:
        return f"{gains} That is a lower bound, estimated by simulation, and not an exact check."
    gains += _late_gain(result)
    if not result.exact:
        return f"{gains} That is a lower bound: an agent who remembered more than its observation might gain more."
    near = result.relative_gap is not None and result.relative_gap <= NEAR_EQUILIBRIUM
    check = "this check, which is exact for very many traders" if result.worth else "this exact check"
    return f"{gains} By {check}, the play is {'close to' if near else 'not'} an equilibrium."


def _late_gain(result: Result) -> str:
    """Discounting can hide what a trader who arrives late has at stake."""
    agent, gain = max((result.late_gains or {}).items(), key=lambda item: item[1], default=("", 0.0))
    if gain <= max(2 * (result.gains or {}).get(agent, 0), 1e-3 * max(map(abs, result.payoffs.values()))):
        return ""
    return f" That is as seen from the start. As seen from its own arrival, {agent} could gain {gain:.3g}."


def report(result: Result) -> str:
    if result.equilibria:
        return listing(result)
    parts = [f"{result.environment}: " + ", ".join(f"{role} = {name}" for role, name in result.policies.items())]
    parts += [behaviour_table(result)] if result.behaviour else []
    if result.equilibrium and not result.noise:
        gap = _share(result.equilibrium["relative_gap"] or 0.0)
        parts.append(f"The solver's own gap is {gap}. `solve --all` looks for other equilibria.")
    if result.theory:
        parts.append(table(([name, number(value, 6)] for name, value in result.theory.items()), ["theory", "value"]))
    parts += [_worth_table(result.worth)] if result.worth else []
    parts.append(_payoff_table(result))
    if result.losses and (result.relative_gap is None or result.relative_gap > NEAR_EQUILIBRIUM / 10):
        parts.append("Where most is lost:\n" + "\n".join(map(_loss, result.losses)))
    return "\n\n".join([*parts, conclusion(result)])


def conclusion(result: Result) -> str:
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
