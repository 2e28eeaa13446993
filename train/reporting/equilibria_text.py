"""What the solver found, and where the learners ended, in plain words."""

from collections.abc import Iterator

from feedback_games.envs.core.fields import describe
from feedback_games.train.reporting.tables import number, paragraph, table
from feedback_games.train.results.parts import Beside, Effort, Nearest, Place, Start, Threat
from feedback_games.train.results.result import Result

SHORT_LIST, FULL_LIST = 8, 25  # equilibria
THREATS_SHOWN = 3


def listing(result: Result, full: bool) -> str:
    assert result.search
    found, spans, most = result.equilibria or [], result.ranges or {}, FULL_LIST if full else SHORT_LIST
    names = [*result.search.get("shown", ()), *list(result.payoffs)[-2:]]
    lines = (
        [str(place), _kind(entry), *(number(entry.figures.get(name)) for name in names)]
        for place, entry in enumerate(found[:most], start=1)
    )
    threats = [f"{place}: {_threat(e.threat)}" for place, e in enumerate(found[:most], start=1) if e.threat]
    credible = [entry.figures for entry in found if entry.credible is not False]

    def span(name: str) -> list[str]:
        known = [value for figures in credible if (value := figures.get(name)) is not None]
        narrower = f"{number(min(known))} to {number(max(known))}" if known else "-"
        return [name, "{} to {}".format(*map(number, spans[name])), *[narrower] * (len(credible) < len(found))]

    notes = [f"{len(found) - most} more are in --json."] * (len(found) > most)
    notes += ["A continuum is shown by its extremes."] * any(entry.continuum for entry in found)
    count = f"{result.environment}: {len(found)} {'equilibrium' if len(found) == 1 else 'equilibria'}"
    headers = ["range", "over all", *["without empty threats"] * (len(credible) < len(found))]
    parts = [
        paragraph([count, *_effort(result.search)]),
        table(map(span, spans if full else [name for name in names if name in spans]), headers),
        table(lines, ["", "kind", *names], text_columns=2),
        paragraph([*notes, *threats[: THREATS_SHOWN * full]]),
    ]
    return "\n\n".join(filter(None, parts))


def _kind(entry: Result) -> str:
    name = next(iter(entry.policies.values()))
    if entry.about.mean_field:
        kinds = [f"gap {entry.relative_gap:.2%}"]
    else:
        kinds = [
            f"continuum {entry.continuum}" if entry.continuum else "point",
            *["empty threat"] * (not entry.credible),
        ]
    names = [*[name] * (name != "equilibrium"), *([entry.catalogue["name"]] if entry.catalogue else [])]
    return ", ".join(dict.fromkeys([*kinds, *names]))


def _threat(threat: Threat) -> str:
    return (
        f"It rests on an empty threat. The {threat['role']} is to play {threat['plays']} at "
        f"({describe(threat['situation'])}), where {threat['better']} is better on any belief."
    )


def _effort(search: Effort) -> Iterator[str]:
    if search["sought"] == "one":
        yield "The budget ran out before the gap reached the tolerance."
        return
    sought = "all equilibria" if search["sought"] == "all" else search["sought"]
    news = f"after try {search['last_news']:,}" if search["last_news"] else "beyond its starting points"
    yield (
        f"The search for {sought} made {search['tries']:,} tries in {search['seconds']:.1f} seconds, "
        f"and found nothing new {news}."
    )
    more = " The budget ran out, so allow more with --seconds to look further." * search["budget_spent"]
    yield f"There may be equilibria that it missed.{more}"
    if "tolerance" in search:
        yield f"A gap of {search['tolerance']:.2%} counted as equilibrium, for very many traders."


def _start(result: Result, start: Start) -> Iterator[str]:
    moved = "stayed at" if start["stayed"] else "didn't settle at"
    yield f"Play {moved} its start, {start['name']}: {_differences(result, start, 'the start')}."
    for role, guesses in start.get("guesses", {}).items():
        yield f"The start comes from other rules, and guessed in {guesses['situations']:,} of the {role}'s situations."


def remarks(result: Result) -> Iterator[str]:
    """What goes with one profile."""
    if result.noise is not None and result.residual is not None:
        yield f"The residual, the most that a probability differs from logit play, is {result.residual:.1e}."
        if result.status == "near":
            yield "The status is near because what the differences cost is a gap of 1% or less."
    if (run := result.run) and run.get("reached"):
        yield f"The gap was {run['gap']:.2%} or less after {run['iterations']:,} iterations."
    if result.start:
        yield from _start(result, result.start)
    if result.nearest:
        yield _nearest(result, result.nearest)
    if result.catalogue and not result.noise:
        yield _place(result.catalogue)
    if result.about.without_trade:
        yield "Next to nobody trades. No trade is always an equilibrium here, and there may be others."
    if result.continuum:
        yield "It lies on a continuum of equilibria."
    if result.threat:
        yield _threat(result.threat)
    if result.search:
        yield from _effort(result.search)


def _place(place: Place) -> str:
    if place["name"] == place["nearest"]:
        return f"By its gap and its main shares, it counts as the named equilibrium `{place['name']}`."
    return f"Among the game's named equilibria, this is {place['name']}. The nearest is `{place['nearest']}`."


def _nearest(result: Result, nearest: Nearest) -> str:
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


def _differences(result: Result, other: Beside, title: str) -> str:
    words, name = f"{other['distance']:.1%} of decisions differ", other["differs_most"]
    if name is None or number(result.behaviour[name], 2) == number(other["behaviour"][name], 2):
        return words
    return (
        f"{words}, and {name} is {number(result.behaviour[name])} where {title} has {number(other['behaviour'][name])}"
    )
