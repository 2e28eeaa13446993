"""Pictures of strategies and results. They are made without pyplot, so they need no display and keep no state."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from textwrap import fill

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from feedback_games.agents.files import write_whole
from feedback_games.envs.compiled import Floats
from feedback_games.envs.fields import Situations, View
from feedback_games.envs.rules import Behaviour

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, SKY, PINK, YELLOW, GREY = PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#F0E442", "#999999"),
)
SITUATIONS_SHOWN = 24
PICTURE_FORMATS = ("png", "svg", "pdf")


def literal(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:], dpi=140)
    write_whole(path, buffer.getvalue())


def strategy_figure(title: str, situations: Situations, strategy: Floats, visits: Floats) -> Figure:
    """Action probabilities in the most telling situations, in the order in which they arise."""
    rows = _telling_rows(strategy, visits)
    actions = np.flatnonzero(situations.masks[rows].any(axis=0) & (strategy[rows].max(axis=0) >= 0.005))
    figure = Figure(figsize=(10, 2.2 + 0.32 * len(rows)), dpi=110, layout="constrained")
    axes = figure.subplots()
    shown = strategy[rows][:, actions]
    axes.imshow(shown, cmap="Blues", vmin=0, vmax=1.15, aspect="auto")
    for (line, column), share in np.ndenumerate(shown):
        if share >= 0.005:
            colour, size = "white" if share > 0.6 else "black", 9 if len(actions) < 12 else 7
            axes.text(column, line, f"{100 * share:.0f}", ha="center", va="center", color=colour, fontsize=size)
    names = [literal(situations.layout.actions[action]) for action in actions]
    axes.set_xticks(range(len(actions)), names, rotation=60 if len(actions) > 5 else 0, fontsize=9)
    axes.set_yticks(range(len(rows)), _labels([situations.view(row) for row in rows]), fontsize=8)
    axes.tick_params(top=True, labeltop=True, bottom=False, labelbottom=False, length=0)
    right = axes.secondary_yaxis("right")
    right.set_yticks(range(len(rows)), [f"{visits[row]:.2g}" for row in rows], fontsize=8)
    right.set_ylabel("visits")
    figure.suptitle(f"{literal(title)}, chance of each action (%)")
    return figure


def _telling_rows(strategy: Floats, visits: Floats) -> list[int]:
    """Each action's commonest situations in turn, so that a rare move such as a complaint is shown too."""
    uses = visits[:, None] * strategy * (strategy >= 0.05)
    ranked = np.argsort(-uses, axis=0, kind="stable")[:SITUATIONS_SHOWN]
    rows = (int(row) for line in ranked for action, row in enumerate(line) if uses[row, action] > 1e-3 * uses.max())
    return sorted(list(dict.fromkeys(rows))[:SITUATIONS_SHOWN])


def _labels(views: Sequence[View]) -> list[str]:
    """Only what tells the situations apart. A flag shows as its name when it is on."""
    varying = [name for name in views[0] if len({view[name] for view in views} - {None}) > 1] or list(views[0])

    def words(name: str, value: object) -> str:
        name = name.replace("_", " ")
        return name if value is True else f"not {name}" if value is False else f"{name} {value}"

    return [literal(fill(", ".join(words(n, view[n]) for n in varying if view[n] is not None), 80)) for view in views]


def comparison_figure(panels: Mapping[str, Mapping[str, Behaviour]], statistics: Sequence[str]) -> Figure:
    """One panel for each game, with a bar for each source (learned, solved, observed) of each statistic."""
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
    return figure


def crossplay_figure(
    title: str, roles: Sequence[str], names: Sequence[Sequence[str]], payoffs: Mapping[str, Floats]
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
    figure.suptitle(literal(title))
    return figure
