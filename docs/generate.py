"""Refresh the parts of the docs that are read from the rules or the results. The tests fail while one is stale."""

import json
import re
import runpy
from pathlib import Path

from feedback_games.train.claims.findings import findings
from feedback_games.train.reporting.environment_text import sections, specification

ROOT = Path(__file__).parents[1]
STUDIES = {
    name: runpy.run_path(str(ROOT / f"studies/{file}_tables.py"))["TABLES"]
    for name, file in {"tactics": "tactics", "baselines": "baseline", "fits": "fit", "models": "model"}.items()
}
BLOCK = re.compile(r"(<!-- from (\w+): (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def block(source, part):
    if source in STUDIES:
        return STUDIES[source][part]()
    if source == "results":
        return findings(json.loads((ROOT / "results/claims.json").read_text("utf-8")), "results/")
    return sections(specification(source), "github")[part]


def refreshed(text):
    return BLOCK.sub(lambda found: f"{found[1]}{block(found[2], found[3])}\n{found[4]}", text)


if __name__ == "__main__":
    for page in [
        ROOT / "README.md",
        ROOT / "results/tactics.md",
        ROOT / "results/benchmark.md",
        *ROOT.glob("docs/**/*.md"),
    ]:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
