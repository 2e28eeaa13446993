"""A picture of one role's strategy, made to be read on one of TensorBoard's small cards."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import distribution
from textwrap import fill

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.fields import Situations, View
from feedback_games.train.figures.colours import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY

MAX_BARS, MIN_BARS = 12, 7  # a picture with fewer keeps this height, which is that of a card
WIDTH, LABELS, BAR, MARGIN, TEXT = 700, 310, 50, 6, 20  # in pixels
COLOURS = (GREY, BLUE, RED, GREEN, ORANGE, PINK, SKY)  # by an action's number
SIGNS = {"wait": GREY, "positive": BLUE, "negative": RED}  # which look alike in every game


def strategy_picture(
    situations: Situations, strategy: Floats, visits: Floats, by: Sequence[str], weights: str, doubtful: bool = False
) -> Image.Image:
    """A bar of action shares for each group of situations. The groups don't depend on play, so they stay in place.

    `weights` says in words what the `visits` are. Pillow draws it, since Matplotlib would take as long as the learning.
    """
    names, group = _grouping(situations, by)
    played = np.zeros((group.max() + 1, strategy.shape[1]))
    np.add.at(played, group, (visits[:, None] + 1e-30) * strategy)
    image = Image.new("RGB", (WIDTH, BAR * (doubtful + max(len(played), MIN_BARS) + 1)), "white")
    canvas = ImageDraw.Draw(image)
    if doubtful:
        _write(canvas, WIDTH / 2, 0, "Read this run's warnings, under Text.", RED)
    views = [situations.view(int(row)) for row in np.unique(group, return_index=True)[1]]
    for line, (label, shares) in enumerate(zip(_labels(views, names), played, strict=True), doubtful):
        canvas.text((LABELS - MARGIN, BAR * (line + 0.5)), label, "black", _font(), "rm", 0, "right")
        _draw_bar(canvas, line, shares / shares.sum(), situations.layout.actions)
    note = fill(f"A bar weights its situations by {weights}.", 58)
    _write(canvas, WIDTH / 2, doubtful + len(played), note, "#555555")
    return image


def _draw_bar(canvas: ImageDraw.ImageDraw, line: int, shares: Floats, actions: Sequence[str]) -> None:
    shown, right = np.flatnonzero(shares > 0.002), float(LABELS)
    for action in shown.tolist():
        name, share = actions[action].replace("_", " "), shares[action]
        colour = SIGNS.get(name, COLOURS[action % len(COLOURS)])
        left, right = right, right + share * (WIDTH - MARGIN - LABELS)
        canvas.rectangle((left, BAR * line + MARGIN / 2, right, BAR * (line + 1) - MARGIN / 2), colour)
        texts = (f"{name} {share:.0%}", f"{name}\n{share:.0%}", f"{share:.0%}")
        fitting = (text for text in texts if max(map(_font().getlength, text.splitlines())) + MARGIN < right - left)
        ink = "white" if colour in (BLUE, RED, GREEN) else "black"
        _write(canvas, (left + right) / 2, line, next(fitting, ""), ink)


def _write(canvas: ImageDraw.ImageDraw, centre: float, line: int, text: str, colour: str) -> None:
    canvas.text((centre, BAR * (line + 0.5)), text, colour, _font(), "mm", 0, "center")


@cache
def _font() -> ImageFont.FreeTypeFont:
    """Matplotlib's, which has more letters than Pillow's own. Finding the file spares importing it."""
    font = distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf/DejaVuSans.ttf")
    return ImageFont.truetype(str(font), TEXT)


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

    def shown(view: View) -> list[str]:
        """A protocol's stage already says that the phase is feedback."""
        known = [name for name in names if view.get(name) is not None]
        return [name for name in known if name != "phase" or "stage" not in known]

    texts = (", ".join(words(name, view[name]) for name in shown(view)) for view in views)
    return [fill(text or "always", 28, max_lines=2, placeholder="...") for text in texts]
