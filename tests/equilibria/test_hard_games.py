"""Games from the literature on which solvers are known to go wrong."""

import numpy as np
import pytest
from bimatrix import Bimatrix, Matrix, enumerate_equilibria, mixes
from scipy.special import expit
from support import cases

from feedback_games.envs import END, Category, Rules, Step
from feedback_games.train import solve

# From von Stengel (1999), and with small payoffs from Savani and von Stengel (2006), as in Gambit's catalogue.
VON_STENGEL = [
    [9504, -660, 19976, -20526, 1776, -8976],
    [-111771, 31680, -130944, 168124, -8514, 52764],
    [397584, -113850, 451176, -586476, 29216, -178761],
    [171204, -45936, 208626, -263076, 14124, -84436],
    [1303104, -453420, 1227336, -1718376, 72336, -461736],
    [737154, -227040, 774576, -1039236, 48081, -300036],
]
VON_STENGEL_COLUMN = [
    [72336, 48081, 29216, 14124, 1776, -8514],
    [-461736, -300036, -178761, -84436, -8976, 52764],
    [1227336, 774576, 451176, 208626, 19976, -130944],
    [-1718376, -1039236, -586476, -263076, -20526, 168124],
    [1303104, 737154, 397584, 171204, 9504, -111771],
    [-453420, -227040, -113850, -45936, -660, 31680],
]
SMALL = [
    [-81, 36, -126, 126, -36, 90],
    [-180, 72, -333, 297, -153, 270],
    [20, -3, 42, -33, 17, -30],
    [-30, 17, -33, 42, -3, 20],
    [270, -153, 297, -333, 72, -180],
    [90, -36, 126, -126, 36, -81],
]
SMALL_COLUMN = [
    [72, 36, 17, -3, -36, -153],
    [-180, -81, -30, 20, 90, 270],
    [297, 126, 42, -33, -126, -333],
    [-333, -126, -33, 42, 126, 297],
    [270, 90, 20, -30, -81, -180],
    [-153, -36, -3, 17, 36, 72],
]


@pytest.mark.parametrize("seed", cases([0], slow=[1, 2]))
def test_all_nine_equilibria_of_mckelvey_and_mclennan(seed):
    payoffs = np.zeros((3, 2, 2, 2))
    for cell, paid in {(0, 0, 0): (9, 8, 12), (1, 1, 0): (9, 8, 2), (0, 1, 1): (3, 4, 6), (1, 0, 1): (3, 4, 6)}.items():
        payoffs[:, *cell] = paid
    found = [tuple(mixes(entry)[::2]) for entry in solve(Matrix(payoffs), all=True, seed=seed).equilibria]
    assert len(found) == 9
    for mixed in [(1 / 2, 2 / 5, 1 / 4), (2 / 5, 1 / 2, 1 / 3), (1 / 3, 1, 1 / 4), (0, 1 / 4, 1 / 3)]:
        assert pytest.approx(mixed, abs=1e-7) in found


@pytest.mark.slow
@pytest.mark.parametrize("payoffs", [(VON_STENGEL, VON_STENGEL_COLUMN), (SMALL, SMALL_COLUMN)], ids=["large", "small"])
def test_von_stengels_75_equilibria_are_isolated_points(payoffs, passes_a_second):
    passes_a_second(2000)
    truth = np.array(list(enumerate_equilibria(*np.array(payoffs, float))))
    assert len(truth) == 75
    ours = solve(Bimatrix(*payoffs), all=True, seconds=300).equilibria
    errors = np.array([np.abs(truth - mixes(entry)).max(axis=1) for entry in ours])
    assert errors.min(axis=1).max() < 1e-6
    assert len(set(errors.argmin(axis=1))) == len(ours)
    assert len(ours) > 2**6 - 1  # Quint and Shubik's conjectured limit, which this game was made to refute
    assert not any(entry.continuum for entry in ours)


class Centipede(Rules):
    """Rosenthal's (1981). Who takes gets 2 more than the round's number, and the other 1 less."""

    agents, actions = ("first_0", "second_0"), ("take", "pass")

    def __init__(self, length):
        super().__init__()
        self.length, self.fields = length, (Category("round", range(length + 1)),)

    def start(self):
        return 0

    def mover(self, state):
        return END if state == self.length else self.agents[state % 2]

    def legal(self, state):
        return self.actions

    def step(self, state, move):
        if move == "pass" and state + 1 < self.length:
            return Step(state + 1)
        paid = self.taken(state + (move == "pass"))
        return Step(self.length, dict(zip(self.agents, paid, strict=True)))

    def taken(self, state):
        return np.roll([state + 2.0, state - 1.0], state)

    def view(self, state, agent):
        return {"round": state}


@pytest.mark.parametrize(("length", "noise"), [(6, 0.5), (60, 0.02), (200, 0.1), (201, 0.3)])
def test_a_long_centipede_has_the_logit_play_of_backward_induction(length, noise):
    """Far along it, the chance of getting there is below the smallest number that a float holds."""
    game, takes = Centipede(length), []
    onward = game.taken(length)
    for state in reversed(range(length)):
        takes.insert(0, expit((game.taken(state) - onward)[state % 2] / noise))
        onward = takes[0] * game.taken(state) + (1 - takes[0]) * onward
    found = solve(game, noise=noise)
    assert found.strategies["first"].chances[:, 0] == pytest.approx(takes[::2], abs=1e-8)
    assert found.residual < 1e-8


@pytest.mark.parametrize("noise", [0.1, 0.01])
def test_logit_play_is_found_where_reach_underflows_in_an_endless_game(noise):
    assert solve("confess", noise=noise).residual < 1e-8
