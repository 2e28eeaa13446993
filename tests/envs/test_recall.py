"""`recall` is the rating game, shown so that a trader needs her earlier observations."""

import numpy as np
import pytest
from support import ROOT, TINY_CAREER, TINY_MARKET, TINY_MARKETPLACE, cases, game, random_profile, write_fit

from feedback_games.envs import check_rules, make_rules
from feedback_games.envs.rating.saved_fit import REJECTED
from feedback_games.train import solve
from feedback_games.train.scoring.selection import open_game


def remembered(view):
    """The plain game's view, pieced together from the frames, oldest first."""
    found = {}
    for key, value in sorted(view.items(), key=lambda item: -int(item[0].rpartition("_")[2])):
        found |= {} if value is None else {key.rpartition("_")[0]: value}
    return found | ({} if found["stage"] == "rating" else {"period": None})


@pytest.mark.slow
def test_it_is_sound():
    check_rules(make_rules("recall", periods=2, busy=0, reciprocators=1))


@pytest.mark.parametrize(
    "parameters", cases([{}], slow=[{"reveal": "blind"}, {"stars": True, "periods": 1, "busy": 0}, {"closing": 0.3}])
)
def test_a_trader_who_remembers_plays_the_plain_game(parameters):
    plain, recall = game("ebay_withdrawal", **parameters), game("recall", **parameters)
    expected = plain.check(random_profile(plain.tables, 0))

    def lifted(role):
        strategy, slots = expected.strategies[role], plain.rules.layout.slots
        lines = {tuple(map(strategy.situations.view(r).get, slots)): line for r, line in enumerate(strategy.chances)}
        views = map(recall.situations(role).view, range(len(recall.situations(role))))
        return [lines[tuple(map(remembered(view).get, slots))] for view in views]

    found = recall.check(np.concatenate([lifted(role) for role in recall.roles]))
    assert found.exact
    assert found.payoffs == pytest.approx(expected.payoffs)
    assert found.gains == pytest.approx(expected.gains)


def test_the_newest_frame_is_not_enough():
    situations = game("recall").situations("buyer")
    views = [situations.view(row) for row in range(len(situations))]
    later = [view for view in views if view["stage_1"]]
    assert later
    assert all(view["satisfied_0"] is None and "satisfied" in remembered(view) for view in later)


def test_fitted_motives_are_solved_at_their_noise_as_in_the_plain_game():
    parameters = {"motives": "ebay_1999_fear", "periods": 1, "busy": 0}
    plain, recall = (solve(name, parameters=parameters) for name in ("ebay_withdrawal", "recall"))
    assert recall.noise == plain.noise == 0.05
    assert recall.behaviour == pytest.approx(plain.behaviour, abs=1e-6)
    assert game("recall").fitted_noise is None


@pytest.mark.parametrize(
    ("name", "parameters", "noise"),
    [
        ("recall", {"periods": 1}, 0.05),
        (f"{ROOT}/examples/positive_only.py:PositiveOnly", {"periods": 1}, 0.05),
        ("market", TINY_MARKET | {"protocol.periods": 1}, 0.05),
        ("career", TINY_CAREER | {"protocol.periods": 1}, 0.01),  # scaled by `motive_scale`
        ("marketplace", TINY_MARKETPLACE, 0.01),
    ],
)
def test_every_game_around_the_rating_game_keeps_a_fits_noise_and_warnings(name, parameters, noise):
    played = open_game(name, {"motives": write_fit("rejected.json", fits_the_data=False), **parameters})
    assert played.fitted_noise == noise
    assert REJECTED in played.rules.warnings
