"""Colours and saving. Pictures are made without pyplot, so they need no display and keep no state."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from feedback_games.agents.files import write_whole

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, SKY, PINK, YELLOW, GREY = PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#F0E442", "#999999"),
)
PICTURE_FORMATS = ("png", "svg", "pdf")


def literal(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:], dpi=140)
    write_whole(path, buffer.getvalue())
