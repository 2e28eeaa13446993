"""The tables of results/design.md, from results/design.json. `docs/generate.py` writes them into the page."""

import json
from collections import Counter
from functools import cache
from pathlib import Path
from textwrap import fill

from feedback_games.envs import make_rules
from feedback_games.train.reporting.tables import number, number_range, table

RESULTS = Path(__file__).parents[1] / "results"
BLIND, LEARNED = "blind rating (Klein et al.)", ", with learners' play"
ATTACKS = {
    "none": "no attack",
    "name_fee": "free names",
    "fake_cost": "false trades",
    "bribe": "bribes",
    "all": "all three",
}


@cache
def stored():
    return json.loads((RESULTS / "design.json").read_text("utf-8"))


def part(name):
    return stored()["parts"][name]


def first_best(market):
    """Nobody cheats, and nobody spends effort on rating."""
    params = make_rules("career", **stored()["markets"][market]).params
    return 1 - params.accidents - sum(params.costs) / len(params.costs)


def worst(market, rule):
    """Of all that was found for it: by the comparison, and for a winner, by its own search too."""
    found = [part(f"proposals: {market}")[rule.removesuffix(LEARNED)]]
    if rule.removesuffix(LEARNED) == "designed":
        found.append(part(f"design: {market}")["ranking"][0]["cases"]["no attack"])
        found += [part(f"learners: {market}")["designed"]] * rule.endswith(LEARNED)
    return min((case["worst"] for case in found), key=lambda own: own["welfare"])


def closed(market, rule):
    blind = worst(market, BLIND)["welfare"]
    return (worst(market, rule)["welfare"] - blind) / (first_best(market) - blind)


def proposals():
    def cell(market, rule):
        if rule.removesuffix(LEARNED) not in part(f"proposals: {market}"):
            return ""
        return "{welfare:.3f}, {cheating:.0%}".format(**worst(market, rule))

    markets, rules = stored()["markets"], [*part("proposals: default"), f"designed{LEARNED}"]
    lines = [[rule, *(cell(market, rule) for market in markets)] for rule in rules]
    lines.append(["the first best", *(number(first_best(market)) for market in markets)])
    for rule in ("8 ratings", *rules[-2:]):
        lines.append([f"distance closed: {rule}", *(f"{closed(market, rule):.0%}" for market in markets)])
    return table(lines, ["rule", *markets], "pipe")


def attacks():
    def cell(attack, rule):
        found = [part(f"attack: {attack}")[rule]]
        if rule == "designed against them":
            found.append(list(part("design: attacked")["ranking"][0]["cases"].values())[list(ATTACKS).index(attack)])
        ends = [own[end]["welfare"] for own in found for end in ("worst", "best")]
        return number_range((min(ends), max(ends)), 3)

    lines = ([rule, *(cell(attack, rule) for attack in ATTACKS)] for rule in part("attack: none"))
    return table(lines, ["rule", *ATTACKS.values()], "pipe")


def finding():
    """For the README."""
    blind, designed = (worst("default", rule)["cheating"] for rule in (BLIND, f"designed{LEARNED}"))
    bribed = min(own[end]["cheating"] for own in part("attack: bribe").values() for end in ("worst", "best"))
    text = (
        f"- **A designed record stops most of the rest, but only until sellers attack it.** Tiers with small fees cut "
        f"cheating from blind rating's {blind:.0%} to {designed:.0%} or less, in every equilibrium found and for two "
        "kinds of learner. Free names undo that record. Where buyers take cheap bribes, cheating was "
        f"{bribed:.0%} or more even under a record that was designed against them. [Details](results/design.md)"
    )
    return fill(text, 140, subsequent_indent="  ", break_on_hyphens=False)


def learners():
    lines = []
    for market in (*stored()["markets"], "attacked"):
        for name, own in part(f"learners: {market}")["designed"]["learners"].items():
            figures = f"{own['median']:.3f} ({own['low']:.3f} to {own['high']:.3f})"
            solved = (
                part("attack: all")["designed against them"]
                if market == "attacked"
                else part(f"proposals: {market}")["designed"]
            )
            ends = number_range((solved[end]["welfare"] for end in ("worst", "best")), 3)
            lines.append([market, f"`{name}`", figures, "{settled} of {seeds}".format(**own), ends])
    return table(lines, ["market", "learner", "welfare", "within a gap of 1%", "the solver's welfare"], "pipe", 2)


def reforms():
    found = {name.removeprefix("reform: "): own for name, own in stored()["parts"].items() if "reform" in name}
    lines = [
        [f"`{name}`", *(f"{own['before'][name]:.3f} → {own['after'][name][1]:.3f}" for own in found.values())]
        for name in next(iter(found.values()))["before"]
    ]
    lines.append(["highest cheating on the way", *(number(own["peak cheating"]) for own in found.values())])
    counts = (Counter(own["outcomes"]).most_common() for own in found.values())
    lines.append(["outcomes", *(", ".join(f"{count} {name}" for name, count in own) for own in counts)])
    return table(lines, ["", *found], "pipe")


TABLES = {make.__name__: make for make in (proposals, attacks, finding, learners, reforms)}
