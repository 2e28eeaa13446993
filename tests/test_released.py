"""The programs in a release's README, manual and examples work in every later release, unedited."""

import hashlib
import re

import pytest
from programs import run_code, run_commands, run_example
from support import ROOT

RELEASED = ROOT / "tests/released"
DIGESTS = {"0.1.0": "728fc00c791aef083bbc8dfee18e4f08e8797a7c5a9a6f907a97672110fcdb1d"}
PRINTED = {
    "compare_protocols.py": r"(?s)solved +eBay 1999.*ebay_blind.*tensorboard --logdir runs/compare-",
    "custom_policy.py": r"(?s)wary: .*exact: True.*Patient: .*exact: False",
    "new_protocol.py": r"'cheating': 0\.733",
    "stable_baselines.py": r"would gain 0\.0[0-4]\d more",
    "train_from_a_script.py": r"(?s)ebay_deadline: an imitator answers \d%.*ebay_classic: an imitator answers 100%",
}


@pytest.mark.parametrize("release", DIGESTS)
def test_nobody_has_edited_them(release):
    content = b"".join(path.name.encode() + path.read_bytes() for path in sorted((RELEASED / release).glob("*/*.*")))
    assert hashlib.sha256(content).hexdigest() == DIGESTS[release], "restore them, and change the library instead"


@pytest.mark.parametrize("page", sorted(RELEASED.glob("*/pages/*.txt")), ids=lambda path: path.stem)
def test_a_released_page(page):
    run_code(page.read_text("utf-8"))
    run_commands(page.read_text("utf-8"), page.parents[1])


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/examples/*.py")), ids=lambda path: path.name)
def test_a_released_example(path, capsys, monkeypatch):
    assert re.search(PRINTED[path.name], run_example(path, capsys, monkeypatch))
