"""A learner's policies play in training as they do when they are scored, and it learns from that play alone."""

import numpy as np
import pytest
import torch
from support import BRIEF, TINY_MARKET, TINY_MARKETPLACE, cases, game, interrupt_training, learn
from torch import nn

from feedback_games.agents import Learner, Mixture
from feedback_games.envs import InputError
from feedback_games.train import evaluate, train
from feedback_games.train.scoring.selection import open_game

ACTIONS = game("ebay_blind").rules.layout.actions


def waiting(legal):
    return {legal[0]: 1}


def complaining(legal):
    return {"negative" if "negative" in legal else legal[0]: 1}


class Recurrent(nn.Module):
    """Waits at its first move, and is negative at any later one."""

    def forward(self, observations, state=None):
        action = ACTIONS.index("wait" if state is None else "negative")
        return 50 * torch.eye(len(ACTIONS))[[action] * len(observations)], 1


class Remembering:
    """The same as a callable object."""

    def reset(self):
        self.asked = False

    def __call__(self, legal):
        asked, self.asked = self.asked, True
        return (complaining if asked else waiting)(legal)


def playing(buyer):
    class Fixed(Learner):
        def iterate(self, iteration):
            self.batch = self.play(iteration).get("buyer")

        def policies(self):
            return {role: buyer if role == "buyer" else waiting for role in self.arena.roles}

        def state(self):
            return {}

    return Fixed


def complaints(batch):
    """The share of the episodes in which the buyer was negative."""
    return (batch.action == ACTIONS.index("negative")).sum() / len(set(batch.episode))


@pytest.mark.parametrize("simulated", [False, True])
@pytest.mark.parametrize("policy", [Recurrent(), Remembering()], ids=["module", "object"])
def test_a_policy_keeps_its_memory_in_training(policy, simulated):
    session = learn(open_game("ebay_blind", {}, simulated), playing(policy), iterations=1, batch=200)
    batch = session.learner.batch
    assert [ACTIONS[action] for action in batch.action] == ["wait", "negative"] * len(set(batch.episode))
    assert [batch.situations.view(row)["period"] for row in batch.row[:4]] == [0, 1, 0, 1]
    assert (batch.situations.numbers is None) == simulated


def test_another_learner_meets_that_memory_too():
    session = learn(game("ebay_classic"), {"buyer": playing(Recurrent()), "seller": "mmd"}, iterations=1, batch=100)
    batch = session.learner.members["seller"].arena.play({"seller": lambda seen: seen.uniform}, 300, 0)["seller"]
    assert {batch.situations.view(row)["partner_rating"] for row in batch.row} >= {"negative"}


@pytest.mark.parametrize(
    ("played", "learner"),
    [
        (("market", TINY_MARKET), playing(Remembering())),
        (("ebay_blind", {}), {"buyer": playing(Remembering()), "seller": "sb3-ppo"}),
    ],
    ids=["market", "sb3"],
)
def test_memory_is_refused_where_it_cant_play(played, learner):
    with pytest.raises(InputError, match=r"keeps memory.*--simulated"):
        learn(game(played[0], **played[1]), learner, iterations=1, batch=64)


@pytest.mark.parametrize("simulated", cases([False], [True]))
def test_a_policy_that_samples_is_asked_at_every_decision(simulated):
    rng = np.random.default_rng(0)

    def dice(legal, period):
        return "negative" if period == 0 and rng.random() < 0.5 else legal[0]

    batch = learn(open_game("ebay_blind", {}, simulated), playing(dice), iterations=1, batch=3000).learner.batch
    assert complaints(batch) == pytest.approx(0.5, abs=0.09)


@pytest.mark.parametrize(
    ("part", "frozen", "simulated"),
    cases(
        [(complaining, {}, False), (complaining, {"seller": Mixture(["truthful", "silent"])}, False)],
        [(complaining, {}, True), (Remembering(), {}, False)],
    ),
    ids=["tables", "against a mixture", "step by step", "with memory"],
)
def test_a_mixture_draws_once_an_episode_in_training(part, frozen, simulated):
    """Drawing at each decision would have the buyer complain in 44% of episodes or more."""
    learner = playing(Mixture([waiting, part], [3, 1]))
    batch = learn(open_game("ebay_blind", {}, simulated), learner, 0, frozen, iterations=1, batch=3000).learner.batch
    assert complaints(batch) == pytest.approx(0.25, abs=0.08)
    assert (batch.situations.numbers is None) == simulated


@pytest.mark.parametrize(
    "frozen", cases([{"seller": Mixture(["truthful", "silent"], [1, 2])}], [{}]), ids=["both", "own"]
)
def test_a_run_with_a_mixture_reopens_with_the_same_score(frozen):
    layout = game("ebay_blind").rules.layout
    networks = Mixture([nn.Linear(layout.width, len(ACTIONS)), nn.Sequential(nn.Linear(layout.width, len(ACTIONS)))])
    learner = playing(Mixture([networks, complaining], [2, 1]))
    result = train("ebay_blind", learner=learner, policies=frozen, settings=BRIEF, out="run")
    given = {"buyer": Mixture([*networks.policies, complaining]), "seller": waiting} | frozen
    for other in (evaluate("run"), evaluate("ebay_blind", policies=given)):
        assert other.exact
        assert other.payoffs == pytest.approx(result.payoffs, abs=1e-7)
        assert other.relative_gap == pytest.approx(result.relative_gap, abs=1e-6)
    assert evaluate("ebay_blind", policies=result.strategies).payoffs == pytest.approx(result.payoffs, abs=1e-7)


@pytest.mark.parametrize(("name", "parameters"), [("market", {"rounds": 50}), ("marketplace", TINY_MARKETPLACE)])
def test_mmd_finds_out_how_a_traders_stay_goes(name, parameters):
    played = game(name, **parameters)
    stays = learn(played, iterations=2, batch=20_000).learner.by_role["seller"].stays
    situations = played.situations("seller")
    actions, phases = np.array(situations.layout.actions), lambda rows: {situations.view(r)["phase"] for r in rows}
    assert set(actions[stays.exits]) == {"stay_out", "leave"}
    assert phases(stays.entrances(situations)) == {"entering"}
    assert set(actions[stays.carrying_on(situations.masks[stays.leaving(situations)])]) == {"enter", "keep_name"}


def test_mmd_finds_out_that_a_buyer_carries_her_type_and_record_but_not_her_partner():
    played = game("marketplace", **TINY_MARKETPLACE | {"protocol": "ebay_blind"})
    carried = learn(played, iterations=2, batch=20_000).learner.by_role["buyer"].stays.carried
    fields = {name for name, (field, at) in played.rules.layout.slots.items() if carried[at : at + field.width].any()}
    assert fields == {"deadbeat", "buyer_positives", "buyer_negatives"}


@pytest.mark.slow
def test_mmd_resumes_in_the_marketplace_with_what_it_found_out(monkeypatch):
    options = {"parameters": TINY_MARKETPLACE | {"rounds": 20}, "settings": {"iterations": 7, "batch": 512}}
    interrupt_training(monkeypatch, "marketplace", out="a", **options)
    assert train("marketplace", out="a", resume=True).payoffs == train("marketplace", out="b", **options).payoffs
