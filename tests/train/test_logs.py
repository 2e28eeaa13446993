"""Reading a log, as people save them."""

from datetime import UTC, datetime
from pathlib import Path

import pytest

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs.trades import LogOptions, read_log

# a and b trade twice, and the second time a isn't answered. c retaliates. e and f rate at one moment.
RATINGS = [
    ("ä", "b", 5, 1), ("b", "ä", 4, 2), ("ä", "b", 5, 13), ("d", "c", 1, 14), ("c", "d", 3, 15),
    ("e", "f", 5, 20), ("f", "e", 2, 20), ("g", "h", 2, 28),
]  # fmt: skip
ANSWERS = {
    "positive": {"positive": 1, "negative": 0.5, "none": 1},
    "negative": {"positive": 0.5, "negative": 1, "none": 1},
}


def text(separator=",", header="rater,ratee,rating,time\n", rating=str, time="%Y-%m-%d", ratings=RATINGS):
    def spelt(day):
        moment = datetime(2024, 3, day, 14, 5, tzinfo=UTC)
        return moment.strftime(time) if isinstance(time, str) else time(moment.timestamp())

    lines = (separator.join([a, b, rating(stars), spelt(day)]) + "\n" for a, b, stars, day in ratings)
    return header.replace(",", separator) + "".join(lines)


def read(content, total=None, **options):
    Path("log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(Path("log.csv"), LogOptions(**options), 3, total)


SPELLINGS = (
    "%d/%m/%Y",
    "%m/%d/%y %I:%M %p",
    "%d.%m.%Y %H:%M",
    "%d %b %Y",
    '"%B %d, %Y"',
    "%Y%m%d",
    "%Y-%m-%dT%H:%M:%S%z",
)
FORMS = [
    text(),
    text(header=""),
    text(header="Ratings, March\n\nFrom,To,Stars,Date\n\n").replace("\n", "\r\n") + ",,,\n",
    text(";", rating="{},0".format, time=lambda t: f"{t:.1f}".replace(".", ",")),
    text("\t", time=lambda t: f"{1000 * t:.0f}").encode("utf-16"),
    text(time=lambda t: f"{t / 86_400 + 25_569:.4f}").encode("cp1252"),
    text(rating=lambda n: "★" * n).encode("utf-8-sig"),
    text(rating=lambda n: ["Negative", "neutral", "POSITIVE"][(n > 2) + (n > 3)]),
    text(rating=lambda n: f"{n - 3:+}", ratings=RATINGS[::-1]),
    *(text(time=spelling) for spelling in SPELLINGS),
]


@pytest.mark.parametrize("content", FORMS, ids=range(len(FORMS)))
def test_every_form_gives_the_same_counts(content):
    facts = read(content)[1]
    assert (facts["answers"], facts["ties"], facts["too_recent"]) == (ANSWERS, 1, 1)
    assert facts["settling_days"] == pytest.approx(1)


def test_the_line_between_good_and_bad_can_be_moved():
    assert read(text(), positive_from=2)[1]["answers"]["negative"] == {"positive": 1, "negative": 0, "none": 0}


def test_unrated_trades_are_scaled_with_those_that_are_kept():
    assert read(text(), total=15)[0].unrated == pytest.approx(10 * 4 / 5)
    assert read(text(), total=15, settling_days=0)[0].unrated == 10


def test_trades_and_roles_tell_repeat_partners_apart():
    counts, _ = read(
        "rater,ratee,rating,time,order id,role\na,b,1,1,x,buyer\nb,a,-1,2,y,seller\nb,a,1,3,x,seller", settling_days=0
    )
    assert counts.by_label == {("buyer positive", "then positive"): 1, ("seller negative", "then none"): 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(time="%d/%m/%Y", ratings=RATINGS[:2]), "line 2, '01/03/2024' could have its day or its month first"),
        (text() + "x,y,great,2024-04-01", "line 10, 'great' is no rating"),
        (text() + "\nx,y,1,soon", "line 11, 'soon' is no date"),
        (text() + "x,y,4,5,2024-04-01", "line 10, '2024-04-01' is a cell too many"),
        (text() + "x,,4,2024-04-01", "line 10, 'x' begins a line without its ratee"),
        (text(header="who,ratee,rating,time\n"), "--column rater=TITLE"),
        (text(ratings=[]), "no ratings"),
        ("", "no line with a rater"),
    ],
    ids=range(8),
)
def test_a_fault_is_named_with_its_line(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_options_settle_what_is_in_doubt():
    content = text(header="who,ratee,rating,time\n", time="%d/%m/%Y", ratings=RATINGS[:2])
    lags = [read(content, dates=order, columns={"rater": "who"})[0] for order in ("day-first", "month-first")]
    assert lags[0].by_label == lags[1].by_label == {("first positive", "then positive"): 1}
