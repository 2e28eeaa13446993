"""Titles and saving. Pictures are made without pyplot, so they need no display and keep no state."""

import io
from collections.abc import Iterable
from pathlib import Path
from textwrap import wrap

from matplotlib import rc_context
from matplotlib.figure import Figure

from feedback_games.agents.files import check_new_file, write_whole
from feedback_games.envs.core.errors import unknown
from feedback_games.train.figures.colours import RED

PICTURE_FORMATS = ("png", "svg", "pdf")


def literal(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def add_title(figure: Figure, title: str, warnings: Iterable[str]) -> None:
    """Warnings stand above the figures, and the picture grows to hold them."""
    width, height = figure.get_size_inches()
    lines = [line for warning in dict.fromkeys(warnings) for line in wrap(f"Warning: {warning}", int(12 * width))]
    if lines:
        figure.set_size_inches(width, height + 0.17 * len(lines))
        figure.suptitle(literal("\n".join([*lines, title]).strip()), color=RED, fontsize=10)
    elif title:
        figure.suptitle(literal(title))


def check_picture(path: Path) -> None:
    check_new_file(path)
    if path.suffix[1:] not in PICTURE_FORMATS:
        raise unknown("picture format", path.suffix[1:], PICTURE_FORMATS)


def save(figure: Figure, path: Path) -> None:
    """Write a figure to a file.

    Args:
        figure: A Matplotlib figure.
        path: The file, whose ending gives the format.
    """
    buffer = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # some journals refuse the default, Type 3
        figure.savefig(buffer, format=path.suffix[1:], dpi=140)
    write_whole(path, buffer.getvalue())
