"""Logs from known motives, by the real rules and solver."""

import numpy as np
import pandas as pd

from feedback_games.train import solve
from feedback_games.train.scoring.selection import open_game


def write_log(path, rules, motives, trades, seed):
    """A trade a minute, and a day a period."""
    played, rng = open_game(rules, motives), np.random.default_rng(seed)
    solved = solve(rules, parameters=motives, noise=0.05)
    chances = played.analysis.occurrences(played.profile(solved.strategies))[1:]
    effects = 1 + rng.choice(len(chances), trades, p=chances / chances.sum())
    outcomes = pd.DataFrame([played.tables.events[effect][0][0] for effect in effects])
    traded, parts = 1_700_000_000 + 60 * outcomes.index.to_numpy(), []
    for role, other in (("buyer", "seller"), ("seller", "buyer")):
        names = {"rater": role + outcomes.index.astype(str), "ratee": other + outcomes.index.astype(str)}
        time = traded + 86_400 * (outcomes[f"{role}_period"] + rng.uniform(0.01, 0.99, trades))
        rest = {"trade": outcomes.index, "role": role, "trade_time": traded}
        parts.append(pd.DataFrame(names | {"rating": outcomes[f"{role}_sign"], "time": time.round(2)} | rest))
    pd.concat(parts).query("rating != 0").sort_values("time").to_csv(path, index=False)
