"""An input is known by what it holds, so an edit is noticed, and so is another file of the same name."""

import json
import shutil
import sys
from functools import partial
from pathlib import Path
from random import Random

import pytest
from support import (
    BRIEF,
    ROOT,
    TINY_MARKET,
    TINY_MARKETPLACE,
    afraid_but_for,
    cases,
    edit,
    interrupt_training,
    refusal,
    write_fit,
)

from feedback_games.envs import InputError, make_rules
from feedback_games.envs.rating.saved_fit import BY_CHANCE
from feedback_games.train import compare, evaluate, reproduce, solve, sweep, train
from feedback_games.train.scoring import fingerprints
from feedback_games.train.scoring.step_engine import StepEngine
from feedback_games.train.sweeps.jobs import Job, execute
from feedback_games.train.sweeps.tasks import EXPERIMENT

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
    "tables": ("ebay_blind", {"periods": 1}, "buyer", False),
    "simulated": ("ebay_blind", {"periods": 1}, "buyer", True),
    "market": ("market", TINY_MARKET, "seller", False),
    "marketplace": ("marketplace", TINY_MARKETPLACE, "seller", False),
}


@pytest.fixture(autouse=True)
def _short_scores(monkeypatch):
    """Simulated runs are only compared with each other here, so their scores needn't be precise."""
    monkeypatch.setattr(StepEngine, "episodes", 20)
    monkeypatch.setattr(StepEngine, "monitoring_episodes", 20)


def write_rules(folder=".", tip=0.1):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "rules.py").write_text(RULES)
    Path(folder, "common.py").write_text(f"TIP = {tip}")
    return f"{folder}/rules.py:Tipped"


def swept(*lines, **options):
    Path("grid.toml").write_text("\n".join(lines))
    return sweep("grid.toml", **options)


@pytest.mark.parametrize("kind", cases(["tables", "simulated"], slow=["market", "marketplace"]))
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

    options = {"settings": {"iterations": 1, "batch": 16}, "simulated": True, "out": "run", "resume": True}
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


@pytest.mark.slow
def test_a_sweep_tells_files_of_one_name_apart_and_sees_each_edit(jobs_here):
    rng, grid = Random(0), ('environments = ["x/rules.py:Tipped", "y/rules.py:Tipped"]', "[solve]", "noise = 0.1")
    grid += ("[parameters]", 'motives = ["y23/fit.json", "y24/fit.json"]')
    writers = {folder: lambda x, f=folder: write_rules(f, x) for folder in "xy"}
    writers |= {folder: lambda x, f=folder: write_fit(f"{f}/fit.json", voice=x) for folder in ("y23", "y24")}
    for write in writers.values():
        write(round(rng.random(), 2))
    for due, edited in ((4, "x"), (2, "y24"), (2, "y")):
        jobs_here.clear()
        runs = swept(*grid).runs
        assert (len(jobs_here), len({line["setting"] for line in runs})) == (due, 4)
        assert len({line["payoff.buyer_0"] for line in runs}) == 4
        for line in runs:
            direct = solve(line["environment"], parameters={"motives": line["parameter.motives"]}, noise=0.1)
            assert line["payoff.buyer_0"] == direct.payoffs["buyer_0"]
        writers[edited](round(1 + rng.random(), 2))


DATA_USERS = """import json, os, pathlib, sys
from feedback_games.agents import Learner
from feedback_games.envs import RatingGame
HERE = pathlib.Path(__file__).parent
sys.path.append(str(HERE.parent / "library"))
import far_away
AT_IMPORT = json.loads((HERE / "at_import.json").read_text())
def share():
    return AT_IMPORT * far_away.FACTOR * float(os.environ.get("SHARE", 1))
def buyer(legal):
    return {legal[0]: share(), legal[-1]: 1 - share()}
class Forgetful:
    def reset(self): pass
    def __call__(self, legal): return buyer(legal)
class Tipped(RatingGame):
    default_parameters = {"seller_rates": False, "periods": 1}
    def payoff(self, trade, side):
        return super().payoff(trade, side) | {"tip": share() * bool(trade.window.ratings[side])}
class Fixed(Learner):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.share = share()
        self.override = 1
        if (HERE / "override.json").exists():
            self.override = json.loads((HERE / "override.json").read_text())
    def iterate(self, iteration):
        self.play(iteration)
        with open(HERE / "log.txt", "a") as log:
            log.write(f"{iteration} ")
        if iteration == 3:
            self.share *= json.loads((HERE / "late.json").read_text()) * self.override
            self.share /= len(list((HERE / "parts").glob("*.txt")))
    def policies(self):
        return dict.fromkeys(self.arena.roles, lambda legal: {legal[0]: self.share, legal[-1]: 1 - self.share})
"""
SMALL = ("seeds = 1", "[parameters]", "periods = 1", "[settings]", "iterations = 6", "batch = 64")
GRIDS = {
    "learner": ('environments = "ebay_one_sided"', 'learners = "own/mine.py:Fixed"', *SMALL),
    "policy": ('environments = "ebay_blind"', *SMALL, "[policies]", 'buyer = "own/mine.py:buyer"'),
    "rules": ('environments = "own/mine.py:Tipped"', "[solve]", "noise = 0.5"),
}
EDITS = {
    "data": lambda _: Path("own/at_import.json").write_text("0.3"),
    "module": lambda _: Path("library/far_away.py").write_text("FACTOR = 0.3"),
    "variable": lambda patch: patch.setenv("SHARE", "0.3"),
    "late": lambda _: Path("own/late.json").write_text("0.3"),
    "part": lambda _: Path("own/parts/b.txt").touch(),
}
NEW_FILE = {"optional": lambda _: Path("own/override.json").write_text("0.3")}


@pytest.fixture
def _data_users(monkeypatch):
    files = {"own/mine.py": DATA_USERS, "own/at_import.json": "0.9", "own/late.json": "0.9", "own/parts/a.txt": ""}
    for name, text in (files | {"library/far_away.py": "FACTOR = 0.9"}).items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    yield
    sys.modules.pop("far_away", None)


@pytest.mark.usefixtures("_data_users")
@pytest.mark.parametrize(
    ("grid", "change"),
    cases(
        [("learner", "variable"), ("rules", "data")],
        slow=[("policy", "variable"), *(("learner", change) for change in EDITS | NEW_FILE if change != "variable")],
    ),
)
def test_a_sweep_runs_again_after_any_edit_and_keeps_the_earlier_run(grid, change, jobs_here, monkeypatch):
    (first,) = swept(*GRIDS[grid], out="a").runs
    stored = {path: path.read_bytes() for path in Path("a/runs").rglob("*.*") if path.is_file()}
    assert (swept(*GRIDS[grid], out="a").runs, len(jobs_here)) == ([first], 1)
    (EDITS | NEW_FILE)[change](monkeypatch)
    (again,), (fresh,) = swept(*GRIDS[grid], out="a").runs, swept(*GRIDS[grid], out="b").runs
    assert first["payoff.buyer_0"] != again["payoff.buyer_0"] == fresh["payoff.buyer_0"]
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert (swept(*GRIDS[grid], out="a").runs, len(jobs_here)) == ([again], 3)
    if "folder" in again:
        assert evaluate(Path("a", again["folder"])).payoffs["buyer_0"] == pytest.approx(again["payoff.buyer_0"])
        (curves,) = Path("a/tensorboard").glob("*/seed0/events*")
        assert curves.name.endswith(Path(again["folder"]).name)


@pytest.mark.usefixtures("_data_users")
@pytest.mark.parametrize("change", cases(["variable", "late"], slow=["data", "module", "part"]))
def test_a_run_of_an_edited_learner_does_not_resume(change, monkeypatch):
    options = {"learner": "own/mine.py:Fixed", "settings": {"iterations": 6, "batch": 64}, "out": "run"}
    interrupt_training(monkeypatch, "ebay_one_sided", parameters={"periods": 1}, **options)
    shutil.copytree("run", "unedited")
    train("ebay_one_sided", out="unedited", resume=True)
    assert Path("own/log.txt").read_text().split() == list("0123405"), "only the first iteration is played again"
    EDITS[change](monkeypatch)
    with pytest.raises(InputError, match=r"its learner.* changed"):
        train("ebay_one_sided", out="run", resume=True)


@pytest.mark.usefixtures("_data_users")
@pytest.mark.parametrize("change", cases(["data"], slow=["variable"]))
def test_a_run_notices_a_change_in_what_has_no_table(change, monkeypatch):
    options = {"settings": {"iterations": 1, "batch": 16}, "simulated": True, "resume": True}
    runs = [
        partial(train, "own/mine.py:Tipped", out="rules", **options),
        partial(train, "ebay_blind", policies={"buyer": "own/mine.py:Forgetful"}, out="policy", **options),
    ]
    assert [run() for run in runs] == [run() for run in runs]
    EDITS[change](monkeypatch)
    for run in runs:
        with pytest.raises(InputError, match="changed"):
            run()
    if change == "data":
        with pytest.raises(InputError, match="no longer makes the game"):
            evaluate("rules")


@pytest.mark.slow
@pytest.mark.usefixtures("_data_users")
def test_a_learner_that_never_repeats_itself_goes_by_its_files(jobs_here):
    edit("own/mine.py", "self.share = share()", "self.share = int.from_bytes(os.urandom(4)) / 2**32")
    assert swept(*GRIDS["learner"]).runs == swept(*GRIDS["learner"]).runs
    EDITS["late"](None)
    swept(*GRIDS["learner"])
    assert len(jobs_here) == 2


@pytest.mark.slow
def test_files_that_share_a_module_each_see_an_edit_of_its_data():
    write_rules()
    shutil.copy("rules.py", "other.py")
    Path("common.py").write_text("TIP = float(__import__('pathlib').Path('tip.txt').read_text())")
    for tip in (0.1, 0.2, 0.3):
        Path("tip.txt").write_text(str(tip))
        kinds = [type(make_rules(f"{name}.py:Tipped")) for name in ("rules", "other", "rules")]
        assert [kind.payoff.__globals__["common"].TIP for kind in kinds] == [tip] * 3
        assert kinds[0] is kinds[2], "an unedited file is loaded once"


def test_no_mean_is_over_two_versions_of_this_library(jobs_here, monkeypatch):
    grid = ('environments = "ebay_one_sided"', *SMALL)
    with monkeypatch.context() as patch:
        patch.setattr("feedback_games.train.sweeps.records.code_digest", lambda: "earlier")
        (earlier,) = swept(*grid).runs
    assert swept(*grid).runs == [earlier]
    more = swept(*(line.replace("seeds = 1", "seeds = 2") for line in grid))
    assert (len(jobs_here), any("Another version" in warning for warning in more.warnings)) == (3, False)
    assert Path("runs/grid", earlier["folder"], "results.json").is_file()


def test_a_worker_gets_the_files_that_the_rules_import():
    job = Job(str(Path(write_rules("x", 0.3)).resolve()), EXPERIMENT, settings={"noise": 0.1}).with_attachments()
    expected = execute(job).result
    shutil.rmtree("x")
    assert execute(job).result == expected is not None


@pytest.mark.slow
def test_compare_fits_again_once_its_rules_or_our_code_have_changed(jobs_here, monkeypatch):
    held = afraid_but_for("cost")
    options = {"counts": [0, 0, 40, 0, 0, 180, 0, 0, 780], "starts": 1, "parameters": held, "out": "study"}

    def fitted_cost():
        compare(["ebay_one_sided"], rules="rules.py:Tipped", **options)
        return json.loads(Path("study/fit.json").read_text())["fits"][0]["motives"]["cost"]

    write_rules(tip="float(__import__('pathlib').Path('tip.txt').read_text())")
    Path("tip.txt").write_text("-0.2")
    first = fitted_cost()
    assert (fitted_cost(), list(Path("study").glob("earlier-*"))) == (first, [])
    Path("tip.txt").write_text("0")
    assert fitted_cost() == pytest.approx(first + 0.2, abs=0.05)
    monkeypatch.setattr("feedback_games.train.calibration.comparison.compare.code_digest", lambda: "edited")
    fitted_cost()
    assert len(list(Path("study").glob("earlier-fit-*.json"))) == 2


@pytest.mark.parametrize(
    "file", ["train/scoring/status.py", "train/reporting/tables.py", "train/solving/solver.py", "envs/ledger.py"]
)
def test_any_edit_of_our_code_retires_cached_surveys(file, monkeypatch):
    before, read = Job("ebay_blind", EXPERIMENT).key, Path.read_bytes
    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * path.as_posix().endswith(file))
        fingerprints.code_digest.cache_clear()
        after = Job("ebay_blind", EXPERIMENT).key
    fingerprints.code_digest.cache_clear()
    assert before == Job("ebay_blind", EXPERIMENT).key != after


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
        ('"voice"', '"voise"', "Mode 1 of fit.json: Unknown motive 'voise'. Did you mean 'voice'?"),
        ('"lie": 0.055194, ', "", "Mode 1 of fit.json has no lie"),
        ('"lie": 0.055194', '"lie": "some"', "lie can't be 'some'"),
        ('"buyer_busy": 0.55745', '"buyer_busy": null', "has no buyer_busy"),
        ('"draws"', '"drows"', "has no draws"),
        ('"story": 1', '"story": 2', "belongs to mode 2"),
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


@pytest.mark.slow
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


def test_a_fit_of_release_0_3_keeps_its_warning_under_todays_words():
    edit(write_fit("fit.json"), '"noise"', '"warnings": ["In the likeliest stories, the complaints"], "noise"')
    assert make_rules("ebay_blind", motives="fit.json").warnings == [BY_CHANCE]
