"""`calibrate --check`: how logs were understood and what they show without a fit, as data, in words and in a plot."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from feedback_games.train.calibration.data import Data
from feedback_games.train.calibration.logs.counting import by_side, lags
from feedback_games.train.calibration.logs.questions import Cells
from feedback_games.train.figures.colours import BLUE, GREEN, ORANGE, RED
from feedback_games.train.figures.style import add_title, literal, save
from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import Tabular

COLOURS = {"buyer": BLUE, "seller": ORANGE, "either": BLUE, "positive": GREEN, "negative": RED}
SHOWN = 0.99  # of the times; the slowest would squeeze the rest into a corner
BINS = 30


@dataclass(frozen=True, repr=False)
class LogCheck(Tabular):
    """How some logs were understood, and the plain facts in them.

    Attributes:
        log: The first of the `logs`.
        logs: What was read from each log, as in a `Calibration`. docs/how-to/logs.md lists the keys.
        picture: The file with the plot of the timing.
        warnings: Stray quotation marks, and what a fit would refuse because the rules can't have given it.
    """

    log: dict[str, Any]
    logs: list[dict[str, Any]]
    picture: str
    warnings: list[str]

    def to_frame(self) -> pd.DataFrame:
        """A line for each log, arm and side."""
        return pd.DataFrame(
            {"log": log["file"], "arm": arm, "side": side, **figures}
            for log in self.logs
            for arm, facts in (log["arms"] or {None: log}).items()
            for side, figures in facts["sides"].items()
        )

    def __str__(self) -> str:
        return with_warnings(self.warnings, *map(log_report, self.logs), f"The timing is drawn in {self.picture}.")

    def __repr__(self) -> str:
        return f"<LogCheck: {sum(log['ratings'] for log in self.logs):,} ratings>"


def checked(data: Data, picture: str | Path | None) -> LogCheck:
    logs = data.counted()[1]
    if picture is None:  # named by what it shows, so that it replaces only itself
        picture = Path("runs", f"timing-{hashlib.sha256(json.dumps(logs).encode()).hexdigest()[:6]}.png")
    warnings = data.warnings + data.contradictions()
    save(timing_figure([(part.name, part.arm.trades) for part in data.parts], warnings), Path(picture))
    return LogCheck(logs[0], logs, str(picture), warnings)


def log_report(log: Mapping[str, Any]) -> str:
    paragraphs = [_wrapped(_understood(log))]
    for value, arm in (log["arms"] or {None: log}).items():
        paragraphs += [_wrapped(_counted("It" if value is None else f"Arm {value!r}", arm)), *_tables(arm)]
    return "\n\n".join(paragraphs)


def _wrapped(sentences: Iterator[str]) -> str:
    return fill(" ".join(sentences), 100, break_on_hyphens=False, break_long_words=False)


def _understood(log: Mapping[str, Any]) -> Iterator[str]:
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


def _counted(subject: str, arm: Mapping[str, Any]) -> Iterator[str]:
    yield f"{subject} has {arm['trades']:,} rated trades, and is taken to have had the rules {arm['rules']}."
    if arm["unrated"] is None:
        yield "The trades that nobody rated are unknown (--trades), so all figures go by the rated ones."
    else:
        yield f"Nobody rated another {arm['unrated']:,} trades."
    if arm["ties"]:
        yield f"In {arm['ties']:,} trades both ratings have one time."
        yield "Each counts half in either order." if arm["ordered"] else "That is most, so the order isn't used."
    if arm["too_recent"]:
        recent = f"{arm['too_recent']:,} rated trades of the last {arm['settling_days']:.3g} days"
        yield f"A fit leaves out the {recent}, which may yet be answered (--settling-days)."


def _tables(arm: Mapping[str, Any]) -> Iterator[str]:
    sides = (
        [side, f"{own['ratings']:,}", *(number(own[key]) for key in ("rates", "first", "positive", "median_days"))]
        for side, own in arm["sides"].items()
    )
    rates = "share of rated trades" if arm["unrated"] is None else "share of trades"
    yield table(sides, ["rater", "ratings", rates, "first, if both rate", "positive", "median days"])
    answers = (
        [sign, *(f"{n:,}".removesuffix(".0") for n in counts.values()), *map(number, arm["answered"][sign].values())]
        for sign, counts in arm["answers"].items()
    )
    yield table(answers, ["first rating", "then positive", "then negative", "then none", "answered", "median days"])


def timing_figure(arms: Sequence[tuple[str, pd.DataFrame]], warnings: Sequence[str]) -> Figure:
    """When the ratings and answers came, with a row of panels for each arm, which is a name and its trades."""
    delays = [{side: own["days"].dropna() for side, own in by_side(trades).items()} for _, trades in arms]
    answers, timed = [lags(trades) for _, trades in arms], any("traded" in trades for _, trades in arms)
    figure = Figure(figsize=(10 if timed else 7, 0.6 + 2.8 * len(arms)), layout="constrained")
    panels = figure.subplots(len(arms), 1 + timed, sharex="col", sharey="col", squeeze=False)
    for row, (name, _) in enumerate(arms):
        if timed:
            _draw_delays(panels[row, 0], name, delays[row], _end(delays))
        _draw_answers(panels[row, -1], name, answers[row], _end(answers))
    for axes in panels.flat:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.spines[["top", "right"]].set_visible(False)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize=9)
    add_title(figure, "", warnings)
    return figure


def _end(arms: Sequence[Mapping[str, Cells]]) -> float:
    days = np.concatenate([[0.0], *(own for arm in arms for own in arm.values())])
    return 1.08 * float(np.nanquantile(days, SHOWN)) or 1.0


def _draw_delays(axes: Axes, name: str, delays: Mapping[str, Cells], end: float) -> None:
    # Whole days go in whole bins, or dates without a clock would look like a comb.
    width = np.ceil(end / BINS) if all((days % 1 == 0).all() for days in delays.values()) else end / BINS
    edges = np.arange(0, end + width, width)
    for side, days in delays.items():
        if len(days):
            shares = np.histogram(days.clip(0), edges)[0] / len(days)
            axes.stairs(shares, edges, color=COLOURS[side], linewidth=1.5, label=f"{side} ({len(days):,} ratings)")
    axes.set(xlabel="days since the trade", ylabel=f"share of ratings, by {width:.2g} days")
    axes.set_title(literal(f"{name}\nwhen each side rates"), fontsize=10)


def _draw_answers(axes: Axes, name: str, answers: Mapping[str, Cells], end: float) -> None:
    grid = np.linspace(0, end, 400)
    for sign, days in answers.items():
        if len(days):
            shares = np.searchsorted(np.sort(days), grid, side="right") / len(days)
            axes.plot(grid, shares, color=COLOURS[sign], label=f"{sign} first ({len(days):,} trades)", clip_on=False)
    axes.set(xlabel="days since the first rating", ylabel="share answered so far", ylim=(0, 1))
    axes.set_title(literal(f"{name}\nhow soon a rating is answered"), fontsize=10)
