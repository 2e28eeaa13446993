"""A figure's values under several rules, as dots along their range."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from feedback_games.train.figures.colours import PALETTE
from feedback_games.train.figures.style import add_title, literal

Dots = Mapping[str, Mapping[str, Sequence[float]]]  # by line, and then by colour
LEAST_WIDTH = 0.2  # of an axis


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
    size = (
        max(2.5, 0.085 * max(map(len, lines))) + 4.5 * len(panels) ** 0.6,
        1.4 + len(lines) * (0.2 + 0.1 * len(colours)),
    )
    figure = Figure(figsize=size, layout="constrained")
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
