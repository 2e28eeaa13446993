"""The figures of the report on the claims. Lines and bars are exact, and dots are learned."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from feedback_games.envs.factory import make_rules
from feedback_games.envs.rebate import paper as li
from feedback_games.equilibria.solvers.one import solve_profile
from feedback_games.train.claims.definitions import ClaimSet
from feedback_games.train.claims.report import market_label
from feedback_games.train.figures.style import BLUE, GREEN, GREY, ORANGE, RED, SKY, save
from feedback_games.train.scoring.selection import open_tabled

Entry = Mapping[str, Any]
PROTOCOLS = ("classic", "withdrawal", "detailed", "deadline", "sealed", "blind", "one_sided", "blind_withdrawal")


class _Data:
    def __init__(self, claim_set: ClaimSet, experiments: Mapping[str, Entry]) -> None:
        self.claim_set, self.experiments = claim_set, experiments

    def series(self, name: str) -> dict[Any, Entry]:
        return {value: self.experiments[label] for value, label in self.claim_set.series(name).items()}


def _panels(count: int, height: float = 3.4, shared: bool = False) -> tuple[Figure, Sequence[Axes]]:
    figure = Figure(figsize=(6 if count == 1 else 10, height), layout="constrained")
    panels = figure.subplots(1, count, sharey=shared, squeeze=False)[0]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(panels)


def _exact(axes: Axes, series: Mapping[Any, Entry], statistic: str, label: str, colour: str) -> None:
    values = [entry["exact"]["behaviour"][statistic] for entry in series.values()]
    axes.plot(list(series), np.array(values, float), ".-", color=colour, label=label)


def _learned(axes: Axes, series: Mapping[Any, Entry], statistic: str, across: bool = False) -> None:
    """A dot for each equilibrium that seeds reached, with its interval. Its area follows their number."""
    label: str | None = "learned"
    for place, entry in series.items():
        for group in entry["equilibria"]:
            if found := group["behaviour"].get(statistic):
                ends = [found["mean"] if found[end] is None else found[end] for end in ("low", "high")]
                line, dot = ([place, place], ends), (place, found["mean"])
                axes.plot(*(line[::-1] if across else line), color="black", linewidth=1, zorder=3)
                area = 40 * group["seeds"] / len(entry["gaps"])
                axes.scatter(
                    *(dot[::-1] if across else dot), s=area, color="black", zorder=3, label=label, clip_on=False
                )
                label = None


def protocols(data: _Data) -> Figure:
    """The eight rating protocols. Bars are the solver's equilibrium, and dots are what seeds learned."""
    titles = {
        "complaint_stands": "A dissatisfied buyer's complaint\nends up on record",
        "false_positives": "A dissatisfied buyer\npraises the seller",
        "informativeness": "Uncertainty about satisfaction\nthat the record removes",
    }
    figure, panels = _panels(3, 3.6, shared=True)
    entries = dict(enumerate(data.experiments[name] for name in PROTOCOLS))
    for axes, (statistic, title) in zip(panels, titles.items(), strict=True):
        axes.barh(
            list(entries),
            [e["exact"]["behaviour"][statistic] for e in entries.values()],
            0.65,
            color=SKY,
            label="solved",
        )
        _learned(axes, entries, statistic, across=True)
        axes.set_title(title, fontsize=10)
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    panels[0].set_yticks(list(entries), [name.replace("_", " ") for name in PROTOCOLS])
    panels[0].invert_yaxis()
    panels[1].legend(frameon=False, loc="lower right")
    return figure


def rating_times(data: _Data) -> Figure:
    """When buyers rate, in the solver's equilibrium. Period 3 is the extra one that eBay's real rule grants."""
    figure, panels = _panels(3, 3, shared=True)
    for axes, name in zip(panels, ("ebay_classic", "ebay_deadline", "ebay_blind"), strict=True):
        game = open_tabled(name, {})
        shares = np.zeros((2, 4))
        for events, chance in zip(
            game.tables.events, game.analysis.occurrences(solve_profile(game.analysis)), strict=True
        ):
            for outcome, _ in events:
                shares[1 - outcome.buyer_satisfied, outcome.buyer_period] += chance * (
                    outcome.buyer_sign == 2 * outcome.buyer_satisfied - 1
                )
        satisfied = game.rules.params.buyer_satisfied
        axes.bar(np.arange(4) - 0.2, shares[0] / satisfied, 0.4, color=BLUE, label="satisfied, rates positive")
        axes.bar(np.arange(4) + 0.2, shares[1] / (1 - satisfied), 0.4, color=RED, label="dissatisfied, rates negative")
        axes.set(title=name, xlabel="period", xticks=range(4))
    panels[0].set_ylabel("share of such buyers")
    panels[2].legend(frameon=False, fontsize=9)
    return figure


def flips(data: _Data) -> Figure:
    """Where behaviour flips: as a negative costs the buyer more, and as more evaluators are kind."""
    figure, (left, right) = _panels(2)
    for name, colour in (("blind", GREEN), ("deadline", ORANGE), ("classic", BLUE)):
        _exact(left, data.series(f"{name}_loss"), "complaint_stands", f"ebay_{name}", colour)
    left.set(xlabel="buyer_loss: what a negative costs the buyer", ylabel="complaint_stands", ylim=(0, None))
    _exact(right, data.series("kind_curve"), "overstates", "solved", BLUE)
    _learned(right, data.series("kind"), "overstates")
    right.axvline(0.2, color=GREY, linestyle=":", label="threshold of 1/5")
    right.set(xlabel="kind: share of kind evaluators, without misperception", ylabel="overstates")
    for axes in (left, right):
        axes.legend(frameon=False)
    return figure


def confess_bounds(data: _Data) -> Figure:
    """CONFESS: the paper's bounds against solved and learned play, by the prior of a committed buyer."""
    figure, (left, right) = _panels(2)
    series, priors = data.series("committed"), np.geomspace(0.008, 0.6, 300)
    bounds = [make_rules("confess", committed=prior).closed_forms() for prior in priors]
    left.plot(priors, [b["max_false_reports"] or 0 for b in bounds], ":", color=GREY, label="equation 4")
    left.plot(
        priors, [b["max_false_reports_with_commitment"] or 0 for b in bounds], color=ORANGE, label="with equation 5"
    )
    right.plot(priors, [b["max_tests"] or 0 for b in bounds], color=ORANGE, label="Theorem 3")
    for axes, statistic in ((left, "false_reports"), (right, "tests")):
        _exact(axes, series, statistic, "solved", BLUE)
        _learned(axes, series, statistic)
        axes.set(xscale="log", xlabel="committed", ylabel=statistic)
        axes.set_xticks(list(series), map(str, series), minor=False, fontsize=8)
        axes.legend(frameon=False)
    return figure


def rebate_threshold(data: _Data) -> Figure:
    """Rebates against the reporting cost. On the right, Proposition 5.2's own comparison at finite horizons."""
    figure, (left, right) = _panels(2)
    for name, periods, colour in (("rebate_short", 2, GREEN), ("rebate", 5, BLUE), ("rebate_long", 10, RED)):
        _exact(left, data.series(name), "rebate_rate", f"solved, {periods} periods", colour)
    _learned(left, data.series("rebate"), "rebate_rate")
    threshold = li.pooling_threshold(make_rules("rebate").params)
    left.axvline(threshold, color=GREY, linestyle=":", label="the paper's threshold")
    left.set(xlabel="report_cost", ylabel="rebate_rate")
    horizons = np.unique(np.geomspace(1, 200, 25).round().astype(int))
    for discount, colour in ((1.0, ORANGE), (0.9, BLUE)):
        values = [li.horizon_threshold(make_rules("rebate", periods=n, discount=discount).params) for n in horizons]
        right.plot(horizons, values, color=colour, label=f"discount {discount:g}")
    right.axhline(threshold, color=GREY, linestyle=":", label="the paper's threshold")
    right.set(xscale="log", xlabel="periods", ylabel="horizon_threshold")
    for axes in (left, right):
        axes.legend(frameon=False, fontsize=8)
    return figure


def effort_curve(data: _Data) -> Figure:
    """A bad seller's effort in the first of two periods, by its cost."""
    figure, (axes,) = _panels(1)
    costs = np.linspace(0, 1.05, 211)
    theories = [make_rules("effort", effort_cost=cost).closed_forms() for cost in costs]
    axes.plot(costs, [t["paper_first_period_effort"] or 0 for t in theories], "--", color=ORANGE, label="the paper")
    axes.plot(costs, [t["first_period_effort"] or 0 for t in theories], color=BLUE, label="equilibrium")
    _learned(axes, data.series("effort"), "first_period_effort")
    axes.set(xlabel="effort_cost", ylabel="first_period_effort")
    axes.legend(frameon=False)
    return figure


def market(data: _Data) -> Figure:
    """Learned markets under each protocol, with 95% intervals over seeds."""
    entries = [
        e for e in data.experiments.values() if e["environment"] == "market" and e["equilibria"] and not e["policies"]
    ]
    figure, panels = _panels(4, 1.2 + 0.28 * len(entries), shared=True)
    for axes, statistic in zip(panels, ("cheating", "trade", "bad_trades_on_record", "buyer_surplus"), strict=True):
        _learned(axes, dict(enumerate(entries)), statistic, across=True)
        axes.set_title(statistic, fontsize=10)
        axes.grid(axis="y", color="0.9")
    panels[0].set_yticks(range(len(entries)), map(market_label, entries))
    panels[0].invert_yaxis()
    return figure


DRAWINGS: Sequence[Callable[[_Data], Figure]] = (
    protocols,
    rating_times,
    flips,
    confess_bounds,
    rebate_threshold,
    effort_curve,
    market,
)


def draw_figures(claim_set: ClaimSet, experiments: Mapping[str, Entry], folder: Path) -> dict[str, str]:
    """Save each figure as PNG and PDF. Returns their captions by name."""
    for draw in DRAWINGS:
        figure = draw(_Data(claim_set, experiments))
        for suffix in ("png", "pdf"):
            save(figure, folder / f"{draw.__name__}.{suffix}")
    return {draw.__name__: draw.__doc__ or "" for draw in DRAWINGS}
