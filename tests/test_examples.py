"""Every example runs, and says what its text promises."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from support import ROOT

EXPECTED = {
    "compare_protocols.py": r"(?s)solved +eBay 1999.*ebay_blind.*tensorboard --logdir runs/compare-",
    "custom_policy.py": r"(?s)wary: .*exact: True.*Patient: .*exact: False",
    "new_protocol.py": r"'cheating': 0\.733",
    "stable_baselines.py": r"would gain 0\.0[0-4]\d more",
    "train_from_a_script.py": r"(?s)ebay_deadline: an imitator answers \d%.*ebay_classic: an imitator answers 100%",
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(path, capsys, monkeypatch):
    comparing = path.name == "compare_protocols.py"
    monkeypatch.setattr(sys, "argv", [str(path), *["--iterations", "50"] * comparing])
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(EXPECTED[path.name], capsys.readouterr().out)
    assert len(list(Path().glob("runs/*/comparison.png"))) == comparing
