"""The ledger against Klein et al. (2009), Resnick and Zeckhauser (2002), Li (2006) and Yang et al."""

import pytest

from feedback_games.envs import InputError, Ledger


def seller_with(positive=0, neutral=0, negative=0):
    ledger = Ledger()
    for rater, sign in enumerate([1] * positive + [0] * neutral + [-1] * negative):
        ledger.rate(rater, "s", sign)
    return ledger


def with_stars(stars, day=0):
    ledger = Ledger()
    for rater, given in enumerate(stars):
        ledger.rate(rater, "s", 1, day=day, stars={"description": given})
    return ledger


def test_one_partner_moves_the_score_by_one_point_at_most():
    ledger = Ledger()
    for rater, signs in {"fan": [1, 1, 1], "torn": [1, -1], "foe": [1, -1, -1, -1], "other": [0, 1]}.items():
        for sign in signs:
            ledger.rate(rater, "s", sign)
    assert ledger.score("s") == 1
    assert ledger.counts("s") == (6, 1, 4)
    assert ledger.percent_positive("s") == 60
    assert (ledger.score("nobody"), ledger.percent_positive("nobody")) == (0, None)


def test_recent_windows():
    ledger = Ledger()
    for day in (400, 380, 300, 100, 0):
        ledger.rate(day, "s", 1, day=day)
    assert [counts.positive for counts in ledger.recent("s", today=400).values()] == [1, 2, 3, 4]


def test_withdrawn_ratings_are_marked_and_not_counted_but_stars_stay():
    ledger = with_stars([5] * 9)
    ledger.rate("b", "s", -1, trade=1, stars={"description": 1})
    ledger.rate("s", "b", -1, trade=1)
    ledger.withdraw(1)
    assert (ledger.score("s"), ledger.score("b"), ledger.percent_positive("s")) == (9, 0, 100)
    assert [entry.withdrawn for entry in ledger.record("s")] == [False] * 9 + [True]
    assert ledger.detailed("s", 0)["description"] == 4.6
    assert not any(entry.stars for entry in ledger.record("s"))


def test_detailed_ratings():
    assert with_stars([4] * 9).detailed("s", 0)["description"] is None
    assert with_stars([4] * 10).detailed("s", 364) == {
        "description": 4.0,
        "communication": None,
        "shipping_time": None,
        "shipping_charges": None,
    }
    assert with_stars([4] * 10).detailed("s", 365)["description"] is None
    ledger = with_stars([5] * 10)
    for _ in range(3):
        ledger.rate(0, "s", 1, stars={"description": 1})
    assert ledger.detailed("s", 0)["description"] == 4.7  # her four ratings average 2, and count once


def test_kleins_note_19_an_eleventh_rating_can_be_read_off():
    assert [with_stars([5] * 10 + [given]).detailed("s", 0)["description"] for given in range(1, 6)] == [
        4.6,
        4.7,
        4.8,
        4.9,
        5,
    ]
    assert {with_stars([5] * 100 + [given]).detailed("s", 0)["description"] for given in range(1, 6)} == {5}


def test_paipais_weights():
    ledger = Ledger()
    for price, sign in ((0.5, 1), (200, 1), (6000, -1), (1000, 0)):
        ledger.rate(price, "s", sign, price=price)
    assert ledger.weighted_score("s") == 2 - 4


def test_lis_posterior():
    assert seller_with(1, 5, 1).posterior("s", 0.6, 0.9, 0.4) == pytest.approx(0.054 / (0.054 + 0.096))
    assert seller_with(3, 0, 1).posterior("s", 0.6, 1, 0.4) == 0


def test_the_risk_model():
    risks = [seller_with(*counts).risk("s") for counts in ((0, 0, 0), (100, 0, 0), (100, 1, 2))]
    assert risks == pytest.approx([0.0191, 0.0018, 0.0053], abs=5e-5)


def test_lis_table_1_ranks_three_sellers_three_ways():
    sellers = {"A": (18, 18, 27), "B": (10, 30, 9), "C": (21, 1, 13)}

    def ranking(positives, negatives):
        scores = {name: seller_with(p * positives, n, m * negatives).score("s") for name, (p, n, m) in sellers.items()}
        return "".join(sorted(scores, key=scores.get, reverse=True))

    assert [ranking(1, 1), ranking(0, 1), ranking(1, 0)] == ["CBA", "BCA", "CAB"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sign": 2}, "1, 0 or -1"),
        ({"sign": 1, "stars": {"descripton": 3}}, "Did you mean 'description'"),
        ({"sign": 1, "stars": {"description": 6}}, "from 1 up to 5"),
        ({"sign": 1, "price": -1}, "at least 0"),
        ({"sign": 1, "trade": "first"}, "already"),
    ],
)
def test_a_bad_rating_is_refused_and_leaves_no_trace(arguments, message):
    ledger = Ledger()
    ledger.rate("b", "s", 1, trade="first")
    with pytest.raises(InputError, match=message):
        ledger.rate("b", "s", **arguments)
    assert len(ledger.record("s")) == 1
