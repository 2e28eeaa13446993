"""Print each dependency at the lowest version that pyproject.toml allows, as constraints for `make lowest`."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
extras = (each for name, own in project["optional-dependencies"].items() if name not in ("dev", "docs") for each in own)
for requirement in (*project["dependencies"], *extras):
    print("==".join(re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()))
