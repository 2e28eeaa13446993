"""`rebate-v1` stands beside `rebate`, and follows Li's order of moves."""

import pettingzoo
import pytest

from feedback_games.envs import make_rules
from feedback_games.train import evaluate, solve, train


def test_each_version_has_its_own_names():
    assert [make_rules(name).name for name in ("rebate", "rebate-v0", "rebate-v1")] == ["rebate", "rebate", "rebate-v1"]
    assert pettingzoo.make("aec", "feedback_games/rebate-v1").unwrapped.rules.name == "rebate-v1"


def test_a_run_reopens_in_its_own_version():
    train("rebate-v1", parameters={"periods": 1}, settings={"iterations": 2}, out="run")
    assert evaluate("run").environment == "rebate-v1"


@pytest.mark.parametrize("profile", ["pooling", "separating", "uniform"])
def test_the_order_of_a_hidden_draw_changes_no_payoff(profile):
    chosen = {
        "parameters": {"periods": 3, "identity_fee": 0.1},
        "policies": dict.fromkeys(("buyer", "seller"), profile),
    }
    old, new = evaluate("rebate", **chosen), evaluate("rebate-v1", **chosen)
    assert new.exact
    assert new.theory == old.theory
    assert (new.payoffs, new.gains) == (pytest.approx(old.payoffs), pytest.approx(old.gains))


def test_no_credible_equilibrium_pays_a_seller_less_than_a_bad_one_is_worth():
    found = solve("rebate-v1", parameters={"periods": 1, "report_cost": 0.45}, all=True, seconds=3).equilibria
    paid = {credible: [e.payoffs["seller_0"] for e in found if e.credible == credible] for credible in (True, False)}
    assert min(paid[True]) == pytest.approx(0.4)
    assert paid[False] == pytest.approx([0.25] * max(len(paid[False]), 1))
