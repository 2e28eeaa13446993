"""Pictures that compare games or policies."""

from collections.abc import Mapping, Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.rules import Behaviour
from feedback_games.train.figures.colours import PALETTE
from feedback_games.train.figures.style import add_title, literal


def comparison_figure(panels: Mapping[str, Mapping[str, Behaviour]], statistics: Sequence[str]) -> Figure:
    """One panel for each game, with a bar for each source (learned, solved, observed) of each statistic.

    Args:
        panels: By each panel's title, the behaviour from each source. `sources(result)` gives one panel's.
        statistics: The names of those to draw.
    """
    figure = Figure(figsize=(1.5 + 4.5 * len(panels), 1.4 + 0.45 * len(statistics)), layout="constrained")
    for axes, (title, sources) in zip(
        figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels.items(), strict=True
    ):
        for index, (source, behaviour) in enumerate(sources.items()):
            known = {line: value for line, name in enumerate(statistics) if (value := behaviour.get(name)) is not None}
            places = [line + 0.28 * (index - (len(sources) - 1) / 2) for line in known]
            bars = axes.barh(places, list(known.values()), 0.26, color=PALETTE[index], label=source)
            axes.bar_label(bars, [f"{round(value, 2) + 0:.2f}" for value in known.values()], padding=2, fontsize=7)
        axes.set(title=literal(title), yticks=range(len(statistics)), yticklabels=statistics)
        axes.set_ylim(len(statistics) - 0.5, -0.5)
        axes.margins(x=0.1)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.04), ncols=3, frameon=False)
    add_title(figure, "", (warning for sources in panels.values() for warning in getattr(sources, "warnings", ())))
    return figure


def crossplay_figure(
    title: str,
    roles: Sequence[str],
    names: Sequence[Sequence[str]],
    payoffs: Mapping[str, Floats],
    warnings: Sequence[str],
) -> Figure:
    """Each role's payoff when the first role's policies (lines) meet the second's (columns)."""
    figure = Figure(figsize=(3 + 1.7 * len(names[1]), 2.2 + 0.55 * len(names[0])), layout="constrained")
    for axes, (role, table) in zip(figure.subplots(1, 2, sharey=True), payoffs.items(), strict=True):
        image = axes.imshow(table, cmap=mpl.colormaps["viridis"], aspect="auto")
        for (line, column), payoff in np.ndenumerate(table):
            colour = "black" if image.norm(payoff) > 0.55 else "white"
            text = f"{payoff:.0f}" if abs(payoff) >= 100 else f"{payoff:.2f}"
            axes.text(column, line, text, ha="center", va="center", color=colour, fontsize=9)
        axes.set_xticks(range(len(names[1])), map(literal, names[1]), rotation=35, ha="right")
        axes.set_yticks(range(len(names[0])), map(literal, names[0]))
        axes.set(title=f"the {role}'s payoff", xlabel=f"{roles[1]} plays")
    figure.axes[0].set_ylabel(f"{roles[0]} plays")
    add_title(figure, title, warnings)
    return figure
