"""Strategies as objects, starts, the nearest equilibrium, and sweeps that solve."""

import json
import pickle
from dataclasses import asdict
from pathlib import Path

import pytest
from support import TINY_CAREER, cases, game, refusal, run_json

from feedback_games.agents import SeatEnv
from feedback_games.envs import InputError, make_env
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.threats import rests_on_beliefs
from feedback_games.train import evaluate, solve, sweep, train
from feedback_games.train.cli import main

BRIEFLY = {"iterations": 3, "batch": 2000}


@pytest.mark.parametrize("name", ["ebay_deadline", "confess"])
def test_a_solved_strategy_is_played_frozen_saved_and_printed(name):
    solved = pickle.loads(pickle.dumps(solve(name)))
    solved.save("both.json")
    solved.strategies["buyer"].save("buyer.json")
    for policies in (solved.strategies, {"buyer": "buyer.json", "seller": "both.json"}):
        assert evaluate(name, policies=policies).payoffs == pytest.approx(solved.payoffs)
    seat = SeatEnv(make_env(name), "buyer", {"seller": solved.strategies["seller"]})
    assert seat.reset(seed=0)[0].any()
    trained = train(name, out="run", policies={"seller": "both.json"}, settings=BRIEFLY)
    assert evaluate(name, policies=trained.strategies).payoffs == pytest.approx(trained.payoffs)
    table = solved.strategies["seller"].to_frame()
    assert table.loc[:, "visits":].drop(columns="visits").sum(axis=1).tolist() == pytest.approx([1] * len(table))
    assert "visits" in str(solved.strategies["seller"])
    assert json.dumps(asdict(solved))
    with pytest.raises(InputError, match="never overwritten"):
        solved.save("both.json")


def test_the_command_line_saves_and_prints(capsys):
    assert main(["solve", "confess", "--start", "stationary", "--table", "--save", "s.json"]) == 0
    assert "cheat 13.4%" in capsys.readouterr().out
    again = run_json(capsys, "evaluate", "confess", "--policy", "buyer=s.json", "--policy", "seller=s.json", "--table")
    assert again["behaviour"]["cheating"] == pytest.approx(0.134354, abs=1e-6)
    assert again["strategies"]["seller"][0]["plays"].keys() == {"ship", "cheat"}
    found = run_json(capsys, "solve", "effort", "--all", "--seconds", "1", "--save", "e.json")
    assert all(Path(entry["saved"]).is_file() for entry in found["equilibria"])
    assert found["ranges"]["first_period_effort"][0] <= found["behaviour"]["first_period_effort"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve ebay_blind --maximise complaint_stand", "Did you mean 'complaint_stands'"),
        ("solve ebay_blind --start effort.json", "comes from another game, effort"),
        ("train ebay_blind --start effort.json", "comes from another game, effort"),
        ("evaluate ebay_blind --policy buyer=effort.json", "made for other rules or parameters (effort)"),
        ("solve ebay_blind --start nobody", "Unknown buyer policy"),
        ("solve ebay_blind --start buyer=truthful", "no strategy for the seller"),
        ("solve ebay_blind --start other.json", "no file of strategies"),
        ("solve ebay_classic --all --seconds 1e-9", "ran out before any equilibrium"),
        ("solve ebay_blind --all --noise 1", "Choose one"),
        ("solve ebay_blind --noise -1", "above 0"),
        ("solve ebay_blind --seconds nan", "above 0"),
        ("solve ebay_blind --save effort.json", "never overwritten"),
        ("solve ebay_blind --save s.txt", "s.json"),
        ("train ebay_blind --start truthful --learner nfsp", "can't begin from"),
    ],
)
def test_bad_input(capsys, words, message):
    solve("effort").save("effort.json")
    Path("other.json").write_text('{"format": 1}')
    assert message in refusal(capsys, *words.split())
    assert not Path("runs").exists()


def test_a_spent_budget_is_reported():
    result = solve("ebay_classic", seconds=1e-3)
    assert result.relative_gap > 1e-3
    assert "The budget ran out" in str(result)


def test_a_near_equilibrium_is_told_from_an_exact_one():
    ghost = solve("ebay_classic", tolerance=0.002)
    refined = solve("ebay_classic", start=ghost)
    assert ghost.behaviour["complaint_stands"] == pytest.approx(0.11, abs=0.01)
    assert refined.relative_gap < 1e-6
    assert not refined.start["stayed"]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_the_learners_are_said_to_be_at_an_equilibrium_or_not(seed):
    there = train("ebay_blind", seed=seed, settings={"iterations": 400})
    assert there.nearest["reached"]
    assert there.nearest["relative_gap"] < 1e-6
    assert there.nearest["behaviour"]["complaint_stands"] == pytest.approx(0.6)
    assert "not at an equilibrium" in str(train("ebay_blind", seed=seed, settings=BRIEFLY))


@pytest.mark.parametrize(("learner", "seed"), [("mmd", 0), ("mmd", 1), ("ppo", 0)])
@pytest.mark.slow
def test_learners_stay_at_a_strict_equilibrium_and_leave_what_is_none(learner, seed):
    """From uniform play they would never find the one in which everybody rates negative."""
    options = {"learner": learner, "seed": seed, "settings": {"iterations": 150, "batch": 30_000}}
    bargaining = solve("ebay_blind_withdrawal", start="always_negative")
    assert bargaining.behaviour["buyer_rates"] == pytest.approx(1)
    assert train("ebay_blind_withdrawal", start=bargaining, out="a", **options).behaviour["buyer_rates"] > 0.95
    left = train("ebay_blind", start="always_negative", out="b", **options)
    assert (left.start["name"], left.start["stayed"]) == ("always_negative", False)
    assert train("ebay_blind", out="b", resume=True).start == left.start
    with pytest.raises(InputError, match="Can't resume"):
        train("ebay_blind", out="b", resume=True, start="silent")


@pytest.mark.slow
def test_a_sweep_solves():
    grid = (
        'environments = ["effort"]\n[parameters]\neffort_cost = [0.3, 0.7]\n[solve]\nall = [false, true]\nseconds = 1\n'
    )
    Path("grid.toml").write_text(grid)
    swept = sweep("grid.toml", workers=1)
    single = [line for line in swept.runs if not line["setting.all"]]
    assert [line["first_period_effort"] for line in single] == pytest.approx([1, 0.286], abs=0.02)
    saved = dict.fromkeys(("buyer", "seller"), f"runs/grid/{swept.runs[-1]['strategies']}")
    assert evaluate("effort", policies=saved).payoffs["seller_0"] == pytest.approx(swept.runs[-1]["payoff.seller_0"])
    assert "range of" in str(swept)


@pytest.mark.parametrize("fee", cases([0.8], slow=[0.81, 0.85]))
def test_the_plain_answer_rests_on_no_dread_of_good_records(fee):
    """At these fees the logit path stalls. Another equilibrium has sellers pay to erase even their positives."""
    parameters = {"protocol": "ebay_one_sided", "memory": 2, "name_fee": fee}
    plain = solve("career", parameters=parameters)
    assert plain.status == "equilibrium"
    assert 15.5 < plain.payoffs["seller_0"] < 15.77  # his payoffs at the fees 0.7 and 0.9


def test_sellers_who_erase_good_records_rest_on_beliefs():
    played = game("career", protocol="ebay_one_sided", memory=2, name_fee=0.2)

    def buyer(seen):
        if seen.phase == "bidding":
            return {"bid_0" if seen.positives + seen.negatives else "bid_0.55": 1}
        return {"wait" if seen.busy else "negative" if seen.went_wrong else "positive": 1}

    def seller(legal):
        return {next(action for action in ("new_name", "cheat", "deliver") if action in legal): 1}

    dread = played.score(played.resolve({"buyer": buyer, "seller": seller}))
    flat, sound = FlatGame(played.analysis), solve(played.rules)
    assert (dread.status, sound.status) == ("equilibrium", "equilibrium")
    assert [rests_on_beliefs(flat, played.profile_of(found)[flat.masks], 1e-6) for found in (dread, sound)] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("name", "parameters"),
    cases([("effort", {})], slow=[("career", TINY_CAREER | {"protocol": "honest", "name_fee": 0.1})]),
)
def test_a_search_lists_the_plain_answer_first(name, parameters):
    plain, listed = (solve(name, parameters=parameters, **more) for more in ({}, {"all": True, "seconds": 1}))
    assert listed.equilibria[0].payoffs == pytest.approx(plain.payoffs, abs=1e-3)


def test_nobody_stays_at_what_is_no_equilibrium():
    unmoved = train("ebay_blind", learner="ppo", start="uniform", settings={"iterations": 1, "batch": 512})
    assert (unmoved.start["distance"] < 0.05, unmoved.status) == (True, "not_equilibrium")
    assert not unmoved.start["stayed"]


def test_fitted_motives_are_played_at_their_noise():
    afraid = {"motives": "ebay_1999_fear"}
    assert (
        solve("ebay_classic", parameters=afraid).behaviour
        == solve("ebay_classic", parameters=afraid, noise=0.05).behaviour
    )
    assert solve("ebay_one_sided", parameters=afraid, noise=0).noise is None
    assert solve("career", parameters=TINY_CAREER | afraid | {"protocol": "ebay_one_sided"}).noise == 0.01
    with pytest.raises(InputError, match="--noise 0"):
        solve("ebay_classic", parameters=afraid, all=True)


def test_a_learner_that_has_hardly_played_is_still_at_its_start():
    brief = train("ebay_classic", start="silence", settings={"iterations": 1, "batch": 64})
    assert brief.start["distance"] < 0.05
