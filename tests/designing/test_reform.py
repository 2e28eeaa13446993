"""`reform`, and the market that it follows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import TINY_CAREER, game, random_profile, refusal, run_json

from feedback_games.train import reform, solve, train
from feedback_games.train.designing.reforming.market import Market, settled_shares
from feedback_games.train.designing.reforming.reform import _UnderWay
from feedback_games.train.designing.states import states_of
from feedback_games.train.scoring.selection import open_game

ONE_STRIKE = {"start": "clean", "tiers": {"clean": {"negative": "stained"}, "stained": {"positive": "clean"}}}
HONEST = {"protocol": "honest", "bad_apples": 0, "accidents": 0.25, "patience": 0.5}


def by_tier(played, shares):
    states = states_of(played.tables)
    frame = pd.Series(shares[:-1], [states[state].standing.record.tier for state in range(len(shares) - 1)])
    return frame.groupby(level=0).sum()


@pytest.mark.parametrize("options", [{}, {"bribe": 0.1, "name_fee": 0.1}, {"returning": 0.5}], ids=str)
def test_without_a_change_the_market_stays_as_the_exact_check_has_it(options):
    played = game("career", **TINY_CAREER, **options)
    profile = random_profile(played.tables, 0)
    market = Market(played.analysis, settled_shares(played.analysis, profile, played.analysis))
    assert market.behaviour(profile) == pytest.approx(played.analysis.behaviour(profile))
    market.advance(profile, 5)
    assert market.behaviour(profile) == pytest.approx(played.analysis.behaviour(profile))


def test_new_habits_take_time_to_show_in_the_records():
    played = game("career", **TINY_CAREER)
    old, new = (random_profile(played.tables, seed) for seed in (0, 1))
    market, final = (
        Market(played.analysis, settled_shares(played.analysis, old, played.analysis)),
        played.analysis.behaviour(new),
    )
    assert market.behaviour(new)["price"] != pytest.approx(final["price"], abs=1e-4)
    market.advance(new, 150)
    assert market.behaviour(new) == pytest.approx(final)


def test_sellers_carry_their_ratings_into_tiers_and_the_learners_find_them_there():
    """Half the sellers are new. The last of the others' ratings, in a random order, is a negative for a quarter."""
    old, new = game("career", **HONEST, memory=3), open_game("career", HONEST | {"record": ONE_STRIKE})
    shares = settled_shares(old.analysis, old.tables.profile(), new.analysis)
    assert by_tier(new, shares)["stained"] == pytest.approx(0.5 * 0.25)
    stained = Market(new.analysis, shares).deciding(new.tables.profile())
    stained *= [state.standing.record.tier == "stained" for _, state in sorted(states_of(new.tables).items())]
    lanes = _UnderWay(stained, new, "ppo").learner._lanes
    assert set(lanes._state.tolist()) == set(np.flatnonzero(stained))


def test_it_starts_from_a_run_or_from_saved_strategies(capsys):
    result = train("career", parameters=TINY_CAREER, settings={"iterations": 2}, out="run")
    result.save("saved.json")
    for start in ("run", "saved.json"):
        change = ["--set", "protocol=ebay_one_sided", "--setting", "iterations=3", "--seeds", 1, "--out", f"{start}-on"]
        found = run_json(capsys, "reform", start, *change)
        assert found["before"]["behaviour"] == pytest.approx(result.behaviour, abs=1e-6)
        sales = [point["sales"] for point in found["path"]]
        assert sales == sorted(set(sales))
        assert (sales[0], found["path"][-1]["behaviour"]["seller_rates"]) == (0, 0)
        assert "had not settled" in found["warnings"][0]
    assert "in use" in refusal(capsys, "reform", start, *change)
    assert Path("run-on/path.png").is_file()


def test_refusals(capsys):
    solve("ebay_one_sided").save("trade.json")
    solve("career", parameters=TINY_CAREER).save("career.json")
    assert "needs a career" in refusal(capsys, "reform", "trade.json", "--set", "periods=2")
    assert "Say what changes" in refusal(capsys, "reform", "career.json")
    assert "no effect" in refusal(capsys, "reform", "career.json", "--set", "weights=true")
    assert "is no run" in refusal(capsys, "reform", "missing.json", "--set", "bribe=0.1")


@pytest.mark.slow
def test_one_sided_rating_ends_flattery_and_brings_more_complaints_in_every_seed():
    found = reform(solve("career"), parameters={"protocol": "ebay_one_sided"}, seeds=3, seed=100)
    before = found.before["behaviour"]
    for run in found.runs:
        assert run["behaviour"]["bad_trades_on_record"] > before["bad_trades_on_record"] + 0.2
        assert run["behaviour"]["false_positives"] < 0.01 < 0.2 < before["false_positives"]


@pytest.mark.slow
def test_under_an_unchanged_rule_cheating_stays_where_it_was():
    found = reform(solve("career"), parameters={"protocol": "ebay_classic"}, seeds=3, seed=100)
    assert (
        max(abs(point["behaviour"]["cheating"] - found.before["behaviour"]["cheating"]) for point in found.path) < 0.03
    )
