"""The arms of a log, and what `calibrate --check` shows of them."""

import errno
import os
from pathlib import Path
from statistics import mean, median

import pandas as pd
import pytest
from log_forms import SIDES, known_trades
from support import refusal, run_json

from feedback_games.envs.core.errors import InputError
from feedback_games.train import calibrate, compare

TRADES = known_trades(200)
ARMS = ("--arm", "A=ebay_classic", "--arm", "B=ebay_sealed,periods=2")


@pytest.fixture
def bookings():
    rows = [
        {"booking_id": trade["id"], "checkout_at": trade["moment"], "cell": trade["arm"]}
        | {
            f"{side}_{part}": trade[side][at]
            for side in SIDES
            if side in trade
            for at, part in enumerate(("rating", "time"))
        }
        for trade in TRADES
    ]
    pd.DataFrame(rows).to_csv("log.csv", index=False)
    return pd.DataFrame(rows)


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("feedback_games.train.figures.style.Figure.savefig", lambda *args, **kwargs: None)


@pytest.mark.parametrize("fault", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_takes_no_picture_is_explained(bookings, no_picture, monkeypatch, fault):
    def mkdir(*args, **kwargs):
        raise OSError(fault, os.strerror(fault))

    monkeypatch.setattr(Path, "mkdir", mkdir)
    with pytest.raises(InputError, match=f"Can't write runs.timing.*{os.strerror(fault)}"):
        calibrate(log=bookings, check=True, columns={"arm": None})


def test_each_arms_facts_are_those_of_its_own_trades(bookings, capsys):
    found = run_json(capsys, "calibrate", "--log", "log.csv", "--check", *ARMS)
    assert Path(found["picture"]).read_bytes().startswith(b"\x89PNG")
    assert (found["warnings"], found["log"]["arms"]["B"]["rules"]) == ([], "ebay_sealed,periods=2")
    for arm, facts in found["log"]["arms"].items():
        own = [trade for trade in TRADES if trade["arm"] == arm]
        rated, both = [t for t in own if "buyer" in t], [t for t in own if "buyer" in t and "seller" in t]
        assert facts["sides"]["buyer"] == pytest.approx(
            {
                "ratings": len(rated),
                "rates": len(rated) / len(own),
                "first": mean(t["buyer"][1] < t["seller"][1] for t in both),
                "positive": mean(t["buyer"][0] > 3 for t in rated),
                "median_days": median((t["buyer"][1] - t["moment"]).total_seconds() / 86_400 for t in rated),
            }
        )
        in_order = [sorted(t[side][::-1] for side in SIDES if side in t) for t in own]
        complaints = [ratings for ratings in in_order if ratings and ratings[0][1] <= 3]
        assert facts["answered"]["negative"]["share"] == pytest.approx(mean(len(each) == 2 for each in complaints))


def test_a_dataframe_gives_what_its_file_gives(bookings, no_picture):
    by_file, by_frame = (
        calibrate(log=log, check=True, arms={"A": "ebay_blind", "B": None}) for log in ("log.csv", bookings)
    )
    assert by_frame.log | {"file": "log.csv"} == by_file.log
    assert by_frame.to_frame()[["arm", "side"]].to_numpy().tolist() == [["A", "buyer"], ["A", "seller"]]
    assert by_frame.log["trades"] + by_frame.log["unrated"] == 100


def test_a_column_of_letters_is_no_trial(bookings, no_picture):
    assert "Unused columns: 'cell'" in str(calibrate(log=bookings, check=True))


def test_a_fit_refuses_rules_that_cant_have_given_the_log(bookings, no_picture):
    for log, rules, message in (
        (bookings, "ebay_one_sided", "sellers rated"),
        (bookings.assign(seller_rating=None, seller_time=None), "ebay_classic", "--rules ebay_one_sided"),
    ):
        assert message in calibrate(log=log, rules=rules, check=True).warnings[0]
        with pytest.raises(ValueError, match=message):
            calibrate(log=log, rules=rules)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--arm", "A=ebay_classic"), "No rules are given for 'B'"),
        ((*ARMS, "--arm", "C=ebay_blind"), "No trade is in the arm 'C'"),
        (("--arm", "X=ebay_blind"), "--column arm=TITLE"),
        (("--arm", "A=", "--arm", "B="), "Every arm of log.csv is left out"),
        ((*ARMS, "--arm", "A=ebay_blind"), "--arm is given twice for A"),
        ((*ARMS, "--trades", "200"), "--trades once for each of 'A', 'B'"),
        (("--arm", "A=ebay_classic", "--arm", "B=ebay_blind,voice=1"), "voice belongs to the traders"),
        (("--scale", "1-5"), "as in 0..5"),
        (("--scale", "1..5", "--scale", "seller=0..1"), "once for both sides, or once for each role"),
        (("--scale", "host=1..5"), "Unknown role"),
        (("--positive-from", "high"), "must be a number"),
        (("--positive-from", "7"), "doesn't cut"),
        (("--save", "fit.json"), "fits nothing"),
        (("--picture", "log.csv"), "never overwritten"),
    ],
)
def test_what_cant_be_meant_is_refused(bookings, capsys, words, message):
    assert message in refusal(capsys, "calibrate", "--log", "log.csv", "--check", *words)


@pytest.mark.slow
def test_compare_fits_the_arms_of_a_dataframe(bookings):
    options = {"arms": {"A": "ebay_classic", "B": "ebay_sealed"}, "starts": 2, "period_days": 0, "workers": 1}
    compared = compare(["ebay_classic", "ebay_blind"], log=bookings, out="compared", **options)
    assert len(compared.ranking) == 2
    assert '"the DataFrame: B"' in Path("compared/fit.json").read_text()
    bookings.loc[100, "cell"] = "B"
    with pytest.raises(ValueError, match="holds work on other data"):
        compare(["ebay_classic"], log=bookings, out="compared", **options)
