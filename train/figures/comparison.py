"""Pictures that compare games, rules or policies."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.rules import Behaviour
from feedback_games.train.figures.colours import PALETTE
from feedback_games.train.figures.style import add_title, literal

Dots = Mapping[str, Mapping[str, Sequence[float]]]  # by line, and then by colour
LEAST_WIDTH = 0.2  # of an axis


def comparison_figure(panels: Mapping[str, Mapping[str, Behaviour]], statistics: Sequence[str]) -> Figure:
    """One panel for each game, with a bar for each source (learned, solved, observed) of each statistic.

    Args:
        panels: By each panel's title, the behaviour from each source. `sources(result)` gives one panel's.
        statistics: The names of those to draw.
    """
    figure = Figure(figsize=(1.5 + 4.5 * len(panels), 1.4 + 0.45 * len(statistics)), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, sources) in zip(row, panels.items(), strict=True):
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
    title: str, policies: Mapping[str, Sequence[str]], payoffs: Mapping[str, Floats], warnings: Sequence[str]
) -> Figure:
    """Each role's payoff when the first role's policies (lines) meet the second's (columns)."""
    (first, lines), (second, columns) = policies.items()
    figure = Figure(figsize=(3 + 1.7 * len(columns), 2.2 + 0.55 * len(lines)), layout="constrained")
    for axes, (role, table) in zip(figure.subplots(1, 2, sharey=True), payoffs.items(), strict=True):
        image = axes.imshow(table, cmap="viridis", aspect="auto")
        for (line, column), payoff in np.ndenumerate(table):
            colour = "black" if image.norm(payoff) > 0.55 else "white"
            text = f"{payoff:.0f}" if abs(payoff) >= 100 else f"{payoff:.2f}"
            axes.text(column, line, text, ha="center", va="center", color=colour, fontsize=9)
        axes.set_xticks(range(len(columns)), map(literal, columns), rotation=35, ha="right")
        axes.set_yticks(range(len(lines)), map(literal, lines))
        axes.set(title=f"the {role}'s payoff", xlabel=f"{second} plays")
    figure.axes[0].set_ylabel(f"{first} plays")
    add_title(figure, title, warnings)
    return figure


def _limits(values: Sequence[float]) -> tuple[float, float]:
    """From zero, and never narrow. An axis that fits the dots would make a tie look like a gap."""
    low, high = min([0, *values]), max([0, *values])
    return 1.04 * low, max(1.04 * high, low + LEAST_WIDTH)


def ranges_figure(
    panels: Mapping[str, Dots], warnings: Sequence[str] = (), bars: Mapping[str, tuple[float, float]] | None = None
) -> Figure:
    """The panels share their lines and colours. A line may have a bar behind its dots, from one value to another."""
    lines = next(iter(panels.values()))
    colours = list(next(iter(lines.values())))
    width = max(2.5, 0.085 * max(map(len, lines))) + 4.5 * len(panels) ** 0.6
    figure = Figure(figsize=(width, 1.4 + len(lines) * (0.2 + 0.1 * len(colours))), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, dots) in zip(row, panels.items(), strict=True):
        for place, name in enumerate(colours):
            style = {"color": PALETTE[place % len(PALETTE)], "markersize": 4.5}
            axes.plot([], [], "o-", label=literal(name), **style)
            for line, values in enumerate(sorted(by_colour.get(name, ())) for by_colour in dots.values()):
                height = line + 0.66 * ((place + 0.5) / len(colours) - 0.5)
                if values:  # an empty line that isn't clipped would stretch the layout to the figure's corner
                    axes.plot(values, [height] * len(values), "o-", alpha=0.75, clip_on=False, **style)
        axes.set(yticks=range(len(lines)), yticklabels=list(map(literal, lines)), ylim=(len(lines) - 0.5, -0.5))
        shown = [value for line in dots.values() for values in line.values() for value in values]
        for name, (low, high) in (bars or {}).items():
            axes.barh(list(lines).index(name), high - low, 0.7, low, color="0.82")
            shown += [low, high]
        axes.set_xlim(_limits(shown))
        axes.set_title(literal(title), fontsize=10)
        for line in range(0, len(lines), 2):
            axes.axhspan(line - 0.5, line + 0.5, color="0.95", zorder=0)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    add_title(figure, "", warnings)
    return figure
