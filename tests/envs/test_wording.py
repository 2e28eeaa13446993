"""Every game in words."""

import hashlib

import numpy as np
import pytest
from support import ROOT, TINY_CAREER, cases, game

from feedback_games.envs import GameEnv, Wording, make_rules
from feedback_games.envs.factory import without_idle
from feedback_games.envs.rating.priors import AMOUNTS
from feedback_games.envs.registry import PROTOCOLS

OPTIONS = {"periods": 1, "neutral": True, "automatic": 0.1, "imitators": 0.1}
CAREERS = ["ebay_withdrawal", "confess", "rebate", "honest"]
CASES = [
    *((name, {}) for name in PROTOCOLS if name != "ebay_detailed"),
    ("ebay_detailed", OPTIONS),
    ("recall", {"periods": 2}),
    ("confess", {"rounds": 2, "signal": 0.5, "mistakes": 0.1}),
    ("rebate", {"periods": 2, "identity_fee": 0.1, "reservation_price": 0.2}),
    ("expectation", {"process": "open"}),
    *(("career", TINY_CAREER | {"protocol": name, "answers": True, "name_fee": 0.1}) for name in CAREERS),
]
OTHER_CASES = [("expectation", {"history": 0.5, "misperception": 0}), ("career", TINY_CAREER | {"stoning": 0.5})]
LARGE = [("ebay_detailed", OPTIONS), ("expectation", {}), OTHER_CASES[0]]


def told(name, parameters):
    played = game(name, **parameters)
    for role in played.roles:
        wording, seen = Wording(played.rules, role), played.situations(role)
        options = (dict(enumerate(seen.legal(row))) for row in range(len(seen)))
        yield wording.introduction(), [wording.question(seen.view(row), own) for row, own in enumerate(options)]


@pytest.mark.parametrize(("name", "parameters"), cases([c for c in CASES + OTHER_CASES if c not in LARGE], slow=LARGE))
def test_each_information_set_has_words_of_its_own(name, parameters):
    for introduction, questions in told(name, parameters):
        assert len(set(questions)) == len(questions)
        assert not any(mark in text for text in (introduction, *questions) for mark in ("_", "{", "None", "True"))


@pytest.mark.slow
def test_the_words_change_only_with_their_version():
    texts = repr([list(told(*case)) for case in CASES])
    assert (Wording.version, hashlib.sha256(texts.encode()).hexdigest()[:12]) == ("2", "c852b5811132")


def test_a_seat_is_told_its_own_payoffs_alone():
    buyers, sellers = (
        Wording(make_rules("ebay_blind", seller_loss=7.25), r).introduction() for r in ("buyer", "seller")
    )
    assert ("7.25" in buyers, "-7.25 if you receive a negative" in sellers) == (False, True)


@pytest.mark.parametrize(
    ("name", "prefix"), cases([("ebay_detailed", "")], slow=[("ebay_sealed", ""), ("career", "protocol.")])
)
@pytest.mark.parametrize("role", ["buyer", "seller"])
def test_a_seat_is_told_each_amount_that_its_payoff_depends_on(name, prefix, role):
    def paid_and_told(**changes):
        given = (TINY_CAREER if prefix else {}) | {prefix + key: amount for key, amount in changes.items()}
        rules = make_rules(name, **without_idle(name, given))
        env, rng, total = GameEnv(rules), np.random.default_rng(0), 0
        for seed in range(10):
            env.reset(seed)
            for agent in env.agent_iter():
                seen, reward, over, _, _ = env.last()
                total += reward * agent.startswith(role)
                env.step(None if over else rng.choice(np.flatnonzero(seen["action_mask"])))
        return total, Wording(rules, role).introduction()

    before = paid_and_told()
    for amount in AMOUNTS:
        after = paid_and_told(**{amount: 0.77})
        assert after[0] == before[0] or after[1] != before[1], amount


def test_a_users_game_is_told_from_its_declarations():
    audit = Wording(make_rules(f"{ROOT}/examples/new_protocol.py:Audit", fine=3.5), "seller").introduction()
    assert all(text in audit for text in ("the platform audits", "Chance that a negative is audited", "fine: -3.5"))
    variant = Wording(make_rules(f"{ROOT}/examples/positive_only.py:PositiveOnly"), "buyer").introduction()
    assert "changed as follows. eBay since 2008" in variant
