"""What a user's own rules can bring, and variants of the rating game."""

import numpy as np
import pytest
from support import ROOT

from feedback_games.agents import SeatVecEnv
from feedback_games.envs import GameEnv, RatingGame, make_rules
from feedback_games.train import crossplay, evaluate

REMINDER = f"{ROOT}/examples/sealed_reminder.py:SealedReminder"


def quiet(legal):
    return {"wait": 1}


class Bringing(RatingGame):
    def named_strategies(self, role):
        return {"quiet": quiet} if role == "buyer" else {}

    def named_profiles(self):
        return {"nobody": quiet}

    def closed_forms(self):
        return {"twice_the_cost": 2 * self.params.cost}


def test_rules_bring_their_own_strategies_and_closed_forms():
    result = evaluate(Bringing(), policies={"buyer": "quiet", "seller": "nobody"})
    assert (result.behaviour["buyer_rates"], result.theory) == (0, {"twice_the_cost": 0.1})
    assert crossplay(Bringing()).policies == {"buyer": ["quiet", "nobody", "uniform"], "seller": ["nobody", "uniform"]}
    seats = SeatVecEnv(GameEnv(Bringing()), "seller", {"buyer": "nobody"}, num_envs=50)
    seats.reset()
    assert not any(seats.step(np.zeros(50, int))[1].any() for _ in range(5))


def test_closed_forms_dont_pass_to_a_subclass():
    assert evaluate(type("Changed", (Bringing,), {})()).theory is None


def test_a_reminder_saves_its_share_of_the_effort():
    """The buyer rates at once and the seller last, so he is always reminded and she never."""
    policies = {"buyer": "truthful", "seller": lambda period: {"positive" if period == 2 else "wait": 1}}
    plain = evaluate("ebay_sealed", parameters={"ending": "deadline"}, policies=policies).payoffs
    reminded = evaluate(REMINDER, parameters={"reminder": 0.8}, policies=policies).payoffs
    assert reminded["seller_0"] - plain["seller_0"] == pytest.approx(0.8 * (0.4 * 0.5 + 0.6 * 0.05))
    assert reminded["buyer_0"] == pytest.approx(plain["buyer_0"])
    assert make_rules(REMINDER, reveal="open").params.reveal == "open"


def test_only_the_seller_loses_his_negative():
    found = evaluate(f"{ROOT}/examples/positive_only.py:PositiveOnly", parameters={"withdrawal": True}).behaviour
    assert (found["seller_positive"], found["buyer_positive"]) == pytest.approx((1, 0.5))


def test_a_variant_that_declares_other_motives_gets_their_values_and_their_noise():
    class Afraid(RatingGame):
        class Parameters(RatingGame.Parameters):
            motives: str = "ebay_1999_fear"

    declared, named = Afraid(), RatingGame(motives="ebay_1999_fear")
    assert (declared.params.model_dump(), declared.fitted_noise) == (named.params.model_dump(), 0.05)
    assert Afraid(motives="default").params.model_dump() == RatingGame().params.model_dump()
