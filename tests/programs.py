"""Run the programs of a page of the manual, and the examples."""

import re
import runpy
import shlex
import sys
from pathlib import Path

from support import ROOT, TINY_CAREER

from feedback_games.agents.learners.registry import learner_class
from feedback_games.envs import make_rules
from feedback_games.train import train
from feedback_games.train.cli.entry import _parse, main
from feedback_games.train.designing.space import Space
from feedback_games.train.scoring.selection import open_game
from feedback_games.train.sweeps.grid_file import read_grid

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LONG_OR_TYPED = {"calibrate", "compare", "design", "reform", "play", "market", "marketplace", "reproduce"}
NEEDS_A_MODEL = re.compile(r"=(hf:|openai:|model\.json)")


def blocks(text):
    return re.findall(r"```(?:python|sh|toml)\n.*?```", text, re.DOTALL)


def run_code(text):
    """The names that the code defines."""
    names = {"__name__": "docs"}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    for table in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        Path("grid.toml").write_text(table, "utf-8")
        if "[vary]" in table:
            assert Space.read("grid.toml", {}).options == Space.read(None, {}).options
        else:
            assert make_rules("career", record="grid.toml") if "[tiers." in table else read_grid(Path("grid.toml"))
    return names


def commands(text, root):
    lines = re.findall(r"^feedback-games (.*)", text, re.MULTILINE)
    return [
        shlex.split(line.replace("examples/", f"{shlex.quote(str(root))}/examples/"), comments=True) for line in lines
    ]


def is_long(words):
    """Whether it needs minutes, a keyboard or a model."""
    needs_more = LONG_OR_TYPED & set(words) or any(map(NEEDS_A_MODEL.search, words))
    return "--learner" in words if words[0] == "benchmark" else bool(needs_more) and "--list" not in words


def commands_of(pages, root=ROOT):
    return [words for page in pages for words in commands(page.read_text("utf-8"), root)]


def run_commands(text, root, tested=()):
    """Training is cut short. Long commands have only their flags checked here, and run in test_long_commands.py.

    A command that is `tested` elsewhere is left out, unless it writes something that the next may read.
    """
    for words in commands(text, root):
        if words in tested and not {"--out", "--save"} & set(words):
            continue
        arguments = _parse(words)
        if not is_long(words):
            searches = arguments.get("all") or arguments.get("maximise") or arguments.get("minimise")
            cuts = ["--setting", "iterations=2"] * (words[0] == "train") + ["--seconds", "2"] * bool(searches)
            assert main(words + cuts) == 0
        elif words[0] == "benchmark":
            learner_class(arguments["learner"][0])
        elif words[0] not in ("reproduce", "design", "reform") and "--game" not in words:
            name = arguments.get("environment") or arguments.get("target", "ebay_classic")
            open_game(name, arguments.get("parameters"))


def train_a_tiny_career(name, parameters, **options):
    return train(name, parameters=TINY_CAREER | parameters, **options)


def run_example(path, capsys, monkeypatch):
    """What it prints."""
    shortened = path.name in ("compare_protocols.py", "emerging_tactics.py")
    if path.name == "emerging_tactics.py":  # the tutorial trains the whole game, which takes long to solve
        monkeypatch.setattr("feedback_games.train.train", train_a_tiny_career)
    monkeypatch.setattr(sys, "argv", [str(path), *["--iterations", "50"] * shortened])
    runpy.run_path(str(path), run_name="__main__")
    return capsys.readouterr().out
