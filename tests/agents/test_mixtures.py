"""Best responses as policies, and mixtures that are drawn once an episode."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from support import BRIEF, TINY_CAREER, TINY_MARKETPLACE, cases, game, learn, run_json

from feedback_games.agents import Mixture
from feedback_games.envs import InputError
from feedback_games.train import crossplay, evaluate, solve, train
from feedback_games.train.scoring.step_engine import simulate


def score(played, **specs):
    return played.score(played.resolve(specs))


def random_strategies(played, seed):
    weights = np.random.default_rng(seed).gamma(0.5, size=played.tables.masks.shape) * played.tables.masks
    return played.check(weights / weights.sum(axis=1, keepdims=True)).strategies


@pytest.mark.parametrize(
    ("name", "parameters", "roles"),
    [
        ("ebay_withdrawal", {}, ["buyer", "seller"]),
        ("confess", {"rounds": 3}, ["seller"]),
        ("rebate", {}, ["seller"]),
        ("career", TINY_CAREER, ["seller"]),
    ],
)
def test_a_best_response_earns_the_gain_and_leaves_none(name, parameters, roles):
    played = game(name, **parameters)
    policies = random_strategies(played, 0)
    before = played.score(policies)
    for role in roles:
        after, agent = played.score(policies | {role: before.best_responses[role]}), f"{role}_0"
        assert after.payoffs[agent] == pytest.approx(before.payoffs[agent] + before.gains[agent], abs=1e-9)
        assert after.gains[agent] < 1e-9 < before.gains[agent]


def test_a_roles_best_response_holds_each_of_its_agents():
    """Each buyer's own part is best against the others' old play. The first meets no other buyer's effects."""
    played = game("rebate")
    policies = random_strategies(played, 1)
    before = played.score(policies)
    after = played.score(policies | {"buyer": before.best_responses["buyer"]})
    assert after.payoffs["buyer_0"] == pytest.approx(before.payoffs["buyer_0"] + before.gains["buyer_0"])
    assert set(np.unique(before.best_responses["buyer"].chances[before.strategies["buyer"].visits > 0])) == {0, 1}


@pytest.mark.slow
def test_every_kind_of_result_has_best_responses_that_every_function_takes():
    run = train("effort", settings=BRIEF, out="run")
    market = evaluate("marketplace", parameters=TINY_MARKETPLACE)
    for result in (run, train("effort", out="run", resume=True), solve("effort"), evaluate("run"), market):
        assert result.best_responses.keys() == {"buyer", "seller"}
        assert "best_responses" not in result.to_json()
    best = run.best_responses["seller"]
    best.save("best.json")
    expected = run.payoffs["seller_0"] + run.gains["seller_0"]
    assert evaluate("run", policies={"seller": "best.json"}).payoffs["seller_0"] == pytest.approx(expected)
    assert crossplay("effort", {"buyer": ["run"], "seller": [best]}).payoffs("seller") == [[pytest.approx(expected)]]
    assert train("effort", policies={"seller": best}, settings=BRIEF).policies["seller"] == "best response"
    evaluate("marketplace", parameters=TINY_MARKETPLACE, policies=market.best_responses)


@pytest.mark.parametrize(
    ("name", "parameters"), [("ebay_classic", {}), ("confess", {}), ("effort", {}), ("career", TINY_CAREER)]
)
def test_payoffs_are_the_weighted_sum_over_the_draws(name, parameters):
    played = game(name, **parameters)
    parts, weights = [random_strategies(played, seed) for seed in range(3)], {"buyer": [1, 3], "seller": [2, 1, 1]}
    mixed = score(played, **{role: Mixture([p[role] for p in parts[: len(w)]], w) for role, w in weights.items()})
    expected = dict.fromkeys(mixed.payoffs, 0.0)
    for (i, a), (j, b) in product(*map(enumerate, weights.values())):
        for agent, payoff in score(played, buyer=parts[i]["buyer"], seller=parts[j]["seller"]).payoffs.items():
            expected[agent] += a * b / 16 * payoff
    assert mixed.payoffs == pytest.approx(expected, rel=1e-9)
    assert mixed.intervals is None


def test_a_mixture_has_the_gains_of_its_behaviour_strategy():
    """Kuhn's theorem, in a game of perfect recall: weigh each policy by the chance that it leads to the situation."""
    played, shares = game("ebay_classic"), np.array([0.3, 0.7])
    parts, equivalent = [random_strategies(played, seed) for seed in (3, 4)], []
    for role in played.roles:
        own = [score(played, **{role: part[role]}).strategies[role] for part in parts]
        flows = sum(share * s.visits[:, None] * s.chances for share, s in zip(shares, own, strict=True))
        equivalent.append(flows / flows.sum(axis=1, keepdims=True))
    mixed = score(played, **{role: Mixture([part[role] for part in parts], shares) for role in played.roles})
    plain = played.check(np.concatenate(equivalent))
    assert mixed.exact
    assert mixed.gains == pytest.approx(plain.gains, abs=1e-12)
    assert mixed.relative_gap == pytest.approx(plain.relative_gap)
    assert mixed.tactics["retaliation"]["use"] == pytest.approx(plain.tactics["retaliation"]["use"])
    answered = score(played, buyer=mixed.best_responses["buyer"], seller=mixed.strategies["seller"])
    assert answered.payoffs["buyer_0"] == pytest.approx(mixed.payoffs["buyer_0"] + mixed.gains["buyer_0"])


@pytest.mark.slow
def test_the_draw_lasts_an_episode_in_simulation_too():
    """Drawing at each decision would have the buyer rate in seven trades of eight."""
    played = game("ebay_blind")
    policies = played.complete(played.resolve({"buyer": Mixture(["truthful", Mixture(["silent", "silent"])])}))
    assert played.score(policies).behaviour["buyer_rates"] == pytest.approx(0.5)
    sampled = simulate(played.runner, policies, 1500, 0)[0].findings.figures["behaviour"]
    assert sampled["buyer_rates"] == pytest.approx(0.5, abs=0.06)


def test_a_mixture_that_memory_would_see_through_is_not_called_exact():
    assert not score(
        game("confess"), seller=Mixture([random_strategies(game("confess"), s)["seller"] for s in (0, 1)])
    ).exact


@pytest.mark.parametrize("seed", cases([0], [1]))
def test_a_learner_finds_the_best_response_to_a_frozen_mixture(seed):
    frozen = {"seller": Mixture(["imitator", "truthful"], [3, 1])}
    session = learn(game("ebay_classic"), seed=seed, frozen=frozen, iterations=150, batch=20_000)
    assert session.arena.kind == "tables"
    assert session.result().gains["buyer_0"] < 0.02 * score(game("ebay_classic"), **frozen).gains["buyer_0"]


def test_a_run_against_a_mixture_reopens_and_notices_other_weights(capsys):
    code = "from feedback_games.agents import Mixture\nmix = Mixture(['truthful', 'silent'], [1, {}])\n"
    Path("m.py").write_text(code.format(2))
    result = train("ebay_blind", policies={"seller": "m.py:mix"}, settings=BRIEF, out="a")
    assert result.behaviour["seller_rates"] == pytest.approx(1 / 3)
    assert run_json(capsys, "evaluate", "a")["payoffs"] == pytest.approx(result.payoffs)
    Path("m.py").write_text(code.format(3))
    with pytest.raises(InputError, match="frozen seller changed"):
        train("ebay_blind", out="a", resume=True)


@pytest.mark.parametrize(
    "given",
    [
        ([],),
        ("uniform",),
        (["uniform"], [1, 2]),
        (["uniform"], [0]),
        (["a", "b"], [2, -1]),
        (["a"], [np.nan]),
        (["a"], ["x"]),
    ],
)
def test_a_bad_mixture_is_refused(given):
    with pytest.raises(InputError, match="A Mixture can't"):
        Mixture(*given)
