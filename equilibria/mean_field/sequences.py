"""Compiled passes over one side's decisions in a meeting. Arrays are [sequence, type, seller's record, buyer's]."""

from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, compiled
from feedback_games.envs.market.meeting import Side
from feedback_games.equilibria.solvers.passes import add_scaled


class Tree(NamedTuple):
    bounds: Ints  # each decision's first sequence, and the end
    links: Ints  # each decision's first parent, and the end
    parents: Ints
    weights: Floats


def tree_of(side: Side) -> Tree:
    parents = [decision.parents for decision in side.decisions]
    return Tree(
        np.array([*(decision.first for decision in side.decisions), side.sequences], np.int32),
        np.cumsum([0, *map(len, parents)]).astype(np.int32),
        np.array([sequence for found in parents for sequence in found], np.int32),
        np.array([weight for found in parents for weight in found.values()], float),
    )


@compiled
def realisation(tree: Tree, strategy: Floats) -> Floats:
    """How likely the side is to play up to each sequence, as far as it lies with that side."""
    chances = strategy.reshape(len(strategy), -1)
    plan, reach = np.empty_like(chances), np.empty(chances.shape[1])
    plan[0] = 1
    for decision in range(len(tree.bounds) - 1):
        reach[:] = 0
        for link in range(tree.links[decision], tree.links[decision + 1]):
            add_scaled(reach, tree.weights[link], plan[tree.parents[link]])
        for sequence in range(tree.bounds[decision], tree.bounds[decision + 1]):
            for cell in range(len(reach)):
                plan[sequence, cell] = reach[cell] * chances[sequence, cell]
    return plan.reshape(strategy.shape)


@compiled
def back_up(tree: Tree, strategy: Floats, amounts: Floats, improve: bool) -> None:
    """Add to each sequence's amount all that follows it. `improve` makes the strategy greedy on the way."""
    chances, values = strategy.reshape(len(strategy), -1), amounts.reshape(len(amounts), -1)
    mean = np.empty(chances.shape[1])
    for decision in range(len(tree.bounds) - 2, -1, -1):
        first, end = tree.bounds[decision], tree.bounds[decision + 1]
        for cell in range(len(mean) if improve else 0):
            best = first + values[first:end, cell].argmax()
            chances[first:end, cell] = 0
            chances[best, cell] = 1
        mean[:] = 0
        for sequence in range(first, end):
            for cell in range(len(mean)):
                mean[cell] += chances[sequence, cell] * values[sequence, cell]
        for link in range(tree.links[decision], tree.links[decision + 1]):
            add_scaled(values[tree.parents[link]], tree.weights[link], mean)


@compiled
def over_actions(bounds: Ints, amounts: Floats, highest: bool) -> Floats:
    """In each sequence's place, the sum over its decision, or the highest."""
    found = amounts.reshape(len(amounts), -1).copy()
    for decision in range(len(bounds) - 1):
        total = found[bounds[decision]]
        for sequence in range(bounds[decision] + 1, bounds[decision + 1]):
            line = found[sequence]
            for cell in range(len(total)):
                total[cell] = max(total[cell], line[cell]) if highest else total[cell] + line[cell]
        for sequence in range(bounds[decision] + 1, bounds[decision + 1]):
            for cell in range(len(total)):
                found[sequence, cell] = total[cell]
    return found.reshape(amounts.shape)
