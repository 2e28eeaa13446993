"""What a log leaves open is asked, and the flags in each question give the right figure for their answer."""

import shlex
from argparse import SUPPRESS

import numpy as np
import pandas as pd
import pytest
from log_reading import lines, read, trades_in

from feedback_games.envs.core.errors import InputError
from feedback_games.train.cli.flags import Parser, add_logs

STARS = np.tile([1, 2, 3, 4, 4, 5, 5, 5, 5, 5], 6)  # 70% are positive
BUYERS, SELLERS = STARS, np.roll(STARS, 1).clip(2, 5) + (np.roll(STARS, 1) == 3)  # and 80% of the sellers'


def bookings(buyer=BUYERS, seller=SELLERS, **more):
    days = np.arange(len(buyer))
    own = {"buyer_rating": buyer, "buyer_time": days + 0.25, "seller_rating": seller, "seller_time": days + 0.5}
    return pd.DataFrame({"trade": days, **own, **more})


def reviews(table):
    sides = (
        table.rename(columns={f"{side}_rating": "rating", f"{side}_time": "time"}).assign(role=side)
        for side in ("buyer", "seller")
    )
    return pd.concat(sides)[["trade", "role", "rating", "time"]]


def options(flags):
    add_logs(parser := Parser(argument_default=SUPPRESS))
    return vars(parser.parse_args(shlex.split(flags)))


def asked(log, flags, given=""):
    """The options for these flags, which the refusal must offer."""
    with pytest.raises(InputError) as error:
        read(log, **options(given))
    assert flags in str(error.value)
    return options(f"{given} {flags}")


def positive(log, **answers):
    return pytest.approx([side["positive"] for side in read(log, **answers)[1]["sides"].values()])


@pytest.mark.parametrize("form", [pd.DataFrame, reviews])
@pytest.mark.parametrize(
    "sellers",
    [1 * (SELLERS > 3), 2 * SELLERS, 20 * SELLERS, np.sign(SELLERS - 3.5), np.where(SELLERS > 3, "up", "down")],
    ids=["thumbs", "ten", "hundred", "signed", "words"],
)
def test_each_side_has_its_own_scale(form, sellers):
    assert positive(form(bookings(seller=sellers))) == [0.7, 0.8]


@pytest.mark.parametrize(
    ("log", "given", "scales"),
    [
        (bookings(seller=1 * (SELLERS > 3))[:10], "", "--scale buyer=1..5 --scale seller=0..1"),
        (bookings(seller=2 * SELLERS), "--positive-from 4", "--scale buyer=1..5 --scale seller=1..10"),
        (
            bookings(seller=np.resize([-5, -2, 1, 1, 2, 3, 5, 5, 5, 5], 60)),
            "",
            "--scale buyer=1..5 --scale seller=-5..5",
        ),
    ],
    ids=["few", "one cut", "half"],
)
def test_scales_that_may_be_one_are_asked_about(log, given, scales):
    asked(log, "--scale buyer=WORST..BEST --scale seller=WORST..BEST", given)
    assert positive(log, **options(scales)) == [0.7, 0.8]


def test_a_side_that_gives_only_ones_beside_stars_is_asked_about():
    log = bookings(seller=np.ones(60, int))
    asked(log, "--scale=WORST..BEST")
    assert positive(log, **options("--scale 1..5")) == [0.7, 0]
    assert positive(log, **options("--scale buyer=1..5 --scale seller=0..1")) == [0.7, 1]


@pytest.mark.parametrize("form", [pd.DataFrame, reviews])
def test_a_log_of_nothing_but_ones_is_asked_about(form):
    log = form(bookings(np.ones(60, int), np.ones(60, int)))
    assert positive(log, **asked(log, "--scale=0..1")) == [1, 1]
    assert positive(log, **asked(log, "--scale=1..5")) == [0, 0]
    assert positive(form(bookings(["+1"] * 60, ["+1"] * 60))) == [1, 1]


def test_a_side_has_its_own_cut():
    log = bookings(seller=1 * (SELLERS > 3))
    assert positive(log, **options("--positive-from buyer=5")) == [0.5, 0.8]


def test_a_side_on_a_short_scale_is_not_read_as_stars():
    log = bookings(seller=1 + (SELLERS > 3))
    asked(log, "--scale seller=WORST..BEST")
    assert positive(log, **options("--scale seller=1..2")) == [0.7, 0.8]


@pytest.mark.parametrize("form", [pd.DataFrame, reviews])
def test_a_zero_among_stars_is_none_or_the_worst(form):
    log = form(bookings(np.where(BUYERS < 3, 0, BUYERS), 1 * (SELLERS > 3)))
    assert positive(log, **asked(log, "--missing buyer_rating=0")) == [7 / 8, 0.8]
    assert positive(log, **asked(log, "--scale buyer=0..5")) == [0.7, 0.8]
    assert positive(log, **asked(log, "--scale buyer=0..5", given="--positive-from buyer=5")) == [0.5, 0.8]


@pytest.mark.parametrize("form", [pd.DataFrame, reviews])
@pytest.mark.parametrize("decimal", [".", ","])
def test_a_zero_without_a_time_is_none_and_one_with_a_time_is_a_thumb_down(form, decimal):
    table = bookings(seller=1.0 * (SELLERS > 3))
    table.loc[40:, ["seller_rating", "seller_time"]] = 0, np.nan
    log = form(table).to_csv(index=False, sep=";", decimal=decimal)
    asked(log, "--missing untimed_rating=VALUE")
    for kind in ("rating", "seller_rating"):
        asked(log, "--missing untimed_rating=0", given=f"--missing {kind}=0")
    sellers = read(log, **options("--missing untimed_rating=0"))[1]["sides"]["seller"]
    assert (sellers["ratings"], sellers["positive"]) == (40, 0.8)


@pytest.mark.parametrize("zero", ["0", "0.00", "0,0"])
def test_a_zero_among_stars_may_be_none_although_it_has_a_time(zero):
    log = bookings(np.where(BUYERS < 3, zero, BUYERS.astype(str)))
    assert positive(log, **options("--missing rating=0")) == [7 / 8, 0.8]
    log.loc[0, "buyer_time"] = np.nan
    assert positive(log, **asked(log, "--missing untimed_rating=0", given="--missing rating=0")) == [7 / 8, 0.8]


def test_one_sides_placeholder_takes_no_thumbs_down_from_the_other():
    log = bookings(np.where(BUYERS < 3, 0, BUYERS), 1 * (SELLERS > 3))
    log.loc[BUYERS < 3, "buyer_time"] = np.nan
    asked(log, "--missing untimed_rating=0", given="--missing rating=0")
    assert positive(log, **options("--missing untimed_rating=0")) == [7 / 8, 0.8]


@pytest.mark.parametrize("title", ["Buyer → Seller Stars", "Buyer Stars"])
def test_a_side_whose_title_is_unknown_is_asked_for_and_not_dropped(title):
    log = bookings().set_axis(["Order", title, "Buyer Date", "Seller → Buyer 👍", "Seller Date"], axis=1)
    with pytest.raises(InputError, match=r"--column seller_rating=TITLE.*unused columns are 'Seller → Buyer 👍'"):
        read(log)
    assert positive(log, columns={"seller_rating": "Seller → Buyer 👍"}) == [0.7, 0.8]


def test_an_unknown_column_of_roles_is_asked_for_before_the_scales():
    log = reviews(bookings(seller=1 * (SELLERS > 3)))[10:].rename(columns={"role": "who"})
    with pytest.raises(InputError, match="Give --column role=TITLE") as error:
        read(log)
    assert "--missing" not in str(error.value)
    assert positive(log, columns={"role": "who"}) == [0.7, 0.8]


def test_a_scale_on_which_most_give_one_may_run_down():
    log = bookings(buyer=np.resize([1, 1, 1, 1, 1, 1, 2, 3, 4, 5], 60))
    assert positive(log, **asked(log, "--scale buyer=5..1")) == [0.7, 0.8]
    assert positive(log, **asked(log, "--scale buyer=1..5")) == [0.2, 0.8]


def test_a_title_that_could_mean_either_side_is_asked_about():
    log = bookings().set_axis(["Order", "Buyer Rating", "Buyer Date", "Seller Rating", "Seller Date"], axis=1)
    flags = "--column buyer_rating='{0} Rating' --column buyer_time='{0} Date' "
    flags += "--column seller_rating='{1} Rating' --column seller_time='{1} Date'"
    assert positive(log, **asked(log, flags.format("Buyer", "Seller"))) == [0.7, 0.8]
    assert positive(log, **asked(log, flags.format("Seller", "Buyer"))) == [0.8, 0.7]
    turned = "--column 'buyer_rating=Seller Rating' --column 'seller_rating=Buyer Rating'"
    answers = asked(log, "--column buyer_time='Seller Date' --column seller_time='Buyer Date'", given=turned)
    assert read(log, **answers)[1]["sides"]["seller"]["first"] == 1


@pytest.mark.parametrize(
    ("title", "values"),
    [("variant", ["old", "new"]), ("group", "AB"), ("cell", ["control", "sealed"]), ("in_treatment", "01")],
)
def test_arms_are_named_or_pooled_by_the_user(title, values):
    log = bookings(experiment="reviews", **{title: list(values) * 30})
    assert read(log, **asked(log, "--column arm="))[1]["trades"] == 60
    arms = read(log, arms=dict.fromkeys(values, "ebay_classic"))[1]["arms"]
    assert [arm["trades"] for arm in arms.values()] == [30, 30]


def test_columns_that_only_resemble_arms_or_withdrawals_stay_unused():
    more = {"condition": ["new", "used"], "status": ["paid", "sent"], "listing_deleted": [0, 1], "withdrawn": [0, 0]}
    assert set(read(bookings(**{title: values * 30 for title, values in more.items()}))[1]["unused"]) == set(more)


@pytest.mark.parametrize(
    ("title", "no", "yes"),
    [("withdrawn", "False", "True"), ("deleted_at", "", "2024-01-01"), ("status", "live", "Mutually withdrawn")],
)
def test_withdrawn_ratings_count_or_not_as_the_user_says(title, no, yes):
    rows = [f"a{n},b,5,1,{no}" for n in range(300)]  # more than the layout is guessed from
    log = lines(*rows, f"c,d,1,1,{yes}", f"d,c,5,2,{no}", header=f"rater,ratee,rating,time,{title}")
    assert trades_in(log, **asked(log, f"--column withdrawn={title}")) == {"+": 301}
    assert trades_in(log, **asked(log, "--column withdrawn=")) == {"+": 300, "-+": 1}


def test_a_placeholder_marks_no_withdrawal():
    log = lines("a,b,1,1,2024-01-01", "b,a,5,2,1900-01-01", header="rater,ratee,rating,time,withdrawn_at")
    assert trades_in(log, **asked(log, "--column withdrawn=withdrawn_at", "--missing withdrawn=1900-01-01")) == {"+": 1}


def test_a_trade_whose_ratings_were_withdrawn_is_unrated_only_if_the_log_lists_those():
    log = bookings(buyer_withdrawn=BUYERS == 1, mutually_withdrawn=BUYERS == 2)
    answers = asked(log, "--column withdrawn=buyer_withdrawn+mutually_withdrawn")
    facts = read(log, **answers)[1]
    assert ([side["ratings"] for side in facts["sides"].values()], facts["unrated"]) == ([48, 54], None)
    assert read(pd.concat([log, pd.DataFrame({"trade": [99]})]), **answers)[1]["unrated"] == 7


WITH_TRADE = "rater,ratee,rating,time,trade"
QUESTIONS = {
    "two ratings": (
        lines("a,b,5,1,1", "c,d,5,5,1", header="rater,ratee,rating,score,time"),
        {"--column rating=3": {"+": 2}, "--column rating=4": {"+": 1, "-": 1}},
    ),
    "case": (
        lines("Ann,bob,1,1", "bob,ann,5,2"),
        {"--ignore-case": {"-+": 1}, "--trust rater": {"-": 1, "+": 1}},
    ),
    "no trade's name": (
        lines(*(f"{a}{n},{b}{n},5,{n},{a}{n}" for n in range(5) for a, b in ("ab", "ba")), header=WITH_TRADE),
        {"--column trade=": {"++": 5}, "--trust trade": {"+": 10}},
    ),
    "rated twice": (
        lines("a,b,5,1,x", "a,b,1,9,x", header=WITH_TRADE),
        {"--column trade=": {"+": 1, "-": 1}, "--trust trade": {"+": 1}},
    ),
    "one names no trade": (
        lines("a,b,5,1,x", "b,a,1,2,", header=WITH_TRADE),
        {"--column trade=": {"+-": 1}, "--trust trade": {"+": 1, "-": 1}},
    ),
    "no mirror": (
        lines("a,shop,5,1,x,buyer", "clerk,a,1,2,x,seller", header=f"{WITH_TRADE},role"),
        {"--column rater= --column ratee=": {"+-": 1}, "--trust trade": {"+": 1, "-": 1}},
    ),
    "average": (lines("a,b,4.83,1", "b,a,3.17,2"), {"--trust rating": {"+-": 1}}),
    "far time": (
        lines(*(f"a{n},b,5,2024-01-01" for n in range(40)), "c,d,1,2000-01-01"),
        {"--trust time": {"+": 40, "-": 1}},
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_each_answer_gives_its_own_trades(name):
    log, answers = QUESTIONS[name]
    for flags, trades in answers.items():
        assert trades_in(log, **asked(log, flags)) == trades


def test_trades_without_a_time_took_place_or_not():
    log = lines("x,buyer,5,2,1", "y,,,,1", "z,,,,", header="trade,role,rating,time,trade_time")
    unrated = [read(log, **asked(log, flags))[1]["unrated"] for flags in ("--column trade_time=", "--trust trade_time")]
    assert unrated == [2, 1]


@pytest.mark.parametrize("traded", ["2022-07-01 06:00", "44743.25"])
def test_a_trades_local_time_needs_its_zone_too(traded):
    log = lines(f"a,b,5,2022-07-01T12:00:00Z,{traded}", header="rater,ratee,rating,time,trade_time")
    for answers, hours in ((asked(log, "--time-zone UTC"), 6), ({"time_zone": "Europe/Berlin"}, 8)):
        assert read(log, **answers)[1]["sides"]["either"]["median_days"] == pytest.approx(hours / 24)
