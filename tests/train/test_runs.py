"""A run's folder: what it holds, how it resumes, and how it survives faults."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from support import ROOT, TINY_MARKET, TINY_MARKETPLACE, cases, game, interrupt_training, refusal
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tensorboard.plugins.hparams import metadata

from feedback_games.agents import Learner, load_policy
from feedback_games.agents.learners.registry import LEARNERS
from feedback_games.envs import InputError
from feedback_games.envs.rating.named_motives import EBAY_1999
from feedback_games.train import evaluate, train
from feedback_games.train.runs.folder import locked

BRIEF, ONE_STEP = {"iterations": 12, "batch": 2048}, {"iterations": 1, "batch": 64}


def brief(name="ebay_one_sided", **options):
    return train(name, **{"out": "run", "settings": BRIEF, **options})


def interrupted(monkeypatch, **options):
    interrupt_training(
        monkeypatch, options.pop("name", "ebay_one_sided"), **{"out": "run", "settings": BRIEF, **options}
    )


def board(folder):
    return EventAccumulator(f"run/tensorboard/{folder}").Reload()


def contents():
    return {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file() and path.name != ".lock"}


@pytest.mark.parametrize("learner", LEARNERS)
def test_every_learner_leaves_the_same_files_and_keys(learner):
    result = brief("ebay_blind", learner=learner, seed=2)
    stored = json.loads(Path("run/run.json").read_text())
    assert (stored["format"], stored["seed"], stored["parameters"]["reveal"]) == (1, 2, "blind")
    assert stored["versions"]["torch"]
    assert {path.name for path in Path("run").glob("[!.]*")} == {
        "run.json",
        "results.json",
        "policies.safetensors",
        "tensorboard",
    }
    assert evaluate("run").payoffs == result.payoffs

    learned, solver = board("learned"), board("solver")
    fixed = {"gap/relative_gap", "gap/nash_conv", "gain/buyer", "gain/seller", "return/buyer", "return/seller"}
    tags = {tag for tag in learned.Tags()["scalars"] if not tag.startswith(("behaviour", "at a glance", "learner/"))}
    possible = {name for name, tactic in result.tactics.items() if tactic["use"] is not None}
    assert possible >= {"praising_first", "preemptive_negative", "last_minute_negative", "silence", "flattery"}
    assert possible.isdisjoint({"retaliation", "holding_back", "bargaining", "giving_in"})  # blind rules allow none
    fixed |= {f"tactic_{kind}/{name}" for kind in ("use", "worth") for name in possible}
    fixed |= {f"policy/{role}/{name}" for role in ("buyer", "seller") for name in ("entropy", "kl")}
    assert tags == fixed | {"speed/decisions_per_second"}
    assert learned.Scalars("gap/relative_gap")[-1].value == pytest.approx(result.relative_gap, rel=1e-5)
    assert [point.value for point in solver.Scalars("behaviour/buyer_rates")] == pytest.approx([0.6] * 12, abs=0.001)
    for kind in ("use", "worth"):
        logged = learned.Scalars(f"tactic_{kind}/silence")[-1].value
        assert logged == pytest.approx(result.tactics["silence"][kind], rel=1e-5)
    assert solver.Scalars("tactic_use/silence")[0].value == pytest.approx(0.4, abs=0.001)  # the busy buyers
    assert {"strategy/buyer", "strategy/seller"} <= set(learned.Tags()["images"])
    start = metadata.parse_session_start_info_plugin_data(
        learned.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    )
    assert (start.hparams["learner"].string_value, start.hparams["game/periods"].number_value) == (learner, 3)


def test_an_existing_run_is_never_overwritten():
    first = brief()
    before = contents()
    with pytest.raises(InputError, match="never overwritten"):
        brief(seed=1)
    with pytest.raises(InputError, match="seed is 0, not 1"):
        brief(seed=1, resume=True)
    assert brief(resume=True) == first
    assert contents() == before


@pytest.mark.parametrize(
    "options",
    cases(
        [{"learner": "mmd"}, {"learner": "ppo"}],
        slow=[
            *({"learner": name} for name in LEARNERS if name not in ("mmd", "ppo") and not name.startswith("sb3")),
            {"simulated": True, "settings": {"iterations": 8, "batch": 64}},
            {"name": "market", "parameters": TINY_MARKET | {"protocol": "honest", "sellers": 1, "buyers": 1}},
        ],
    ),
)
def test_ctrl_c_saves_and_resuming_gives_the_unbroken_result(monkeypatch, options):
    interrupted(monkeypatch, **options)
    resumed, unbroken = brief(resume=True, **options), brief(out="other", **options)
    assert (resumed.payoffs, resumed.run["decisions"]) == (unbroken.payoffs, unbroken.run["decisions"])
    steps = [point.step for point in board("learned").Scalars("speed/decisions_per_second")]
    assert steps == sorted(set(steps))


@pytest.mark.parametrize("learner", cases(["sb3-ppo"], slow=["sb3-dqn"]))
def test_stable_baselines_resumes_from_its_checkpoint(monkeypatch, learner):
    interrupted(monkeypatch, learner=learner)
    batches = 12 + (learner == "sb3-ppo")  # it plays one to measure its rewards, which counts once
    assert train("ebay_one_sided", out="run", resume=True).run["decisions"] == batches * 2048
    assert len(board("learned").Scalars("gap/nash_conv")) == 12


@pytest.mark.parametrize("starts_logged", [True, False])
def test_tensorboards_server_shows_each_step_once_after_a_crash(monkeypatch, starts_logged):
    with monkeypatch.context() as patch:
        if not starts_logged:  # as in a log of the first release
            patch.setattr("feedback_games.train.runs.tensorboard_log.SessionLog", Mock(return_value=None))
        interrupted(monkeypatch)
    Path("run/checkpoint.safetensors").unlink()  # the log is now ahead of the last checkpoint
    brief(resume=True)
    served = EventMultiplexer().AddRunsFromDirectory("run/tensorboard").Reload()
    for run in ("learned", "solver"):
        assert [event.step for event in served.Tensors(run, "return/buyer")] == [2048 * n for n in range(1, 13)]


def test_a_run_works_on_a_disk_without_flock(monkeypatch):
    def missing(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", missing)
    with pytest.warns(UserWarning), locked(Path("run")), pytest.raises(InputError, match="Another process"):  # noqa: PT030
        brief()
    assert brief(settings=ONE_STEP).exact


def test_a_lock_that_another_machine_left_is_named(monkeypatch):
    def missing(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", missing)
    Path("run").mkdir()
    Path("run/.lock").write_text("4194303\nanother-node\n")
    with pytest.warns(UserWarning), pytest.raises(InputError, match=r"delete run.\.lock"):  # noqa: PT030
        brief(resume=True)


def test_a_setting_that_may_be_none_is_text_in_every_run():
    """TensorBoard's filter loses the numbers of a column that also has text."""
    for noise in (None, 0.05):
        shutil.rmtree("run", ignore_errors=True)
        brief(noise=noise, settings=ONE_STEP)
        content = board("learned").PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
        columns = metadata.parse_session_start_info_plugin_data(content).hparams
        assert (columns["learner/noise"].string_value, columns["game/buyer_busy"].string_value) == (str(noise), "None")


@pytest.mark.parametrize("made_late", [False, True])
def test_a_learner_that_cant_resume_hears_so_at_its_first_checkpoint(monkeypatch, made_late):
    class Keeper(Learner):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.kept = None if made_late else {1, 2}

        def iterate(self, iteration):
            self.kept = self.kept or 1

        def policies(self):
            return dict.fromkeys(self.arena.roles, lambda legal: {legal[0]: 1})

    monkeypatch.setattr("feedback_games.train.runs.recording.CHECKPOINT_SECONDS", -1)
    with pytest.warns(UserWarning, match="can't be resumed if it stops.*its kept") as heard:
        interrupt_training(monkeypatch, "ebay_one_sided", "can't resume", learner=Keeper, settings=BRIEF)
    assert sum("can't be resumed" in str(each.message) for each in heard) == 1


def test_a_policy_with_rounding_noise_is_scored_exactly_and_resumes():
    rng, calls = np.random.default_rng(0), []

    def noisy(legal, period):
        calls.append(1)
        share = 0.123455 + rng.normal(0, 1e-7)  # where rounding to five digits could go either way
        return {"positive": share, "wait": 1 - share, "negative": rng.normal(0, 1e-7)}

    found = evaluate("ebay_classic", policies={"seller": noisy})
    assert (found.exact, len(calls)) == (True, 2 * len(found.strategies["seller"].situations))
    for _ in range(2):
        brief("ebay_classic", policies={"seller": noisy}, resume=True, settings=ONE_STEP)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result():
    settings = {"iterations": 300, "batch": 2048}
    script = (
        "from feedback_games.train import train; from feedback_games.train.runs import recording;"
        "recording.CHECKPOINT_SECONDS = 0;"
        f"train('ebay_blind', out='run', settings={settings})"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while not Path("run/checkpoint.safetensors").exists():
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(0.3)
        process.kill()
    assert not Path("run/results.json").exists()
    assert (
        train("ebay_blind", out="run", resume=True).payoffs
        == train("ebay_blind", out="other", settings=settings).payoffs
    )


def test_a_full_disk_keeps_the_last_checkpoint(monkeypatch):
    interrupted(monkeypatch)
    saved = Path("run/checkpoint.safetensors").read_bytes()

    def no_room(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", no_room)
    with pytest.raises(InputError, match="No space left on device"):
        brief(resume=True)
    assert Path("run/checkpoint.safetensors").read_bytes() == saved


@pytest.mark.parametrize("place", ["run.json", "tensorboard", "checkpoint", "policies", "results.json"])
@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_disk_that_fails_at_any_file_is_named_and_the_run_resumes(monkeypatch, place):
    def read_only(act):
        def refusing(path, *arguments, **options):
            if place in str(path) and not path.is_absolute():
                raise OSError(errno.EROFS, os.strerror(errno.EROFS))
            return act(path, *arguments, **options)

        return refusing

    options = {"parameters": {"periods": 1}, "settings": ONE_STEP}
    with monkeypatch.context() as patch:
        for name in ("open", "unlink"):
            patch.setattr(Path, name, read_only(getattr(Path, name)))
        with pytest.raises(InputError, match=f"Can't write run.{place}.*Read-only"):
            brief(**options)
    assert brief(resume=True, **options).exact


@pytest.mark.parametrize("damage", [lambda whole: whole[:100], lambda whole: whole[:-1] + bytes([whole[-1] ^ 1])])
def test_a_damaged_checkpoint_is_named_and_left_alone(monkeypatch, damage):
    interrupted(monkeypatch)
    path = Path("run/checkpoint.safetensors")
    path.write_bytes(damage(path.read_bytes()))
    before = contents()
    with pytest.raises(InputError, match=r"checkpoint\.safetensors is damaged"):
        brief(resume=True)
    assert contents() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 99}, "Upgrade"),
        ({"seed": "x"}, "damaged"),
        ({"environment_version": 7}, "ebay_one_sided-v7"),
        ({"environment": "run/rules.py:Game"}, "not a file of yours"),
    ],
)
def test_a_run_that_cant_be_trusted_is_refused(capsys, change, message):
    brief(settings=ONE_STEP)
    path = Path("run/run.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert message in refusal(capsys, "evaluate", "run")


def test_a_run_can_be_scored_under_a_named_set_of_motives_and_back():
    brief(parameters={"voice": 0.7}, settings=ONE_STEP)
    fitted = evaluate("run", parameters={"motives": "ebay_1999"}).parameters
    assert (fitted["voice"], fitted["buyer_loss"]) == (0.7, EBAY_1999["buyer_loss"])
    brief(out="fitted", parameters={"motives": "ebay_1999"}, settings=ONE_STEP)
    assert evaluate("fitted", parameters={"motives": "default"}).parameters["buyer_loss"] == 1


def test_fitted_motives_are_learned_at_the_noise_of_their_fit():
    options = {"parameters": {"motives": "ebay_1999_fear", "periods": 1}, "settings": ONE_STEP}
    assert (brief(**options).noise, brief(out="none", noise=0, **options).noise) == (0.05, None)
    assert train("ebay_one_sided", out="none", resume=True).noise is None
    with pytest.raises(InputError, match=r"noise is 0\.05, not None"):
        brief(noise=0, resume=True, **options)
    for other in ({"learner": "q-learning"}, {"gap": 0.1}):
        with pytest.raises(InputError, match="--noise 0"):
            brief(out="other", **other, **options)
    assert brief(out="other", learner="q-learning", noise=0, **options).exact


def test_a_stored_policy_knows_where_it_has_never_been():
    brief(parameters={"periods": 1}, learner="ppo", settings=ONE_STEP)
    buyer = load_policy("run", "buyer")
    own, longer = (game("ebay_one_sided", periods=periods).situations("buyer") for periods in (1, 2))
    assert buyer.familiar
    assert (buyer.unfamiliar(own).any(), buyer.unfamiliar(longer).any()) == (False, True)


def test_two_runs_cant_share_a_folder():
    with locked(Path("run")), pytest.raises(InputError, match="Another process"):
        brief()


def test_a_frozen_opponent_stays_in_the_run_when_its_file_is_gone():
    Path("mine.py").write_text("def seller(period): return {'negative' if period else 'wait': 1}")
    result = brief("ebay_classic", policies={"seller": "mine.py:seller"}, settings=ONE_STEP)
    Path("mine.py").unlink()
    assert evaluate("run").payoffs == result.payoffs
    assert result.behaviour["seller_period"] == pytest.approx(1)


def test_a_run_notices_that_the_users_code_has_changed():
    source = (ROOT / "examples/new_protocol.py").read_text()
    Path("audit.py").write_text(source)
    brief("audit.py:Audit", policies={"buyer": lambda: {"complain": 1}})
    with pytest.raises(InputError, match="frozen buyer changed"):
        brief("audit.py:Audit", policies={"buyer": lambda: {"stay_silent": 1}}, resume=True)
    Path("audit.py").write_text(source.replace("-p.effort", "-2 * p.effort"))
    with pytest.raises(InputError, match="no longer makes the game"):
        evaluate("run")


def test_a_marketplace_tabulates_a_frozen_script_once():
    calls, played = [], game("marketplace", **TINY_MARKETPLACE)
    frozen = played.resolve({"seller": lambda legal: calls.append(1) or {legal[0]: 1}})
    played.monitor(frozen, 0)
    calls.clear()
    assert played.strategies(frozen).keys() == played.monitor(frozen, 0).strategies.keys()
    assert not calls
