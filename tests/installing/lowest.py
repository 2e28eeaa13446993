"""Print each dependency at the lowest version that pyproject.toml allows, as constraints for `make lowest`."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["dask"]):
    print("==".join(re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()))
