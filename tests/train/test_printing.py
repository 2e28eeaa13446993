"""Results have a short repr, a table in Jupyter and a DataFrame."""

import pytest

from feedback_games.envs import RatingGame
from feedback_games.train import crossplay, evaluate, train
from feedback_games.train.cli.entry import main

LARGER = ("rebate", "expectation")


def test_a_result():
    result = train("ebay_classic", out="run", settings={"iterations": 3, "batch": 2000})
    frame = result.to_frame()
    assert len(repr(result)) < 120
    assert {"learned", "solved", "eBay 1999"} <= set(frame.columns)
    assert frame.loc["payoff.seller_0", "learned"] == result.payoffs["seller_0"]
    assert frame.loc["buyer_rates", "eBay 1999"] == pytest.approx(0.517, abs=0.001)
    assert "complaint_stands" in result._repr_html_()
    assert "by playing otherwise" in str(result)


def test_a_crossplay():
    played = crossplay("ebay_blind", {"buyer": ["silent", "truthful"], "seller": ["silent", "sniper", "uniform"]})
    assert repr(played) == "<CrossPlay in ebay_blind: 2 buyer policies by 3 seller policies>"
    table = played.to_frame().set_index(["buyer", "seller"])
    assert table.loc[("truthful", "sniper"), "payoff.seller"] == played.results[1][1].payoffs["seller_0"]


def test_a_users_text_stays_text_in_a_notebook():
    rules = RatingGame(periods=1)
    rules.name, rules.behaviour, rules.summary = "<b>", lambda events: {"<i>": 1.0}, lambda found: {}
    page = evaluate(rules)._repr_html_()
    assert "&lt;b&gt;" in page
    assert "&lt;i&gt;" in page


@pytest.mark.parametrize(
    "name", ["ebay_classic", "confess", *(pytest.param(n, marks=pytest.mark.slow) for n in LARGER)]
)
def test_a_report_has_its_conclusion_first_and_fits_one_screen(name, capsys):
    command = ["train", name, "--setting", "iterations=3", "--setting", "batch=2000"]
    assert main(command) == 0
    short = capsys.readouterr().out
    assert main([*command, "--resume", "--full"]) == 0
    full = capsys.readouterr().out
    assert short.startswith("Status: not_equilibrium")
    assert len(short.splitlines()) <= 36 < len(full.splitlines())
    assert "Where most is lost" in full
