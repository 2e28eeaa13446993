"""Policies and strategies under other rules than they were made for."""

import numpy as np
import pytest
from support import BRIEF, TINY_CAREER

from feedback_games.envs import InputError
from feedback_games.train import crossplay, evaluate, solve, train


@pytest.mark.parametrize("learner", ["mmd", "ppo"])
def test_a_moved_policy_says_how_much_it_guesses(learner):
    """Under a deadline nobody ever moves in the extra period."""
    trained = train("ebay_deadline", learner=learner, settings=BRIEF, out="run")
    assert (trained.guesses, evaluate("run").guesses, evaluate("run", parameters={"voice": 1}).guesses) == (None,) * 3
    for policy in ("run", trained.strategies["seller"]):
        moved = evaluate("ebay_classic", policies={"seller": policy})
        table = moved.strategies["seller"].to_frame()
        extra = table[table.period == 3]
        assert moved.guesses["seller"] == pytest.approx(
            {"situations": len(extra), "decisions": extra.visits.sum() / table.visits.sum()}
        )
        assert f"guesses in {len(extra)} situations" in moved.warnings[0]
    table = crossplay("ebay_classic", {"seller": ["run"], "buyer": ["truthful"]})
    assert f"guesses in {len(extra)} situations" in table.warnings[0]


def test_a_policy_with_nothing_to_go_by_is_refused_but_works_as_a_start():
    short = {"parameters": {"periods": 1}}
    train("ebay_classic", settings=BRIEF, out="network", **short)
    train("ebay_deadline", learner="q-learning", settings=BRIEF, out="table", **short)
    for name, run in (("ebay_withdrawal", "network"), ("ebay_classic", "table")):
        with pytest.raises(InputError, match="trained under other rules, so it works only as --start"):
            evaluate(name, policies={"seller": run}, **short)
        assert train(name, start=run, settings=BRIEF, **short).start["guesses"]["seller"]["situations"] > 0


def test_a_solved_strategy_is_a_start_under_new_rules():
    solve("ebay_sealed").save("sealed.json")
    blind = solve("ebay_blind", start="sealed.json")
    assert (blind.status, blind.start["stayed"]) == ("equilibrium", True)  # what is sealed tells nobody anything
    assert blind.start["guesses"].keys() == {"buyer", "seller"}


def test_a_start_keeps_what_it_knows_and_is_uniform_elsewhere():
    parameters = TINY_CAREER | {"protocol": "honest"}
    solved = solve("career", parameters=parameters)
    begun = train("career", parameters=parameters | {"name_fee": 1e6}, start=solved, settings=BRIEF).start
    assert begun["guesses"].keys() == {"seller"}
    assert begun["tactics"]["new_name"]["use"] == 0.5
    moved = solved.strategies["buyer"].adapted().probabilities(solved.strategies["buyer"].situations)
    assert np.allclose(moved, solved.strategies["buyer"].chances)
