"""Numba's cache never outlives the code behind it, and is not needed."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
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
    Path("feedback_games/envs/batch").mkdir(parents=True)
    Path("feedback_games/envs/__init__.py").touch()
    shutil.copy(ROOT / "envs/batch/compiled.py", "feedback_games/envs/batch")
    Path("feedback_games/envs/helping.py").write_text(HELPER.format(1))
    Path("feedback_games/envs/calling.py").write_text(CALLER)


def answer(**variables):
    """The compiled answer, and whether it came from the cache."""
    script = "from feedback_games.envs.calling import answer; print(answer(), bool(answer.stats.cache_hits))"
    environment = {key: text for key, text in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    return subprocess.check_output([sys.executable, "-B", "-c", script], env=environment, text=True).strip()


def test_processes_share_one_compilation_until_a_helper_in_another_file_changes():
    with ThreadPoolExecutor() as pool:
        together = [pool.submit(answer), pool.submit(answer)]
    assert sorted(process.result() for process in together) == ["1 False", "1 True"]
    Path("feedback_games/envs/helping.py").write_text(HELPER.format(2))
    assert answer() == "2 False"


def test_no_folder_for_the_cache_is_needed():
    Path("feedback_games/envs/__pycache__").touch()  # a file in a folder's place stops even root
    assert answer(HOME=os.devnull, XDG_CACHE_HOME=os.devnull) == "1 False"


@pytest.mark.slow
def test_a_damaged_cache_costs_one_compilation():
    answer()
    for damaged, content in (("*.nbi", b""), ("*.nbc", b"not a pickle")):
        (file,) = Path("feedback_games/envs/__pycache__").glob(damaged)
        file.write_bytes(content)
        assert [answer(), answer()] == ["1 False", "1 True"]
