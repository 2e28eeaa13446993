"""Policy-space response oracles (Lanctot et al., 2017), with exact best responses.

Each role keeps a population of policies, and plays a mixture of them. In each round, its best response to the other's
mixture joins its population, and the mixtures become an equilibrium of the small game between the two populations.
"""

import numpy as np

from feedback_games.agents import Mixture
from feedback_games.train import crossplay, evaluate

ROLES = ("buyer", "seller")


def fictitious_play(buyers, sellers, steps=20_000):
    """Weights that are near an equilibrium of two payoff matrices. It needn't converge, but the gap will tell."""
    lines, columns = np.zeros(buyers.shape[0]), np.zeros(buyers.shape[1])
    lines[-1] = columns[-1] = 1
    for step in range(2, steps):  # later responses weigh more, so that the first ones fade
        lines[(buyers @ columns).argmax()] += step
        columns[(lines @ sellers).argmax()] += step
    return [weights * (weights > 1e-3 * weights.sum()) for weights in (lines, columns)]


def psro(game, rounds=20, gap=0.001):
    populations, weights = {role: ["uniform"] for role in ROLES}, [[1], [1]]
    for number in range(rounds):
        mixtures = {role: Mixture(populations[role], own) for role, own in zip(ROLES, weights, strict=True)}
        result = evaluate(game, policies=mixtures)
        print(f"round {number}: the gap is {result.relative_gap:.2%}")
        if result.relative_gap <= gap:
            break
        for role in ROLES:
            populations[role].append(result.best_responses[role])
        table = crossplay(game, populations)
        weights = fictitious_play(*(np.array(table.payoffs(role)) for role in ROLES))
    return result


if __name__ == "__main__":
    print(psro("ebay_classic"))
