"""Users' policies in each form, and the messages when they go wrong."""

import random
from pathlib import Path

import numpy as np
import pytest
import torch
from support import game, score

from feedback_games.envs import InputError, make_rules
from feedback_games.train import crossplay, evaluate, play

LAYOUT = make_rules("ebay_classic").layout


def against_imitator(buyer, **options):
    return evaluate("ebay_classic", policies={"buyer": buyer, "seller": "imitator"}, **options)


def truthful_module():
    module = torch.nn.Linear(LAYOUT.width, len(LAYOUT.actions), bias=False)
    start = LAYOUT.slots["satisfied"][1]
    with torch.no_grad():
        module.weight.zero_()
        module.weight[LAYOUT.action_index["negative"], start] = 100
        module.weight[LAYOUT.action_index["positive"], start + 1] = 100
    return module


@pytest.mark.parametrize(
    "buyer",
    [
        lambda satisfied: {"positive" if satisfied else "negative": 1},
        lambda seen: {"positive": seen.satisfied, "negative": not seen["satisfied"]},
        lambda **fields: [0, fields["satisfied"], 1 - fields["satisfied"], 0, 0],
        truthful_module(),
    ],
)
def test_every_form_of_one_policy_gets_the_same_exact_score(buyer):
    result, expected = against_imitator(buyer), against_imitator("truthful")
    assert result.exact
    assert (result.payoffs, result.gains) == (pytest.approx(expected.payoffs), pytest.approx(expected.gains))


def test_evaluation_says_where_a_policy_loses_most():
    worst = against_imitator("truthful").losses[0]
    assert (worst["situation"]["satisfied"], worst["plays"], worst["best_response"]) == (
        False,
        {"negative": 1},
        "positive",
    )
    played = game("ebay_classic")
    responses = played.analysis.responses(played.tables.profile())
    assert responses["buyer_0"].losses.sum() == pytest.approx(score("ebay_classic", "uniform").gains["buyer_0"])


class CountsToSnipe:
    def reset(self):
        self.turns = 0

    def __call__(self, satisfied):
        self.turns += 1
        return {"positive" if satisfied else "negative" if self.turns == 3 else "wait": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("buyer", "twin"),
    [(CountsToSnipe, "sniper"), (lambda satisfied: "positive" if satisfied else "negative", "truthful")],
)
def test_memory_or_sampled_actions_get_intervals_and_never_pass_as_exact(buyer, twin):
    result, exact = against_imitator(buyer, episodes=3000), against_imitator(twin)
    assert not result.exact
    for kind in ("payoffs", "gains"):
        for agent, (low, high) in result.intervals[kind].items():
            assert 0 < high - low < 0.15
            assert abs(getattr(exact, kind)[agent] - (low + high) / 2) < high - low


def test_undeclared_dice_are_noticed():
    dice = random.Random(0)
    assert not against_imitator(lambda legal: {dice.choice(legal): 1}, episodes=50).exact


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (lambda period: {"wait": 1 / period}, "raised ZeroDivisionError"),
        (lambda seen: seen.satisfid, "Did you mean 'satisfied'"),
        (lambda happy: {"positive" if happy else "wait": 1}, "names none of satisfied"),
        (lambda: {"wait": np.nan}, "NaN"),
        (lambda: [0.5, 0.5], "5 probabilities"),
        (lambda: None, "returned None"),
        (lambda: {"agree": 1}, "illegal action"),
        (lambda: "agree", "illegal action"),
        (lambda: {"wiat": 1}, "unknown action 'wiat'"),
        (lambda: {"wait": 0.5}, "sum to 1"),
        (lambda: {"wait": 2, "positive": -1}, "negative probability"),
        (torch.nn.Linear(LAYOUT.width, 2), r"shape \(\d+, 2\)"),
        (torch.nn.Linear(3, 5), "raised RuntimeError"),
        (torch.nn.Sequential(torch.nn.Linear(LAYOUT.width, 5), torch.nn.Threshold(9, np.nan)), "NaN"),
    ],
)
def test_a_broken_policy_is_named_with_the_situation(broken, message):
    with pytest.raises(InputError, match=rf"Policy (<lambda>|Linear|Sequential) .*{message}.*situation \(satisfied="):
        against_imitator(broken)


def test_a_misspelt_parameter_is_not_taken_for_all_the_fields():
    with pytest.raises(InputError, match="Did you mean 'partner_rating'"):
        against_imitator(lambda partner_ratng: {"wait": 1})


@pytest.mark.slow
def test_crossplay_scores_each_pairing_and_draws_it():
    played = crossplay("ebay_classic", {"buyer": ["truthful", "sniper"]}, picture="table.png")
    assert played.policies["seller"] == [
        "truthful",
        "courteous",
        "silent",
        "imitator",
        "sniper",
        "always_negative",
        "uniform",
    ]
    assert played.payoffs("seller")[1, 3] == pytest.approx(against_imitator("sniper").payoffs["seller_0"])
    assert Path("table.png").read_bytes().startswith(b"\x89PNG")


def test_a_person_sees_her_own_seat_and_has_her_payoff_explained():
    answers, shown = iter(["banana", "wait", "3"]), []
    parameters = {"buyer_satisfied": 0, "busy": 0}
    payoffs = play(
        "ebay_blind", "buyer", parameters=parameters, policies={"seller": "always_negative"},
        ask=lambda _: next(answers), show=shown.append,
    )  # fmt: skip
    during, after = "\n".join(shown).split("The game is over")
    assert payoffs == {"buyer_0": pytest.approx(-1 - 0.05 - 0.01 + 0.3)}
    assert "'banana' is not open to you" in during
    assert "rated you" not in during
    assert all(words in after for words in ("rated you negative", "received a negative", "voiced the truth", "-0.760"))


def test_a_module_that_mixes_the_lines_of_a_batch_is_not_exact():
    class Centred(torch.nn.Module):
        def forward(self, observations):
            return truthful_module()(observations - observations.mean(dim=0))

    assert not against_imitator(Centred(), episodes=20, deviations=False).exact
