"""A fit, in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from textwrap import fill
from typing import Any

from feedback_games.train.calibration.estimation.terms import MODEL_ERRORS, meaning
from feedback_games.train.calibration.result import PREDICTED, Calibration, Fit, is_missed, story_kind
from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import text_of

METRICS = {"buyer_negatives": "trades that get a buyer's negative", "buyer_rates": "trades that the buyer rates"}
ALLOWANCE = "about {:.0%} of each count for the signs, {:.0%} for their order and {:.0%} for the timing".format(
    *MODEL_ERRORS
)
STORY_TITLES = (
    "story",
    "buyers are",
    "periods",
    "reminder",
    "weight",
    "chi-square",
    "complaint_stands",
    "without fear",
    "less noise",
)


@text_of.register
def calibration_report(found: Calibration) -> str:
    cells = ([c["data"], c["cell"], f"{c['observed']:,.0f}", f"{c['fitted']:,.1f}"] for c in found.cells)
    motives = ([name, number(s["best"]), span_text(s)] for name, s in found.parameters.items() if name != "periods")
    today = found.measured[0]["rules"] if found.measured else "today"
    return with_warnings(
        found.warnings,
        table(cells, ["data", "trades", "observed", "story 1"], text_columns=2),
        fill(_verdict(found), 100),
        table((_story(*each) for each in enumerate(found.fits, start=1)), STORY_TITLES, text_columns=2),
        table(motives, ["motive", "story 1", "90% over all"]),
        _forecasts("prediction, 90%", found.predictions),
        _forecasts(f"change from {today}, 90%", found.changes),
        backtest_table(found.backtest, found.measured),
        _trials(found.power, today),
        fill(" ".join(_limits(found)), 100),
    )


def span_text(span: Mapping[str, float | None]) -> str:
    return f"{number(span['low'])} to {number(span['high'])}"


def backtest_lines(backtest: Mapping[str, Any]) -> Iterator[list[str]]:
    for name, span in backtest.items():
        figures = [number(span["best"]), span_text(span), number(span["observed"])]
        yield [meaning(name), *figures, "missed" * is_missed(span)]


def backtest_titles(measured: Sequence[Mapping[str, Any]]) -> list[str]:
    name = next((each["data"] for each in measured if each["held_out"]), "")
    return [f"held out: {name}", "forecast", "90%", "observed", ""]


def backtest_table(backtest: Mapping[str, Any], measured: Sequence[Mapping[str, Any]]) -> str:
    return table(backtest_lines(backtest), backtest_titles(measured)) if backtest else ""


def power_method(plan: Mapping[str, float]) -> str:
    return (
        f"A trial of that size has {plan['power']:.0%} power in a two-sided test at the {plan['level']:.0%} level, "
        "if its trades are independent. The effect is the fits' median change, but never too small to matter, and "
        "never so large that the trial would miss a modest one."
    )


def _story(place: int, fit: Fit) -> list[str]:
    kind = story_kind(fit.behaviour, fit.fearless, fit.strategic)
    structure = [str(fit.motives.get("periods", "-")), "yes" if fit.motives.get("reminder") else "no"]
    complaints = map(number, (fit.behaviour["complaint_stands"], fit.fearless, fit.with_less_noise))
    return [str(place), kind, *structure, f"{fit.weight:.0%}", number(fit.chi_square, 1), *complaints]


def _forecasts(title: str, spans: Mapping[str, Any]) -> str:
    lines = ([game, *(span_text(own[name]) for name in PREDICTED)] for game, own in spans.items())
    return table(lines, [title, *PREDICTED]) if spans else ""


def _trials(power: Mapping[str, Any], today: str) -> str:
    lines = [
        [game, METRICS[name], f"{plan['today']:.2%}", f"{100 * plan['effect']:+.2f}", f"{plan['trades']:,}"]
        for game, plans in power.items()
        for name, plan in plans.items()
    ]
    if not lines:
        return ""
    method = power_method(next(plan for plans in power.values() for plan in plans.values()))
    titles = [f"trial against {today}", "metric", "today", "effect, points", "trades in each arm"]
    return f"{table(lines, titles, text_columns=2)}\n\n{fill(method, 100)}"


def _verdict(found: Calibration) -> str:
    size = (
        f"Story 1 has a chi-square of {number(found.fits[0].chi_square, 1)} over {len(found.cells)} cells, and its "
        f"motives leave {found.degrees_of_freedom or 0:.1f} degrees of freedom."
    )
    if not found.fits_the_data:
        return (
            f"{size} The model does not fit these data, even with its allowance for error. So it predicts nothing, and "
            "the intervals below are too narrow. Check --rules and any --set, or try more --starts."
        )
    flexible = " With so many motives that is a fit, and no test of the model."
    within = f"It fits, if we allow for sampling error and for the model's own: {ALLOWANCE}."
    return f"{size} {within}{flexible * (2 * len(found.parameters) >= len(found.cells))}"


def _limits(found: Calibration) -> Iterator[str]:
    yield f"That nobody is strategic has a weight of {sum(fit.weight for fit in found.fits if not fit.strategic):.0%}."
    if found.unsettled:
        yield f"The data say little about {', '.join(found.unsettled)}: those are mostly the prior's."
    doubts = [
        (high - low, game, name, spans[name])
        for game, spans in found.predictions.items()
        for name in PREDICTED
        if (high := spans[name]["high"]) is not None and (low := spans[name]["low"]) is not None
    ]
    if doubts and (widest := max(doubts, key=itemgetter(0)))[0] > 0.1:
        yield f"The data can't settle {widest[2]} under {widest[1]}, which may be {span_text(widest[3])}."
    if found.predictions and not found.satisfaction_given:
        yield "No log shows who was dissatisfied, so complaint_stands and informativeness have wide intervals."
    if money := found.money_value:
        yield f"A unit of the rewards is worth {money['low']:.3g} to {money['high']:.3g} in the motives' unit."
    yield f"These traders choose with a noise of {found.noise:g}."
