"""The solvers, against an independent enumerator, closed forms and OpenSpiel."""

import numpy as np
import pyspiel
import pytest
from bimatrix import Bimatrix, enumerate_equilibria, mixes
from leduc import Leduc
from open_spiel.python import policy
from scipy.optimize import brentq
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import spsolve
from scipy.special import expit
from support import ROOT, cases, game, random_profile

from feedback_games.envs import END, Category, Rules, Step
from feedback_games.envs.confess.rules import Confess
from feedback_games.equilibria.graph import MAX_ELIMINATED
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.one import one_equilibrium
from feedback_games.equilibria.solvers.search import Search
from feedback_games.train import evaluate, solve

DELLAROCAS = f"{ROOT}/examples/dellarocas.py:Dellarocas"


def recall(seeds):
    """The share of the true equilibria that are found. A false or repeated one fails."""
    found = total = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        first, second = rng.random((2, *(rng.integers(2, 6, 2) if seed % 2 else (5, 5))))
        second += first * (seed % 3)  # shared interests give more equilibria
        truth = np.array(list(enumerate_equilibria(first, second)))
        ours = solve(Bimatrix(first, second), all=True).equilibria
        errors = np.array([np.abs(truth - mixes(entry)).max(axis=1) for entry in ours])
        assert errors.min(axis=1).max() < 1e-6
        assert len(set(errors.argmin(axis=1))) == len(ours)
        assert not any(entry.continuum for entry in ours)
        found, total = found + len(ours), total + len(truth)
    return found / total


@pytest.mark.parametrize("seeds", cases([range(1)], slow=[range(1, 40)]), ids=["few", "many"])
def test_random_bimatrix_games(seeds):
    assert recall(seeds) >= 0.95


@pytest.mark.usefixtures("short_searches")
def test_a_coordination_game_has_seven():
    result = solve(Bimatrix(np.eye(3), np.eye(3)), all=True)
    assert sorted(entry.payoffs["row_0"] for entry in result.equilibria) == pytest.approx([1 / 3, *[0.5] * 3, *[1] * 3])
    assert result.ranges["row_0"] == pytest.approx([1 / 3, 1])
    assert "may be equilibria that it missed" in str(result).replace("\n", " ")


@pytest.mark.usefixtures("short_searches")
def test_a_continuum_is_shown_by_its_ends():
    """The column player is indifferent, and the row player stays on top while she plays left two times in three."""
    result = solve(Bimatrix([[3, 0], [2, 2]], [[1, 1], [1, 0]]), all=True)
    assert [entry.continuum for entry in result.equilibria] == [1] * len(result.equilibria)
    assert result.ranges["row_0"] == pytest.approx([2, 3], abs=1e-3)


class Entry(Rules):
    """Selten's entrant, and an incumbent whom a fight costs `pain`."""

    agents = ("entrant_0", "incumbent_0")
    actions = ("stay_out", "enter", "fight", "share")
    fields = (Category("so_far", ("", "enter")),)
    pain = 1

    def start(self):
        return ""

    def mover(self, state):
        return {"": "entrant_0", "enter": "incumbent_0"}.get(state, END)

    def legal(self, state):
        return self.actions[2:] if state else self.actions[:2]

    def step(self, state, move):
        paid = {"stay_out": (0, 2), "enter": (0, 0), "fight": (-1, 1 - self.pain), "share": (1, 1)}[move]
        return Step(move, dict(zip(self.agents, paid, strict=True)))

    def view(self, state, agent):
        return {"so_far": "enter" if state == "enter" else ""}


@pytest.mark.usefixtures("short_searches")
def test_an_empty_threat_is_marked():
    shares, deters = solve(Entry(), all=True).equilibria
    assert (shares.payoffs["entrant_0"], shares.credible, deters.credible) == (1, True, False)
    assert deters.threat == {"role": "incumbent", "situation": {"so_far": "enter"}, "plays": "fight", "better": "share"}
    painless = type("Painless", (Entry,), {"pain": 0})()
    assert solve(painless, maximise="incumbent_0").credible


@pytest.mark.slow
def test_blind_rating_with_withdrawal_has_three_and_more():
    search = Search(FlatGame(game("ebay_blind_withdrawal").analysis))
    search.start_from(one_equilibrium(search.game)[0], "equilibrium")
    search.game.budget = Budget(passes=200_000)  # and no time, so that a busy machine finds the same
    search.run()
    stands = [entry.figures["complaint_stands"] for entry in search.collection.found]
    for known in (0, 0.24, 0.51):
        assert min(abs(found - known) for found in stands) < 0.006


def test_confess_has_collapse_honest_trade_and_the_papers_worst_case(passes_a_second):
    passes_a_second(3000)
    result = solve("confess", all=True, seconds=2)
    found = [(e.behaviour["cheating"], e.behaviour["false_reports"]) for e in result.equilibria]
    for known in ((1, 0), (0, 0), (0.134354, 0.134354 * 26 / 33)):
        assert pytest.approx(known, abs=1e-6) in found
    assert all(e.exact and evaluate("confess", policies=e.strategies).relative_gap < 1e-9 for e in result.equilibria)


@pytest.mark.slow
@pytest.mark.usefixtures("short_searches")
def test_honest_trade_is_found_without_the_papers_help(passes_a_second):
    passes_a_second(2000)
    unaided = type("Unaided", (Confess,), {"named_profiles": lambda self: {}})()
    assert solve(unaided, minimise="cheating", seconds=30).behaviour["cheating"] < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(("ratings", "seed"), [(1, 0), (2, 1), (3, 2)])
def test_dellarocas(ratings, seed):
    best = solve(DELLAROCAS, parameters={"ratings": ratings}, maximise="seller_0", seed=seed)
    assert best.payoffs["seller_0"] == pytest.approx((1 - 0.1 - 0.1 * 0.1 / 0.8) / 0.1, rel=1e-3)
    assert best.exact
    assert best.relative_gap < 1e-9
    too_dear = solve(DELLAROCAS, parameters={"ratings": ratings, "cost": 0.9}, maximise="seller_0", seed=seed)
    assert too_dear.payoffs["seller_0"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", cases([0], slow=[1, 2, 3]))
def test_just_below_dellarocas_threshold_a_clean_record_can_still_earn(seed):
    """He works at a clean record alone, and only there is he paid. Its value solves three linear equations."""
    moves = np.array([[0.9, 0.1, 0], [0.05, 0.5, 0.45], [0, 0.1, 0.9]])
    best = solve(DELLAROCAS, parameters={"ratings": 2, "cost": 0.7}, maximise="seller_0", seed=seed)
    assert best.theory["best_payoff"] == 0
    assert best.payoffs["seller_0"] == pytest.approx(np.linalg.solve(np.eye(3) - 0.9 * moves, [0.3, 0, 0])[0])


@pytest.mark.parametrize("noise", [0.05, 0.5, 5])
def test_the_logit_equilibrium_of_matching_pennies(noise):
    def column(row):
        return expit((1 - 2 * row) / noise)

    row = brentq(lambda p: p - expit((5 * column(p) - 1) / noise), 0, 1, xtol=1e-14)
    result = solve(Bimatrix([[4, 0], [0, 1]], [[0, 1], [1, 0]]), noise=noise)
    assert mixes(result)[::2] == pytest.approx([row, column(row)], abs=1e-8)
    assert result.residual < 1e-9


def test_leduc_poker_by_openspiels_own_game():
    result, theirs = solve(Leduc(), tolerance=2e-5), policy.TabularPolicy(pyspiel.load_game("leduc_poker"))
    lines = {
        (player, *(seen["sees"].get(name) for name in ("card", "board", "before", "betting"))): seen["plays"]
        for player, strategy in enumerate(result.strategies.values())
        for seen in strategy.to_json()
    }
    for state, chances in zip(theirs.states, theirs.action_probability_array, strict=True):
        player, board = state.current_player(), state.public_card() if state.round() == 2 else None
        rounds = ["".join("fcr"[action] for action in actions) for actions in (state.round1(), state.round2())]
        plays = lines[player, state.private_card(player), board, *([None, rounds[0]] if board is None else rounds)]
        chances[:] = [plays.get(action, 0) for action in "fcr"]
    assert pyspiel.nash_conv(theirs.game, policy.python_policy_to_pyspiel_policy(theirs)) == pytest.approx(
        result.nash_conv
    )
    assert result.nash_conv < 1e-4


@pytest.mark.parametrize("memory", [2, 200])
def test_loops_agree_with_sparse_algebra_over_all_states(memory):
    played = game("confess", memory=memory)
    tables, flat_game, profile = played.tables, FlatGame(played.analysis), random_profile(played.tables, 0)
    flat, size = profile[flat_game.masks], len(tables.first)
    assert (len(flat_game.arrays.loops.returns) > MAX_ELIMINATED) == (memory == 200)
    chances = np.where(tables.action < 0, tables.chance, profile[tables.row[tables.source], tables.action])

    def reach(factors):
        moves = csc_array((chances * factors[tables.effect], (tables.target, tables.source)), (size, size))
        return spsolve(eye_array(size, format="csc") - moves, np.eye(1, size)[0])[:-1]

    visits = np.bincount(tables.row + 1, reach(tables.survival))[1:]
    assert played.analysis.visits(profile) == pytest.approx(visits)
    assert np.bincount(flat_game.row, flat_game.flows(flat)) == pytest.approx(visits)
    for agent, payoff in enumerate(played.analysis.payoffs(profile).values()):
        expected = reach(tables.factors[:, agent])[tables.source] * chances @ tables.rewards[tables.effect, agent]
        assert payoff == pytest.approx(expected)
        assert played.analysis.problems[agent].values(chances)[0] == pytest.approx(expected)
