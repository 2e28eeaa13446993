"""A result says first how far to trust it, and so does whatever is built on it."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import BRIEF, ROOT, TINY_MARKET, TINY_MARKETPLACE, afraid_but_for, cases, edit, run_json, write_fit
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from feedback_games.envs import InputError, make_rules
from feedback_games.envs.rating.saved_fit import REJECTED
from feedback_games.train import calibrate, compare, crossplay, evaluate, export, solve, sweep, train
from feedback_games.train.figures import comparison_figure, style
from feedback_games.train.reporting import conclusion, sources
from feedback_games.train.runs.migration import with_status
from feedback_games.train.scoring.across_seeds import interval

GAME = "ebay_one_sided"
CASES = {
    "equilibrium": [lambda: solve(GAME), lambda: solve(GAME, noise=0.1), lambda: solve(GAME, all=True, seconds=0.2)],
    "near": [lambda: solve("ebay_classic", tolerance=0.002), lambda: solve("marketplace", parameters=TINY_MARKETPLACE)],
    "not_equilibrium": [
        lambda: evaluate(GAME),
        lambda: solve("ebay_classic", tolerance=0.5),
        lambda: evaluate(GAME, policies={"buyer": lambda: "wait"}, episodes=2000),
        lambda: train(GAME, noise=0.05, settings=BRIEF),
    ],
    "unconverged": [
        lambda: solve("ebay_classic", seconds=1e-9),
        lambda: solve("marketplace", parameters=TINY_MARKETPLACE, seconds=1e-9),
        lambda: solve("marketplace", parameters=TINY_MARKETPLACE, noise=0.01, seconds=1e-9),
    ],
    "unchecked": [
        lambda: evaluate(GAME, simulated=True, episodes=10),
        lambda: evaluate("market", parameters=TINY_MARKET, deviations=False),
    ],
}


@pytest.mark.parametrize(("status", "make"), [(status, make) for status, makers in CASES.items() for make in makers])
def test_the_status_comes_first(status, make):
    result = make()
    assert list(result.to_json().items())[:2] == [("status", status), ("warnings", result.warnings)]
    assert str(result).startswith(f"Status: {status}.")
    assert conclusion(result).startswith(f"Status: {status}.")
    assert f"Status: {status}." in result._repr_html_().partition("<table")[0]
    if status == "unconverged":
        assert str(result).splitlines()[1].startswith("Warning: The solver found no equilibrium")
    if not (result.intervals or result.run):
        unmarked = {key: value for key, value in result.to_json().items() if key != "status"}
        assert with_status(unmarked)["status"] == status, "as it is read from an earlier release's file"


def test_a_failed_solve_marks_what_is_built_on_it(capsys):
    run_json(capsys, "solve", "ebay_classic", "--seconds", 1e-9, "--save", "failed.json")
    train("ebay_classic", policies={"seller": "failed.json"}, settings=BRIEF, out="run")
    for result in (evaluate("ebay_classic", policies={"buyer": "failed.json"}), evaluate("run")):
        assert any("found no equilibrium" in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_rejected_fit_says_so_and_saves_that(few_draws):
    held = afraid_but_for("cost")
    fit = calibrate([900, 0, 0, 0, 50, 0, 0, 0, 50], parameters=held, protocols=[], starts=1, save="fit.json")
    assert fit.warnings == json.loads(Path("fit.json").read_text())["warnings"] == [REJECTED]
    assert str(fit).startswith("Warning: The model does not fit")


@pytest.mark.parametrize("sound", cases([False], slow=[True]))
def test_a_rejected_fit_marks_what_is_built_on_it(sound, jobs_here, monkeypatch):
    titles, add_title = [], style.add_title
    monkeypatch.setattr(
        "feedback_games.train.figures.comparison.add_title",
        lambda figure, *parts: (add_title(figure, *parts), titles.append(figure.get_suptitle())),
    )
    fitted = {"motives": write_fit("fit.json", fits_the_data=sound)}
    Path("grid.toml").write_text(f'environments = "{GAME}"\n[parameters]\nmotives = "fit.json"\n[solve]')
    solved = solve(GAME, parameters=fitted, noise=0.05)
    solved.save("solved.json")
    results = [
        solved,
        solve(GAME, parameters=fitted, all=True, seconds=0.1, noise=0),
        train(GAME, parameters=fitted, settings=BRIEF, out="run"),
        evaluate("marketplace", parameters=TINY_MARKETPLACE | fitted),
        crossplay(GAME, parameters=fitted, picture="table.png"),
        sweep("grid.toml"),
    ]
    Path("fit.json").unlink()
    results += [evaluate("run"), evaluate("run", parameters={"voice": 1}), train(GAME, out="run", resume=True)]
    results += [evaluate(GAME, policies={"buyer": source}) for source in ("run", "solved.json")]
    for result in results:
        assert any(REJECTED in warning for warning in result.to_json()["warnings"]) != sound, repr(result)
        assert ("does not fit" in " ".join(str(result).partition("\n\n")[0].split())) != sound, repr(result)
    comparison_figure({"solved": sources(solved)}, ["buyer_rates"])
    assert ["does not fit" in title for title in titles] == [not sound] * 2
    texts = EventAccumulator("run/tensorboard/learned").Reload().Tags()["tensors"]
    assert any("warnings" in tag for tag in texts) != sound


@pytest.mark.parametrize("seeds", [2, 3, 5, 10])
def test_a_sweeps_intervals_cover_95_percent(seeds):
    samples = np.random.default_rng(seeds).normal(size=(4000, seeds))
    covered = [found["low"] <= 0 <= found["high"] for found in map(interval, samples.tolist())]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.012)


FIXED = """from feedback_games.agents import Learner
class Fixed(Learner):
    def iterate(self, iteration): pass
    def policies(self): return dict.fromkeys(self.arena.roles, lambda: {self.action(): 1})
class Left(Fixed):
    def action(self): return "left"
class MostlyRight(Fixed):
    def action(self): return "right" if self.seed else "left"
"""
MEETING = """from feedback_games.envs import END, Rules, Step, flag
class Meeting(Rules):
    actions, fields = ("left", "right"), (flag("on"),)
    def start(self): return ()
    def mover(self, state): return (*self.agents, END)[len(state)]
    def legal(self, state): return self.actions
    def view(self, state, agent): return {"on": True}
    def step(self, state, move):
        paid = dict.fromkeys(self.agents, (state == (move,)) * (1 + (move == "left")))
        return Step((*state, move), paid, {"right": (move == "right") / 2})
"""


@pytest.mark.slow
def test_an_equilibriums_number_is_the_same_for_every_learner_and_the_solver(jobs_here):
    Path("fixed.py").write_text(FIXED)
    Path("meeting.py").write_text(MEETING)
    lines = ['environments = "meeting.py:Meeting"', 'learners = ["fixed.py:Left", "fixed.py:MostlyRight"]', "seeds = 3"]
    for solver in ([], ["[solve]", "all = true"]):
        Path("grid.toml").write_text("\n".join([*lines, "[settings]", "iterations = 1", *solver]))
        runs = sweep("grid.toml").runs
        pairs = {(line["equilibrium"], round(line["right"], 3)) for line in runs}
        assert len(pairs) == len(dict(pairs)) == len({right for _, right in pairs}) == 2 + bool(solver)


def test_against_a_frozen_role_only_a_learner_that_responds_well_has_an_equilibrium(jobs_here):
    """The seller could gain in both runs by following her."""
    Path("fixed.py").write_text(FIXED + "def seller(): return {'left': 0.4, 'right': 0.6}")
    Path("meeting.py").write_text(MEETING)
    lines = ['environments = "meeting.py:Meeting"', 'learners = "fixed.py:MostlyRight"', "seeds = 2"]
    lines += ["[settings]", "iterations = 1", "[policies]", 'seller = "fixed.py:seller"']
    Path("grid.toml").write_text("\n".join(lines))
    left, right = sweep("grid.toml").runs
    assert (left["gain.buyer_0"], right["gain.buyer_0"]) == pytest.approx((0, 2 * 0.4 - 0.6))
    assert [line["status"] for line in (left, right)] == ["not_equilibrium"] * 2
    assert (left["equilibrium"], right["equilibrium"]) == ("1", "not converged")


def test_a_learner_that_never_plays_earns_a_warning():
    Path("fixed.py").write_text(FIXED)
    Path("meeting.py").write_text(MEETING)
    idle = train("meeting.py:Meeting", learner="fixed.py:Left", settings={"iterations": 1})
    assert (idle.status, idle.warnings) == (
        "equilibrium",
        ["Left played no decision, so these figures show no learning."],
    )


@pytest.mark.parametrize("place", ["motives", "parameters", "best"])
def test_a_fit_whose_copies_of_a_motive_differ_says_so(place):
    shutil.copy(next((ROOT / "tests/format2").rglob("fit.json")), "fit.json")
    assert not any("edited" in warning for warning in make_rules("ebay_blind", motives="fit.json").warnings)
    fit = json.loads(Path("fit.json").read_text())
    name = next(iter(fit["parameters"]))
    part, key = (fit["parameters"][name], "best") if place == "best" else (fit["fits"][0][place], name)
    part[key] /= 2
    Path("fit.json").write_text(json.dumps(fit))
    assert f"copies of {name} differ" in make_rules("ebay_blind", motives="fit.json").warnings[-1]


def test_another_noise_than_the_fits_earns_a_warning():
    parameters = {"motives": write_fit("fit.json")}
    assert solve("ebay_one_sided", parameters=parameters, noise=0.05).warnings == []
    assert "fitted at a noise of 0.05" in solve("ebay_one_sided", parameters=parameters, noise=0.2).warnings[0]


def test_a_saved_logit_equilibrium_is_one_at_its_own_noise():
    solve("ebay_one_sided", noise=0.2).save("noisy.json")
    policies = {"buyer": "noisy.json", "seller": "noisy.json"}
    found = [evaluate("ebay_one_sided", policies=policies, noise=noise).status for noise in (0.2, 1, None)]
    assert found == ["equilibrium", "not_equilibrium", "not_equilibrium"]
    with pytest.raises(InputError, match="needs the exact check"):
        evaluate("ebay_one_sided", noise=0.2, simulated=True, episodes=2)


def test_starts_exports_and_comparisons_repeat_a_warning(jobs_here):
    solve("ebay_one_sided", parameters={"motives": write_fit("bad.json", False)}).save("start.json")
    started = solve("ebay_one_sided", start="start.json"), train("ebay_one_sided", start="start.json", settings=BRIEF)
    assert all(REJECTED in " ".join(result.warnings) for result in started)
    with pytest.warns(UserWarning, match="does not fit"):
        export("ebay_one_sided", "game.efg", policies={"buyer": "start.json"})
    edit(write_fit("odd.json"), '"noise"', '"warnings": ["It is odd."], "noise"')
    found = compare(["ebay_one_sided"], motives=["odd.json:1", write_fit("good.json", voice=1) + ":1"])
    assert found.warnings == ["For odd.json:1: It is odd."]
    with Path(found.table).open(encoding="utf-8-sig") as table:
        assert {line["story"] for line in csv.DictReader(table) if line["warnings"]} == {"odd.json:1"}


def test_calibrate_predicts_for_two_protocols_of_one_name(few_draws):
    for folder, rates in (("a", True), ("b", False)):
        Path(folder).mkdir()
        Path(folder, "r.py").write_text(
            "from feedback_games.envs import RatingGame\nclass Mine(RatingGame):\n"
            f"    default_parameters = {{'periods': 1, 'seller_rates': {rates}}}"
        )
    held, specs = afraid_but_for("cost"), ["a/r.py:Mine", "b/r.py:Mine"]
    fit = calibrate(
        [0, 0, 40, 0, 0, 180, 0, 0, 780], rules="ebay_one_sided", starts=1, parameters=held, protocols=specs
    )
    assert [fit.predictions[spec]["seller_rates"]["best"] > 0 for spec in specs] == [True, False]
