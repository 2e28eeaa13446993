"""Sweeps, on local processes and on a real Dask scheduler with two workers, all on this machine."""

import csv
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from unittest.mock import Mock

import pytest
from distributed import Client, LocalCluster
from support import ON_THIS_MACHINE, ROOT, refusal
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer

from feedback_games.agents.files import write_json
from feedback_games.envs import InputError
from feedback_games.train import evaluate, sweep
from feedback_games.train.cli import main
from feedback_games.train.reporting.tables import write_csv
from feedback_games.train.scoring.across_seeds import equilibria, interval
from feedback_games.train.sweeps import dispatch
from feedback_games.train.sweeps.dispatch import usable_cores
from feedback_games.train.sweeps.grid_file import read_grid
from feedback_games.train.sweeps.jobs import Job, Output, execute
from feedback_games.train.sweeps.records import run_folder
from feedback_games.train.sweeps.sweep import tables
from feedback_games.train.sweeps.tasks import SOLVE, TRAIN

GRID = """environments = ["audit.py:Audit"]  # café
seeds = 2
[parameters]
audits = [0.5, 0.9]
[settings]
iterations = 30
batch = 2000
"""
SLOW = """import os, pathlib, time
from audit import Audit
class Slow(Audit):
    def size(self):
        pathlib.Path(f"started-{os.getppid()}").touch()
        while not pathlib.Path("over").exists():
            time.sleep(0.05)
"""
TROUBLE = """import os, pathlib
from audit import Audit
class Troubled(Audit):
    def start(self):
        if self.params.audits == 0.9:
            raise RuntimeError("no such market")
        if not (mark := pathlib.Path("crashed")).exists():
            mark.touch()
            os._exit(1)
        return super().start()
"""


@pytest.fixture(autouse=True)
def _files():
    shutil.copy(ROOT / "examples/new_protocol.py", "audit.py")
    Path("grid.toml").write_text(GRID, "utf-8")


def untimed(lines):
    """A run's seconds are the one figure that no two runs share."""
    return [line | {"seconds": None} for line in lines if line.get("statistic") != "seconds"]


def wait_for_a_record(folder):
    deadline = time.monotonic() + 120
    while not list(Path(folder).glob("records/*.json")):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
def test_a_killed_sweep_resumes_and_dask_gives_the_same_numbers_despite_a_lost_worker():
    command = [str(Path(sys.executable).with_name("feedback-games")), "sweep", "grid.toml", "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for_a_record("runs/grid")
        process.kill()
    finished = {path: path.stat().st_mtime_ns for path in Path("runs/grid/records").glob("*.json")}
    assert 0 < len(finished) < 4
    local = sweep("grid.toml", workers=1)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())
    with Path("runs/grid/results.csv").open() as file:
        lines = list(csv.DictReader(file))
    assert [(line["parameter.audits"], line["seed"]) for line in lines] == [
        (a, s) for a in ("0.5", "0.9") for s in "01"
    ]
    assert evaluate(Path("runs/grid", lines[3]["folder"])).nash_conv == float(lines[3]["nash_conv"])

    with LocalCluster(n_workers=2, threads_per_worker=1, **ON_THIS_MACHINE) as cluster:
        victim = cluster.workers[0].process.pid
        source = Path("audit.py").read_text()

        def sabotage():
            while not Path("remote/records").exists():
                time.sleep(0.01)
            Path("audit.py").write_text("raise RuntimeError('the workers share no disk with us')")
            wait_for_a_record("remote")
            os.kill(victim, signal.SIGKILL)
            Path("audit.py").write_text(source)

        saboteur = threading.Thread(target=sabotage)
        saboteur.start()
        remote = sweep("grid.toml", out="remote", scheduler=cluster.scheduler_address)
        saboteur.join()
    assert (untimed(remote.runs), untimed(remote.summary)) == (untimed(local.runs), untimed(local.summary))
    assert evaluate(Path("remote", lines[0]["folder"])).nash_conv == float(lines[0]["nash_conv"])


def test_the_wait_for_workers_begins_when_their_loss_is_noticed(monkeypatch, capsys):
    clock, client = Mock(), Mock(status="running")
    monkeypatch.setattr(dispatch, "time", clock)
    polls = dispatch._polls(client, "ADDRESS", wait=5)
    for clock.monotonic.return_value, client.nthreads.return_value in [(0, {"worker": 1}), (15, {}), (19, {})]:
        next(polls)
    assert capsys.readouterr().err == "The cluster at ADDRESS has no workers. Waiting for up to 5 seconds.\n"
    clock.monotonic.return_value = 21
    with pytest.raises(InputError, match="no workers for 5 seconds"):
        next(polls)


@pytest.mark.slow
def test_a_cluster_that_has_lost_all_its_workers_says_so_and_is_given_up(capsys):
    with LocalCluster(n_workers=1, threads_per_worker=1, **ON_THIS_MACHINE) as cluster:
        threading.Thread(target=lambda: (wait_for_a_record("runs/grid"), cluster.scale(0))).start()
        Path("grid.toml").write_text(GRID.replace("seeds = 2", "seeds = 50"), "utf-8")
        assert main(["sweep", "grid.toml", "--scheduler", cluster.scheduler_address, "--wait", "5"]) == 2
    said = capsys.readouterr().err
    assert "has no workers. Waiting for up to 5 seconds" in said
    assert "Finished runs are kept" in said


@pytest.mark.slow
def test_a_job_that_outlasts_every_workers_lifetime_is_given_up(monkeypatch):
    monkeypatch.setattr("feedback_games.train.sweeps.dispatch.MAX_STARTS", 2)
    Path("slow.py").write_text(SLOW)
    Path("grid.toml").write_text('environments = "slow.py:Slow"\n[solve]')
    with LocalCluster(n_workers=4, threads_per_worker=1, **ON_THIS_MACHINE) as cluster, Client(cluster) as client:
        addresses = {f"started-{pid}": address for address, pid in client.run(os.getpid).items()}

        def retire_whoever_starts_it():  # as --lifetime does
            while not Path("over").exists():
                for mark in Path().glob("started-*"):
                    client.retire_workers([addresses[mark.name]], close_workers=False)
                    mark.unlink()
                time.sleep(0.05)

        retiring = threading.Thread(target=retire_whoever_starts_it)
        retiring.start()
        try:
            (failure,) = sweep("grid.toml", scheduler=cluster.scheduler_address, wait=30).failures
        finally:
            Path("over").touch()
            retiring.join()
    assert "--lifetime" in failure["error"]


@pytest.mark.slow
def test_the_threads_of_a_dask_worker_change_no_result():
    Path("grid.toml").write_text('environments = "ebay_one_sided"\nlearners = "sb3-ppo"\nseeds = 2\ndecisions = 30000')
    with LocalCluster(n_workers=1, threads_per_worker=2, **ON_THIS_MACHINE) as cluster:
        threaded = sweep("grid.toml", scheduler=cluster.scheduler_address).runs
    assert [line["nash_conv"] for line in threaded] == [
        execute(j).result["nash_conv"] for j in read_grid(Path("grid.toml"))
    ]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_the_default_workers_follow_cpu_affinity():
    allowed = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_long_settings_get_short_folders_and_name_their_trials():
    shared = {
        f"{role}_{name}": 0.123456789 for role in ("buyer", "seller") for name in ("gain", "loss", "busy", "satisfied")
    }
    jobs = [Job("ebay_one_sided", TRAIN, 0, shared | {"lie": lie}, {"iterations": 2}, learner="mmd") for lie in (1, 2)]
    folders = [run_folder(Path("runs/grid"), job) for job in jobs]
    assert folders[0].parent != folders[1].parent
    files = execute(jobs[0]).files
    assert max(len(str(folders[0] / name)) for name in files) < 170 + len(socket.gethostname())
    assert any(f"{jobs[0].label}/seed0-".encode() in content for content in files.values())
    assert not any(tempfile.gettempdir().encode() + b"/tmp" in content for content in files.values())
    (stored := Path("runs/grid/runs", jobs[0].label[:150], folders[0].name)).mkdir(parents=True)
    assert run_folder(Path("runs/grid"), jobs[0]) == stored


def test_a_failing_run_is_reported_and_a_dead_worker_is_replaced():
    Path("trouble.py").write_text(TROUBLE)
    Path("grid.toml").write_text('environments = "trouble.py:Troubled"\n[parameters]\naudits = [0.5, 0.9]\n[solve]')
    swept = sweep("grid.toml", workers=1)
    assert Path("crashed").exists()
    assert [line["error"] for line in swept.runs] == [None, "RuntimeError: no such market (trouble.py, line 6)"]
    assert "FAILED" in str(swept)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_any_way_of_saving_the_file_reads_the_same(encoding):
    Path("other.toml").write_bytes(GRID.replace("\n", "\r\n").encode(encoding))
    assert read_grid(Path("other.toml")) == read_grid(Path("grid.toml"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "seds", "Did you mean 'seeds'"),
        ("audits", "audit", "Did you mean 'audits'"),
        ("0.9", "9", "audits can't be 9"),
        ("batch", "bach", "Did you mean 'batch'"),
        ("seeds = 2", "seeds = 0", "seeds can't be 0"),
        ("seeds = 2", 'learners = ["pop"]', "Did you mean 'ppo'"),
        ("batch = 2000", "seeds = 3", "Move it above"),
        ("[0.5, 0.9]", "[]", "empty list"),
        ("[0.5, 0.9]", "0,5", "line 4"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(capsys, old, new, message):
    Path("grid.toml").write_text(GRID.replace(old, new), "utf-8")
    assert message in refusal(capsys, "sweep", "grid.toml")
    assert not Path("runs").exists()


def test_a_parameter_need_act_under_only_one_of_the_protocols(jobs_here, capsys):
    small = "memory = 1\ncost_levels = 1\nprice_step = 0.5\npatience = 0.8"
    grid = f'environments = "career"\n[solve]\nnoise = 0.2\n[parameters]\n{small}\n"protocol.reciprocity" = [3, 9]\n'
    Path("grid.toml").write_text(grid + 'protocol = "ebay_blind"')
    assert "protocol.reciprocity has no effect" in refusal(capsys, "sweep", "grid.toml")
    Path("grid.toml").write_text(grid + 'protocol = ["ebay_blind", "ebay_classic"]')
    payoffs = {
        (r["parameter.protocol"], r["parameter.protocol.reciprocity"]): r["payoff.seller_0"]
        for r in sweep("grid.toml").runs
    }
    assert payoffs["ebay_blind", 3] == payoffs["ebay_blind", 9]
    assert payoffs["ebay_classic", 3] != payoffs["ebay_classic", 9]


def test_another_file_cant_replace_a_sweeps_tables(capsys):
    Path("runs/grid/records").mkdir(parents=True)
    write_json(Path("runs/grid/sweep.json"), {"file": str(Path("audit.py").resolve())})
    assert "never overwritten" in refusal(capsys, "sweep", "grid.toml")


def test_seeds_on_different_equilibria_are_kept_apart():
    results = [{"behaviour": {"share": share, "noise": index}} for index, share in enumerate((0.11, 0.18, 0.12, 0.11))]
    assert equilibria(results, ["share"]) == [[0, 2, 3], [1]]
    found = interval([0, 1] * 50)
    assert (found["mean"], found["low"], found["high"]) == pytest.approx((0.5, 0.5 - 0.098, 0.5 + 0.098), abs=0.015)


def test_learners_take_the_solvers_number_for_the_equilibrium_that_they_reach():
    def result(share, status="equilibrium"):
        found = {"environment": "audit", "parameters": {}, "status": status, "warnings": [], "exact": True}
        return found | {"behaviour": {"x": share}, "gains": {"one": 0}, "run": {"decisions": 1, "seconds": 1}}

    learned = [result(0.81), result(0.5), result(0.25, "not_equilibrium"), None]
    jobs = [Job("audit.py:Audit", SOLVE), *(Job("audit.py:Audit", TRAIN, n, learner="mmd") for n in range(4))]
    results = [{"equilibria": [result(0.2), result(0.8)]}, *learned]
    runs, summary = tables(jobs, {job.key: Output(found) for job, found in zip(jobs, results, strict=True)})
    assert [line["equilibrium"] for line in runs] == ["1", "2", "2", "3", "not converged", None]
    assert runs[4]["nearest"] == "1"
    groups = {(line["equilibrium"], line["seeds"], line["of_seeds"]) for line in summary}
    assert groups == {("range of 2", None, None), ("2", 1, 4), ("3", 1, 4), ("not converged", 1, 4)}


def test_text_stays_text_in_a_spreadsheet():
    write_csv(Path("t.csv"), [{"=name": "=1+1", "number": -1.5}])
    assert Path("t.csv").read_text().split() == ["'=name,number", "'=1+1,-1.5"]


def test_tensorboard_has_an_entry_for_each_run_and_no_chart_that_mixes_games(jobs_here):
    text = 'environments = ["ebay_one_sided", "ebay_blind"]\nseeds = 2\n[settings]\niterations = 3\nbatch = 1000\n'
    Path("two.toml").write_text(text)
    first = sweep("two.toml")
    assert "--logdir runs/two/tensorboard" in str(first)

    def served():
        found = EventMultiplexer().AddRunsFromDirectory("runs/two/tensorboard").Reload()
        return found, {run: {t for t in tags["tensors"] if "hparams" not in t} for run, tags in found.Runs().items()}

    board, runs = served()
    solver = runs.pop("solver")
    assert set(runs) == {f"mmd/seed{seed}/{name}" for seed in (0, 1) for name in ("ebay_one_sided", "ebay_blind")}
    for run, tags in runs.items():
        name = run.split("/")[2]
        assert {tag.partition(": ")[0] for tag in tags} == {name, "gap/relative_gap"}
        assert f"{name}: tactic_use/silence" in tags & solver
    assert [point.step for point in board.Tensors("solver", "ebay_blind: return/buyer")] == [1000, 2000, 3000]
    Path("two.toml").write_text(text.replace('"ebay_one_sided", ', ""))
    sweep("two.toml")  # with one game left, the names change
    runs = served()[1]
    assert set(runs) == {"solver", "mmd/seed0", "mmd/seed1"}
    assert "tactic_use/silence" in runs["solver"] & runs["mmd/seed0"]
