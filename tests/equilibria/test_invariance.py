"""A dominated move, other names for the actions, or another unit of payoff changes no answer and no status."""

import numpy as np
import pytest
from bimatrix import Matrix, mixes
from support import TINY_MARKETPLACE, cases, game

from feedback_games.envs import RatingGame
from feedback_games.envs.rating.priors import AMOUNTS
from feedback_games.envs.registry import PROTOCOLS
from feedback_games.train import evaluate, solve, train

SIZE = 3
LARGE = ("ebay_detailed", "expectation")


def random_payoffs(seed):
    first, second = np.random.default_rng(seed).random((2, SIZE, SIZE))
    return np.array([first, second + first * (seed % 2)])  # shared interests give several equilibria


def with_dominated_moves(payoffs, cost, seed):
    """Each player gets one more move, which costs its maker dearly and pays the other anything ordinary."""
    grown = np.random.default_rng([seed, 1]).random((2, SIZE + 1, SIZE + 1))
    grown[:, :SIZE, :SIZE] = payoffs
    grown[0, SIZE] -= cost
    grown[1, :, SIZE] -= cost
    return grown


CHANGES = {
    "a dominated move": lambda payoffs, seed: (Matrix(with_dominated_moves(payoffs, 20, seed)), 1),
    "a ruinous move": lambda payoffs, seed: (Matrix(with_dominated_moves(payoffs, 1e6, seed)), 1),
    "a ruinous move and a constant": lambda payoffs, seed: (Matrix(with_dominated_moves(payoffs, 300, seed) + 300), 1),
    "other names": lambda payoffs, seed: (Matrix(payoffs, ["wait", "=1+1", "a"]), 1),
    "small units": lambda payoffs, seed: (Matrix(payoffs * 1e-6), 1e-6),
    "large units": lambda payoffs, seed: (Matrix(payoffs * 1e6), 1e6),
}


def played(result):
    return mixes(result).reshape(2, -1)[:, :SIZE]


def policies(rules, chances):
    padded = [np.pad(own, (0, len(rules.actions) - SIZE)) for own in chances]
    return {role: lambda playing, own=own: own for role, own in zip(rules.roles, padded, strict=True)}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("seed", cases([0, 1], slow=range(2, 6)))
def test_in_random_games(seed, change):
    plain, (changed, unit) = Matrix(random_payoffs(seed)), CHANGES[change](random_payoffs(seed), seed)
    solved = solve(plain)
    for one, other in ((solved, solve(changed)), (solve(plain, noise=0.1), solve(changed, noise=0.1 * unit))):
        assert one.status == other.status == "equilibrium"
        assert played(other) == pytest.approx(played(one), abs=1e-5)
    statuses = set()
    for blur in (0, 1e-3, 0.01, 0.03, 0.3):
        chances = (1 - blur) * played(solved) + blur / SIZE
        one, other = (evaluate(rules, policies=policies(rules, chances)) for rules in (plain, changed))
        assert (other.status, other.nash_conv / unit) == (one.status, pytest.approx(one.nash_conv, abs=1e-9))
        statuses.add(one.status)
    assert statuses == {"equilibrium", "near", "not_equilibrium"}


@pytest.mark.usefixtures("short_searches")
@pytest.mark.parametrize("seed", cases([1], slow=[3]))
def test_a_search_lists_the_same_equilibria(seed):
    def listed(rules):
        return np.array(sorted(played(found).round(6).ravel().tolist() for found in solve(rules, all=True).equilibria))

    plain = listed(Matrix(random_payoffs(seed)))
    for name, change in CHANGES.items():
        assert listed(change(random_payoffs(seed), seed)[0]) == pytest.approx(plain, abs=2e-6), name


@pytest.mark.parametrize("noise", [None, 0.05])
@pytest.mark.parametrize("name", cases(["ebay_blind"], slow=["ebay_classic", "ebay_blind_withdrawal"]))
def test_making_an_unused_move_dearer(name, noise):
    dear, ruinous = (solve(name, parameters={"busy_cost": cost}, noise=noise) for cost in (10, 1e6))
    assert dear.status == ruinous.status == "equilibrium"
    assert ruinous.behaviour == pytest.approx(dear.behaviour, abs=1e-6)
    if name == "ebay_blind" and not noise:
        assert ruinous.behaviour["complaint_stands"] == pytest.approx(0.6)


@pytest.mark.parametrize("unit", cases([1e-4], slow=[1e4]))
def test_the_rating_game_in_other_units(unit):
    defaults = RatingGame.Parameters()
    amounts = {name: unit * amount for name in AMOUNTS if (amount := getattr(defaults, name)) is not None}
    scaled = solve("ebay_classic", parameters=amounts)
    assert scaled.status == "equilibrium"
    assert scaled.behaviour["complaint_stands"] == pytest.approx(solve("ebay_classic").behaviour["complaint_stands"])


def test_relative_gap_keeps_its_meaning_and_a_warning_says_that_it_flatters():
    parameters, silent = {"busy_cost": 1e6}, dict.fromkeys(("buyer", "seller"), "silent")
    found = evaluate("ebay_blind", parameters=parameters, policies=silent)
    assert found.relative_gap == found.nash_conv / evaluate("ebay_blind", parameters=parameters).nash_conv < 1e-6
    assert found.status == "not_equilibrium"
    assert "flatters" in found.warnings[0]


def test_one_roles_vast_stakes_dont_hide_the_others_gain():
    assert (
        evaluate(Matrix([[[1e6, 1e6], [0, 0]], [[1, 0], [1, 0]]]), policies={"player0": lambda: [1, 0]}).status
        == "not_equilibrium"
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_training_to_a_gap_learns_what_is_left(seed):
    found = train("ebay_blind", parameters={"busy_cost": 1e6}, gap=0.01, seed=seed)
    assert found.run["reached"]
    assert found.behaviour["complaint_stands"] == pytest.approx(0.6, abs=0.02)


@pytest.mark.slow
def test_in_the_marketplace():
    dear, ruinous = (solve("marketplace", parameters=TINY_MARKETPLACE | {"protocol.busy_cost": c}) for c in (100, 1e6))
    assert dear.status == ruinous.status == "near"
    assert ruinous.behaviour["cheating"] == pytest.approx(dear.behaviour["cheating"], abs=0.01)
    quiet = {"buyer": "silent", "seller": "cheater"}
    assert evaluate("marketplace", parameters=ruinous.parameters, policies=quiet).status == "not_equilibrium"


@pytest.mark.parametrize("name", cases([name for name in PROTOCOLS if name not in LARGE], slow=LARGE))
def test_no_built_in_game_has_a_ruinous_move(name):
    for motives in [{}, *[{"motives": "ebay_1999_fear"}] * name.startswith("ebay_")]:
        assert not game(name, **motives).analysis.has_ruinous_moves


def test_the_manuals_example_of_a_ruinous_move():
    rules = Matrix(np.array([np.repeat([[1.0], [0], [-1000]], SIZE, axis=1), np.zeros((SIZE, SIZE))]))
    found = evaluate(rules, policies=policies(rules, np.eye(SIZE)[[1, 1]]))
    assert found.relative_gap == pytest.approx(1 / 334)
    assert "the gap is 200.00%" in found.warnings[0]
