"""The docs agree with the rules, their links lead somewhere, and their programs run."""

import ast
import re
import runpy

import pytest
from programs import PAGES, commands_of, run_code, run_commands
from support import ROOT

from feedback_games.train.cli.entry import _parse

QUICK_CODE = ("README.md", "check.md", "language-models.md", "policies.md", "protocols.md", "sweeps.md", "tactics.md")
TUTORIAL = "tutorial.md"  # test_tactics_study.py runs it, and holds its runs against the published ones
refreshed = runpy.run_path(str(ROOT / "docs/generate.py"))["refreshed"]


def pages_with(pattern):
    return [page for page in PAGES if re.search(pattern, page.read_text("utf-8"), re.MULTILINE)]


def named(page, slow=False):
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize("page", list(map(named, PAGES)))
def test_a_page_is_fresh_and_its_programs_parse(page):
    text = page.read_text("utf-8")
    assert text == refreshed(text), "run: python docs/generate.py"
    for code in re.findall(r"```py(?:thon)?\n(.*?)```", text, re.DOTALL):
        ast.parse(code)
    for words in commands_of([page]):
        _parse(words)


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("results/*.md"))], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links(page):
    for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], anchor


@pytest.mark.parametrize("folder", ["agents", "envs", "equilibria", "train", "studies"])
def test_the_pages_that_the_source_names_exist(folder):
    source = "".join(path.read_text("utf-8") for path in (ROOT / folder).rglob("*.py"))
    assert [page for page in re.findall(r"docs/[\w/-]+\.md", source) if not (ROOT / page).exists()] == []


@pytest.mark.parametrize(
    "page", [named(p, slow=p.name not in QUICK_CODE) for p in pages_with("^```(python|toml)") if p.name != TUTORIAL]
)
def test_code(page):
    run_code(page.read_text("utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("page", list(map(named, pages_with("^feedback-games "))))
def test_commands(page):
    run_commands(page.read_text("utf-8"), ROOT, tested=commands_of(PAGES[: PAGES.index(page)]))
