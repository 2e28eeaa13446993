"""The tables of results/tactics.md, from results/tactics.json. `docs/generate.py` writes them into the page."""

import json
from functools import cache
from pathlib import Path
from textwrap import fill

from feedback_games.train.reporting.tables import table

RESULTS = Path(__file__).parents[1] / "results"
SETTLED = 0.03  # the gap above which a run's behaviour is left out of the tables
METHODS = ("ppo", "mmd", "solver")


@cache
def published():
    return json.loads((RESULTS / "tactics.json").read_text("utf-8"))


def chosen(case, protocol=None, by=METHODS, settled=True, **parameters):
    wanted = parameters | ({"protocol": protocol} if protocol else {})
    return [
        line
        for line in published()["lines"]
        if line["case"] == case and line["by"] in by and wanted.items() <= line["parameters"].items()
        if not settled or line["gap"] <= SETTLED
    ]


def protocols():
    return list(dict.fromkeys(line["parameters"]["protocol"] for line in chosen("default")))


def variations():
    """The cases that were run under several protocols."""
    cases = dict.fromkeys(line["case"] for line in published()["lines"])
    return [case for case in cases if chosen(case, "ebay_withdrawal", settled=False)]


def span(values, form="{:.0%}"):
    values = list(values)
    return " to ".join(dict.fromkeys(form.format(end(values)) for end in (min, max))) if values else "-"


def figure(lines, name, form="{:.0%}"):
    return span((line[name] for line in lines), form)


def tactic(lines, name):
    """Its use, and its worth in brackets."""
    use, worth = (span((x[key][name] for x in lines), f) for key, f in (("use", "{:.0%}"), ("worth", "{:.1f}")))
    return f"{use} ({worth})" if lines else "-"


def markdown(lines, *headers):
    return table(lines, headers, "github")


def outcomes():
    def line(protocol):
        found = [chosen("default", protocol, [by]) for by in METHODS]
        prices = figure(chosen("default", protocol, METHODS[:2]), "price", "{:.2f}")
        welfare = figure(chosen("default", protocol, ["solver"]), "welfare", "{:.3f}")
        on_record = figure(chosen("default", protocol, METHODS[:2]), "bad_trades_on_record")
        return [f"`{protocol}`", *(figure(lines, "cheating") for lines in found), on_record, prices, welfare]

    cheating = (f"cheating, {by}" for by in METHODS)
    return markdown(map(line, protocols()), "protocol", *cheating, "bad trades on record", "price", "welfare, solver")


def headline():
    """For the README."""
    learned = {
        "ebay_blind": "hardly rate at all",
        "ebay_classic": "praise the buyer first, so that she returns the favour",
        "ebay_withdrawal": "wait, answer a negative with a negative, and offer to withdraw both",
    }
    rules = ("neither sees the other's rating in time", "ratings show at once", "they show, and both may withdraw them")
    lines = (
        [
            f"{words} (`{protocol}`)",
            learned[protocol],
            figure(found, "bad_trades_on_record"),
        ]
        for protocol, words in zip(learned, rules, strict=True)
        for found in [chosen("default", protocol, ["ppo"])]
    )
    return table(lines, ["rules", "he learns to", "bad trades on record"], "github", 2)


def findings():
    """The README's first."""
    blind, classic, withdrawal = (
        figure(chosen("default", f"ebay_{name}", ["ppo"]), "cheating") for name in ("blind", "classic", "withdrawal")
    )
    text = (
        "- **A seller who wants only money learns to praise first, and to retaliate if ratings can be withdrawn.** "
        "The first pays only if buyers like to return a favour, and the second only if they mind a negative. Blind "
        f"rating without withdrawal stops both. Where two sellers in five are able to cheat, they do so in {blind} of "
        f"all sales if neither side sees the other's rating in time, in {classic} if ratings show at once, and in "
        f"{withdrawal} if they can also be withdrawn. [Details](results/tactics.md#what-that-does-to-cheating)"
    )
    return fill(text, 140, subsequent_indent="  ", break_on_hyphens=False)


def survival():
    def line(case):
        blind, classic, withdrawal, both = (
            chosen(case, f"ebay_{name}", METHODS[:2], settled="quarter" not in case)
            for name in ("blind", "classic", "withdrawal", "blind_withdrawal")
        )
        cheating = ", ".join(
            figure(lines, "cheating").replace("% to ", "-") for lines in (blind, classic, withdrawal, both)
        )
        tactics = ((classic, "praising_first"), (withdrawal, "bargaining"), (both, "preemptive_negative"))
        return [case, *(tactic(*pair) for pair in tactics), cheating]

    headers = ("praising first, classic", "bargaining, withdrawal", "negative first, blind withdrawal")
    return markdown(map(line, variations()), "case", *headers, "cheating: blind, classic, withdrawal, blind withdrawal")


def _costs(key, name, statistic):
    def line(cost):
        cells = []
        for protocol in ("ebay_classic", "ebay_blind"):
            learned, solved = (chosen(key, protocol, [by], **{key: cost}) for by in ("ppo", "solver"))
            cells += [figure(learned, statistic, "{:.1%}"), figure(solved, statistic, "{:.1%}")]
            cells += [figure(solved, "cheating")]
        return [str(cost), *cells]

    costs = dict.fromkeys(line["parameters"][key] for line in chosen(key, settled=False))
    headers = (f"{rules}: {what}" for rules in ("classic", "blind") for what in ("ppo", "solver", "cheating"))
    limits = " and ".join(f"{x:.2f} under `{protocol}`" for protocol, x in published()["break_even"][key].items())
    return f"{markdown(map(line, costs), f'`{key}`', *headers)}\n\n{name} stop paying at {limits}."


def false_trades():
    return _costs("fake_cost", "False trades", "false_trades")


def new_names():
    return _costs("name_fee", "New names", "new_names")


def answers():
    def line(run):
        threat = " (never tested)" * ("retaliation" in run["untested"])
        name = run["by"] if run["by"] == "solver" else f"{run['by']}, seed {run['seed']}"
        uses = [
            f"{run['use']['retaliation']:.0%}{threat}",
            *(tactic([run], x) for x in ("holding_back", "praising_first")),
        ]
        return [name, f"{run['gap']:.1%}", *uses, f"{run['cheating']:.0%}"]

    headers = ("gap", "retaliation", "holding back", "praising first", "cheating")
    return markdown(map(line, chosen("answers", settled=False)), "", *headers)


def _gaps(case, protocol):
    for by, aim in (("ppo", 0.02), ("mmd", SETTLED)):
        lines = chosen(case, protocol, [by], settled=False)
        yield figure(lines, "gap", "{:.1%}")
        yield f"{sum(line['gap'] <= aim for line in lines)} of {len(lines)}" if lines else "-"


def gaps():
    lines = [[f"`{protocol}`", *_gaps("default", protocol)] for protocol in protocols()]
    lines += [[f"four protocols, {case}", *_gaps(case, None)] for case in variations() if case != "default"]
    return markdown(lines, "case", "ppo's gap", "2% or less", "mmd's gap", "3% or less")


TABLES = {
    part.__name__: part for part in (headline, findings, outcomes, survival, false_trades, new_names, answers, gaps)
}
