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
def callee():
    return helper()
@compiled
def answer():
    return callee()
"""


@pytest.fixture(autouse=True)
def _installed(_own_folder):
    Path("feedback_games/envs/batch").mkdir(parents=True)
    Path("feedback_games/envs/__init__.py").touch()
    shutil.copy(ROOT / "envs/batch/compiled.py", "feedback_games/envs/batch")
    Path("feedback_games/envs/helping.py").write_text(HELPER.format(1))
    Path("feedback_games/envs/calling.py").write_text(CALLER)


def answer(before="", **variables):
    """The compiled answer, and whether it came from the cache."""
    script = before + "\nfrom feedback_games.envs.calling import answer; print(answer(), bool(answer.stats.cache_hits))"
    environment = {key: text for key, text in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    return subprocess.check_output([sys.executable, "-B", "-c", script], env=environment, text=True).strip()


def test_processes_share_one_compilation_until_a_helper_in_another_file_changes():
    with ThreadPoolExecutor() as pool:
        together = [pool.submit(answer), pool.submit(answer)]
    assert sorted(process.result() for process in together) == ["1 False", "1 True"]
    Path("feedback_games/envs/helping.py").write_text(HELPER.format(2))
    assert answer() == "2 False"


FAULTS_OF_LOCKS = {
    "a disk without flock": "def flock(*_): raise OSError(errno.ENOSYS, '')\nfcntl.flock = flock",
    "a read-only folder": "def refuse(*_): raise PermissionError\nfilelock.BaseFileLock.acquire = refuse",
    "a holder that is suspended": "compiled.MAX_WAIT = 0\nfcntl.flock(held := open(LOCK, 'w'), fcntl.LOCK_EX)",
    "a holder that was killed": "with open(LOCK, 'w') as held: fcntl.flock(held, fcntl.LOCK_EX)",
}
LOCKING = """import errno, fcntl, filelock, pathlib
from feedback_games.envs.batch import compiled
from feedback_games.envs.calling import answer
LOCK = pathlib.Path(answer._cache._cache_file._index_path).with_suffix(".lock")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it has no flock")
@pytest.mark.parametrize("fault", FAULTS_OF_LOCKS)
def test_a_lock_that_fails_stops_nobody_and_loading_needs_none(fault):
    assert answer(LOCKING + FAULTS_OF_LOCKS[fault]) == "1 False"
    assert answer(LOCKING + "compiled.FileLock = None") == "1 True"


def test_no_folder_for_the_cache_is_needed():
    Path("feedback_games/envs/__pycache__").touch()  # a file in a folder's place stops even root
    assert answer(HOME=os.devnull, XDG_CACHE_HOME=os.devnull) == "1 False"


@pytest.mark.slow
def test_a_damaged_cache_costs_one_compilation():
    answer()
    for damaged, content in (("*.nbi", b""), ("*.nbc", b"not a pickle")):
        (file,) = Path("feedback_games/envs/__pycache__").glob(f"*answer{damaged}")
        file.write_bytes(content)
        assert [answer(), answer()] == ["1 False", "1 True"]
