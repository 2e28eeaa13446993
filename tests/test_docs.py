"""The docs agree with the rules, their links lead somewhere, and their examples run."""

import re
import runpy
from pathlib import Path

import pytest
from support import ROOT

from feedback_games.train.grids import read_grid

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
refreshed = runpy.run_path(str(ROOT / "docs/generate.py"))["refreshed"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    text = page.read_text("utf-8")
    assert text == refreshed(text), "run: python docs/generate.py"
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link
    names = {"__name__": "docs"}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    for grid in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        Path("grid.toml").write_text(grid, "utf-8")
        assert read_grid(Path("grid.toml"))
