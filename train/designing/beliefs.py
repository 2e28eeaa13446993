"""The one kind of equilibrium that doesn't count against a rule: buyers distrust a record for being better.

With free names every rule has one. All sellers change their names after each positive, because buyers would take the
record that nobody has for a cheat's. To count it would make all rules tie.
"""

from collections import defaultdict
from statistics import fmean
from typing import Any

import numpy as np

from feedback_games.envs.career.records import Ratings, Record
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.threats import rests_on_beliefs
from feedback_games.train.results.result import Result
from feedback_games.train.scoring.status import EXACT_GAP

NEVER = 1e-6  # visits in a career


def is_excused(result: Result, game: FlatGame) -> bool:
    """Many an equilibrium has such bids without needing them, and counts."""
    flat = game.tables.profile({role: own.chances for role, own in result.strategies.items()})[game.masks]
    return distrusts_the_better(result, game.tables.rules) and rests_on_beliefs(game, flat, EXACT_GAP)


def distrusts_the_better(result: Result, rules: Any) -> bool:
    """Whether a seller can rise from a record that buyers meet to one that they don't, and for which they bid less."""
    buyer, records = result.strategies["buyer"], rules.records
    prices = np.array([rules.prices.get(action, 0) for action in rules.actions])
    names = list(records.view(records.start, False))
    bids, visits = defaultdict(list), defaultdict[Any, float](float)
    for row in range(len(buyer.situations)):
        if (seen := buyer.situations.view(row))["phase"] == "bidding":
            bids[shown := tuple(seen[name] for name in names)].append(buyer.chances[row] @ prices)
            visits[shown] += buyer.visits[row]
    found = [records.start]
    for record in found:  # grows as we go
        found += {after for mark in (1, 0, -1) for after in records.after(record, mark)} - set(found)
        for better in _rises(records, record):
            old, new = (tuple(records.view(own, False).values()) for own in (record, better))
            if visits[new] < NEVER < visits[old] and bids[new] and fmean(bids[new]) < fmean(bids[old]) - NEVER:
                return True
    return False


def _rises(records: Ratings, record: Record) -> list[Record]:
    """Where a positive leads, and where an unrated sale leads if a negative would take him back."""
    return [*records.after(record, 1), *(own for own in records.after(record, 0) if record in records.after(own, -1))]
