"""Exact values against OpenSpiel, which reads the exported game and shares no code with us."""

import json
import re
from fractions import Fraction
from pathlib import Path

import pyspiel
import pytest
from kuhn import Kuhn
from open_spiel.python import policy
from open_spiel.python.algorithms import exploitability
from support import RATING_GAMES, cases, game, learn, random_profile

from feedback_games.agents.policies.base import Tabulated
from feedback_games.train import evaluate, export
from feedback_games.train.scoring.selection import open_game

CASES = [
    *((name, {}) for name in RATING_GAMES if name != "ebay_detailed"),
    ("ebay_detailed", {"periods": 1, "busy": 0}),
    ("ebay_classic", {"periods": 2, "neutral": True, "botched": 0.1, "closing": 0.2, "seller_busy": 0.7, "lie": 0.37}),
    ("ebay_withdrawal", {"periods": 2, "automatic": 0.3, "imitators": 0.2, "mandatory": True, "rating_reward": 0.1}),
    ("confess", {"rounds": 3}),
    ("confess", {"rounds": 2, "signal": 0.3, "values": (100, 150), "mistakes": 0.1, "memory": 0}),
    ("confess", {"rounds": 3, "committed": 0.3}),
    ("rebate", {"periods": 2, "price_step": 0.4, "identity_fee": 0.02, "reservation_price": 0.6}),
    ("effort", {"periods": 3, "price_step": 0.25}),
    ("effort", {"price_step": 0.25, "report_cost": 0.1, "rebates": True}),
    ("expectation", {"process": "open"}),
]
LARGE = [("rebate", {"periods": 3, "price_step": 0.5}), ("expectation", {"misperception": 0, "kind": 1})]


def openspiel_check(efg, strategy):
    """Each player's payoff and best response's value, from the two exported files alone."""
    loaded, by_label = pyspiel.load_efg_game(Path(efg).read_text()), json.loads(Path(strategy).read_text())
    table, stack = {}, [loaded.new_initial_state()]
    while stack:
        state = stack.pop()
        if state.is_player_node():
            key, player = state.information_state_string(), state.current_player()
            chances = by_label[key.split("-", 3)[3]]
            table[key] = [(action, chances[state.action_to_string(player, action)]) for action in state.legal_actions()]
        stack.extend(state.child(action) for action in state.legal_actions())
    root = loaded.new_initial_state()
    payoffs = pyspiel.expected_returns(root, pyspiel.TabularPolicy(table), -1, True)
    best = [pyspiel.TabularBestResponse(loaded, p, table).value_from_state(root) for p in range(loaded.num_players())]
    return payoffs, best


@pytest.mark.parametrize(("name", "parameters"), cases(CASES, LARGE), ids=[name for name, _ in CASES + LARGE])
def test_payoffs_and_gains_of_random_strategies(name, parameters):
    played = game(name, **parameters)
    profile = random_profile(played.tables, seed=len(parameters))
    policies = {role: Tabulated(profile[rows]) for role, rows in played.tables.rows.items()}
    export(name, "game.efg", "strategy.json", parameters=parameters, policies=policies)
    payoffs, best = openspiel_check("game.efg", "strategy.json")
    ours = played.score(policies)
    gains = [value - payoff for value, payoff in zip(best, payoffs, strict=True)]
    assert list(ours.payoffs.values()) == pytest.approx(payoffs, abs=1e-9)
    assert ours.exact == (name != "confess" or not {"committed", "mistakes"} & parameters.keys())
    if ours.exact:
        assert list(ours.gains.values()) == pytest.approx(gains, abs=1e-9)
    else:
        assert all(0.8 * true <= bound <= true + 1e-9 for bound, true in zip(ours.gains.values(), gains, strict=True))


def test_the_file_suits_gambit():
    export("ebay_classic", "game.efg", parameters={"busy": 1 / 3, "closing": 1 / 7})
    lines = Path("game.efg").read_text().splitlines()[3:]
    for line in lines:
        if line.startswith("c"):
            assert sum(map(Fraction, re.findall(r'"\d+" ([\d.]+)', line))) == 1
        assert line.startswith("t") or line.endswith("} 0")
    assert sum(line.startswith("c") for line in lines) > 1


def test_kuhn_poker_has_its_known_values():
    uniform = evaluate(Kuhn())
    assert uniform.nash_conv == pytest.approx(11 / 12, abs=1e-12)
    assert uniform.payoffs["first_0"] == pytest.approx(1 / 8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_default_learner_solves_openspiels_own_kuhn_poker(seed):
    played = open_game(Kuhn(), None)
    learned = learn(played, seed=seed, batch=50_000).policies()
    theirs = policy.TabularPolicy(pyspiel.load_game("kuhn_poker"))
    for role, situations in played.tables.situations.items():
        for row, chances in enumerate(learned[role].probabilities(situations)):
            theirs.policy_for_key("{card}{betting}".format(**situations.view(row)))[:] = chances
    assert exploitability.nash_conv(theirs.game, theirs) <= 0.02
