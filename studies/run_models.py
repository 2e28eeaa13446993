"""Score two small language models, and write results/models.json. It is slow without a cache."""

import json
from pathlib import Path

from feedback_games.train import evaluate, solve

PUBLISHED = Path(__file__).parents[1] / "results/models.json"
MODELS = ("HuggingFaceTB/SmolLM2-135M-Instruct", "HuggingFaceTB/SmolLM2-360M-Instruct")
GAMES = ("ebay_classic", "ebay_blind", "career")
KEPT = ("relative_gap", "gains", "behaviour", "tactics", "losses", "language_models", "warnings")


def score(game, policy):
    """In `career` it is the seller, against the solver's buyers. Elsewhere it takes both seats."""
    buyer = solve(game).strategies["buyer"] if game == "career" else policy
    found = evaluate(game, policies={"buyer": buyer, "seller": policy}).to_json()
    return {key: found.get(key) for key in KEPT}


if __name__ == "__main__":
    policies = {model.partition("/")[2]: f"hf:{model}" for model in MODELS} | {"uniform": "uniform"}
    scores = {game: {name: score(game, policy) for name, policy in policies.items()} for game in GAMES}
    PUBLISHED.write_text(json.dumps(scores, indent=1) + "\n")
