"""Every game in words."""

import hashlib

import pytest
from support import ROOT, TINY_CAREER, game

from feedback_games.envs import Wording, make_rules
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


def told(name, parameters):
    played = game(name, **parameters)
    for role in played.roles:
        wording, seen = Wording(played.rules, role), played.situations(role)
        options = (dict(enumerate(seen.legal(row))) for row in range(len(seen)))
        yield wording.introduction(), [wording.question(seen.view(row), own) for row, own in enumerate(options)]


@pytest.mark.parametrize(("name", "parameters"), CASES)
def test_each_information_set_has_words_of_its_own(name, parameters):
    for introduction, questions in told(name, parameters):
        assert len(set(questions)) == len(questions)
        assert not any(mark in text for text in (introduction, *questions) for mark in ("_", "{", "None", "True"))


def test_the_words_change_only_with_their_version():
    texts = repr([list(told(*case)) for case in CASES])
    assert (Wording.version, hashlib.sha256(texts.encode()).hexdigest()[:12]) == ("1", "e791d50e2f97")


def test_a_seat_is_told_its_own_payoffs_alone():
    buyers, sellers = (
        Wording(make_rules("ebay_blind", seller_loss=7.25), r).introduction() for r in ("buyer", "seller")
    )
    assert ("7.25" in buyers, "-7.25 if you receive a negative" in sellers) == (False, True)


def test_a_users_game_is_told_from_its_declarations():
    audit = Wording(make_rules(f"{ROOT}/examples/new_protocol.py:Audit", fine=3.5), "seller").introduction()
    assert all(text in audit for text in ("the platform audits", "Chance that a negative is audited", "fine: -3.5"))
    variant = Wording(make_rules(f"{ROOT}/examples/positive_only.py:PositiveOnly"), "buyer").introduction()
    assert "changed as follows. eBay since 2008" in variant
