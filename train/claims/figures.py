"""The figures of the report on the claims."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from feedback_games.envs.factory import make_rules
from feedback_games.train.claims.definitions import TRADERS, Entry, load_claims
from feedback_games.train.figures.colours import BLUE, GREY, ORANGE, SKY
from feedback_games.train.figures.comparison import ranges_figure


def _by_traders(experiments: Entry, lines: Mapping[str, str], panels: Mapping[str, str]) -> Figure:
    """Titles are by experiment for the lines, and by statistic for the panels."""
    claim_set = load_claims()
    traders = max((claim_set.experiments[name].traders for name in lines), key=len)

    def dots(name: str, statistic: str) -> dict[str, Sequence[float]]:
        entries = {TRADERS[motives]: experiments[claim_set.label(name, motives)] for motives in traders}
        return {f"{who} traders": entry["ranges"].get(statistic, ()) for who, entry in entries.items()}

    return ranges_figure({title: {lines[name]: dots(name, key) for name in lines} for key, title in panels.items()})


def _draw_grid(axes: Axes, experiments: Entry, name: str, statistic: str) -> None:
    """A bar for the range over equilibria, and a dot for each place where seeds ended."""
    labels = {"bar": "equilibria", "dot": "learned"}
    for place, label in load_claims().series(name).items():
        entry = experiments[label]
        if ends := entry["ranges"].get(statistic):
            axes.plot([place] * 2, ends, "s-", color=SKY, linewidth=7, markersize=7, label=labels.pop("bar", None))
        for group in (group for group in entry["equilibria"] if statistic in group["behaviour"]):
            dot, area = (place, group["behaviour"][statistic]["mean"]), 30 * group["seeds"] / len(entry["gaps"])
            axes.scatter(*dot, s=area, color="black", zorder=3, label=labels.pop("dot", None))
    axes.set(xlabel=next(iter(load_claims().bases[name].grid)), ylabel=statistic)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)


def _two_panels() -> tuple[Figure, Sequence[Axes]]:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    return figure, list(figure.subplots(1, 2))


def protocols(experiments: Entry) -> Figure:
    """The rating protocols. A line spans the equilibria found. The game with stars has one period."""
    names = ("classic", "withdrawal", "detailed", "deadline", "sealed", "blind", "one_sided", "blind_withdrawal")
    panels = {
        "complaint_stands": "A dissatisfied buyer's complaint\nends up on record",
        "buyer_rates": "The buyer rates",
        "informativeness": "Uncertainty about her satisfaction\nthat the record removes",
    }
    return _by_traders(experiments, {name: name.replace("_", " ") for name in names}, panels)


def marketplace(experiments: Entry) -> Figure:
    """The marketplace. A line spans the equilibria found with trade. A share of 0 means that the search found none."""
    lines = {
        "no_feedback": "no feedback",
        "marketplace": "classic",
        "dues": "classic, dues",
        "stoning": "classic, stoning",
        "dues_and_stoning": "classic, both",
        "bargaining_marketplace": "blind, withdrawal",
        "blind_marketplace": "blind",
        "one_sided_marketplace": "one-sided",
        "honest_marketplace": "true ratings of sellers",
    }
    panels = {
        "cheating": "Trades with cheating",
        "efficiency": "Share of the first best",
        "new_names": "New names a round",
    }
    return _by_traders(experiments, lines, panels)


def confess_bounds(experiments: Entry) -> Figure:
    """The paper's bounds, by the prior of a committed buyer. The bars span what the search found, dominated or not."""
    figure, (left, right) = _two_panels()
    priors = np.geomspace(0.04, 0.6, 300)
    bounds = [make_rules("confess", committed=prior).closed_forms() for prior in priors]
    left.plot(priors, [b["max_false_reports_with_commitment"] for b in bounds], color=ORANGE, label="equations 4 and 5")
    right.plot(priors, [b["max_tests"] for b in bounds], color=ORANGE, label="Theorem 3")
    built = experiments[next(iter(load_claims().series("tested").values()))]
    for axes, statistic in ((left, "false_reports"), (right, "tests")):
        axes.plot(built["parameters"]["committed"], built["ranges"][statistic][0], "*", color=BLUE, label="constructed")
        _draw_grid(axes, experiments, "committed", statistic)
        axes.set_xscale("log")
        axes.set_xticks(ticks := list(load_claims().series("committed")), map(str, ticks), fontsize=8)
        axes.minorticks_off()
    return figure


def rebates_and_effort(experiments: Entry) -> Figure:
    """Reports by their cost, with rebates allowed. A bad seller's effort by its cost, with free reports."""
    figure, (left, right) = _two_panels()
    threshold = make_rules("rebate").closed_forms()["pooling_threshold"]
    left.axvline(threshold, color=GREY, linestyle=":", label="the paper's threshold")
    _draw_grid(left, experiments, "rebate", "reporting")
    costs = np.linspace(0, 1.05, 211)
    theories = [make_rules("effort", effort_cost=cost).closed_forms() for cost in costs]
    right.plot(costs, [t["paper_first_period_effort"] for t in theories], "--", color=ORANGE, label="the paper")
    right.plot(costs, [t["first_period_effort"] for t in theories], color=BLUE, label="our derivation")
    _draw_grid(right, experiments, "effort", "first_period_effort")
    return figure


# By page. A function's name is that of its files, and its docstring is their caption.
DRAWINGS = {"klein": protocols, "resnick": marketplace, "jurca": confess_bounds, "li": rebates_and_effort}
