"""A `Result` as text for the terminal: its figures, what the solver found, and where the learners ended."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from textwrap import fill

from feedback_games.envs.core.fields import describe
from feedback_games.envs.core.rules import by_role, percent
from feedback_games.train.reporting.tables import number, paragraph, table, warning_lines
from feedback_games.train.results.parts import Beside, Effort, Loss, Nearest, Place, TacticFigures, Threat, Worth
from feedback_games.train.results.result import Result, sources, text_of

SHORT_STATISTICS = 6  # so that a short report fits one screen
MAX_AGENTS_LISTED, SHORT_AGENTS = 8, 3  # beyond these, a line stands for a whole role
COMMON_RECORD = 0.02  # the share of seats from which a record's worth is shown; the others are in the JSON
NOTABLE_USE = 0.05  # from which a short report names a tactic
SHORT_LIST, FULL_LIST = 8, 25  # equilibria
THREATS_SHOWN = 3
TACTICS_LEGEND = (
    "Use is the share of a tactic's occasions on which it is played, and worth is what a best response would lose "
    "without it. Where play all but never gives the occasion, the tactic is only a threat."
)
MEANINGS = {
    "equilibrium": "The play is {}.",
    "near": "The play is close to {}.",
    "not_equilibrium": "The play is not {}.",
    "unconverged": "The solver did not reach {}.",
    "unchecked": "Nothing proves that the play is {}.",
}


@text_of.register
def report(result: Result, full: bool = False) -> str:
    """What `print(result)` shows: the conclusion, and then the main figures.

    Args:
        result: From `train`, `solve` or `evaluate`.
        full: Whether to add every statistic and tactic, the closed forms, the worth of records and where most is lost.
    """
    if result.equilibria:
        return "\n\n".join([paragraph(_trust(result)), _listing(result, full)])
    title = f"{result.environment}: " + ", ".join(f"{role} = {name}" for role, name in result.policies.items())
    parts = [
        paragraph([*_trust(result), _verdict(result), *_remarks(result)]),
        paragraph([title, *result.summary.values(), *(() if full else _tactic_sentences(result))]),
    ]
    parts += [paragraph(_language_models(result))] if result.language_models else []
    parts += [behaviour_table(result, () if full else _main_statistics(result))] if result.behaviour else []
    parts.append(_payoff_table(result, MAX_AGENTS_LISTED if full else SHORT_AGENTS))
    return "\n\n".join(parts + _details(result) if full else parts)


def conclusion(result: Result) -> str:
    """The status and warnings, and then the result in words, without tables.

    Args:
        result: From `train`, `solve` or `evaluate`.
    """
    return paragraph(in_words(result))


def in_words(result: Result) -> list[str]:
    return [*_trust(result), _verdict(result), *_remarks(result), *result.summary.values(), *_tactic_sentences(result)]


def behaviour_table(result: Result, statistics: Sequence[str] = ()) -> str:
    """The result's statistics, beside the solver's and the observed ones where there are any.

    Args:
        result: From `train`, `solve` or `evaluate`.
        statistics: The names of those to show. All of them, if empty.
    """
    columns = sources(result)
    lines = ([name, *(number(c.get(name)) for c in columns.values())] for name in statistics or result.behaviour)
    return table(lines, ["behaviour", *columns])


def tactics_table(result: Result) -> str:
    """The use and worth of each tactic that the rules give an occasion for, beside the solver's use if there is one.

    Args:
        result: From `train`, `solve` or `evaluate`.
    """
    solved = result.equilibrium.get("tactics", {}) if result.equilibrium else {}
    lines = []
    for name, tactic in (result.tactics or {}).items():
        if tactic["use"] is not None:
            uses = [_use(tactic), *([_use(solved[name])] if solved else [])]
            worth = ("" if tactic["exact"] or tactic["worth"] is None else "about ") + number(tactic["worth"])
            lines.append([name, tactic["role"], *uses, worth, number(tactic["occasions"])])
    headers = ["tactic", "role", "use", *["solved"] * bool(solved), "worth", "occasions a round"]
    idle = ", ".join(name for name, t in (result.tactics or {}).items() if t["use"] is None)
    notes = [TACTICS_LEGEND, *[f"No occasion arises for {idle}."] * bool(idle)]
    return f"{table(lines, headers, text_columns=2)}\n{paragraph(notes)}"


def _trust(result: Result) -> list[str]:
    """What a reader needs before any figure."""
    aim = "an equilibrium" if result.noise is None else f"a logit equilibrium at noise {result.noise:g}"
    meaning = "" if result.equilibria else f" {MEANINGS[result.status].format(aim)}"
    return [f"Status: {result.status}.{meaning}", *warning_lines(result.warnings)]


def _verdict(result: Result) -> str:
    """How far from equilibrium, in plain words."""
    if result.nash_conv is None:
        return "These figures come from simulation, and nobody tried other play, so there is no gap to report."
    if any(facts["sampled"] or not facts.get("exact", True) for facts in (result.language_models or {}).values()):
        words = f"As estimated from a model's replies, the agents could gain {result.nash_conv:.3g} in all."
    elif not result.exact:
        words = f"By playing otherwise, the agents could gain at least {result.nash_conv:.3g} in all."
    else:
        check = "this check, which is exact for very many traders" if result.about.mean_field else "this exact check"
        words = f"By {check}, the agents could gain {result.nash_conv:.3g} in all by playing otherwise."
    if result.noise is not None:
        return f"{words} The status doesn't go by that, since logit play's own mistakes leave a gain too."
    if result.relative_gap is None:
        return words
    scale = "where 0 is an equilibrium and random play has 100%"
    return f"{words} The relative gap is {_share(result.relative_gap)}, {scale}."


def _tactic_sentences(result: Result) -> Iterator[str]:
    """For each role, those that it often plays, with the most used first."""
    notable = [(name, t) for name, t in (result.tactics or {}).items() if (t["use"] or 0) >= NOTABLE_USE]
    notable.sort(key=lambda pair: -(pair[1]["use"] or 0))
    for role in result.policies:
        named = [f"{name} {_use(t)}" for name, t in notable if t["role"] == role]
        if named:
            yield f"The {role}'s tactics, by share of occasions: {', '.join(named)}."


def _use(tactic: TacticFigures) -> str:
    return percent(tactic["use"]) + ("" if tactic["tested"] or tactic["use"] is None else " (never tested)")


def _language_models(result: Result) -> list[str]:
    lines = []
    for role, facts in (result.language_models or {}).items():
        order = "" if facts["order_effect"] is None else f" The options' order moved {facts['order_effect']:.0%} of it."
        asked = f"{facts['questions']:,} questions on {facts['situations']:,} situations, in wording {facts['wording']}"
        legal = f"Legal answers had {facts['legal']:.0%} of its probability."
        lines.append(f"As the {role}, {facts['model']} answered {asked}. {legal}{order}")
    spans = result.reply_intervals or {}
    shown = [name for name in ("relative_gap", *_main_statistics(result)) if name in spans]
    listed = ", ".join(f"{name} {number(spans[name][0])} to {number(spans[name][1])}" for name in shown)
    return lines + [f"With 95% intervals for the sampled replies: {listed}."] * bool(shown)


def _main_statistics(result: Result) -> list[str]:
    few = len(result.behaviour) <= SHORT_STATISTICS
    main = [name for name in result.about.headline if name in result.behaviour]
    return list(result.behaviour if few else main or result.behaviour)[:SHORT_STATISTICS]


def _details(result: Result) -> list[str]:
    parts = [tactics_table(result)] if result.tactics else []
    if result.equilibrium and not result.noise:
        gap = _share(result.equilibrium["relative_gap"] or 0.0)
        parts.append(f"The solver's own gap is {gap}. `solve --all` looks for other equilibria.")
    if result.theory:
        parts.append(table(([name, number(value, 6)] for name, value in result.theory.items()), ["theory", "value"]))
    if result.worth:
        parts.append(_worth_table(result.worth))
    if result.losses and result.status != "equilibrium":
        parts.append("Where most is lost:\n" + "\n".join(map(_loss, result.losses)))
    return parts


def _share(gap: float) -> str:
    return f"{gap:.2%}" if gap >= 1e-4 else "under 0.01%"


def _worth_table(worth: Mapping[str, Sequence[Worth]]) -> str:
    lines = []
    for side, entries in worth.items():
        for entry in entries:
            if entry["share"] >= COMMON_RECORD and (entry["positive"], entry["negative"]) != (None, None):
                trader = next((k.replace("_", " ") for k, value in entry.items() if value is True), f"good {side}")
                figures = map(number, (entry["share"], entry["positive"], entry["negative"]))
                lines.append([trader, f"+{entry['positives']} -{entry['negatives']}", *figures])
    return table(lines, ["trader", "record", "share of seats", "a positive adds", "a negative adds"], text_columns=2)


def _payoff_table(result: Result, most_agents: int) -> str:
    payoffs, gains, intervals = result.payoffs, result.gains or {}, result.intervals
    if len(payoffs) > most_agents:
        summed = {role: sum(values) for role, values in by_role(gains).items()}
        lines = ([role, number(fmean(p), 6), number(summed.get(role), 6)] for role, p in by_role(payoffs).items())
        return table(lines, ["role", "mean payoff", "summed gain"])
    if intervals is None:
        lines = ([agent, number(payoffs[agent], 6), number(gains.get(agent), 6)] for agent in payoffs)
        return table(lines, ["agent", "payoff", "gain from deviating"])

    def cell(value: float | None, interval: Sequence[float] | None) -> str:
        return number(value) + (f" ({interval[0]:.3f} to {interval[1]:.3f})" if interval else "")

    of_payoffs, of_gains = intervals["payoffs"], intervals.get("gains", {})
    lines = ([a, cell(payoffs[a], of_payoffs[a]), cell(gains.get(a), of_gains.get(a))] for a in payoffs)
    return table(lines, ["agent", f"payoff (95%, {intervals['episodes']:,} episodes)", "gain from deviating"])


def _loss(entry: Loss) -> str:
    likeliest = sorted(entry["plays"].items(), key=lambda item: -item[1])[:3]
    plays = ", ".join(f"{action} {chance:.0%}" for action, chance in likeliest if chance >= 0.005)
    where = f"{entry['agent']} loses {entry['loss']:.3g} at {describe(entry['situation'])}"
    where = fill(where, 100, initial_indent="  ", subsequent_indent="    ")
    return f"{where}\n    It plays {plays}. A best response plays {entry['best_response']}."


def _listing(result: Result, full: bool) -> str:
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


def _remarks(result: Result) -> Iterator[str]:
    """What goes with one profile."""
    if result.noise is not None and result.residual is not None:
        yield f"The residual, the most that a probability differs from logit play, is {result.residual:.1e}."
        if result.status == "near":
            yield "The status is near because what the differences cost is a gap of 1% or less."
    if (run := result.run) and run.get("reached"):
        yield f"The gap was {run['gap']:.2%} or less after {run['iterations']:,} iterations."
    if run and "learners_gap" in run:
        yield f"The learners' own part of the gap is {_share(run['learners_gap'])}. The rest is the frozen roles'."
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
