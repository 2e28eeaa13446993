"""The docs agree with the rules, their links lead somewhere, and their examples run."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from support import ROOT

from feedback_games.train.cli import _parse, main
from feedback_games.train.grids import read_grid
from feedback_games.train.opening import open_game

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


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "\nfeedback-games " in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_commands(page):
    """Training is cut short. What needs minutes or a keyboard has only its flags and parameters checked."""
    for line in re.findall(r"^feedback-games (.*)", page.read_text("utf-8"), re.MULTILINE):
        words = shlex.split(line.replace("examples/", f"{shlex.quote(str(ROOT))}/examples/"), comments=True)
        arguments = vars(_parse(words))
        if not ({"calibrate", "play", "market", "reproduce"} & set(words)) or "--list" in words:
            assert main(words + ["--setting", "iterations=2"] * (words[0] == "train")) == 0
        elif "set" in arguments:
            open_game(arguments.get("env", "ebay_classic"), dict(arguments["set"]))
