"""What format 1 stored must open in every later release. The files in `format1/` are never written anew."""

import json
import shutil
from pathlib import Path

import pytest
from support import ROOT, cases

from feedback_games.agents.learners.registry import learner_class
from feedback_games.train import evaluate, sweep, train
from feedback_games.train.sweeps import dispatch


@pytest.fixture(autouse=True)
def _stored(_own_folder):
    shutil.copytree(ROOT / "tests/format1", ".", dirs_exist_ok=True)


def test_a_finished_run_scores_as_it_did():
    stored, today = json.loads(Path("finished/results.json").read_text()), evaluate("finished")
    assert stored["format"] == 1
    assert today.payoffs == pytest.approx(stored["payoffs"], abs=1e-6)
    assert today.gains == pytest.approx(stored["gains"], abs=1e-6)
    assert train("ebay_blind", out="finished", resume=True).behaviour == stored["behaviour"]


@pytest.mark.parametrize("learner", cases(["mmd", "ppo"], slow=["nfsp", "sb3-ppo", "sb3-dqn"]))
def test_a_checkpoint_resumes(learner, monkeypatch):
    kind, played = learner_class(learner), []
    iterate = kind.iterate
    monkeypatch.setattr(kind, "iterate", lambda self, index: played.append(index) or iterate(self, index))
    result = train("ebay_one_sided", out=f"interrupted-{learner}", resume=True)
    assert played == list(range(5, 12))
    assert (result.run["learner"], result.run["decisions"]) == (learner, 12 * 2048)


def test_a_sweep_keeps_its_runs(monkeypatch):
    monkeypatch.setattr(dispatch, "on_processes", lambda *_: pytest.fail("a finished run was trained again"))
    (line,) = sweep("grid.toml", out="sweep").runs
    assert evaluate(Path("sweep", line["folder"])).nash_conv == pytest.approx(line["nash_conv"], abs=1e-6)


def test_a_stored_policy_says_where_it_guesses_under_other_rules():
    """It was trained under blind rating, so it has never seen whether its partner has rated."""
    assert evaluate("ebay_blind", parameters={"periods": 2}, policies={"buyer": "finished"}).guesses is None
    for moved in (
        evaluate("finished", parameters={"reveal": "sealed"}),
        evaluate("ebay_sealed", parameters={"periods": 2}, policies={"buyer": "finished"}),
    ):
        assert moved.guesses["buyer"]["decisions"] == pytest.approx(1)
