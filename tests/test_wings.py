"""The import contracts see only imports, but a job's task names its function by a string."""

import pytest
from support import ROOT


@pytest.mark.parametrize("wing", ["benchmarking", "calibration", "claims", "designing"])
def test_only_the_command_line_and_the_exports_name_a_wing(wing):
    files = [path for folder in ("agents", "envs", "equilibria", "train") for path in (ROOT / folder).rglob("*.py")]
    naming = [path.relative_to(ROOT) for path in files if f"feedback_games.train.{wing}".encode() in path.read_bytes()]
    allowed = (f"train/{wing}/", "train/cli/", "train/__init__.py", "train/comparing.py")
    assert [path for path in naming if not path.as_posix().startswith(allowed)] == []
