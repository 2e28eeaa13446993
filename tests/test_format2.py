"""What release 0.2 stored must open in every later release. The files in `format2/` are never written anew."""

import json
import shutil
from pathlib import Path

import pytest
from support import ROOT

from feedback_games.agents.files import read_arrays
from feedback_games.train import compare, evaluate, solve, sweep, train
from feedback_games.train.sweeps import dispatch


@pytest.fixture(autouse=True)
def _stored(_own_folder):
    shutil.copytree(ROOT / "tests/format2", ".", dirs_exist_ok=True)


def stored(name):
    return json.loads(Path(name).read_text())


@pytest.mark.parametrize("run", ["own-network", "fitted"])
def test_a_finished_run_scores_as_it_did(run):
    assert evaluate(run).gains == pytest.approx(stored(f"{run}/results.json")["gains"], abs=1e-6)


def test_the_policies_of_a_users_network_have_format_2():
    assert b'\\"format\\": 2' in Path("own-network/policies.safetensors").read_bytes()
    assert read_arrays(Path("own-network/policies.safetensors"))[1]["roles"]["buyer"]["head"] == "own"


def test_each_mode_of_a_fit_plays_as_it_did():
    for number, mode in enumerate(stored("fit.json")["fits"], start=1):
        today = solve("ebay_blind", parameters={"motives": f"fit.json:{number}"}, noise=0.05)
        assert today.behaviour == pytest.approx(mode["predictions"]["ebay_blind"], abs=1e-6)


@pytest.mark.slow
def test_a_fit_is_compared_across(jobs_here):
    found = compare(["ebay_one_sided"], motives="fit.json")
    assert (sum(found.fits.values()), found.fits_the_data) == (40, True)


def test_a_strategy_is_still_an_equilibrium():
    policies = dict.fromkeys(("buyer", "seller"), "strategy.json")
    assert evaluate("ebay_deadline", parameters={"periods": 2}, policies=policies).relative_gap < 1e-6


def test_a_sweep_keeps_its_runs_and_solutions(monkeypatch):
    monkeypatch.setattr(dispatch, "on_processes", lambda *_: pytest.fail("a finished job was done again"))
    swept = sweep("grid.toml", out="sweep")
    solved, learned = swept.runs
    assert (solved["status"], learned["status"]) == ("equilibrium", "not_equilibrium")
    assert "Another version" in swept.warnings[0]
    assert Path("sweep", solved["strategies"]).is_file()
    assert evaluate(Path("sweep", learned["folder"])).nash_conv == pytest.approx(learned["nash_conv"], abs=1e-6)


def test_a_run_takes_new_motives_in_place_of_its_fit():
    today = evaluate("fitted", parameters={"motives": "fit.json:2"}).parameters
    assert today.items() >= stored("fit.json")["fits"][1]["motives"].items()


@pytest.mark.slow
def test_a_run_with_a_gap_resumes_on_the_schedule_that_it_began():
    resumed = train("ebay_one_sided", out="interrupted-gap", resume=True).run
    assert (resumed["budget"], resumed["decisions"]) == (3140, 80_000 * resumed["iterations"])
