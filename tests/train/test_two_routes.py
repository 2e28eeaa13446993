"""One question has one answer, by whichever command it is asked. The choices are drawn at random, from seeds."""

import json
from pathlib import Path
from random import Random

import pytest
from support import BRIEF, TINY_MARKETPLACE, cases, interrupt_training, run_json, write_fit

from feedback_games.envs import InputError, make_rules
from feedback_games.train import compare, crossplay, evaluate, solve, sweep, train

GAME = "ebay_one_sided"
VALUES = {
    "motives": ["default", "ebay_1999_fear", "a/fit.json", "b/fit.json:1"],
    "busy": [0, 0.4, 0.7],
    "buyer_busy": [0.2, 0.9],
    "reciprocators": [0.4, 1],
    "voice": [0.3, 0.8],  # the default too, which still counts as chosen
    "periods": [2, 3],
}


@pytest.fixture(autouse=True)
def _fits(_own_folder):
    write_fit("a/fit.json", voice=0.5)
    write_fit("b/fit.json", voice=3, cost=0.2)


def choices(rng):
    return {key: rng.choice(values) for key, values in VALUES.items() if rng.random() < 0.3 + 0.4 * (key == "motives")}


def words(parameters):
    return [f"{key}={value}" for key, value in parameters.items()]


@pytest.mark.parametrize("seed", cases(range(2), slow=range(2, 6)))
def test_parameters_on_top_of_a_run_are_as_on_one_command_line(seed):
    rng = Random(seed)
    first = choices(rng)
    trained = train(GAME, parameters=first, settings=BRIEF, out="run")
    for later in (choices(rng) for _ in range(8)):
        direct = evaluate(GAME, parameters=first | later, policies={"buyer": "run"})
        stored = evaluate("run", parameters=later)
        assert (stored.parameters, stored.payoffs["buyer_0"]) == (direct.parameters, direct.payoffs["buyer_0"])
        if direct.parameters == trained.parameters:
            assert train(GAME, parameters=later, out="run", resume=True) == trained
        else:
            with pytest.raises(InputError, match="Can't resume"):
                train(GAME, parameters=later, out="run", resume=True)


@pytest.mark.parametrize("stored_choices", [True, False], ids=["today", "release 0.2"])
@pytest.mark.parametrize("key", cases(["motives"], slow=["protocol.motives"]))
def test_new_motives_replace_a_stored_marketplaces(key, stored_choices):
    train("marketplace", parameters=TINY_MARKETPLACE | {"protocol.motives": "a/fit.json"}, settings=BRIEF, out="run")
    if not stored_choices:
        Path("run/run.json").write_text(json.dumps(json.loads(Path("run/run.json").read_text()) | {"choices": None}))
    for later in ({key: "b/fit.json"}, {key: "default"}, {"protocol.busy": 0}):
        direct = make_rules("marketplace", **{**TINY_MARKETPLACE, key: "a/fit.json", **later})
        stored = make_rules("marketplace", **evaluate("run", parameters=later).parameters)
        assert stored.stage.game.params == direct.stage.game.params


@pytest.mark.parametrize("seed", cases(range(2), slow=range(2, 6)))
def test_solve_compare_and_sweep_agree(seed, jobs_here, capsys):
    rng = Random(seed)
    motives, shared, own = rng.choice(VALUES["motives"]), choices(rng), choices(rng)
    whole = {"motives": motives} | shared | own
    solved = solve(GAME, parameters=whole)
    flags = [word for pair in words(whole) for word in ("--set", pair)]
    assert run_json(capsys, "solve", GAME, *flags) == solved.to_json()

    compared = compare([",".join([GAME, *words(own)])], motives=motives, parameters=shared)
    assert compared.ranking[0]["mean"] == pytest.approx(solved.behaviour["complaint_stands"], abs=1e-9)

    lines = [f"{key} = {json.dumps(value)}" for key, value in whole.items()]
    Path("grid.toml").write_text("\n".join([f'environments = "{GAME}"', "[solve]", "[parameters]", *lines]))
    (line,) = sweep("grid.toml").runs
    assert (line["complaint_stands"], line["status"]) == (solved.behaviour["complaint_stands"], solved.status)


@pytest.mark.parametrize("noise", [None, 0.05])
@pytest.mark.parametrize("seed", cases([0], slow=[1]))
def test_train_sweep_evaluate_and_crossplay_agree(seed, noise, jobs_here):
    settings = {"iterations": 150, "batch": 5000} | ({"noise": noise} if noise else {})
    trained = train(GAME, settings=settings, seed=seed, out="run")
    lines = [f'environments = "{GAME}"', f"seeds = [{seed}]", "[settings]", *words(settings)]
    Path("grid.toml").write_text("\n".join(lines))
    (line,), again = sweep("grid.toml").runs, evaluate("run")
    assert trained.status == again.status == line["status"]
    assert trained.nash_conv == again.nash_conv == line["nash_conv"]
    assert line["equilibrium"] == ("not converged" if trained.status == "not_equilibrium" else "1")
    assert crossplay(GAME, {"buyer": ["run"], "seller": ["uniform"]}).results[0][0].payoffs == trained.payoffs
    if noise:
        assert trained.status == "near"
        assert trained.relative_gap > 0.01, "mistakes leave a gap, which isn't held against noisy learners"


def test_a_game_ties_with_itself(jobs_here):
    found = compare(["ebay_classic", "ebay_classic,periods=3"], motives="ebay_1999_fear")
    one, other = found.ranking
    assert one["equilibria"] > 1
    assert (one["rank"], one["mean"], one["ahead_of"]) == (other["rank"], other["mean"], [])
    assert found.pairs[0]["verdict"] == "same"
    assert found.observed["high"] < 0.03 < one["high"]


@pytest.mark.slow
def test_a_run_with_a_gap_resumes_on_its_own_schedule(monkeypatch):
    interrupt_training(monkeypatch, "ebay_classic", gap=0.01, out="run")
    with pytest.raises(InputError, match="earlier attempts"):
        train("ebay_classic", out="run", resume=True, settings={"iterations": 2000})
    resumed, unbroken = train("ebay_classic", out="run", resume=True), train("ebay_classic", gap=0.01)
    assert resumed.run["iterations"] > 5
    assert (resumed.payoffs, resumed.run["decisions"]) == (unbroken.payoffs, unbroken.run["decisions"])


def test_two_values_for_the_noise_are_refused():
    with pytest.raises(InputError, match="only one"):
        train(GAME, noise=0.1, settings={"noise": 0.2})
