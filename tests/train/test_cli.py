"""The commands, their JSON, and what bad input gets."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, refusal, run_json

from feedback_games.train.cli import main

RESULT_KEYS = {"payoffs", "gains", "nash_conv", "relative_gap", "exact", "behaviour"}
BRIEFLY = ("--setting", "iterations=4", "--setting", "batch=4000")
COMMAND = str(Path(sys.executable).with_name("feedback-games"))


def test_list(capsys):
    assert {"ebay_classic", "confess", "market"} <= {entry["name"] for entry in run_json(capsys, "list")}
    assert run_json(capsys, "list", "ebay_blind")["parameters"]["reveal"]["default"] == "blind"


def test_listing_and_stepping_load_neither_pytorch_nor_numba():
    script = (
        "import sys; from feedback_games.train.cli import main; from feedback_games.envs import make_env;"
        "main(['list']); make_env('confess').reset(); sys.exit(bool({'torch', 'numba', 'scipy'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_train_evaluate_and_export_agree(capsys):
    trained = run_json(capsys, "train", "effort", "--set", "effort_cost=0.3", "--out", "run", *BRIEFLY)
    again = run_json(capsys, "evaluate", "run")
    assert RESULT_KEYS | {"theory"} <= trained.keys()
    assert {key: again[key] for key in RESULT_KEYS} == {key: trained[key] for key in RESULT_KEYS}
    replaced = run_json(capsys, "evaluate", "run", "--policy", "seller=paper")
    assert replaced["policies"] == {"buyer": "run", "seller": "paper"}
    assert run_json(capsys, "export", "run", "--efg", "g.efg", "--strategy", "s.json") == {
        "efg": "g.efg",
        "strategy": "s.json",
    }
    assert "never overwritten" in refusal(capsys, "export", "run", "--efg", "g.efg")


def test_reports_speak_plainly(capsys):
    assert main(["train", "ebay_blind", *BRIEFLY]) == 0
    out, err = capsys.readouterr()
    assert all(
        words in out
        for words in ("solved", "Buyers rate", "Sellers rate", "by playing otherwise", "tensorboard --logdir runs/")
    )
    assert "training ebay_blind: 100% after" in err
    assert len(err.splitlines()) <= 4  # which counts carriage returns too


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("trian ebay_blind", "Did you mean 'train'"),
        ("solve ebay_clasic", "Did you mean 'ebay_classic'"),
        ("solve ebay_blind --set period=2", "Did you mean 'periods'"),
        ("solve ebay_blind --set periods", "KEY=VALUE"),
        ("solve ebay_blind --set busy=1.5", "busy can't be '1.5': it must be a number from 0 up to 1"),
        ("solve ebay_blind --set cost=nan", "cost can't be"),
        ("solve ebay_blind --set periods=2.5", "a whole number from 1"),
        ("solve ebay_blind --set reveal=opn", "one of open, sealed, blind"),
        ("solve ebay_blind --set botched=0.5", "from 0 up to 0.15"),
        ("solve ebay_classic --set periods=900", "the limit is 10,000,000"),
        ("train rebate --set periods=500", "--simulated"),
        ("solve market", "no tables"),
        ("evaluate market --set protocol=confess --set protocol.rounds=3", "Leave out protocol.rounds"),
        ("calibrate --set imitators=0.1", "must be 0 when seller_rates is false"),
        ("train ebay_blind --learner sb3ppo", "Did you mean 'sb3-ppo'"),
        ("train ebay_blind --setting iteratons=3", "Did you mean 'iterations'"),
        ("train ebay_blind --seed -1", "seed can't be -1"),
        ("train ebay_one_sided --policy buyer=silent", "No role is left to train"),
        ("evaluate ebay_blind --policy byer=silent", "Did you mean 'buyer'"),
        ("evaluate ebay_blind --policy buyer=snipper", "Did you mean 'sniper'"),
        ("evaluate ebay_blind --policy buyer=mine.py:f", "no file mine.py"),
        ("evaluate runs/missing", "not a run's folder"),
        ("export confess --efg g.efg", "endless"),
        ("export rebate --efg g.efg", "limit for export"),
        ("export ebay_blind --efg missing/g.efg", "no folder missing"),
        ("play ebay_blind --as byer", "Did you mean 'buyer'"),
        ("calibrate --counts 1,2,3", "nine counts"),
        ("reproduce --claim lemon", "Did you mean 'lemons'"),
    ],
)
def test_bad_input_gets_one_clear_line_and_leaves_nothing(capsys, words, message):
    said = refusal(capsys, *words.split())
    assert message in said
    assert "\n" not in said
    assert not list(Path().iterdir())


def test_a_game_too_large_for_tables_is_still_simulated(capsys):
    result = run_json(capsys, "evaluate", "ebay_classic", "--set", "periods=900", "--simulated", "--episodes", "200")
    assert (result["exact"], result["nash_conv"], result["intervals"]["episodes"]) == (False, None, 200)


@pytest.mark.slow
def test_a_users_protocol_is_learned(capsys):
    trained = run_json(capsys, "train", f"{ROOT}/examples/new_protocol.py:Audit", "--setting", "batch=20000")
    assert trained["relative_gap"] < 0.05


def test_a_users_protocol_works_with_every_command(capsys, monkeypatch):
    shutil.copy(ROOT / "examples/new_protocol.py", "audit.py")
    audit = "audit.py:Audit"
    # She complains just often enough to deter him, and he cheats just often enough to make it worth her while.
    solved = run_json(capsys, "solve", audit)["behaviour"]
    assert (solved["complaints"], solved["cheating"]) == pytest.approx((0.6 / (0.5 * 2), 1.1 / 1.5), abs=1e-4)
    assert run_json(capsys, "list", audit)["parameters"]["audits"]["default"] == 0.5
    trained = run_json(capsys, "train", audit, "--out", "run", *BRIEFLY)
    assert (
        len(run_json(capsys, "crossplay", audit, "--policy", "buyer=run", "--policy", "buyer=uniform")["results"]) == 2
    )
    run_json(capsys, "export", audit, "--efg", "audit.efg")
    monkeypatch.setattr("sys.stdin", io.StringIO("stay_silent\n"))
    assert run_json(capsys, "play", "run", "--as", "buyer") == {"payoffs": {"buyer_0": 0}}
    monkeypatch.chdir("run")
    assert run_json(capsys, "evaluate", ".")["payoffs"] == trained["payoffs"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 - self.params.audits", "0.7", "sum to 1"),
        ("p.saving", "p.savings", "AttributeError"),
        ('"stay_silent")\n\n    def chances', '"silent")\n\n    def chances', "Did you mean 'stay_silent'"),
        ('{"my_turn": agent', '{"myturn": agent', "Did you mean 'my_turn'"),
        ('{"buyer_0": {"effort"', '{"buyer": {"effort"', "Did you mean 'buyer_0'"),
        ("state._replace(turn=CHANCE)", "State()", "return to an earlier state"),
        (
            '("complain", "stay_silent")\n\n',
            '("complain", "stay_silent")[: 1 + state.cheated]\n\n',
            "leaks hidden state",
        ),
        ("    fields =", "    discounts = {'seller_0': 0.5}\n    fields =", "Did you mean 'seller'"),
        ("    fields =", "    discounts = {'seller': 95}\n    fields =", "from 0 up to 1"),
        ('real thing."),)', 'real thing."))', "needs a comma"),
        ('{"cheats": cheats}', "True", "Return Step("),
        ('{"cheats": cheats}', '{"cheats": "yes"}', "finite numbers"),
        ('return {"my_turn": agent == state.turn}', "return None", "Return {field: value}"),
        ("def view(", "def views(", "must also define view"),
        ("class State", "clas State", "SyntaxError"),
    ],
)
def test_mistakes_in_a_users_rules_are_named(capsys, old, new, message):
    source = (ROOT / "examples/new_protocol.py").read_text()
    assert old in source
    Path("audit.py").write_text(source.replace(old, new))
    assert message in refusal(capsys, "solve", "audit.py:Audit")


@pytest.mark.slow
def test_it_works_beside_a_users_own_agents_train_and_envs():
    Path("envs").mkdir()
    Path("envs/__init__.py").write_text("MOVE = 'positive'")
    Path("agents.py").write_text("from envs import MOVE\ndef mine():\n    print('thinking')\n    return {MOVE: 1}")
    Path("train.py").write_text(
        "import agents\nfrom feedback_games.train import evaluate\n"
        "assert evaluate('ebay_blind', policies={'seller': agents.mine}).behaviour['seller_positive'] == 1"
    )
    subprocess.run([sys.executable, "train.py"], check=True, capture_output=True)
    words = [COMMAND, "evaluate", "ebay_blind", "--policy", "seller=agents.py:mine", "--json"]
    assert subprocess.run(words, check=True, capture_output=True, text=True).stdout.startswith("{")
