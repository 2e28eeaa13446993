"""Refresh the parts of the docs that are read from the rules or the results. The tests fail while one is stale."""

import json
import re
import runpy
from pathlib import Path

from feedback_games.train.claims.report import findings
from feedback_games.train.reporting.environment_text import sections, specification

ROOT = Path(__file__).parents[1]
FILES = {
    "tactics": "tactics",
    "baselines": "baseline",
    "fits": "fit",
    "models": "model",
    "ppo": "ppo",
    "attacks": "attack",
    "design": "design",
}
STUDIES = {name: runpy.run_path(str(ROOT / f"studies/{file}_tables.py"))["TABLES"] for name, file in FILES.items()}
EVERY_OPTION = {"bribe": 0.1, "refund": 0.1, "rebate": 0.1, "automatic": True, "values": (0.5, 2), "returning": 0.5}
EVERY_OPTION |= {"fake_cost": 0.1, "preparations": 2}
# "from career without ebay_classic: fields" leaves out the lines that the second game's table has too.
BLOCK = re.compile(r"(<!-- from (\w+)(?: without (\w+))?: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def block(source, without, part):
    if source in STUDIES:
        return STUDIES[source][part]()
    if source == "results":
        return findings(json.loads((ROOT / "results/claims.json").read_text("utf-8")), "results/")
    spec = specification("career", **EVERY_OPTION) if source == "options" else specification(source)
    if without:
        repeated = specification(without)[part]
        spec[part] = {name: entry for name, entry in spec[part].items() if entry != repeated.get(name)}
    for parameter in spec["parameters"].values():
        parameter["range"] = short_range(parameter["range"])
    return sections(spec, "github")[part]


def short_range(words):
    """A range is worded for an error message, which is too long for a column of them."""
    words = re.sub(r"^a number from (\S+) up to", r"\1 to", words)
    return re.sub(r"^a whole number from (\S+) up to", r"integer, \1 to", words)


def refreshed(text):
    return BLOCK.sub(lambda found: f"{found[1]}{block(*found.group(2, 3, 4))}\n{found[5]}", text)


if __name__ == "__main__":
    for page in [
        ROOT / "README.md",
        ROOT / "results/tactics.md",
        ROOT / "results/benchmark.md",
        ROOT / "results/attacks.md",
        ROOT / "results/design.md",
        *ROOT.glob("docs/**/*.md"),
    ]:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
