"""A fit, in plain words."""

from collections.abc import Iterator, Mapping
from operator import itemgetter
from textwrap import fill

from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import text_of
from feedback_games.train.results.calibration import PREDICTED, Calibration, Fit, story_kind


@text_of.register
def calibration_report(found: Calibration) -> str:
    cells = ([c["data"], c["cell"], f"{c['observed']:,.0f}", f"{c['fitted']:,.1f}"] for c in found.cells)
    stories = (
        [str(place), story_kind(fit.behaviour, fit.fearless), f"{fit.weight:.0%}", f"{fit.deviance:.1f}", *_fear(fit)]
        for place, fit in enumerate(found.fits, start=1)
    )
    motives = ([name, number(span["best"]), _range(span)] for name, span in found.parameters.items())
    predicted = ([game, *(_range(spans[name]) for name in PREDICTED)] for game, spans in found.predictions.items())
    return with_warnings(
        found.warnings,
        table(cells, ["data", "trades", "observed", "story 1"], text_columns=2),
        fill(_verdict(found), 100),
        table(stories, ["story", "buyers are", "weight", "deviance", "complaint_stands", "without fear"], "simple", 2),
        table(motives, ["motive", "story 1", "90% over all"]),
        table(predicted, ["prediction, 90%", *PREDICTED]),
        fill(" ".join(_limits(found)), 100),
    )


def _fear(fit: Fit) -> list[str]:
    return [number(fit.behaviour["complaint_stands"]), number(fit.fearless)]


def _verdict(found: Calibration) -> str:
    best = min(fit.deviance for fit in found.fits)
    size = f"The least deviance is {best:.1f}, over {len(found.cells)} cells and with {len(found.parameters)} motives."
    if not found.fits_the_data:
        return (
            f"{size} The model does not fit these data: chance would leave about one for each cell at most. The "
            "intervals below are too narrow, and the predictions should not be relied on. More --starts may "
            "find a better fit."
        )
    flexible = " With more motives than cells that is a fit, and no test of the model."
    return f"{size} That is within sampling error.{flexible * (len(found.parameters) >= len(found.cells))}"


def _limits(found: Calibration) -> Iterator[str]:
    if found.unsettled:
        yield f"The data say little about {', '.join(found.unsettled)}: those are mostly the prior's."
    doubts = [
        (high - low, game, name, spans[name])
        for game, spans in found.predictions.items()
        for name in PREDICTED
        if (high := spans[name]["high"]) is not None and (low := spans[name]["low"]) is not None
    ]
    if doubts and (widest := max(doubts, key=itemgetter(0)))[0] > 0.1:
        yield f"They can't settle {widest[2]} under {widest[1]}, which may be {_range(widest[3])}."
    if telling := sorted((trades, game) for game, trades in found.trials.items() if trades):
        trials = ", ".join(f"{game} on {trades:,}" for trades, game in telling[:3])
        yield f"To tell stories {found.rivals[0]} and {found.rivals[1]} apart, try at least: {trials} trades."
    yield f"These traders choose with noise {found.noise:g}, so give solve and train --noise {found.noise:g}."


def _range(span: Mapping[str, float | None]) -> str:
    return f"{number(span['low'])} to {number(span['high'])}"
