"""What the solver found, and where the learners ended, in plain words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from textwrap import fill
from typing import TYPE_CHECKING, Any

from feedback_games.envs.core.fields import describe
from feedback_games.envs.rating.named_motives import FITTED, STORIES_1999
from feedback_games.envs.rating.saved_fit import FIT_NOISE
from feedback_games.train.reporting.tables import number, paragraph, table

if TYPE_CHECKING:
    from feedback_games.train.results.result import Result

EQUILIBRIA_SHOWN, THREATS_SHOWN = 25, 3


def listing(result: Result) -> str:
    found, spans = result.equilibria or [], result.ranges or {}
    names = [*(result.search or {}).get("shown", ()), *list(result.payoffs)[-2:]]
    lines = (
        [str(place), _kind(entry), *(number((entry.behaviour | entry.payoffs).get(name)) for name in names)]
        for place, entry in enumerate(found[:EQUILIBRIA_SHOWN], start=1)
    )
    threats = [f"{place}: {_threat(e.threat)}" for place, e in enumerate(found[:EQUILIBRIA_SHOWN], start=1) if e.threat]
    credible = [entry.behaviour | entry.payoffs for entry in found if entry.credible is not False]

    def span(name: str) -> list[str]:
        known = [value for figures in credible if (value := figures.get(name)) is not None]
        narrower = f"{number(min(known))} to {number(max(known))}" if known else "-"
        return [name, "{} to {}".format(*map(number, spans[name])), *[narrower] * (len(credible) < len(found))]

    notes = [f"{len(found) - EQUILIBRIA_SHOWN} more are in --json."] * (len(found) > EQUILIBRIA_SHOWN)
    notes += ["A continuum is shown by its extremes."] * any(entry.continuum for entry in found)
    parts = [
        f"{result.environment}: {len(found)} {'equilibrium' if len(found) == 1 else 'equilibria'}",
        table(lines, ["", "kind", *names], text_columns=2),
        paragraph([*notes, *threats[:THREATS_SHOWN]]),
        table(map(span, spans), ["range", "over all", *["without empty threats"] * (len(credible) < len(found))]),
        "\n".join(fill(sentence, 100) for sentence in _effort(result.search or {})),
    ]
    return "\n\n".join(filter(None, parts))


def _kind(entry: Result) -> str:
    name = next(iter(entry.policies.values()))
    if entry.credible is None:  # in the marketplace
        kinds = [f"gap {entry.relative_gap:.2%}"]
    else:
        kinds = [
            f"continuum {entry.continuum}" if entry.continuum else "point",
            *["empty threat"] * (not entry.credible),
        ]
    return ", ".join([*kinds, *[name] * (name != "equilibrium")])


def _threat(threat: Mapping[str, Any]) -> str:
    return (
        f"It rests on an empty threat. The {threat['role']} is to play {threat['plays']} at "
        f"({describe(threat['situation'])}), where {threat['better']} is better on any belief."
    )


def _effort(search: Mapping[str, Any]) -> Iterator[str]:
    if search["sought"] == "one":
        yield "The budget ran out before the gap reached the tolerance. Allow more with --seconds."
        return
    sought = "all equilibria" if search["sought"] == "all" else search["sought"]
    yield (
        f"The search for {sought} made {search['tries']:,} "
        f"tries in {search['seconds']:.1f} seconds, and found nothing new after try {search['last_news']:,}."
    )
    more = " The budget ran out, so allow more with --seconds to look further." * search["budget_spent"]
    yield f"There may be equilibria that it missed.{more}"
    if "tolerance" in search:
        yield f"A gap of {search['tolerance']:.2%} counted as equilibrium, for very many traders."


def remarks(result: Result) -> Iterator[str]:
    """What goes with one profile."""
    if result.noise is not None and result.residual is not None:
        yield f"The residual, the most that a probability differs from logit play, is {result.residual:.1e}."
    if result.noise is None and result.parameters.get("motives") in (FITTED, *STORIES_1999) and result.gains:
        yield f"These motives were fitted to traders who make mistakes. For those, add --noise, {FIT_NOISE} by default."
    if (run := result.run) and run.get("reached"):
        yield f"The gap was {run['gap']:.2%} or less after {run['iterations']:,} iterations."
    if result.start:
        moved = "stayed at" if result.start["stayed"] else "left"
        yield f"Play {moved} its start, {result.start['name']}: {_differences(result, result.start, 'the start')}."
    if result.nearest:
        yield _nearest(result, result.nearest)
    if result.worth and (result.behaviour["trade"] or 0) < 0.01:
        yield "Nobody trades. That is always an equilibrium here, and there may be others."
    if result.continuum:
        yield "It lies on a continuum of equilibria."
    if result.threat:
        yield _threat(result.threat)
    if result.search:
        yield from _effort(result.search)


def _nearest(result: Result, nearest: Mapping[str, Any]) -> str:
    if result.noise:
        where = "at" if nearest["reached"] else "only near" if result.status == "near" else "not at"
        return (
            f"The learners are {where} a logit equilibrium. Against the nearest, {_differences(result, nearest, 'it')}."
        )
    if nearest["credible"] is None:
        return "No exact equilibrium was found from the learned play. `solve --start` with --seconds looks further."
    if nearest["reached"]:
        where = "at an equilibrium"
    elif result.status != "not_equilibrium":
        where = "only at a near equilibrium"
    else:
        where = "not at an equilibrium"
    threat = "" if nearest["credible"] else " That one rests on an empty threat."
    return (
        f"The learners are {where}. Against the nearest exact one found, {_differences(result, nearest, 'it')}.{threat}"
    )


def _differences(result: Result, other: Mapping[str, Any], title: str) -> str:
    words, name = f"{other['distance']:.1%} of decisions differ", other["differs_most"]
    if name is None or number(result.behaviour[name], 2) == number(other["behaviour"][name], 2):
        return words
    return (
        f"{words}, and {name} is {number(result.behaviour[name])} where {title} has {number(other['behaviour'][name])}"
    )
