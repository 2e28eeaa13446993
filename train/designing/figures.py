"""The diagram of a record of tiers, and the path of a reform."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from feedback_games.train.figures.colours import BLUE, GREY, PALETTE, RED
from feedback_games.train.figures.style import add_title, literal

# By outcome: its words, its colour, and the height at which its arrows meet the boxes.
MOVES = {
    "positive": ("a positive", BLUE, 0.12),
    "negative": ("a negative", RED, -0.12),
    "silence": ("a sale without a rating", GREY, 0),
}
BEND = 0.45  # of an arrow, as a share of its length


def ladder_figure(record: Mapping[str, Any]) -> Figure:
    places = {name: place for place, name in enumerate(record["tiers"])}
    figure = Figure(figsize=(max(1.5 * len(places), 5), 3.8), layout="constrained")
    axes, shown, lowest = figure.subplots(), {}, 0.5
    for name, tier in record["tiers"].items():
        words = [name, *[f"fee {tier.get('fee')}"] * ("fee" in tier), *["newcomers"] * (name == record["start"])]
        box = {"boxstyle": "round,pad=0.4", "facecolor": "0.95"}
        axes.text(places[name], 0, literal("\n".join(words)), ha="center", va="center", bbox=box, fontsize=9)
        for outcome, to, chance in ((x, *move) for x in MOVES for move in tier.get(x, {}).items()):
            (label, colour, height), start, end = MOVES[outcome], places[name], places[to]
            along, side = np.linspace(0, 1, 40), np.sign(height)
            inset = (0.08 if side else 0.24) * np.sign(end - start)
            xs = np.linspace(start + inset, end - inset, 40)
            ys = (height or 0.06 * np.sign(end - start)) + side * BEND * abs(end - start) * along * (1 - along) * 2
            (shown[label],), lowest = axes.plot(xs, ys, color=colour), max(lowest, np.abs(ys).max())
            axes.annotate("", (xs[-1], ys[-1]), (xs[-3], ys[-3]), arrowprops={"arrowstyle": "-|>", "color": colour})
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(xs[20], ys[20], f"{chance:.0%}", color=colour, ha="center", va="center", bbox=backing, fontsize=9)
    axes.set(xlim=(-0.5, len(places) - 0.5), ylim=(-lowest - 0.1, 0.6))
    axes.axis("off")
    axes.set_title("From the lowest tier to the highest", fontsize=10)
    if shown:
        figure.legend(shown.values(), shown, title="The chance of moving, after", loc="outside lower center", ncols=3)
    return figure


def path_figure(sales: Sequence[float], panels: Mapping[str, Mapping[str, Any]], warnings: Sequence[str]) -> Figure:
    """A panel's curves are by [point, seed], and their first point is from before the change."""
    figure = Figure(figsize=(3.4 * len(panels), 4.2), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for place, (name, values) in enumerate(curves.items()):
            colour, later = PALETTE[place % len(PALETTE)], np.array(values[1:], float)
            axes.plot(
                sales[1:], later.mean(axis=1), color=colour, label=literal(name.removeprefix("use.").replace("_", " "))
            )
            axes.fill_between(sales[1:], later.min(axis=1), later.max(axis=1), color=colour, alpha=0.2, linewidth=0)
            axes.axhline(np.array(values[0], float).mean(), color=colour, linestyle=":")
        axes.set(title=title, xscale="log", xlabel="sales since the change")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    add_title(figure, "A line is the mean of the seeds, a band their range, and dots the level before.", warnings)
    return figure
