"""A market of many sellers in a career, as the shares of them in each state, from one round to the next."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.career.protocol import Standing
from feedback_games.envs.career.records import Ratings, Record
from feedback_games.envs.core.rules import Behaviour
from feedback_games.equilibria.best_response import Play
from feedback_games.equilibria.exact import Analysis
from feedback_games.train.designing.states import play_from, states_of


class Market:
    """A seller who leaves gives way to a newcomer. `shares` are of the states in which a round begins."""

    def __init__(self, analysis: Analysis, shares: Floats) -> None:
        self.analysis, self.tables, self.shares = analysis, analysis.tables, shares

    def round(self, profile: Floats) -> Play:
        return play_from(self.analysis, self.analysis.chances(profile), self.shares, one_round=True)

    def behaviour(self, profile: Floats) -> Behaviour:
        return self.tables.behaviour(self.round(profile).occurrences())

    def deciding(self, profile: Floats) -> Floats:
        """By state, the decisions made there in a round, for each seller."""
        return np.asarray(self.round(profile).reach[:-1] * (self.tables.mover >= 0))

    def advance(self, profile: Floats, rounds: int) -> None:
        for _ in range(rounds):
            self.shares = _onward(self.round(profile))
            self.shares[0] = 1 - self.shares.sum()


def _onward(play: Play) -> Floats:
    """By state, the sellers who begin another round there."""
    tables = play.tables
    flows = play.reach[tables.source] * play.chances * (tables.ends_round * tables.survival)[tables.effect]
    return np.bincount(tables.target, flows, len(tables.first)).astype(float)


def settled_shares(old: Analysis, profile: Floats, new: Analysis) -> Floats:
    """The sellers of a market that has long played this profile, in the states of another game."""
    openings, states = _openings(new), states_of(old.tables)
    inherited = _inheritance(new.tables.rules.records)  # type: ignore[attr-defined]
    before, shares = _onward(old.episode(profile)), np.zeros(len(new.tables.first))
    for state in np.flatnonzero(before):
        standing = states[int(state)].standing
        for record, chance in ({standing.record: 1.0} if standing in openings else inherited(standing.record)).items():
            known = (standing._replace(record=record), Standing(standing.bad_apple, record))
            shares[next((openings[own] for own in known if own in openings), 0)] += before[state] * chance
    shares[0] += 1  # the round in which he came
    return np.asarray(shares / shares.sum())


def _openings(analysis: Analysis) -> dict[Standing, int]:
    tables, states = analysis.tables, states_of(analysis.tables)
    first = tables.target[tables.ends_round[tables.effect] | (tables.source == 0)]
    return {states[state].standing: state for state in set(first.tolist())}


def _inheritance(records: Ratings) -> Callable[[Record], dict[Record, float]]:
    """A record's ratings are entered into the new kind, in a random order. A tier holds none, so it starts afresh."""

    @cache
    def inherited(record: Record) -> dict[Record, float]:
        found: dict[Record, float] = defaultdict(float)
        for sign, count in ((1, record.positives), (-1, record.negatives)):
            earlier = Record(record.positives - (sign > 0), record.negatives - (sign < 0))
            for before, chance in inherited(earlier).items() if count else ():
                for after, part in records.after(before, sign).items():
                    found[after] += count / (record.positives + record.negatives) * chance * part
        return found or {records.start: 1.0}

    return inherited
