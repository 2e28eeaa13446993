"""A picture of one role's strategy."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.fields import Situations, View
from feedback_games.train.figures.style import literal

SITUATIONS_SHOWN = 24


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
