"""The docs agree with the rules, their links lead somewhere, and their examples run."""

import re
import runpy

import pytest
from programs import PAGES, run_code, run_commands
from support import ROOT

SLOW = ("tutorial.md",)  # it trains three careers
refreshed = runpy.run_path(str(ROOT / "docs/generate.py"))["refreshed"]


@pytest.mark.parametrize(
    "page", [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (p.name in SLOW)) for p in PAGES]
)
def test_page(page):
    text = page.read_text("utf-8")
    assert text == refreshed(text), "run: python docs/generate.py"
    run_code(text)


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


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "\nfeedback-games " in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_commands(page):
    run_commands(page.read_text("utf-8"), ROOT)
