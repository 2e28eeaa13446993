"""Reading a log, as people save them."""

import gzip
import sys
from datetime import UTC, date, datetime
from pathlib import Path
from random import Random

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from log_forms import ANSWERS_TO_FORMS, known_trades, true_counts, written, zipped
from log_reading import lines, read, trades_in

from feedback_games.envs.core.errors import InputError
from feedback_games.train.calibration.logs import sources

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
        (
            text(time="%d/%m/%Y", ratings=RATINGS[:2]),
            "line 2 .the first of 2., '01/03/2024' could have its day or its month first",
        ),
        (text() + "x,y,great,2024-04-01", "line 10, 'great' is no rating"),
        (text() + "\nx,y,1,soon", "line 11, 'soon' is no date"),
        (text() + "x,y,4,5,2024-04-01", "line 10, '2024-04-01' is a cell too many"),
        (text() + "x,,4,2024-04-01", "line 10, '4' is a rating without its ratee"),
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


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 100), marks=pytest.mark.slow)], ids=str)
def test_one_log_gives_the_same_counts_however_it_is_written(seeds):
    trades = known_trades()
    for seed in seeds:
        counts, facts = read(written(trades, seed), period_days=0.25, settling_days=0, **ANSWERS_TO_FORMS)
        assert counts.rated == true_counts(trades), seed
        assert counts.unrated in (None, len(trades) - facts["trades"]), seed
        assert (counts.unrated is None) == (facts["rows"] == "ratings"), seed


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 150), marks=pytest.mark.slow)], ids=str)
def test_a_damaged_log_is_read_or_refused_in_one_line(seeds):
    trades, random = known_trades(12), Random(0)
    for seed in seeds:
        if isinstance(log := written(trades, seed), Path):
            content = bytearray(log.read_bytes())
            for place in (random.randrange(len(content)) for _ in range(random.choice([1, 3, 10]))):
                content[place : place + random.choice([0, 1, 9])] = random.choice(
                    [b'"', b"\n", b",", b"9", b"\xff", b""]
                )
            try:
                outcome = str(read(bytes(content), **ANSWERS_TO_FORMS)[1]["ratings"])
            except InputError as error:
                outcome = str(error)
            assert "\n" not in outcome


@pytest.mark.parametrize(
    ("comments", "warned"),
    [
        (['"Lovely', "fine", 'a 12" record', "fine"], True),
        (['"Lovely', "fine", 'the record is 12"', "fine"], True),
        (['"Lovely', "fine", "fine", "fine"], True),
        (['"a "real" gem"', "fine", "fine", "fine"], True),
        (['"a \\"real\\", rare gem"', "fine", "fine", "fine"], False),
        (['"one\n\ntwo, three, four, five, six"', '"a ""real"" gem"', "fine", "fine"], False),
    ],
)
@pytest.mark.parametrize("place", [0, 2, 4])
def test_no_quotation_mark_swallows_a_rating(comments, warned, place):
    rows = [["rater", "ratee", "rating", "time"], *map(list, ("ab51", "ba12", "cd13", "dc54"))]
    rows = [[*row[:place], comment, *row[place:]] for row, comment in zip(rows, ["comment", *comments], strict=True)]
    content = "\n".join(map(",".join, rows))
    facts = read(content)[1]
    assert facts["ratings"] == 4
    assert facts["answers"]["positive"]["negative"] == facts["answers"]["negative"]["positive"] == 1
    assert ("Line 2 has a stray quotation mark" in facts["warnings"]) == warned


@pytest.mark.parametrize(
    ("negative", "positive", "hours"),
    [
        ("03/15/2022 12:05 pm", "03/15/2022 01:05 pm", 1),
        ("03/15/2022 12:05 am", "03/15/2022 1:05AM", 1),
        ("Tue 01/03/2022 09:00", "Wed 02/03/2022 09:00", 24),
        ("Mon 01/03/2022 09:00", "Thu 02/03/2022 09:00", 31 * 24),
        ("Tue Mar 15 2022 21:00:00 GMT+0900 (JST)", "Tue Mar 15 2022 08:00:00 GMT-0700 (PDT)", 3),
        ("2022-03-15 18:00:00+05:30", "2022-03-15 13:30:00+00", 1),
        ("2022-03-15 12:00 CET", "2022-03-15 08:00 EDT", 1),
        ("2022-03-15 12:00 IST", "2022-03-15 13:00 IST", 1),
        ("20220315230000", "20220316010000", 2),
        ("202203152300", "202203160100", 2),
        ("1647385200", "1647388800", 1),
        ("12:20 31/01/2023", "09:20 01/02/2023", 21),
        ("11:20 PM · Jan 31, 2023", "1:20 am on Wed 1st of February 2023", 2),
        ("12:20 CET 31 Jan 2023", "12:20 UTC Sat 4 Feb 2023", 97),
        ("Tuesday, 12:20, 31.01.2023", "31.01.2023 - 24:00", 11 + 2 / 3),
        ("2023. 1. 31. 12:20", "2023 01 31 13:20", 1),
        ("2022-03-15 12:00 GMT+2", "2022-03-15 12:00 UTC-1", 3),
        ("14.05 31.01.23", "31.01.23 15.05", 1),
    ],
)
def test_times_keep_their_order_and_distance(negative, positive, hours):
    facts = read(lines(f'b,a,5,"{positive}"', f'a,b,1,"{negative}"'))[1]
    assert facts["answered"]["negative"] == {"share": 1, "median_days": pytest.approx(hours / 24)}


def test_a_date_and_a_clock_are_joined():
    content = lines("a,b,1,2022-03-01,22:00", "b,a,5,2022-03-02,04:00", header="rater,ratee,rating,date,time")
    for options in ({}, {"columns": {"time": "date+time"}}):
        assert read(content, **options)[1]["answered"]["negative"]["median_days"] == pytest.approx(0.25)


def test_a_date_without_a_clock_ties_with_that_days_times():
    assert read(lines("a,b,1,2022-03-01 09:00", "b,a,5,2022-03-01"))[1]["ties"] == 1


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo", "America/Chicago"])
@pytest.mark.parametrize("date", ["2022-03-01", "2022-03-01 00:00:00"])
def test_a_column_of_dates_ties_in_every_zone(date, zone):
    times = ("2022-02-28 23:30", "2022-03-01 00:30", "2022-03-01 23:30", "2022-03-02 00:30")
    content = lines(
        *(f"4,{date},5,{time}" for time in times), header="buyer_rating,buyer_time,seller_rating,seller_time"
    )
    facts = read(content, time_zone=zone)[1]
    assert (facts["ties"], facts["sides"]["buyer"]["first"]) == (2, 0.5)


def test_a_local_time_among_zoned_ones_needs_its_zone():
    content = lines("a,b,1,2022-07-01 13:00", "b,a,5,2022-07-01T12:00:00Z")
    with pytest.raises(InputError, match="--time-zone"):
        read(content)
    assert trades_in(content, time_zone="Europe/Berlin") == {"-+": 1}
    assert trades_in(content, time_zone="America/Chicago") == {"+-": 1}


@pytest.mark.parametrize("time", ["44622", "19053", "1646179200", "20220302", "2 March 2022"])
def test_a_rating_and_its_trade_may_be_spelt_differently(time):
    facts = read(lines(f"a,b,5,{time},2022-03-01", header="rater,ratee,rating,time,trade_time"))[1]
    assert facts["sides"]["either"]["median_days"] == 1


@pytest.mark.parametrize(
    ("ratings", "positive"),
    [
        ("17/20 20/20 13/20", 2),
        ("4/5 6/10 8/10", 2),
        ("0.2 0.69 0.7 1", 2),
        ("0 1 2 2", 2),
        ("3.4 3.5 5", 2),
        ("6 7 10", 2),
        ("1 4", 1),
        ("-1 0 1", 1),
        ("-10 -2 1 10", 2),
        ("+ - +", 2),
        ("5-Excellent 3-Fair FOUR 5E+00", 3),
    ],
)
def test_positive_is_from_seventy_percent_or_above_zero(ratings, positive):
    rows = (f"a{n},b,{rating},{n}" for n, rating in enumerate(ratings.split()))
    assert trades_in(lines(*rows))["+"] == positive


@pytest.mark.parametrize(
    ("ratings", "odd"),
    [
        ("1 3 5 -1", "-1"),
        ("4 5 99", "99"),
        ("2 4 5 99 99 99 99", "99"),
        ("0 1 1 9", "9"),
        ("5 4 1 -9", "-9"),
        ("5 1 -", "-"),
    ],
)
def test_one_odd_value_changes_no_other_rating(ratings, odd):
    def log(values):
        return lines(*(f"a{n},b,{rating},{n}" for n, rating in enumerate(values)))

    with pytest.raises(InputError, match=f"'{odd}' .*--missing rating="):
        read(log(ratings.split()))
    without = trades_in(log(rating for rating in ratings.split() if rating != odd))
    assert trades_in(log(ratings.split()), missing={"rating": odd}) == without


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines("a,b,5,2022-03-01", "b,a,5,9999-12-31"), "line 3, '9999-12-31' is no real time"),
        (lines("a,b,5,2022-03-01", "b,a,5,1970-01-01"), "line 3, '1970-01-01' is no real time"),
        (lines("a,b,5,1646179200", "c,b,5,1646179201", "b,a,5,1646179200000"), "line 4, .* is no real time"),
        (lines("a,b,5,20220301", "c,b,5,20220302", "b,a,5,20221341"), "line 4, .* is not in the calendar"),
        (lines("a,b,5,Fri 2022-03-01"), "not on that weekday"),
        (lines("a,b,5,13/01/2022", "c,b,5,14/01/2022", "b,a,5,01/15/2022"), "line 4, .* in another order"),
        (lines("a,b,5,22-03-01", "b,a,5,22-03-28"), "could have its year first"),
        (lines("a,b,5,2022-03-01+01:00"), "is no date"),
        (lines("a,b,5,2022-03-01 13:00 am"), "is no date"),
        (lines("a,b,5,09:30", "b,a,5,10:30"), "--column time=DATE.CLOCK"),
        (lines("a,b,5,1.64618E+12", "b,a,5,1.64619E+12"), "lost its digits"),
        (lines("1.23457E+17,b,5,1"), "lost the digits that tell traders apart"),
        (lines("a,b,1,1", "b,a,3,2"), "positive on a scale of 3, and not on one of 5"),
        (lines("a,b,5,1", "b,a,5"), "line 3, 'b' begins a line of 3 cells"),
        (lines("a,b,5,1", "NULL,a,5,2"), "line 3, '5' is a rating without its rater"),
        ("a,b,5,1\n" + lines("b,a,5,2"), "line 1, a rating stands above the header"),
        (lines("a,b,5,1,1", header="rater,ratee,rating,time,time"), "Several columns could hold the time"),
        ('[{"rater": "a"}]', "It is JSON"),
        (sources.OLD_EXCEL, "Save it as .xlsx or CSV"),
        (gzip.compress(text().encode())[:-20], "can't be read to its end"),
        (gzip.compress(zipped(text())), "Unpack it"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) or "\n" in value else value,
)
def test_a_guess_that_fails_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_all_problems_come_at_once_with_the_unused_columns():
    with pytest.raises(InputError) as error:
        read(lines("a,b,superb,soon,tenant's", header="who,whom,rating,time,role"))
    for part in ("--column rater=TITLE --column ratee=TITLE", "'who', 'whom'", "is no rating", "is no date", "no role"):
        assert part in str(error.value)


def test_names_are_matched_as_a_person_would():
    assert trades_in(lines("31,42.0,1,1", "42,31.0,5,2")) == {"-+": 1}
    assert trades_in(lines("0031,42,1,1", "'042,31,5,2")) == {"-+": 1}
    nameless = lines("a,b,5,1,NULL", "a,b,1,9,NULL", "c,d,5,9,4", header="rater,ratee,rating,time,trade")
    assert trades_in(nameless) == {"+": 2, "-": 1}


def test_a_name_is_one_in_utf8_and_in_windows_text():
    assert trades_in(lines("José,Zoë,1,1").encode() + "Zoë,José,5,2".encode("cp1252")) == {"-+": 1}


def test_other_separators_in_a_title_and_in_the_text_dont_mislead():
    rows = (f"a{n},b,5,{n},x|y|z|u|v|w" for n in range(9))
    content = "Export; today\n" + lines(*rows, "c,d,1,9,\0", header="rater,ratee,rating,time,tags")
    assert trades_in(content) == {"+": 9, "-": 1}


def test_a_vague_title_yields_to_a_usual_one():
    facts = read(lines("web,a,b,5,1,1", header="source,reviewer_id,reviewee_id,rating,value,time"))[1]
    assert (facts["columns"]["rater"], facts["unused"]) == ("reviewer_id", ["source", "value"])


def test_a_dataframe_keeps_its_types_and_its_named_index():
    times = pd.to_datetime(["2022-03-01 13:00+01:00", "2022-03-01 14:00+01:00", None])
    frame = pd.DataFrame({"rater": [2**60, 2**60 + 1, 5], "ratee": [2**60 + 1, 2**60, 6], "rating": [1, 5, None]})
    assert trades_in(frame.assign(time=times).set_index("rater")) == {"-+": 1}
    with pytest.raises(InputError, match="a pandas DataFrame, and this is a dict"):
        read({"rater": []})


def test_a_workbook_with_several_sheets_needs_one_named():
    frame = pd.DataFrame({"rater": ["a", "b"], "ratee": ["b", "a"], "rating": [1, 5]})
    with pd.ExcelWriter("book.xlsx") as book:
        frame.to_excel(book, sheet_name="notes")
        frame.assign(time=pd.to_datetime(["2022-03-01 09:00", "2022-03-01 10:00"])).to_excel(book, sheet_name="March")
    with pytest.raises(InputError, match=r"'notes', 'March'. Name one with --sheet"):
        read(Path("book.xlsx"))
    assert trades_in(Path("book.xlsx"), sheet="March") == {"-+": 1}


def in_every_format(frame):
    frame.to_csv("log.csv", index=False)
    frame.to_excel("log.xlsx", index=False)
    return Path("log.csv"), Path("log.xlsx"), frame


def test_midnight_is_a_time_and_a_date_is_none_in_every_format():
    times = [datetime(2022, 3, 1), datetime(2022, 3, 1, 9), date(2022, 3, 1), datetime(2022, 3, 1, 9)]
    frame = pd.DataFrame({"rater": list("abcd"), "ratee": list("badc"), "rating": [1, 5, 5, 5], "time": times})
    for log in in_every_format(frame):
        assert (trades_in(log), read(log)[1]["ties"]) == ({"-+": 1, "++": 1}, 1)


@pytest.mark.parametrize("kind", ["rater", "rating", "time"])
def test_an_error_cell_is_refused_in_every_format_unless_it_is_unused(kind):
    frame = pd.DataFrame({"note": "#REF!", "rater": list("ab"), "ratee": list("ba"), "rating": [1, 5], "time": [1, 2]})
    for log in in_every_format(frame):
        assert trades_in(log) == {"-+": 1}
    for log in in_every_format(frame.assign(**{kind: [frame[kind][0], "#DIV/0!"]})):
        with pytest.raises(InputError, match="'#DIV/0!' is a spreadsheet's error"):
            read(log)


def test_an_order_that_begins_with_a_hash_is_no_remark():
    content = lines(
        "#1001,5,1,5,2", "#1002,,,,", "# a remark", header="order,buyer_rating,buyer_time,seller_rating,seller_time"
    )
    assert read(content)[1]["unrated"] == 1


def test_unused_columns_never_matter():
    table = pa.table({"rater": ["a", "b"], "ratee": ["b", "a"], "rating": [1, 5], "time": [1, 2]})
    odd = {
        "hash": pa.array([b"\xff\x92"] * 2),
        "tags": pa.array([["x"], []]),
        "address": pa.array([{"zip": 1}] * 2),
        "until": pa.array([2**31 - 1] * 2, pa.date32()),
        "seen": pa.array([1, 2], pa.timestamp("s", "No/Where")),
    }
    for title, column in odd.items():
        table = table.append_column(title, column)
    pq.write_table(table, "log.parquet")
    long = lines(
        'a,b,1,1,"' + "a long, long comment\n" * 9000 + '"',
        "b,a,5,2," + "x" * 200_000,
        header="rater,ratee,rating,time,note",
    )
    for log in (Path("log.parquet"), table.to_pandas(types_mapper=pd.ArrowDtype), long):
        assert trades_in(log) == {"-+": 1}


def test_a_placeholder_is_found_among_sparks_times():
    times = pa.array([datetime(2022, 3, 1, 9), datetime(9999, 12, 31)], pa.timestamp("us"))
    table = pa.table({"trade": [1, 2], "role": ["buyer", None], "rating": [5, None], "time": times})
    pq.write_table(table, "log.parquet", use_deprecated_int96_timestamps=True)
    assert read(Path("log.parquet"), missing={"time": "9999-12-31"})[1]["unrated"] == 1


def test_a_log_over_the_limit_is_refused_before_it_is_read(monkeypatch):
    monkeypatch.setattr(sources, "MAX_LINES", 1000)
    frame = pd.DataFrame({"no": ["title"] * 1500, "that": "we know"})
    frame.to_parquet("log.parquet")
    for log in (gzip.compress(frame.to_csv().encode()), Path("log.parquet"), frame):
        with pytest.raises(InputError, match="over 1,000 lines"):
            read(log)


def test_a_missing_reader_is_named_with_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"feedback-games\[logs\]"):
        read(b"PAR1")
