"""Numba's cache never outlives the code behind it, and is not needed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

HELPER = "from feedback_games.envs.batch.compiled import inlined\n@inlined\ndef helper():\n    return {}\n"
CALLER = """from feedback_games.envs.batch.compiled import compiled
from feedback_games.envs.helping import helper
@compiled
def answer():
    return helper()
"""


@pytest.fixture(autouse=True)
def _installed(_own_folder):
    shutil.copytree(ROOT / "envs", "feedback_games/envs", ignore=shutil.ignore_patterns("__pycache__"))
    Path("feedback_games/envs/calling.py").write_text(CALLER)


def answer(value, **variables):
    """The compiled answer, and whether it came from the cache."""
    Path("feedback_games/envs/helping.py").write_text(HELPER.format(value))
    script = "from feedback_games.envs.calling import answer; print(answer(), bool(answer.stats.cache_hits))"
    environment = {key: text for key, text in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    return subprocess.check_output([sys.executable, "-B", "-c", script], env=environment, text=True).strip()


def test_a_changed_helper_in_another_file_takes_effect():
    assert [answer(1), answer(1), answer(2)] == ["1 False", "1 True", "2 False"]


def test_no_folder_for_the_cache_is_needed():
    Path("feedback_games/envs/__pycache__").touch()  # a file in a folder's place stops even root
    assert answer(1, HOME=os.devnull, XDG_CACHE_HOME=os.devnull) == "1 False"


@pytest.mark.parametrize(("damaged", "content"), [("*.nbi", b""), ("*.nbc", b"not a pickle")])
def test_a_damaged_cache_costs_one_compilation(damaged, content):
    answer(1)
    (file,) = Path("feedback_games/envs/__pycache__").glob(damaged)
    file.write_bytes(content)
    assert [answer(1), answer(1)] == ["1 False", "1 True"]
