"""A fit, in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from textwrap import fill
from typing import Any

from feedback_games.train.calibration.estimation.cells import IF_RATED
from feedback_games.train.calibration.estimation.intervals import CELL_ERRORS, Interval
from feedback_games.train.calibration.estimation.power import LEVEL, POWER
from feedback_games.train.calibration.result import PREDICTED, Calibration, held_out_name, is_missed, kind_of_buyers
from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import text_of

MEANINGS = {
    "buyer_negatives": "trades that get a buyer's negative",
    "buyer_rates": "trades that the buyer rates",
    "seller_rates": "trades that the seller rates",
    "both_rate": "trades that both rate",
    "buyer_earlier": "trades that the buyer rates first, or alone",
    "seller_earlier": "trades that the seller rates first, or alone",
    "buyer_positive": "buyers' ratings that are positive",
    "seller_positive": "sellers' ratings that are positive",
    "first_positive": "first ratings that are positive",
    "negative_answered": "buyers' first negatives that are answered in kind",
}
WITHIN_ERRORS = (
    "within sampling error and a model discrepancy of about {:.0%} of each count for the signs, {:.0%} for their order "
    "and {:.0%} for the timing"
).format(*CELL_ERRORS)
POWER_METHOD = (
    f"A trial of that size has {POWER:.0%} power in a two-sided test at the {LEVEL:.0%} level, if its trades are "
    "independent. The effect is the draws' median change, but never too small to matter, and never so large that the "
    "trial would miss a modest one."
)


@text_of.register
def calibration_report(found: Calibration) -> str:
    motives = ([name, number(own["best"]), _ends(own)] for name, own in found.parameters.items() if name != "periods")
    today = found.measured[0]["rules"]
    return with_warnings(
        found.warnings,
        cells_table(found.cells),
        fill(_verdict(found), 100),
        _modes(found),
        table(motives, ["motive", "mode 1", "90% interval"]),
        _forecasts("prediction, 90%", found.predictions),
        _forecasts(f"change from {today}, 90%", found.changes),
        backtest_table(found.backtest, found.measured),
        _trials(found.power, today),
        fill(" ".join(_limits(found)), 100),
    )


def meaning(name: str) -> str:
    return MEANINGS.get(name.removesuffix(IF_RATED), name) + ", among rated trades" * name.endswith(IF_RATED)


def cells_table(cells: Sequence[Mapping[str, Any]], style: str = "simple") -> str:
    lines = ([cell["data"], cell["cell"], f"{cell['observed']:,.0f}", f"{cell['fitted']:,.1f}"] for cell in cells)
    return table(lines, ["data", "trades", "observed", "fitted"], style, text_columns=2)


def backtest_table(backtest: Mapping[str, Interval], measured: Sequence[Any], style: str = "simple") -> str:
    lines = [
        [meaning(name), number(own["best"]), _ends(own), number(own["observed"]), "missed" * is_missed(own)]
        for name, own in backtest.items()
    ]
    titles = [f"held out: {held_out_name(measured)}", "forecast", "90%", "observed", ""]
    return table(lines, titles, style) if lines else ""


def _ends(interval: Interval) -> str:
    return f"{number(interval['low'])} to {number(interval['high'])}"


def _modes(found: Calibration) -> str:
    lines = []
    for place, fit in enumerate(found.fits, start=1):
        kind = kind_of_buyers(fit.behaviour, fit.fearless, fit.strategic)
        specification = [fit.motives.get("periods", "-"), "yes" if fit.motives.get("reminder") else "no"]
        complaints = map(number, (fit.behaviour["complaint_stands"], fit.fearless, fit.with_less_noise))
        lines.append([place, kind, *specification, f"{fit.weight:.0%}", number(fit.chi_square, 1), *complaints])
    titles = ["mode", "buyers are", "periods", "reminder", "weight", "chi-square"]
    return table(lines, [*titles, "complaint_stands", "without fear", "less noise"], text_columns=2)


def _forecasts(title: str, intervals: Mapping[str, Any]) -> str:
    lines = [[game, *(_ends(own[name]) for name in PREDICTED)] for game, own in intervals.items()]
    return table(lines, [title, *PREDICTED]) if lines else ""


def _trials(power: Mapping[str, Any], today: str) -> str:
    lines = [
        [game, MEANINGS[name], f"{plan['today']:.2%}", f"{100 * plan['effect']:+.2f}", f"{plan['trades']:,}"]
        for game, plans in power.items()
        for name, plan in plans.items()
    ]
    titles = [f"trial against {today}", "metric", "today", "effect, points", "trades in each arm"]
    return f"{table(lines, titles, text_columns=2)}\n\n{fill(POWER_METHOD, 100)}" if lines else ""


def _verdict(found: Calibration) -> str:
    size = (
        f"The first posterior mode has a chi-square of {number(found.fits[0].chi_square, 1)} over these "
        f"{len(found.cells)} cells, and its motives leave {found.degrees_of_freedom or 0:.1f} degrees of freedom."
    )
    if not found.fits_the_data:
        return (
            f"{size} The model does not fit these data, even with model discrepancy. So it predicts nothing, and "
            "the intervals below are too narrow. Check --rules and any --set, or try more --starts."
        )
    flexible = " With so many motives that is a fit, and no test of the model."
    return f"{size} It fits, {WITHIN_ERRORS}.{flexible * (2 * len(found.parameters) >= len(found.cells))}"


def _limits(found: Calibration) -> Iterator[str]:
    yield f"The probability that nobody is strategic is {sum(f.weight for f in found.fits if not f.strategic):.0%}."
    if found.unsettled:
        yield f"The data say little about {', '.join(found.unsettled)}: those are mostly the prior's."
    main = {f"{name} under {game}": own[name] for game, own in found.predictions.items() for name in PREDICTED}
    widths = {title: (own["high"] or 0) - (own["low"] or 0) for title, own in main.items()}
    if widths and widths[widest := max(widths, key=widths.__getitem__)] > 0.1:
        yield f"The data can't settle {widest}, which may be {_ends(main[widest])}."
    if found.predictions and not found.satisfaction_given:
        yield "No log shows who was dissatisfied, so complaint_stands and informativeness have wide intervals."
    if money := found.money_value:
        yield f"A unit of the rewards is worth {money['low']:.3g} to {money['high']:.3g} in the motives' unit."
    yield f"These traders choose with a noise of {found.noise:g}."
