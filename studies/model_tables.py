"""The tables of docs/how-to/language-models.md, from results/models.json."""

import json
from pathlib import Path
from statistics import fmean

from tabulate import tabulate

from feedback_games.envs import Wording, make_rules

SCORES = Path(__file__).parents[1] / "results/models.json"


def lines():
    return [(game, name, s) for game, own in json.loads(SCORES.read_text("utf-8")).items() for name, s in own.items()]


def scores_table():
    def cells(game, name, score):
        facts, uses = (score["language_models"] or {}).values(), {k: t["use"] for k, t in score["tactics"].items()}
        asked = [fmean(each[key] for each in facts) if facts else None for key in ("legal", "order_effect")]
        tactics = [uses.get(key) for key in ("retaliation", "silence", "flattery", "cheating")]
        tactics[1:3] = [None, None] if game == "career" else tactics[1:3]  # those buyers aren't the model
        shares = ("-" if share is None else f"{share:.0%}" for share in (score["relative_gap"], *tactics, *asked))
        return [f"`{game}`", name, *shares]

    titles = ["game", "policy", "gap", "retaliation", "silence", "flattery", "cheating", "legal", "order"]
    return tabulate([cells(*line) for line in lines()], titles, "github", disable_numparse=True)


def losses_table():
    """Models that lose most in the same place share a line."""
    chances = {}
    for game, name, score in lines():
        if name == "uniform":
            continue
        own = (loss for loss in score["losses"] if game != "career" or loss["agent"] == "seller_0")
        worst = max(own, key=lambda loss: loss["loss"])
        role = worst["agent"].partition("_")[0]
        words = Wording(make_rules(game), role)
        best = worst["best_response"]
        place = (f"`{game}`", f"{role}: {words.situation(worst['situation'])}", words.move(best))
        chances.setdefault(place, []).append(f"{name}: {worst['plays'].get(best, 0):.0%}")

    titles = ["game", "where a model loses most", "the best move", "how often it plays that"]
    return tabulate([[*place, ", ".join(own)] for place, own in chances.items()], titles, "github")


TABLES = {"scores": scores_table, "losses": losses_table}
