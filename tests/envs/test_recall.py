"""`recall` is the rating game, shown so that a trader needs her earlier observations."""

import numpy as np
import pytest
from support import cases, game, random_profile

from feedback_games.envs import check_rules, make_rules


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
