"""Refresh the parts of the docs that are read from the rules. The tests fail while one is out of date."""

import re
from pathlib import Path

from feedback_games.train.reporting.environment_text import sections, specification

BLOCK = re.compile(r"(<!-- from (\w+): (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def refreshed(text):
    return BLOCK.sub(
        lambda found: f"{found[1]}{sections(specification(found[2]), 'github')[found[3]]}\n{found[4]}", text
    )


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
