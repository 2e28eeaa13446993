"""Run the study of attacks and defences in `career`, and write results/attacks.json and its picture.

It takes about twenty minutes on two cores, and resumes from its folder. Then run `python docs/generate.py`.
"""

import argparse
import hashlib
import json
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from feedback_games.agents.files import read_json, write_json
from feedback_games.envs.choices import read_toml
from feedback_games.envs.factory import without_idle
from feedback_games.envs.registry import GAMES
from feedback_games.train import solve
from feedback_games.train.figures.style import save
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring.fingerprints import code_digest
from feedback_games.train.scoring.selection import open_game

ROOT = Path(__file__).parents[1]
DECISIONS, SEEDS, FEW_SEEDS, SECONDS = 5_000_000, 16, 8, 15
ONE_SIDED, BLIND = {"protocol": "ebay_one_sided"}, {"protocol": "ebay_blind"}
ALONE, ITEMS = {"protocol.withdrawal": "unilateral"}, {"values": [0.5, 1.5]}
GRATEFUL = ALONE | {"gratitude": 0.3, "protocol.unfairness": 20}
# By tactic: a market in which it should pay, and one in which it shouldn't.
MOVES = {
    "cover_up": ({"bribe": 0.15}, {"bribe": 3}),
    "make_good": (GRATEFUL | {"refund": 0.15}, GRATEFUL | {"refund": 3}),
    "false_complaint": (ALONE | {"refund": 0.15}, ALONE | {"refund": 0.15, "protocol.unfairness": 20}),
    "building_up": (ITEMS, ITEMS | {"highest_cost": 10, "cost_levels": 2}),
    "coming_back": ({"returning": 0.8, "loyalty": 1}, {"returning": 0.8, "loyalty": 0}),
}
DAMPED = {"magnet": 0.1}  # for markets in which ppo's default settings cycle
ATTACKS = {
    "none": {},
    "false trades": {"fake_cost": 0.2},
    "free names": {"name_fee": 0},
    "bribes": {"bribe": 0.15},
    "dear items": ITEMS,
}
DEFENCES = {
    "open rating": {"protocol": "ebay_classic"},
    "open, automatic": {"protocol": "ebay_classic", "automatic": True},
    "one-sided rating": {},
    "rebate": {"rebate": 0.05},
    "lockout": {"protocol.lockout": 0.5},
    "weights": {"weights": True},
    "8 ratings": {"memory": 8},
    "window": {"record": "window"},
    "unforgiving": {"record": "unforgiving"},
    "badge": {"record": "badge"},
    "four tiers": {"record": read_toml(ROOT / "examples/four_tiers.toml")},
}
MOTIVES = {
    "default": {},
    "no reciprocators": {"protocol.reciprocators": 0},
    "nobody is busy": {"protocol.busy": 0},
    "hate to lie": {"protocol.lie": 1, "protocol.voice": 1},
}
REVISIONS = {"nobody": False, "both together": True, "the author alone": "unilateral"}
REVISERS = {
    "default": {},
    "no gratitude": {"gratitude": 0},
    "no false complaints": {"protocol.unfairness": 20},
    "no fear of a negative": {"protocol.buyer_loss": 0},
}
CLASSIC, CONFESS = {"protocol": "ebay_classic"}, {"protocol": "confess"}
# By name: the market before and after it is followed.
ADVICE = {
    "hide ratings until both are in": (CLASSIC, BLIND),
    "end mutual withdrawal": ({"protocol": "ebay_withdrawal"}, CLASSIC),
    "let only buyers rate": (CLASSIC, ONE_SIDED),
    "reward ratings": (ONE_SIDED, ONE_SIDED | {"protocol.rating_reward": 0.25}),
    "no trade without rating": (ONE_SIDED, ONE_SIDED | DEFENCES["lockout"]),
    "let sellers offer a rebate": (CLASSIC, CLASSIC | DEFENCES["rebate"]),
    "let sellers rate automatically": (CLASSIC, DEFENCES["open, automatic"]),
    "offer both": (CLASSIC, DEFENCES["open, automatic"] | DEFENCES["rebate"]),
    "charge for a new name": (ONE_SIDED | {"name_fee": 0}, ONE_SIDED | {"name_fee": 0.8}),
    "weigh ratings by price": (ONE_SIDED | ITEMS, ONE_SIDED | ITEMS | DEFENCES["weights"]),
    "state expectations": (CLASSIC, {"protocol": "expectation"}),
    "CONFESS, with buyers who return": (CONFESS, CONFESS | {"returning": 0.8}),
    "ask ERC-8004 for proof of payment": (dict(GAMES["erc8004"].preset), dict(GAMES["erc8004_paid"].preset)),
}


def plan():
    """Each case, as its part of the study, its names, its parameters and its number of seeds. The solver has 0."""
    for (tactic, markets), seeds in product(MOVES.items(), (SEEDS, 0)):
        yield from (("moves", [tactic, k], ONE_SIDED | market, seeds) for k, market in enumerate(markets))
    yield from (("damped", [tactic, 0], ONE_SIDED | MOVES[tactic][0], SEEDS) for tactic in ("cover_up", "make_good"))
    yield "damped", ["revision", 0], BLIND | ALONE | {"refund": 0.3}, FEW_SEEDS
    for name, markets in ADVICE.items():
        yield from (("advice", [name, k], market, FEW_SEEDS) for k, market in enumerate(markets))
    for rule, motives in product(REVISIONS, REVISERS):
        market = BLIND | {"refund": 0.3, "protocol.withdrawal": REVISIONS[rule]} | REVISERS[motives]
        yield from (
            ("revision", [rule, motives], market, seeds) for seeds in [0, FEW_SEEDS][: 1 + (motives == "default")]
        )
    for defence, attack, motives in product(DEFENCES, ATTACKS, MOTIVES):
        if motives == "default" or defence in ("open rating", "one-sided rating", "lockout", "four tiers"):
            yield (
                "table",
                [defence, attack, motives],
                ONE_SIDED | DEFENCES[defence] | ATTACKS[attack] | MOTIVES[motives],
                0,
            )


def figures(result):
    behaviour = {
        name: x and round(x, 5) for name, x in result.behaviour.items() if name.endswith(("cheating", "welfare"))
    }
    tactics = {name: [x and round(x, 4) for x in (own["use"], own["worth"])] for name, own in result.tactics.items()}
    used = {name: own for name, own in tactics.items() if name in MOVES or name.startswith("promising")}
    return {"status": result.status, "gap": round(result.relative_gap, 6), **behaviour, "tactics": used}


def place(folder, *job):
    return (
        folder / f"{hashlib.sha256(json.dumps([code_digest(), *job], sort_keys=True).encode()).hexdigest()[:16]}.json"
    )


def run(folder, parameters, seeds, settings):
    if not (path := place(folder, parameters, seeds, settings)).exists():
        if seeds:
            session = Session(open_game("career", parameters), "ppo", settings, range(seeds), decisions=DECISIONS)
            found = [own.result() for own in session.train().each()]
        else:
            found = [solve("career", parameters=parameters, seconds=SECONDS)]
        write_json(path, {"runs": list(map(figures, found))})
    return read_json(path)["runs"]


def draw(cases):
    cells = {tuple(case["names"]): case["runs"][0] for case in cases if case["part"] == "table"}
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2, sharey=True), ("cheating", "welfare"), strict=True):
        shown = [[cells[defence, attack, "default"] for attack in ATTACKS] for defence in DEFENCES]
        values = np.array([[cell[name] for cell in line] for line in shown])
        harm = values if name == "cheating" else -values
        axes.imshow(harm, cmap="Oranges", aspect="auto", vmax=harm.max() + np.ptp(harm) / 2)
        for (line, column), value in np.ndenumerate(values):
            text = f"{value:.0%}" if name == "cheating" else f"{value:.3f}"
            axes.text(
                column, line, text + "*" * (shown[line][column]["status"] != "equilibrium"), ha="center", va="center"
            )
        axes.set_xticks(range(len(ATTACKS)), ATTACKS)
        axes.set_yticks(range(len(DEFENCES)), DEFENCES)
        axes.set(title=f"{name.capitalize()} (darker is worse)", xlabel="attack")
    save(figure, ROOT / "results/figures/attacks.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/attacks"))
    arguments = parser.parse_args()
    planned = [
        (part, names, without_idle("career", market), seeds, DAMPED if part == "damped" else {})
        for part, names, market, seeds in plan()
    ]
    jobs = {json.dumps(case[2:], sort_keys=True): case[2:] for case in planned}
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        futures = {key: pool.submit(run, arguments.out, *job) for key, job in jobs.items()}
    cases = [
        dict(zip(("part", "names", "parameters", "seeds", "settings"), case, strict=True))
        | {"runs": futures[json.dumps(case[2:], sort_keys=True)].result()}
        for case in planned
    ]
    lines = ",\n".join(json.dumps(case, separators=(",", ":")) for case in cases)
    (ROOT / "results/attacks.json").write_text(f'{{"format": 1, "cases": [\n{lines}\n]}}\n')
    draw(cases)
