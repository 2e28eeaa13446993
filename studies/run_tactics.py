"""Run the study of which tactics emerge in `career`, and write its figures to results/tactics.json.

It takes about an hour on two cores, and resumes from its folder. Then run `python docs/generate.py` for the tables
of results/tactics.md, and `python studies/draw_tactics.py` for its picture.
"""

import argparse
import json
from itertools import product
from pathlib import Path

from feedback_games.train import evaluate, solve
from feedback_games.train.runs.folder import versions
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.jobs import Job
from feedback_games.train.sweeps.tasks import EXPERIMENT

PUBLISHED = Path(__file__).parents[1] / "results/tactics.json"
EBAY = ("one_sided", "blind", "sealed", "deadline", "classic", "detailed", "withdrawal", "blind_withdrawal")
PROTOCOLS = (*(f"ebay_{name}" for name in EBAY), "rebate")
VARIED = ("ebay_blind", "ebay_classic", "ebay_withdrawal", "ebay_blind_withdrawal")
WITH_OPTIONS = ("ebay_classic", "ebay_blind")
LEARNERS = ("ppo", "mmd")
# None of these was looked at while the learners' settings were chosen, and nor were seeds 0 to 4.
VARIATIONS = {
    "afraid buyers": {"motives": "ebay_1999_fear"},
    "no reciprocators": {"protocol.reciprocators": 0},
    "no fear of a negative": {"protocol.buyer_loss": 0},
    "record of 2": {"memory": 2},
    "record of 7": {"memory": 7},
    "short careers": {"patience": 0.9, "bad_apples": 0.25},
}
BUDGETS = {"a quarter of the budget": 305, "three times the budget": 3660}  # iterations of ppo
COSTS = {"fake_cost": (0.1, 0.2, 0.4, 0.8, 1.6), "name_fee": (0.1, 0.2, 0.4, 0.8, 1.6, 3.2)}
STATISTICS = ("price", "cheating", "welfare", "bad_trades_on_record", "false_trades", "new_names")


def trained(protocol, learner, seed, parameters=(), **settings):
    settings |= {"noise": 0} if "motives" in parameters else {}  # so that their gaps compare with the others'
    return Job("career", EXPERIMENT, seed, {"protocol": protocol, **dict(parameters)}, settings, learner=learner)


def solved(protocol, parameters=(), **settings):
    return Job("career", EXPERIMENT, 0, {"protocol": protocol, **dict(parameters)}, settings)


def plan():
    """Each job, under the name of its case."""
    for protocol in PROTOCOLS:
        yield "default", solved(protocol, effort=2)
        yield from (("default", trained(protocol, *run)) for run in product(LEARNERS, range(5)))
    for protocol in WITH_OPTIONS:
        for key, cost in ((key, cost) for key, costs in COSTS.items() for cost in costs):
            yield key, solved(protocol, {key: cost})
            yield key, trained(protocol, "ppo", 0, {key: cost})
    yield "answers", solved("ebay_classic", {"answers": True}, effort=2, seek=["retaliation"])
    for run in product(LEARNERS, range(3)):
        yield "answers", trained("ebay_classic", *run, {"answers": True})
    for (case, parameters), protocol in product(VARIATIONS.items(), VARIED):
        yield from ((case, trained(protocol, "ppo", seed, parameters)) for seed in range(2))
        yield case, trained(protocol, "mmd", 0, parameters)
    for (case, iterations), protocol in product(BUDGETS.items(), VARIED):
        yield from ((case, trained(protocol, "ppo", seed, iterations=iterations)) for seed in range(2))


def lines(case, job, result):
    """One for a run, and one for each equilibrium that a survey found."""
    named = {"case": case, "parameters": job.parameters, "settings": job.settings, "seed": job.seed}
    for found in result["results"]:
        tactics = {name: tactic for name, tactic in found["tactics"].items() if tactic["use"] is not None}
        yield named | {
            "by": job.learner or "solver",
            "gap": found["relative_gap"],
            **{name: round(found["behaviour"][name], 4) for name in STATISTICS},
            **{key: {name: round(t[key], 4) for name, t in tactics.items()} for key in ("use", "worth")},
            "untested": [name for name, tactic in tactics.items() if not tactic["tested"]],
        }


def extremes(found):
    """A continuum gives a hundred lines. These few have the lowest and highest of every figure."""
    figures = [{**line["use"], **{f"worth {k}": x for k, x in line["worth"].items()}, **line} for line in found]
    names = {name for numbers in figures for name, value in numbers.items() if isinstance(value, float)} - {"gap"}
    kept = {end(range(len(found)), key=lambda i: round(figures[i][name], 2)) for name in names for end in (min, max)}
    return [found[place] for place in sorted(kept)]


def break_even(protocol, key):
    """The highest cost at which the seller would use an option, against the equilibrium of the game without it."""
    strategies = solve("career", parameters={"protocol": protocol}).strategies
    seller = {json.dumps(line["sees"], sort_keys=True): line["plays"] for line in strategies["seller"].to_json()}

    def abstaining(seen):
        known = {name: value for name, value in seen.items() if value is not None and name != "legal"}
        return {"carry_on": 1} if seen.phase == "preparing" else seller[json.dumps(known, sort_keys=True)]

    low, high = 0, 8
    while high - low > 0.002:
        cost = (low + high) / 2
        policies = {**strategies, "seller": abstaining}
        tactics = evaluate("career", parameters={"protocol": protocol, key: cost}, policies=policies).tactics
        low, high = (cost, high) if tactics["false_trade"]["worth"] + tactics["new_name"]["worth"] else (low, cost)
    return round(low, 3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/tactics"))
    folder, jobs = parser.parse_args().out, list(plan())
    outputs = Workers(progress=True).run([job for _, job in jobs], folder)
    if failed := [f"{job.label}: {outputs[job.key].error}" for _, job in jobs if outputs[job.key].error]:
        raise SystemExit("\n".join(failed))
    found = (json.dumps(line) for case, job in jobs for line in extremes([*lines(case, job, outputs[job.key].result)]))
    limits = {key: {protocol: break_even(protocol, key) for protocol in WITH_OPTIONS} for key in COSTS}
    head = json.dumps({"versions": versions(), "break_even": limits}).removesuffix("}")
    PUBLISHED.write_text(head + ', "lines": [\n' + ",\n".join(found) + "\n]}\n")  # a line each, so that diffs are short


if __name__ == "__main__":
    main()
