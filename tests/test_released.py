"""The programs in a release's README, manual and examples work in every later release, unedited."""

import hashlib
import re

import pytest
from programs import run_code, run_commands, run_example
from support import ROOT

RELEASED = ROOT / "tests/released"
DIGESTS = {
    "0.1.0": "728fc00c791aef083bbc8dfee18e4f08e8797a7c5a9a6f907a97672110fcdb1d",
    "0.2.0": "dd10872b7cab186a6ad8f9e6b2e586d8e37c09c65bc5f6cf09b33070fbacb32c",
}
PRINTED = {
    "appeals.py": r"lifted=0: cheating 0\.[01]\d\nlifted=1: cheating 0\.[23]",
    "custom_learner.py": r"buyer = Reinforce",
    "dellarocas.py": r"found 8\.875, closed form 8\.875",
    "positive_only.py": r"seller_positive +1\.000",
    "recurrent_self_play.py": r"truth in (9\d|100)% of",
    "sealed_reminder.py": r"Status: equilibrium",
    "compare_protocols.py": r"(?s)solved +eBay 1999.*ebay_blind.*tensorboard --logdir runs/compare-",
    "custom_policy.py": r"(?s)wary: .*exact: True.*Patient: .*exact: False",
    "new_protocol.py": r"'cheating': 0\.733",
    "stable_baselines.py": r"would gain 0\.0[0-4]\d more",
    "train_from_a_script.py": r"(?s)ebay_deadline: an imitator answers \d%.*ebay_classic: an imitator answers 100%",
}


def programs(pattern):
    """Later releases are slow tests, since today's docs and examples repeat most of them."""
    for path in sorted(RELEASED.glob(pattern)):
        release = path.parents[1].name
        yield pytest.param(path, id=f"{release}-{path.stem}", marks=[pytest.mark.slow] * (release != "0.1.0"))


@pytest.mark.parametrize("release", DIGESTS)
def test_nobody_has_edited_them(release):
    content = b"".join(path.name.encode() + path.read_bytes() for path in sorted((RELEASED / release).glob("*/*.*")))
    assert hashlib.sha256(content).hexdigest() == DIGESTS[release], "restore them, and change the library instead"


@pytest.mark.parametrize("page", list(programs("*/pages/*.txt")))
def test_a_released_page(page):
    run_code(page.read_text("utf-8"))
    run_commands(page.read_text("utf-8"), page.parents[1])


@pytest.mark.parametrize("path", list(programs("*/examples/*.py")))
def test_a_released_example(path, capsys, monkeypatch):
    assert re.search(PRINTED[path.name], run_example(path, capsys, monkeypatch))
