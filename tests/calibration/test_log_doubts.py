"""Ordinary exports that could be read in two ways."""

import pytest
from log_reading import lines, read, trades_in

from feedback_games.envs import InputError
from feedback_games.train.calibration.estimation.cells import table_of

JOINED = "order_id,reviewer_role,rating,created_at,variant"
ARMS = {"a": "ebay_classic", "b": "ebay_sealed"}


def rated(scores, header=JOINED):
    """A trade a day in alternate arms, with `scores(trade, role)` from both sides."""
    rows = (f"{n},{role},{scores(n, role)},{n},{'ab'[n % 2]}" for n in range(400) for role in ("buyer", "seller"))
    return lines(*rows, header=header)


@pytest.mark.parametrize(
    ("scores", "part"),
    [
        (lambda n, role: 10 if n % 2 else 5, "The ratings in the arm 'a' end at 5, and others at 10"),
        (lambda n, role: 10 if n > 100 else 5, "The earliest ratings end at 5, and others at 10"),
        (lambda n, role: 5 if role == "buyer" else 1, "from 5 to 5, and the sellers' from 1 to 1"),
    ],
)
def test_a_part_with_a_scale_of_its_own_is_refused(scores, part):
    with pytest.raises(InputError, match=part):
        read(rated(scores), arms=ARMS, positive_from=4)


def test_a_left_join_lists_the_unrated_trades():
    content = lines("1,buyer,5,1,a", "1,,,,a", "2,,,,a", "2,,,,a", "3,buyer,,4,a", "4,seller,1,2,b", header=JOINED)
    facts = read(content, arms=ARMS)[1]
    assert [arm["unrated"] for arm in facts["arms"].values()] == [1, 0]
    assert facts["dropped"]["without a rating"] == 3


def test_a_second_column_with_the_same_arms_is_named():
    content = lines("1,buyer,5,1,a,b", "2,buyer,5,1,b,a", header=f"{JOINED},sealed_test")
    with pytest.raises(InputError, match=r"'variant', 'sealed_test'. Give --column arm=5 or --column arm=6"):
        read(content, arms=ARMS)


def test_the_ratees_role_is_turned_round():
    content = lines("1,seller,1,1", "1,buyer,5,2", header="order_id,reviewee_role,rating,time")
    assert read(content)[1]["sides"]["buyer"]["positive"] == 0


def test_a_zero_for_no_rating_is_refused_with_the_flag_that_mends_it():
    header = "delivered_at,buyer_rating,buyer_time,seller_rating,seller_time"
    content = lines("1,5,2,5,3", "1,0,,4,3", ",,,,x", header=header)
    with pytest.raises(InputError, match=r"'0' is a rating without its buyer_time.*--missing untimed_rating="):
        read(content)
    facts = read(content, missing={"rating": 0}, trust="trade_time")[1]
    assert (facts["ratings"], facts["unrated"]) == (3, None)


def test_the_year_may_come_first():
    facts = read(lines("a,b,1,25-03-01", "b,a,5,25-03-04"), dates="year-first")[1]
    assert facts["answered"]["negative"]["median_days"] == 3


def test_sides_that_are_numbered_apart_can_be_paired_by_role():
    content = lines(
        "1,7,7,buyer,1,1", "1,7,7,seller,5,2", "2,7,8,buyer,5,1", header="order,rater,ratee,role,rating,time"
    )
    assert trades_in(content) == trades_in(content, columns={"rater": None, "ratee": None}) == {"-+": 1, "+": 1}


BOOKINGS = lines(
    "1,5,2,1,3", "2,,,5,4", "3,,,,", "4,2,5,,", header="booking_id,guest_rating,guest_time,host_rating,host_time"
)


def test_a_row_for_each_trade_tells_the_unrated_ones():
    counts, facts = read(BOOKINGS + "3,,,,\n", settling_days=0)
    assert table_of(counts.trades) == [[0, 0, 0.25], [0.25, 0, 0], [0, 0.25, 0.25]]
    assert facts["dropped"]["repeated"] == 1
    with pytest.raises(InputError, match="lists 4 trades, not 9"):
        read(BOOKINGS, total=9)
    with pytest.raises(InputError, match="line 6, '1' is a trade with two different rows"):
        read(BOOKINGS + "1,4,2,1,3\n")


def test_ratings_that_a_side_got_are_not_taken_for_those_it_gave():
    swapped = BOOKINGS.replace("guest_rating,guest_time,host_rating", "host_rating,guest_time,guest_rating")
    with pytest.raises(InputError, match="--column buyer_rating=host_rating --column seller_rating=guest_rating"):
        read(swapped)
    assert trades_in(swapped, columns={"buyer_rating": "host_rating", "seller_rating": "guest_rating"}) == trades_in(
        BOOKINGS
    )


def test_unrated_trades_that_are_too_recent_are_left_out_by_their_own_time():
    rows = ("0,5,1,5,2", "1,,,,", "9,5,10,,", "9,,,,", "10,,,,")
    content = lines(*rows, header="trade_time,buyer_rating,buyer_time,seller_rating,seller_time")
    assert read(content, settling_days=2)[0].unrated == 1
