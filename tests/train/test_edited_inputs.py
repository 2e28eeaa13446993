"""An input is known by what it holds, so an edit is noticed, and so is another file of the same name."""

import json
import shutil
from pathlib import Path
from random import Random

import pytest
from support import BRIEF, ROOT, TINY_MARKET, TINY_MARKETPLACE, afraid_but_for, edit, refusal, write_fit

from feedback_games.envs import InputError, make_rules
from feedback_games.train import compare, evaluate, reproduce, solve, sweep, train
from feedback_games.train.scoring import fingerprints
from feedback_games.train.sweeps.jobs import Job, Task
from feedback_games.train.sweeps.worker import execute

RULES = """from feedback_games.envs import RatingGame
import common
class Tipped(RatingGame):
    default_parameters = {"seller_rates": False, "periods": 1}
    def payoff(self, trade, side):
        return super().payoff(trade, side) | {"tip": common.TIP * bool(trade.window.ratings[side])}
"""
POLICY = """def seller(legal):
    return {action: 1 / len(legal) for action in legal} if "decline" not in legal else {"deliver": 0.7, "decline": 0.3}
def buyer(legal):
    return {legal[0]: 0.7, legal[-1]: 0.3}
"""
KINDS = {
    "tables": ("ebay_blind", {}, "buyer", False),
    "simulated": ("ebay_blind", {}, "buyer", True),
    "market": ("market", TINY_MARKET, "seller", False),
    "marketplace": ("marketplace", TINY_MARKETPLACE, "seller", False),
}


def write_rules(folder=".", tip=0.1):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "rules.py").write_text(RULES)
    Path(folder, "common.py").write_text(f"TIP = {tip}")
    return f"{folder}/rules.py:Tipped"


def swept(*lines, **options):
    Path("grid.toml").write_text("\n".join(lines))
    return sweep("grid.toml", **options)


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_notices_an_edited_policy(kind):
    name, parameters, role, simulated = KINDS[kind]
    Path("mine.py").write_text(POLICY)
    options = {"policies": {role: f"mine.py:{role}"}, "settings": BRIEF, "simulated": simulated}
    first = train(name, parameters=parameters, out="run", **options)
    edit("mine.py", "def buyer", "# A comment is no edit.\ndef buyer")
    assert train(name, out="run", resume=True).payoffs == first.payoffs
    edit("mine.py", "0.7", "0.6")
    edit("mine.py", "0.3", "0.4")
    with pytest.raises(InputError, match=f"frozen {role} changed"):
        train(name, out="run", resume=True)
    with pytest.raises(InputError, match="has changed since"):
        evaluate("run", parameters={"patience" if "market" in name else "voice": 0.5})


def test_a_simulated_run_notices_another_function():
    def buyer(share):
        return lambda legal: {legal[0]: share, legal[-1]: 1 - share}

    options = {"settings": BRIEF, "simulated": True, "out": "run", "resume": True}
    assert train("ebay_blind", policies={"buyer": buyer(0.7)}, **options) == train(
        "ebay_blind", policies={"buyer": buyer(0.7)}, **options
    )
    with pytest.raises(InputError, match="frozen buyer changed"):
        train("ebay_blind", policies={"buyer": buyer(0.6)}, **options)


@pytest.mark.parametrize("simulated", [False, True])
def test_a_run_notices_an_edit_to_what_its_rules_import(simulated):
    train(write_rules(), settings=BRIEF, out="run", simulated=simulated)
    write_rules(tip=0.2)
    for options in ({}, {"simulated": True}, {"parameters": {"voice": 1}}):
        with pytest.raises(InputError, match="no longer makes the game"):
            evaluate("run", **options)
    with pytest.raises(InputError, match="rules changed"):
        train("rules.py:Tipped", out="run", resume=True)


def test_a_run_notices_an_edited_learner():
    shutil.copy(ROOT / "examples/custom_learner.py", "mine.py")
    train("ebay_one_sided", learner="mine.py:Reinforce", settings=BRIEF, out="run")
    edit("mine.py", "Adam", "SGD")
    with pytest.raises(InputError, match="learner changed"):
        train("ebay_one_sided", out="run", resume=True)


@pytest.mark.parametrize("seed", range(3))
def test_a_sweep_tells_files_of_one_name_apart_and_sees_each_edit(seed, jobs_here):
    rng, grid = Random(seed), ('environments = ["x/rules.py:Tipped", "y/rules.py:Tipped"]', "[solve]", "noise = 0.1")
    grid += ("[parameters]", 'motives = ["y23/fit.json", "y24/fit.json"]')
    writers = {folder: lambda x, f=folder: write_rules(f, x) for folder in "xy"}
    writers |= {folder: lambda x, f=folder: write_fit(f"{f}/fit.json", voice=x) for folder in ("y23", "y24")}
    for write in writers.values():
        write(round(rng.random(), 2))
    for due in (4, 2, 2):
        jobs_here.clear()
        runs = swept(*grid).runs
        assert (len(jobs_here), len({line["setting"] for line in runs})) == (due, 4)
        assert len({line["payoff.buyer_0"] for line in runs}) == 4
        for line in runs:
            direct = solve(line["environment"], parameters={"motives": line["parameter.motives"]}, noise=0.1)
            assert line["payoff.buyer_0"] == direct.payoffs["buyer_0"]
        rng.choice(list(writers.values()))(round(1 + rng.random(), 2))


def test_a_worker_gets_the_files_that_the_rules_import():
    job = Job(str(Path(write_rules("x", 0.3)).resolve()), Task.SURVEY, settings={"noise": 0.1}).with_attachments()
    expected = execute(job).result
    shutil.rmtree("x")
    assert execute(job).result == expected is not None


def test_compare_fits_again_once_its_rules_or_our_code_have_changed(jobs_here, monkeypatch):
    held = afraid_but_for("cost")
    options = {"counts": [0, 0, 40, 0, 0, 180, 0, 0, 780], "starts": 1, "parameters": held, "out": "study"}

    def fitted_cost():
        compare(["ebay_one_sided"], rules="rules.py:Tipped", **options)
        return json.loads(Path("study/fit.json").read_text())["fits"][0]["motives"]["cost"]

    write_rules(tip=-0.2)
    first = fitted_cost()
    assert (fitted_cost(), list(Path("study").glob("earlier-*"))) == (first, [])
    write_rules(tip=0)
    assert fitted_cost() == pytest.approx(first + 0.2, abs=0.05)
    monkeypatch.setattr("feedback_games.train.comparison.compare.code_digest", lambda: "edited")
    fitted_cost()
    assert len(list(Path("study").glob("earlier-fit-*.json"))) == 2


@pytest.mark.parametrize(
    "file", ["train/scoring/status.py", "train/reporting/tables.py", "train/solving/tabled.py", "envs/ledger.py"]
)
def test_any_edit_of_our_code_retires_cached_surveys(file, monkeypatch):
    before, read = Job("ebay_blind", Task.SURVEY).key, Path.read_bytes
    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * path.as_posix().endswith(file))
        fingerprints.code_digest.cache_clear()
        after = Job("ebay_blind", Task.SURVEY).key
    fingerprints.code_digest.cache_clear()
    assert before == Job("ebay_blind", Task.SURVEY).key != after


COMMANDS = {
    "sweep": lambda: swept('environments = "ebay_one_sided"', "[solve]", out="work"),
    "compare": lambda: compare(["ebay_one_sided"], motives="default", out="work"),
    "reproduce": lambda: reproduce(["hotel-0.3-percent"], quick=True, out="work"),
}


@pytest.mark.parametrize("first", COMMANDS)
def test_no_command_writes_in_anothers_folder(first, jobs_here):
    COMMANDS[first]()
    before = {path: path.read_bytes() for path in Path("work").rglob("*.*") if path.is_file()}
    for other in COMMANDS.keys() - {first}:
        with pytest.raises(InputError, match=f"holds the work of {first}"):
            COMMANDS[other]()
    assert before == {path: path.read_bytes() for path in Path("work").rglob("*.*") if path.is_file()}
    COMMANDS[first]()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"voice"', '"voise"', "Story 1 of fit.json: Unknown motive 'voise'. Did you mean 'voice'?"),
        ('"lie": 0.055194, ', "", "Story 1 of fit.json has no lie"),
        ('"lie": 0.055194', '"lie": "some"', "lie can't be 'some'"),
        ('"buyer_busy": 0.55745', '"buyer_busy": null', "has no buyer_busy"),
        ('"draws"', '"drows"', "has no draws"),
        ('"story": 1', '"story": 2', "belongs to story 2"),
        ('"weight": 1', '"weight": 0', "draws.0.weight"),
        ('"noise"', '"nose"', "it has no noise"),
        ('"format": 1,', '"format": 1', "line 1"),
    ],
)
def test_an_edited_fit_is_refused_by_name(old, new, message, capsys):
    edit(write_fit("fit.json"), old, new)
    assert message in refusal(capsys, "compare", "ebay_blind", "--motives", "fit.json")
    if "draws" not in message:
        assert message in refusal(capsys, "solve", "marketplace", "--set", "motives=fit.json")


def test_fresh_workers_give_each_file_the_neighbour_of_its_own_folder(monkeypatch):
    write_rules(".", 0.9)
    monkeypatch.syspath_prepend(Path.cwd())  # as for a script in this folder
    specs = [write_rules("x", 0.1), write_rules("y", 0.5)]
    runs = swept(f"environments = {specs}", "[solve]", "noise = 0.1", workers=1).runs
    assert [type(make_rules(spec)).payoff.__globals__["common"].TIP for spec in specs] == [0.1, 0.5]
    assert [line["payoff.buyer_0"] for line in runs] == [solve(spec, noise=0.1).payoffs["buyer_0"] for spec in specs]


def test_an_import_inside_a_method_finds_its_own_neighbour():
    for folder, tip in (("x", 0.1), ("y", 0.5)):
        write_rules(folder, tip)
        edit(f"{folder}/rules.py", "import common\n", "")
        edit(f"{folder}/rules.py", "        return", "        import common\n        return")
    x, y, again = (solve(f"{folder}/rules.py:Tipped", noise=0.1).payoffs for folder in "xyx")
    assert x == again != y
