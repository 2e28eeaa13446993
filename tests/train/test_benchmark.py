"""The benchmark: its suite, its stored baselines, its files, and learners that misbehave."""

import csv
import json
import runpy
from itertools import product
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from support import ON_THIS_MACHINE, ROOT, game, learn, refusal, run_json
from torch import nn

from feedback_games.agents.learners.registry import LEARNERS
from feedback_games.agents.policies.networks import new_network
from feedback_games.envs import InputError
from feedback_games.train import benchmark
from feedback_games.train.benchmarking.result import learner_names
from feedback_games.train.benchmarking.runs import job_of, record_of
from feedback_games.train.benchmarking.score import run_score, task_figures
from feedback_games.train.benchmarking.suite import FIXED, TASKS, TIERS, baselines
from feedback_games.train.cli import main
from feedback_games.train.runs.session import Session
from feedback_games.train.sweeps.jobs import execute

BY_NAME = {task.name: task for task in TASKS}
MINE = """import os, sys, time, torch
from feedback_games.agents import Learner
class Idle(Learner):
    def __init__(self, arena, settings, seed):
        super().__init__(arena, settings, seed)
        self.net = torch.nn.Linear(arena.layout.width, len(arena.layout.actions))
        torch.nn.init.zeros_(self.net.weight), torch.nn.init.zeros_(self.net.bias)
    def iterate(self, iteration):
        self.play(iteration)
    def policies(self):
        return dict.fromkeys(self.arena.roles, self.net)
class Greedy(Idle):
    def iterate(self, iteration):
        self.play(iteration), self.play(iteration)
class Diverging(Idle):
    def iterate(self, iteration):
        self.net.bias.data += float("nan")
class Fragile(Idle):
    def iterate(self, iteration):
        self.play(iteration), 1 / self.seed
class Leaving(Idle):
    def iterate(self, iteration):
        sys.exit(3)
class Lazy(Idle):
    def iterate(self, iteration):
        pass
class Hanging(Idle):
    def iterate(self, iteration):
        self.play(iteration)
        if not os.path.exists("hung"):  # only the first run does
            open("hung", "w").close()
            sum(range(10**15))  # which no signal or thread can interrupt
class Plodding(Idle):
    def iterate(self, iteration):
        self.play(iteration), time.sleep(0.01)
"""


@pytest.fixture(autouse=True)
def _figures_unsaved(request, monkeypatch):
    """They are still drawn, but rendering them would take most of a test's time."""
    if request.function is not test_the_files_agree_with_each_other:
        monkeypatch.setattr("feedback_games.train.benchmarking.figures.save", lambda figure, path: None)


@pytest.fixture
def _one_task(monkeypatch):
    monkeypatch.setattr("feedback_games.train.benchmarking.suite.TASKS", TASKS[:1])


def lines(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


@pytest.mark.parametrize(
    "task", [pytest.param(t, id=t.name, marks=[pytest.mark.slow] * (t.tier != "small")) for t in TASKS]
)
def test_a_task_has_its_stated_size_and_an_exact_check(task):
    played = game(task.environment, **task.parameters)
    assert sum(len(played.situations(role)) for role in played.roles) == task.information_sets
    assert (task.information_sets >= 100_000) == (task.tier == "large")
    assert played.score({}).exact
    assert played.arena({}).kind == task.kind
    game.cache_clear()


def test_the_baselines_are_whole_and_published(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "studies")
    learned = [record for record in baselines() if record["learner"] not in FIXED]
    plan = runpy.run_path(str(ROOT / "studies/run_baselines.py"))["plan"]
    assert [(r["task"], r["learner"], r["seed"], r["budget"]) for r in learned] == [(t.name, *x) for t, *x in plan()]
    assert all(r["decisions"] <= r["budget"] for r in learned if r["outcome"] == "finished")
    scored = benchmark(tier=TIERS, out="all")
    assert all(list(task["learners"]) == [*LEARNERS, *FIXED] for task in scored.tasks)
    assert not scored.warnings
    for name in ("runs.csv", "gaps.csv", "equilibria.csv"):
        published, today = lines(ROOT / "results/benchmark" / name), lines(f"all/{name}")
        assert [list(line.values())[:6] for line in published] == [list(line.values())[:6] for line in today]
    page = (ROOT / "results/benchmark.md").read_text("utf-8")
    assert page == runpy.run_path(str(ROOT / "docs/generate.py"))["refreshed"](page), "run: python docs/generate.py"


def stored_run(task, learner, seed):
    wanted = (task.name, learner, seed, task.decisions)
    return next(r for r in baselines() if (r["task"], r["learner"], r["seed"], r["budget"]) == wanted)


def run_again(task, learner, seed):
    return record_of(task, learner, seed, task.decisions, execute(job_of(task, learner, seed, task.decisions, {})))


@pytest.mark.parametrize("name", ["classic", "confess"])
def test_q_learning_repeats_its_baseline(name):
    """It uses no PyTorch arithmetic, so it is the same on any machine."""
    stored, today = stored_run(BY_NAME[name], "q-learning", 1), run_again(BY_NAME[name], "q-learning", 1)
    assert np.allclose(today["curve"], stored["curve"], rtol=1e-5, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "learner"),
    [
        ("deadline", "mmd"),
        ("career", "mmd"),
        ("rebate", "ppo"),
        ("confess", "shaper"),
        ("classic", "nfsp"),
        ("confess", "sb3-ppo"),
        ("blind_withdrawal", "sb3-dqn"),
    ],
)
def test_todays_learners_still_give_their_baselines(name, learner):
    """Another processor rounds differently, which is as good as another seed."""
    gaps = [stored_run(BY_NAME[name], learner, seed)["relative_gap"] for seed in range(5)]
    assert min(gaps) / 2 <= run_again(BY_NAME[name], learner, 0)["relative_gap"] <= 2 * max(gaps)


@pytest.mark.slow
def test_on_long_records_a_fresh_seed_of_ppo_is_ahead_of_a_table_and_of_a_constant():
    task = BY_NAME["long_career"]
    today = {learner: run_again(task, learner, 17) for learner in ("ppo", "q-learning")}
    assert today["ppo"]["relative_gap"] < 0.7 * today["q-learning"]["relative_gap"]
    assert (
        run_score(task, today["ppo"])["score"] > task_figures(task, task.decisions, 1)["learners"]["constant"]["score"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 6])
def test_samples_and_not_steps_decide_between_honesty_and_bargaining(seed):
    played = game("ebay_blind_withdrawal")
    for iterations, (decisions, name) in product((106, 900), ((10**6, "honest"), (10**7, "bargaining"))):
        result = learn(played, "mmd", seed, iterations=iterations, batch=decisions // iterations).result()
        assert result.catalogue["nearest"] == name


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 6])
def test_recall_needs_memory(seed):
    class Newest(nn.Module):
        """Reads the first of the seven frames."""

        def __init__(self, inputs, outputs):
            super().__init__()
            self.width, self.inner = inputs // 7, new_network(inputs // 7, 64, outputs)

        def forward(self, observations):
            return self.inner(observations[:, : self.width])

    task = BY_NAME["recall"]
    session = Session(game("recall", **task.parameters), "ppo", {"network": Newest}, seed, {}, decisions=5_000_000)
    assert 0.11 < session.train().result().relative_gap < 0.18


@pytest.mark.usefixtures("_one_task")
def test_a_users_learner_stands_beside_the_baselines_and_resumes(capsys, jobs_here):
    Path("mine.py").write_text(MINE)
    words = ("benchmark", "--quick", "--learner", "mine.py:Idle", "--learner", "q-learning", "--out", "a")
    scored = run_json(capsys, *words)
    assert len(jobs_here) == 5  # with the control of the user's learner
    assert "not for citing" in scored["warnings"][0]
    for task, stored in zip(scored["tasks"], benchmark(quick=True).tasks, strict=True):
        idle, ours = task["learners"]["Idle"], task["learners"]["q-learning"]
        assert list(task["learners"]) == [*LEARNERS, *FIXED, "Idle"]
        assert (idle["relative_gap"], idle["equilibria"]) == (pytest.approx(1), {"none": 2})
        assert 0.95 * task["decisions"] < idle["curve"][-1]["decisions"] <= task["decisions"]
        assert not ours["stored"]
        assert ours["relative_gap"] == pytest.approx(
            stored["learners"]["q-learning"]["relative_gap"], rel=1e-5, abs=1e-9
        )
    assert run_json(capsys, *words) == scored
    assert len(jobs_here) == 5
    Path("mine.py").write_text(MINE.replace("zeros_(self.net.bias)", "ones_(self.net.bias)"))
    run_json(capsys, *words)
    assert len(jobs_here) == 8


def test_the_files_agree_with_each_other():
    benchmark(out="a")
    runs, gaps = lines("a/runs.csv"), lines("a/gaps.csv")
    for line in gaps:
        own = [float(r["relative_gap"]) for r in runs if (r["task"], r["learner"]) == (line["task"], line["learner"])]
        assert len(own) == int(line["seeds"])
        assert float(line["relative_gap"]) == pytest.approx(
            np.mean(sorted(own)[len(own) // 4 : len(own) - len(own) // 4])
        )
    ends = {(line["task"], line["learner"]): line["relative_gap"] for line in lines("a/curves.csv")}
    assert list(ends.values()) == [line["relative_gap"] for line in gaps if line["learner"] not in FIXED]
    assert sum(int(line["seeds"]) for line in lines("a/equilibria.csv")) == len(runs)
    assert r"blind\_withdrawal" in Path("a/gaps.tex").read_text()
    assert r"95\% bootstrap interval" in Path("a/scores.tex").read_text()
    assert json.loads(Path("a/benchmark.json").read_text())["format"] == 1
    assert {path.suffix for path in Path("a").glob("equilibria.*")} == {".csv", ".tex", ".png", ".pdf"}


def test_a_failing_learner_is_reported_as_that_and_the_others_go_on(capsys, jobs_here):
    Path("mine.py").write_text(MINE)
    named = [f"--learner=mine.py:{name}" for name in ("Greedy", "Diverging", "Fragile", "Leaving", "Idle")]
    assert main(["benchmark", "--quick", "--decisions", "2000", "--out", "a", *named]) == 1
    said = " ".join(capsys.readouterr().out.split())
    for words in (
        "Greedy overspent the budget in 8",
        "Diverging gave NaN in 8",
        "Fragile crashed in 4",
        "(mine.py, line",
    ):
        assert words in said
    for task in json.loads(Path("a/benchmark.json").read_text())["tasks"]:
        assert {name: found["outcomes"] for name, found in task["learners"].items() if name not in FIXED} == {
            "Greedy": {"overspent": 2},
            "Diverging": {"nan": 2},
            "Fragile": {"crashed": 1, "finished": 1},
            "Leaving": {"crashed": 2},
            "Idle": {"finished": 2},
        }
        assert task["learners"]["Greedy"]["relative_gap"] is None
    assert sum(int(line["seeds"]) for line in lines("a/equilibria.csv")) == len(lines("a/runs.csv")) == 48


@pytest.mark.usefixtures("_one_task")
def test_a_learner_that_plays_nothing_fails_and_comes_last(jobs_here):
    Path("mine.py").write_text(MINE)
    scored = benchmark(["mine.py:Lazy", "mine.py:Idle"], quick=True, decisions=100)
    assert {(line["learner"], line["outcome"], line["decisions"]) for line in scored.failures} == {("Lazy", "idle", 0)}
    lazy = scored.tasks[0]["learners"]["Lazy"]
    assert (lazy["relative_gap"], lazy["score"], lazy["rank"]) == (None, 0, 4)
    assert learner_names(scored) == [*FIXED, "Idle", "Lazy"]


@pytest.mark.usefixtures("_one_task")
def test_a_learner_that_hangs_is_stopped_and_the_others_go_on(monkeypatch):
    Path("mine.py").write_text(MINE)
    waits, poll = [], Connection.poll

    def impatient(pipe, limit):
        """The limit passes at once in the step that hangs, which is the second wait. No other step is timed."""
        waits.append(limit)
        return poll(pipe, 0.2 if len(waits) == 2 else limit)

    monkeypatch.setattr(Connection, "poll", impatient)
    scored = benchmark("mine.py:Hanging", quick=True, decisions=400, workers=1)
    assert waits[:2] == [None, pytest.approx(600, abs=60)]
    assert scored.tasks[0]["learners"]["Hanging"]["outcomes"] == {"hung": 1, "finished": 1}
    assert "--timeout" in scored.failures[0]["error"]


@pytest.mark.slow
def test_the_time_limit_is_for_a_whole_run_however_quick_its_steps():
    Path("mine.py").write_text(MINE)
    endless = {"iterations": 100_000, "batch": 16}
    scored = benchmark("mine.py:Plodding", task="confess", seeds=1, settings=endless, timeout=2, workers=1)
    assert [line["outcome"] for line in scored.failures] == ["hung"]
    assert "the run took over 2 seconds" in scored.failures[0]["error"]


def test_tasks_are_chosen_by_name_and_beside_tiers():
    assert [task["name"] for task in benchmark(task="career").tasks] == ["career"]
    chosen = benchmark("constant", tier="large", task=["confess", "marketplace"], seeds=3).tasks
    assert [task["name"] for task in chosen] == ["confess", "long_career", "marketplace"]
    assert chosen[0]["learners"]["ppo"]["seeds"] == 16  # a baseline keeps all of its own


@pytest.mark.usefixtures("_one_task")
def test_learners_of_one_name_stay_apart(jobs_here):
    for folder in "ab":
        Path(folder).mkdir()
        Path(folder, "mine.py").write_text(MINE + "mmd = Idle\n")
    scored = benchmark(["a/mine.py:Idle", "b/mine.py:Idle", "a/mine.py:mmd"], quick=True, decisions=100)
    assert list(scored.tasks[0]["learners"]) == [*FIXED, "a/mine.py:Idle", "b/mine.py:Idle", "mine.py:mmd"]


@pytest.mark.slow
@pytest.mark.usefixtures("_one_task")
def test_it_runs_on_dask_as_on_processes():
    Path("mine.py").write_text(MINE)
    options = {"learner": ["q-learning", "mine.py:Fragile"], "quick": True, "decisions": 5000}
    with LocalCluster(n_workers=1, threads_per_worker=1, **ON_THIS_MACHINE) as cluster:
        there = benchmark(**options, out="a", scheduler=cluster.scheduler_address).to_frame()
    here = benchmark(**options, out="b", workers=1).to_frame()
    assert there.drop(columns="seconds").equals(here.drop(columns="seconds"))
    assert here["outcome"].value_counts().to_dict() == {"finished": 5, "crashed": 1}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--tier smal", "Did you mean 'small'"),
        ("--task confes", "Did you mean 'confess'"),
        ("--seeds 0", "seeds can't be 0"),
        ("--learner qlearning", "Did you mean 'q-learning'"),
        ("--learner none.py:Mine", "There is no file"),
        ("--learner ppo --setting clipp=1", "Did you mean 'clip'"),
        ("--learner ppo --setting iterations=1000 --setting batch=5000", "the budget is 3,000,000"),
        ("--setting rate=1", "Add --learner"),
        ("--decisions 5", "from 100"),
        ("--timeout 0", "timeout can't be 0"),
        ("--out taken", "holds other work"),
    ],
)
def test_refusals(capsys, words, message):
    Path("taken").mkdir()
    Path("taken/gaps.csv").write_text("mine")
    assert message in refusal(capsys, "benchmark", *words.split())
    assert Path("taken/gaps.csv").read_text() == "mine"
    assert not Path("runs").exists()


def test_a_class_that_workers_cant_find_is_refused():
    Path("mine.py").write_text(MINE)

    class Local(runpy.run_path("mine.py")["Idle"]):
        pass

    with pytest.raises(InputError, match="Move it to a file"):
        benchmark(Local)
