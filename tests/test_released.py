"""The programs in the last release's README, manual and examples still work, but for those that CHANGELOG.md breaks."""

import hashlib
import re

import pytest
from programs import blocks, run_code, run_commands, run_example
from support import ROOT
from test_examples import EXPECTED

RELEASED = ROOT / "tests/released/0.3.0"
DIGEST = "d1267cec64845f39366065e519103d3481a8bd58cd6f4c86516fd4729935971e"
# What each of these uses, which the changelog must name.
BROKEN = {"choosing-rules.txt": "ebay_1999_reluctance", "compare_protocols.py": "ebay_1999_reluctance"}


def changed(folder):
    """Those that today's manual and examples don't repeat, and so don't test already."""
    for path in sorted((RELEASED / folder).glob("*.*")):
        page = ROOT / ("README.md" if path.stem == "readme" else f"docs/{path.stem}.md")
        today, text = ROOT / "examples" / path.name if folder == "examples" else page, path.read_text("utf-8")
        now = today.read_text("utf-8") if today.exists() else ""
        if path.name not in BROKEN and (text != now if folder == "examples" else set(blocks(text)) - set(blocks(now))):
            yield pytest.param(path, id=path.stem, marks=pytest.mark.slow)


def test_nobody_has_edited_them():
    content = b"".join(path.name.encode() + path.read_bytes() for path in sorted(RELEASED.glob("*/*.*")))
    assert hashlib.sha256(content).hexdigest() == DIGEST, "restore them, and change the library instead"


@pytest.mark.parametrize(("name", "uses"), BROKEN.items())
def test_the_changelog_explains_each_that_is_broken(name, uses):
    assert uses in next(RELEASED.glob(f"*/{name}")).read_text("utf-8")
    assert uses in (ROOT / "CHANGELOG.md").read_text("utf-8")


@pytest.mark.parametrize("page", list(changed("pages")))
def test_a_released_page(page):
    run_code(page.read_text("utf-8"))
    run_commands(page.read_text("utf-8"), RELEASED)


@pytest.mark.parametrize("path", list(changed("examples")))
def test_a_released_example(path, capsys, monkeypatch):
    assert re.search(EXPECTED[path.name], run_example(path, capsys, monkeypatch))
