"""Run the study of designed rules, and write results/design.json, the winners' files and their pictures.

It takes about forty minutes, and needs two idle cores, since `design` keeps to the clock. Finished parts are kept in
its folder. Then run `python docs/generate.py`.
"""

import argparse
import shutil
from pathlib import Path
from statistics import median

from feedback_games.agents.files import read_json, write_json
from feedback_games.envs.choices import read_toml
from feedback_games.train import compare, design, reform, solve
from feedback_games.train.runs.folder import versions

ROOT = Path(__file__).parents[1]
RULES, FIGURES = ROOT / "results/design", ROOT / "results/figures"
# The search was tuned on the first alone. The others were written down before any search had run in them.
MARKETS = {
    "default": {},
    "many cheats": {"bad_apples": 0.6, "accidents": 0.05, "patience": 0.95},
    "many accidents": {
        "bad_apples": 0.25,
        "accidents": 0.15,
        "highest_cost": 0.5,
        "cost_levels": 5,
        "protocol.busy": 0.2,
    },
}
ATTACKS = read_toml(ROOT / "examples/attacks.toml")
DELLAROCAS = {"protocol": "honest", "bad_apples": 1, "cost_levels": 1, "highest_cost": 0.3, "patience": 0.9}
DESIGNS = {
    **{name: {"parameters": market} for name, market in MARKETS.items()},
    "no fees": {"space": {"vary": {"protocol": ["ebay_blind", "ebay_one_sided"], "tiers": 6}}, "seconds": 120},
    "attacked": {"space": ATTACKS},
    "dellarocas": {"space": {"vary": {"tiers": 4}}, "parameters": DELLAROCAS, "seconds": 30}
    | {"maximise": "seller_surplus", "best_case": True},
}
PROPOSALS = {
    "open rating": "ebay_classic",
    "automatic feedback (Li)": "ebay_classic,automatic=true",
    "blind rating (Klein et al.)": "ebay_blind",
    "a rebate (Li)": "ebay_one_sided,rebate=0.05",
    "no trade without rating (Klein et al.)": "ebay_one_sided,protocol.lockout=0.5",
    "negatives kept long (Kovbasyuk and Spagnolo)": "ebay_one_sided,record=unforgiving",
    "8 ratings": "ebay_one_sided,memory=8",
}
ONE_SIDED = {"protocol": "ebay_one_sided"}
REFORMS = {
    "open rating, unchanged": ("ebay_classic", {"protocol": "ebay_classic"}),
    "open to one-sided": ("ebay_classic", ONE_SIDED),
    "withdrawal to one-sided": ("ebay_withdrawal", ONE_SIDED),
    "open to designed": ("ebay_classic", {"rule": RULES / "default.toml"}),
}
SIGNS = ("cheating", "price", "welfare", "feedback", "buyer_positive", "bad_trades_on_record")


def file_of(name):
    return RULES / f"{name.replace(' ', '_')}.toml"


def brief(behaviour, names=("welfare", "cheating", "seller_surplus")):
    return behaviour and {name: round(behaviour[name], 6) for name in names}


def summary(case):
    return case | {end: brief(case[end]) for end in ("worst", "best")}


def designed(folder, name):
    found = design(**DESIGNS[name], out=folder, workers=2, progress=True)
    RULES.mkdir(exist_ok=True)
    shutil.copy(found.rule, file_of(name))
    if name in ("default", "attacked"):
        shutil.copy(folder / "winner.png", FIGURES / f"design_{name}.png")
    lines = [{"rules": x["rules"], "cases": {k: summary(v) for k, v in x["cases"].items()}} for x in found.ranking]
    return {
        "ranking": lines,
        "simplest": found.simplest["rules"],
        "gains": found.gains,
        "assumptions": found.assumptions,
    }


def compared(folder, candidates, market, learner=()):
    found = compare(
        list(candidates.values()), game="career", parameters=market, motives="default", learner=learner, out=folder
    )
    cases = {line["rules"]: line["cases"]["default"] for line in found.ranking}
    return {name: summary(cases[spec]) for name, spec in candidates.items()}


def reformed(folder, name):
    protocol, change = REFORMS[name]
    found = reform(solve("career", parameters={"protocol": protocol}), parameters=change, seeds=8, out=folder)
    if name == "open to one-sided":
        shutil.copy(folder / "path.png", FIGURES / "reform.png")
    ends = {x: [end(run["behaviour"][x] for run in found.runs) for end in (min, median, max)] for x in SIGNS}
    return {
        "before": brief(found.before["behaviour"], SIGNS),
        "after": ends,
        "peak cheating": max(point["behaviour"]["cheating"] for point in found.path),
        "outcomes": [run["outcome"] for run in found.runs],
    }


def parts():
    """Each under its name, as a function and its arguments after the folder."""
    yield from ((f"design: {name}", designed, name) for name in DESIGNS)
    for name, market in MARKETS.items():
        own = {"designed": str(file_of(name))}
        others = {"designed without fees": str(file_of("no fees"))} if name == "default" else {}
        yield f"proposals: {name}", compared, PROPOSALS | others | own, market
        yield f"learners: {name}", compared, own, market, ["ppo", "mmd"]
    rules = {"blind rating": "ebay_blind", "designed without attacks": str(file_of("default"))}
    rules |= {"designed against them": str(file_of("attacked"))}
    attacks = ATTACKS["attacks"]
    for name, attack in ({"none": {}} | {key: {key: x} for key, x in attacks.items()} | {"all": attacks}).items():
        yield f"attack: {name}", compared, rules, attack
    yield "learners: attacked", compared, {"designed": str(file_of("attacked"))}, attacks, ["ppo", "mmd"]
    yield from ((f"reform: {name}", reformed, name) for name in REFORMS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/design-study"))
    out, found = parser.parse_args().out, {}
    for name, function, *arguments in parts():
        folder = out / "".join(letter if letter.isalnum() else "_" for letter in name)
        if not (kept := folder.with_suffix(".json")).exists():
            print(name, flush=True)
            shutil.rmtree(folder, ignore_errors=True)  # a search that resumed would have had more time
            write_json(kept, {"figures": function(folder, *arguments)})
        found[name] = read_json(kept)["figures"]
    write_json(ROOT / "results/design.json", {"versions": versions(), "markets": MARKETS, "parts": found})
