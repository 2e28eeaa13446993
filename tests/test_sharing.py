"""The work that tests share hides no fault from them."""

import pytest

from feedback_games.envs import RatingGame
from feedback_games.train.scoring.selection import open_game


def tables():
    return open_game("ebay_one_sided", {"periods": 1}).tables


def test_tables_are_shared_but_not_across_a_patch(monkeypatch):
    first, step = tables(), RatingGame.step
    with monkeypatch.context() as patch:
        patch.setattr(RatingGame, "step", lambda *arguments: step(*arguments))
        assert tables() is not first
    assert tables() is first
    assert open_game(first.rules, {}).tables is not first


def test_tables_that_were_written_to_are_not_handed_on():
    chance = tables().chance
    before, chance[0] = chance[0], 0.123
    try:
        with pytest.raises(AssertionError, match="wrote to"):
            tables()
    finally:
        chance[0] = before
