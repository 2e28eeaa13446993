"""A picture of one role's strategy, made to be read on one of TensorBoard's small cards."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.fields import Situations, View
from feedback_games.train.figures.style import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, literal

MAX_BARS = 12
WIDTH, BAR, LABELS = 3.5, 0.25, 0.44  # inches, inches, and the labels' share of the width
COLOURS = (GREY, BLUE, RED, GREEN, ORANGE, PINK, SKY)


def strategy_picture(
    situations: Situations, strategy: Floats, visits: Floats, by: Sequence[str], doubtful: bool = False
) -> NDArray[np.uint8]:
    """A bar of action shares for each group of situations. The groups don't depend on play, so they stay in place."""
    names, group = _grouping(situations, by)
    played = np.zeros((group.max() + 1, strategy.shape[1]))
    np.add.at(played, group, (visits[:, None] + 1e-30) * strategy)
    lines = max(len(played), 8) + doubtful
    figure = Figure(figsize=(WIDTH, BAR * lines), dpi=200)
    axes = figure.add_axes((LABELS, 0, 0.99 - LABELS, 1), xlim=(0, 1), ylim=(lines - doubtful - 0.5, -0.5 - doubtful))
    if doubtful:
        figure.text(0.5, 1 - 0.5 / lines, "Read this run's warnings, under Text.", color=RED, ha="center", va="center")
    axes.set_axis_off()
    views = [situations.view(int(row)) for row in np.unique(group, return_index=True)[1]]
    for line, (label, shares) in enumerate(zip(_labels(views, names), played, strict=True)):
        axes.text(-0.02, line, literal(label), ha="right", va="center", fontsize=7.5, linespacing=0.9)
        _draw_bar(axes, line, shares / shares.sum(), situations.layout.actions)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[:, :, :3]  # type: ignore[no-untyped-call]


def _draw_bar(axes: Any, line: int, shares: Floats, actions: Sequence[str]) -> None:
    shown = np.flatnonzero(shares > 0.002)
    ends, colours = shares[shown].cumsum(), [COLOURS[action % len(COLOURS)] for action in shown]
    axes.broken_barh(list(zip(ends - shares[shown], shares[shown], strict=True)), (line - 0.44, 0.88), color=colours)
    for action, end, colour in zip(shown, ends, colours, strict=True):
        name, share = actions[int(action)].replace("_", " "), shares[action]
        fitting = (t for t in (f"{name} {share:.0%}", f"{name}\n{share:.0%}", f"{share:.0%}") if _width(t) < share)
        ink = "white" if colour in (BLUE, RED, GREEN) else "black"
        style = {"ha": "center", "va": "center", "color": ink, "fontsize": 7.5, "linespacing": 0.85}
        axes.text(end - share / 2, line, literal(next(fitting, "")), **style)


def _width(text: str) -> float:
    return 0.02 + 0.031 * max(map(len, text.splitlines()))


def _grouping(situations: Situations, by: Sequence[str]) -> tuple[list[str], NDArray[np.intp]]:
    """As many of the fields as the bars allow, and each situation's group under them."""
    names, group = list[str](), np.zeros(len(situations), np.intp)
    for name in by or situations.layout.slots:
        field, start = situations.layout.slots[name]
        code = situations.observations[:, start : start + field.width] @ np.arange(1.0, field.width + 1)
        finer = np.unique(group * (field.width + 1) + code, return_inverse=True)[1]
        if group.max() < finer.max() < MAX_BARS + 2 * bool(by):
            names, group = [*names, name], finer
    return names, group


def _labels(views: Sequence[View], names: Sequence[str]) -> list[str]:
    def words(name: str, value: object) -> str:
        name = name.replace("_", " ")
        if isinstance(value, bool):
            return name if value else f"not {name}"
        return str(value) if name in ("stage", "phase") else f"{name.removesuffix(' rating')} {value}"

    texts = (", ".join(words(name, view[name]) for name in names if view.get(name) is not None) for view in views)
    return [fill(text or "always", 28, max_lines=2, placeholder="...") for text in texts]
