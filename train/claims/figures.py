"""The figures of the report on the claims."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from feedback_games.envs.factory import make_rules
from feedback_games.train.claims.definitions import ClaimSet
from feedback_games.train.claims.report import TRADERS
from feedback_games.train.figures.colours import BLUE, GREY, ORANGE, SKY
from feedback_games.train.figures.ranges import ranges_figure
from feedback_games.train.figures.style import save

Entry = Mapping[str, Any]


class _Data:
    def __init__(self, claim_set: ClaimSet, experiments: Mapping[str, Entry]) -> None:
        self.claim_set, self.experiments = claim_set, experiments

    def by_motives(self, lines: Mapping[str, str], panels: Mapping[str, str]) -> Figure:
        motives = max((self.claim_set.experiments[name].traders for name in lines), key=len)

        def ends(name: str, own: str, statistic: str) -> Sequence[float]:
            return list(self.experiments[self.claim_set.label(name, own)]["ranges"].get(statistic, ()))

        return ranges_figure(
            {
                title: {
                    line: {f"{TRADERS[m]} traders": ends(name, m, statistic) for m in motives}
                    for name, line in lines.items()
                }
                for statistic, title in panels.items()
            }
        )

    def draw(self, axes: Axes, name: str, statistic: str) -> None:
        """A bar for the range over equilibria, and a dot for each place where seeds ended."""
        labels = {"bar": "equilibria", "dot": "learned"}
        for place, label in self.claim_set.series(name).items():
            entry = self.experiments[label]
            if ends := entry["ranges"].get(statistic):
                axes.plot([place] * 2, ends, "s-", color=SKY, linewidth=7, markersize=7, label=labels.pop("bar", None))
            for group in (group for group in entry["equilibria"] if statistic in group["behaviour"]):
                dot, area = (place, group["behaviour"][statistic]["mean"]), 30 * group["seeds"] / len(entry["gaps"])
                axes.scatter(*dot, s=area, color="black", zorder=3, label=labels.pop("dot", None))
        axes.set_ylabel(statistic)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)


def _two_panels() -> tuple[Figure, Sequence[Axes]]:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    return figure, list(figure.subplots(1, 2))


def protocols(data: _Data) -> Figure:
    """The rating protocols. A line spans the equilibria found. The game with stars has one period."""
    names = ("classic", "withdrawal", "detailed", "deadline", "sealed", "blind", "one_sided", "blind_withdrawal")
    panels = {
        "complaint_stands": "A dissatisfied buyer's complaint\nends up on record",
        "buyer_rates": "The buyer rates",
        "informativeness": "Uncertainty about her satisfaction\nthat the record removes",
    }
    return data.by_motives({name: name.replace("_", " ") for name in names}, panels)


def marketplace(data: _Data) -> Figure:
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
    return data.by_motives(lines, panels)


def confess_bounds(data: _Data) -> Figure:
    """The paper's bounds, by the prior of a committed buyer. The bars span what the search found, dominated or not."""
    figure, (left, right) = _two_panels()
    priors = np.geomspace(0.04, 0.6, 300)
    bounds = [make_rules("confess", committed=prior).closed_forms() for prior in priors]
    left.plot(priors, [b["max_false_reports_with_commitment"] for b in bounds], color=ORANGE, label="equations 4 and 5")
    right.plot(priors, [b["max_tests"] for b in bounds], color=ORANGE, label="Theorem 3")
    built = data.experiments[next(iter(data.claim_set.series("tested").values()))]
    for axes, statistic in ((left, "false_reports"), (right, "tests")):
        axes.plot(built["parameters"]["committed"], built["ranges"][statistic][0], "*", color=BLUE, label="constructed")
        data.draw(axes, "committed", statistic)
        axes.set(xscale="log", xlabel="committed")
        axes.set_xticks(ticks := list(data.claim_set.series("committed")), map(str, ticks), fontsize=8)
        axes.minorticks_off()
    return figure


def rebates_and_effort(data: _Data) -> Figure:
    """Reports by their cost, with rebates allowed. A bad seller's effort by its cost, with free reports."""
    figure, (left, right) = _two_panels()
    threshold = make_rules("rebate").closed_forms()["pooling_threshold"]
    left.axvline(threshold, color=GREY, linestyle=":", label="the paper's threshold")
    data.draw(left, "rebate", "reporting")
    costs = np.linspace(0, 1.05, 211)
    theories = [make_rules("effort", effort_cost=cost).closed_forms() for cost in costs]
    right.plot(costs, [t["paper_first_period_effort"] for t in theories], "--", color=ORANGE, label="the paper")
    right.plot(costs, [t["first_period_effort"] for t in theories], color=BLUE, label="our derivation")
    data.draw(right, "effort", "first_period_effort")
    left.set_xlabel("report_cost")
    right.set_xlabel("effort_cost")
    return figure


DRAWINGS: Mapping[str, Callable[[_Data], Figure]] = {
    "klein": protocols,
    "resnick": marketplace,
    "jurca": confess_bounds,
    "li": rebates_and_effort,
}


def draw_figures(claim_set: ClaimSet, experiments: Mapping[str, Entry], folder: Path) -> dict[str, dict[str, str]]:
    """Save each figure as PNG and PDF. Returns their captions by page and name."""
    for draw in DRAWINGS.values():
        figure = draw(_Data(claim_set, experiments))
        for suffix in ("png", "pdf"):
            save(figure, folder / f"{draw.__name__}.{suffix}")
    return {page: {draw.__name__: draw.__doc__ or ""} for page, draw in DRAWINGS.items()}
