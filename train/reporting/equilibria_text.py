"""What the solver found, and where the learners ended, in plain words."""

from collections.abc import Iterator

from feedback_games.envs.core.fields import describe
from feedback_games.train.reporting.tables import number, paragraph, table
from feedback_games.train.results.parts import Beside, Effort, Nearest, Place, Threat
from feedback_games.train.results.result import Result

SHORT_LIST, FULL_LIST = 8, 25  # equilibria
THREATS_SHOWN = 3


def listing(result: Result, full: bool) -> str:
    assert result.search
    found, spans, most = result.equilibria or [], result.ranges or {}, FULL_LIST if full else SHORT_LIST
    names = [*result.search.get("shown", ()), *list(result.payoffs)[-2:]]
    numbered = list(enumerate(found[:most], start=1))
    lines = ([str(place), _kind(e), *(number(e.figures.get(name)) for name in names)] for place, e in numbered)
    threats = [f"{place}: {_threat(entry.threat)}" for place, entry in numbered if entry.threat]
    credible = [entry.figures for entry in found if entry.credible is not False]

    def span(name: str) -> list[str]:
        known = [value for figures in credible if (value := figures.get(name)) is not None]
        narrower = f"{number(min(known))} to {number(max(known))}" if known else "-"
        return [name, "{} to {}".format(*map(number, spans[name])), *[narrower] * (len(credible) < len(found))]

    notes = [f"{len(found) - most} more are in --json."] * (len(found) > most)
    notes += ["A continuum is shown by its extremes."] * any(entry.continuum for entry in found)
    count = f"{result.environment}: {len(found)} {'equilibrium' if len(found) == 1 else 'equilibria'}"
    headers = ["range", "over all", *["without empty threats"] * (len(credible) < len(found))]
    ranges = table(map(span, spans if full else [name for name in names if name in spans]), headers)
    parts = [paragraph([count, *_effort(result.search)]), ranges, table(lines, ["", "kind", *names], text_columns=2)]
    return "\n\n".join(filter(None, [*parts, paragraph([*notes, *threats[: THREATS_SHOWN * full]])]))


def _kind(entry: Result) -> str:
    name = next(iter(entry.policies.values()))
    kinds = [f"continuum {entry.continuum}" if entry.continuum else "point", *["empty threat"] * (not entry.credible)]
    if entry.about.mean_field:
        kinds = [f"gap {entry.relative_gap:.2%}"]
    names = [*[name] * (name != "equilibrium"), *([entry.catalogue["name"]] if entry.catalogue else [])]
    return ", ".join(dict.fromkeys([*kinds, *names]))


def _threat(threat: Threat) -> str:
    move = f"The {threat['role']} is to play {threat['plays']} at ({describe(threat['situation'])})"
    return f"It rests on an empty threat. {move}, where {threat['better']} is better on any belief."


def _effort(search: Effort) -> Iterator[str]:
    if search["sought"] == "one":
        yield "The budget ran out before the gap reached the tolerance."
        return
    sought = "all equilibria" if search["sought"] == "all" else search["sought"]
    news = f"after try {search['last_news']:,}" if search["last_news"] else "beyond its starting points"
    tries = f"{search['tries']:,} tries in {search['seconds']:.1f} seconds"
    yield f"The search for {sought} made {tries}, and found nothing new {news}."
    more = " The budget ran out, so allow more with --seconds to look further." * search["budget_spent"]
    yield f"There may be equilibria that it missed.{more}"
    if "tolerance" in search:
        yield f"A gap of {search['tolerance']:.2%} counted as equilibrium, for very many traders."


def remarks(result: Result) -> Iterator[str]:
    """What goes with one profile."""
    if result.noise is not None and result.residual is not None:
        yield f"The residual, the most that a probability differs from logit play, is {result.residual:.1e}."
        if result.status == "near":
            yield "The status is near because what the differences cost is a gap of 1% or less."
    if (run := result.run) and run.get("reached"):
        yield f"The gap was {run['gap']:.2%} or less after {run['iterations']:,} iterations."
    if start := result.start:
        moved = "stayed at" if start["stayed"] else "didn't settle at"
        yield f"Play {moved} its start, {start['name']}: {_differences(result, start, 'the start')}."
        for role, new in start.get("guesses", {}).items():
            yield f"The start comes from other rules, and guessed in {new['situations']:,} of the {role}'s situations."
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
    differences = _differences(result, nearest, "it")
    if result.noise:
        where = "at" if nearest["reached"] else "only near" if result.status == "near" else "not at"
        return f"The learners are {where} a logit equilibrium. Against the nearest, {differences}."
    if nearest["credible"] is None:
        return "No exact equilibrium was found from the learned play. `solve --start` with --seconds looks further."
    where = "at an" if nearest["reached"] else "not at an" if result.status == "not_equilibrium" else "only at a near"
    threat = "" if nearest["credible"] else " That one rests on an empty threat."
    return f"The learners are {where} equilibrium. Against the nearest exact one found, {differences}.{threat}"


def _differences(result: Result, other: Beside, title: str) -> str:
    words, name = f"{other['distance']:.1%} of decisions differ", other["differs_most"]
    ours, theirs = (result.behaviour[name], other["behaviour"][name]) if name else (None, None)
    alike = number(ours, 2) == number(theirs, 2)
    return words if alike else f"{words}, and {name} is {number(ours)} where {title} has {number(theirs)}"
