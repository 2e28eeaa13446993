"""The states behind a career's tables, which keep only their numbers, and play from some of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.checks import possible_chances
from feedback_games.equilibria.best_response import Play
from feedback_games.equilibria.exact import Analysis


def states_of(tables: Tables) -> dict[int, Any]:
    """By number, for a game without an end."""
    states, queue = {0: tables.rules.start()}, [0]
    for number in queue:  # grows as we go
        for place, move in moves_of(tables, number, states[number]):
            if (target := int(tables.target[place])) not in states:
                states[target] = tables.rules.step(states[number], move).state
                queue.append(target)
    return states


def moves_of(tables: Tables, number: int, state: Any) -> Iterator[tuple[int, Any]]:
    """A state's moves, each with its place in the tables."""
    places = range(tables.first[number], tables.first[number + 1])
    if tables.mover[number] < 0:
        return zip(places, possible_chances(tables.rules, state), strict=True)
    return ((place, tables.rules.actions[tables.action[place]]) for place in places)


def play_from(analysis: Analysis, chances: Floats, shares: Floats, one_round: bool = False) -> Play:
    """What follows, if these shares of the sellers are in each state."""
    tables = analysis.tables
    factors = np.where(tables.ends_round & one_round, 0.0, tables.survival)[tables.effect]
    return Play(tables, chances, factors, analysis.graph.reach(chances * factors, shares))


def by_kind_of_seller(analysis: Analysis, profile: Floats) -> dict[str, float | None]:
    """Each kind's surplus per sale."""
    tables, chances, found = analysis.tables, analysis.chances(profile), {}
    for place, is_bad in moves_of(tables, 0, tables.rules.start()):
        play = play_from(analysis, chances, np.eye(1, len(tables.first), tables.target[place])[0])
        found["bad apples" if is_bad else "good apples"] = tables.behaviour(play.occurrences())["seller_surplus"]
    return found
