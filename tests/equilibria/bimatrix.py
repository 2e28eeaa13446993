"""Games in matrix form, and an enumerator of two players' equilibria that shares nothing with the solvers."""

from itertools import combinations, product

import numpy as np

from feedback_games.envs import END, Rules, Step, flag


class Bimatrix(Rules):
    agents = ("row_0", "column_0")
    fields = (flag("playing"),)

    def __init__(self, first, second):
        super().__init__()
        self.first, self.second = np.asarray(first, float), np.asarray(second, float)
        self.actions = tuple(map(str, range(max(self.first.shape))))

    def start(self):
        return ()

    def mover(self, state):
        return (*self.agents, END)[len(state)]

    def legal(self, state):
        return self.actions[: self.first.shape[len(state)]]

    def step(self, state, move):
        cell = (*state, int(move))
        return Step(cell, {"row_0": self.first[cell], "column_0": self.second[cell]} if state else {})

    def view(self, state, agent):
        return {"playing": True}


class Matrix(Rules):
    """Any number of players, with payoffs[player][each player's action]."""

    fields = Bimatrix.fields
    start, mover, view = Bimatrix.start, Bimatrix.mover, Bimatrix.view

    def __init__(self, payoffs, actions=None):
        super().__init__()
        self.payoffs = np.asarray(payoffs, float)
        self.agents = tuple(f"player{n}_0" for n in range(len(self.payoffs)))
        self.actions = tuple(actions or map(str, range(max(self.payoffs.shape[1:]))))

    def legal(self, state):
        return self.actions[: self.payoffs.shape[1 + len(state)]]

    def step(self, state, move):
        cell = (*state, self.actions.index(move))
        over = len(cell) == len(self.agents)
        return Step(cell, dict(zip(self.agents, self.payoffs[:, *cell].tolist(), strict=True)) if over else {})


def mixes(result):
    """All players' probabilities, end to end."""
    return np.concatenate([s.chances[s.situations.masks] for s in result.strategies.values()])


def enumerate_equilibria(first, second):
    """Each as both players' probabilities, end to end. It tries all equal supports, as suits a generic game."""
    for size in range(1, min(first.shape) + 1):
        for rows, columns in product(*(combinations(range(n), size) for n in first.shape)):
            x, y = _equaliser(second.T, columns, rows), _equaliser(first, rows, columns)
            if x is not None and y is not None:
                yield np.append(x, y)


def _equaliser(payoffs, own, others):
    """The other's mix over `others` against which `own` are all best replies."""
    system = np.block([[payoffs[np.ix_(own, others)], -np.ones((len(own), 1))], [np.ones(len(own)), 0]])
    if np.linalg.matrix_rank(system) < len(system):
        return None
    *chances, value = np.linalg.solve(system, np.eye(len(system))[-1])
    mix = np.zeros(payoffs.shape[1])
    mix[list(others)] = chances
    return mix if mix.min() >= 0 and (payoffs @ mix).max() <= value + 1e-12 * np.abs(payoffs).max() else None
