"""The programs in the last release's README, manual and examples still work, but for those that CHANGELOG.md breaks."""

import hashlib
import re

import pytest
from programs import PAGES, blocks, commands_of, run_code, run_commands, run_example
from support import ROOT
from test_examples import EXPECTED

RELEASED = ROOT / "tests/released/0.3.0"
DIGEST = "d1267cec64845f39366065e519103d3481a8bd58cd6f4c86516fd4729935971e"
# What each of these uses, which the changelog must name.
BROKEN = {"choosing-rules.txt": "ebay_1999_reluctance", "compare_protocols.py": "ebay_1999_reluctance"}
EXPECTED_THEN = {"recurrent_self_play.py": r"truth in (9\d|100)% of"}  # today's example prints a whole report


def is_repeated(path):
    """Whether today's examples, or one page of today's manual, hold the same programs, and so test them already."""
    text = path.read_text("utf-8")
    if path.suffix == ".py":
        return any(text == example.read_text("utf-8") for example in ROOT.glob("examples/*.py"))
    return any(set(blocks(text)) <= set(blocks(page.read_text("utf-8"))) for page in PAGES)


def changed(folder):
    for path in sorted((RELEASED / folder).glob("*.*")):
        if path.name not in BROKEN and not is_repeated(path):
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
    run_commands(page.read_text("utf-8"), RELEASED, tested=commands_of(PAGES))


@pytest.mark.parametrize("path", list(changed("examples")))
def test_a_released_example(path, capsys, monkeypatch):
    assert re.search((EXPECTED | EXPECTED_THEN)[path.name], run_example(path, capsys, monkeypatch))
