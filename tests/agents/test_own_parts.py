"""Users' own learners and networks, and training to a gap or a noise."""

import runpy
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from support import ROOT, cases, game, learn, refusal
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

from feedback_games.agents import Learner, SeatVecEnv, load_policy
from feedback_games.envs import make_env
from feedback_games.envs.core.errors import InputError
from feedback_games.train import evaluate, solve, sweep, train

REINFORCE = f"{ROOT}/examples/custom_learner.py:Reinforce"
BRIEFLY = {"iterations": 3, "batch": 2048}
RELU = "from torch import nn\ndef net(i, o): return nn.Sequential(nn.Linear(i, 8), nn.ReLU(), nn.Linear(8, o))\n"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_example_learns(seed):
    assert learn(game("ebay_blind"), REINFORCE, seed, iterations=150).result().relative_gap < 0.03


def test_an_own_learner_resumes_to_the_same_result():
    class Fragile(runpy.run_path(str(ROOT / "examples/custom_learner.py"))["Reinforce"]):
        stop_at = 2

        def iterate(self, iteration):
            self.actors["buyer"][2].bias.data += torch.randn(5)
            super().iterate(iteration)
            if iteration == self.stop_at:
                signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        train("ebay_blind", learner=Fragile, out="a", settings={"iterations": 6, "batch": 500})
    Fragile.stop_at = None
    resumed = train("ebay_blind", learner=Fragile, out="a", resume=True)
    whole = train("ebay_blind", learner=Fragile, out="b", settings={"iterations": 6, "batch": 500})
    assert resumed.payoffs == whole.payoffs == evaluate("a").payoffs


class Forgetful(Learner):
    def __init__(self, arena, settings, seed):
        super().__init__(arena, settings, seed)
        self.rng = np.random.default_rng(seed)

    def iterate(self, iteration):
        signal.raise_signal(signal.SIGINT)

    def policies(self):
        return dict.fromkeys(self.arena.roles, lambda legal: {legal[0]: 1})


def test_what_cant_be_saved_is_not_lost_in_silence():
    """The refusal comes before any replay, which would press Ctrl-C again."""
    with pytest.raises(KeyboardInterrupt), pytest.warns(UserWarning, match="can't be resumed"):
        train("ebay_blind", learner=Forgetful, out="a", settings=BRIEFLY)
    with pytest.raises(InputError, match="its rng is no module"):
        train("ebay_blind", learner=Forgetful, out="a", resume=True)


@pytest.mark.parametrize("learner", cases(["mmd"], ["ppo", "nfsp", "sb3-ppo", "sb3-dqn"]))
def test_a_run_with_an_own_network_opens_without_its_code(learner):
    kwargs = '{"net_arch": [8], "activation_fn": "ReLU"}'
    setting = {"policy_kwargs": kwargs} if learner.startswith("sb3") else {"network": "mine.py:net"}
    Path("mine.py").write_text(RELU)
    result = train("ebay_blind", learner=learner, out="run", settings=BRIEFLY | setting)
    Path("mine.py").unlink()
    assert evaluate("run").payoffs == pytest.approx(result.payoffs, abs=1e-9)
    weights = load_policy("run", "buyer").network.state_dict()
    assert [len(w) for w in weights.values()] == [8, 8, 5, 5]
    with pytest.raises(InputError, match="holds no code"):
        evaluate("ebay_classic", policies={"buyer": "run"})


@pytest.mark.slow
def test_a_sweep_takes_own_learners_and_networks():
    Path("mine.py").write_text(RELU)
    Path("a.toml").write_text(
        f'environments = "effort"\nlearners = "{REINFORCE}"\nseeds = 1\n[settings]\niterations = 2'
    )
    Path("b.toml").write_text('environments = "effort"\nseeds = 1\n[settings]\niterations = 2\nnetwork = "mine.py:net"')
    for name in "ab":
        assert [line["error"] for line in sweep(f"{name}.toml").runs] == [None]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--learner mine.py:net", "is no learner"),
        ("--learner mine.py:Half", "must also define iterate, policies"),
        ("--setting network=mine.py:flat", "must return one tensor"),
        ("--setting network=big", "give a class or function"),
        ('--learner sb3-ppo --setting policy_kwargs={"arch":1}', "refuses these policy_kwargs"),
        ("--learner sb3-ppo --setting policy_kwargs=[", "policy_kwargs can't be"),
        ("--learner nfsp --noise 0.1", "no setting `noise`"),
        ("--gap 0.01 --noise 0.1", "Choose one"),
        ("--gap 2", "1% is 0.01"),
        ("--gap 0.01 --simulated", "needs the exact check"),
        ("--policy buyer=none.zip", "no file none.zip"),
    ],
)
def test_bad_input(capsys, words, message):
    extra = "from feedback_games.agents import Learner\nclass Half(Learner): ...\nflat = lambda i, o: nn.Linear(i, 99)"
    Path("mine.py").write_text(RELU + extra)
    assert message in refusal(capsys, "train", "ebay_blind", *words.split())
    assert not Path("runs").exists()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_training_stops_at_the_gap(seed):
    result = train("ebay_classic", gap=0.01, seed=seed)
    assert result.relative_gap <= 0.01
    assert result.run["reached"]
    assert result.run["decisions"] < 10**7


def test_a_spent_budget_is_reported():
    result = train("ebay_blind", gap=1e-4, settings=BRIEFLY)
    assert not result.run["reached"]
    assert "budget of 3 iterations" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("learner", ["mmd", "ppo"])
def test_training_with_noise_ends_at_the_logit_equilibrium(learner, seed):
    settings = {"iterations": 200} if learner == "mmd" else {}
    learned = train("ebay_classic", learner=learner, noise=0.2, seed=seed, settings=settings)
    solved = solve("ebay_classic", noise=0.2)
    shares = {name: value for name, value in solved.behaviour.items() if not name.endswith("_period")}
    assert {name: learned.behaviour[name] for name in shares} == pytest.approx(shares, abs=0.02)
    assert learned.nearest["reached"]


class Grudge(nn.Module):
    """Waits until it has been asked twice, which its state alone can tell it."""

    def forward(self, observations, masks, state=None):
        asked = 1 if state is None else state + 1
        return 50 * torch.eye(5)[[0 if asked < 3 else 2]], asked


def test_a_module_that_returns_its_state_remembers():
    result = evaluate("ebay_blind", policies={"buyer": Grudge()}, episodes=50, deviations=False)
    assert not result.exact
    assert (result.behaviour["buyer_period"], result.behaviour["buyer_rates"]) == pytest.approx((2, 1))


def test_a_saved_model_is_a_policy():
    model = MaskablePPO("MlpPolicy", SeatVecEnv(make_env("ebay_blind"), "buyer", num_envs=8), n_steps=8).learn(64)
    model.save("model")
    assert evaluate("ebay_blind", policies={"buyer": "model.zip"}) == replace(
        evaluate("ebay_blind", policies={"buyer": model}), policies={"buyer": "model.zip", "seller": "uniform"}
    )
    train("ebay_blind", out="run", policies={"buyer": "model.zip"}, settings=BRIEFLY)
    with pytest.raises(InputError, match="pickles run only when you name it"):
        train("ebay_blind", out="run", resume=True)


@pytest.mark.slow
def test_tensorboard_opens_on_the_gap_and_follows_the_strategy():
    train("confess", out="run", settings={"iterations": 20})
    log = EventAccumulator("run/tensorboard/learned", {"images": 0}).Reload()
    assert min(log.Tags()["scalars"]).endswith("relative_gap")
    assert len({image.step for image in log.Images("strategy/seller")}) > 5
    low, high = (EventAccumulator(f"run/tensorboard/equilibria_{end}").Reload() for end in ("low", "high"))
    assert [end.Scalars("behaviour/cheating")[0].value for end in (low, high)] == pytest.approx([0, 1], abs=1e-6)
