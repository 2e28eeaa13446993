"""One known log, written in many spellings, shapes and formats."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from random import Random

import pandas as pd
import pyarrow as pa

SIDES = ("buyer", "seller")


def known_trades(number=60):
    """Each has its `moment`, and for each side that rated, its stars and moment. Minutes are whole, and never tie."""
    random, trades = Random(0), []
    for place in range(number):
        moment = datetime(2024, 2, 20, 11, tzinfo=UTC) + timedelta(hours=13 * place)
        trade = {"id": 7_000_100 + place, "moment": moment, "arm": "AB"[place % 2]}
        for side, minutes in zip(SIDES, random.sample(range(60, 1500), 2), strict=True):
            if random.random() < 0.75:
                trade[side] = (random.choice([1, 2, 3, 4, 4, 5, 5, 5, 5]), moment + timedelta(minutes=minutes))
        trades.append(trade)
    return trades


def true_counts(trades):
    """By the first rater, her sign, the answer's, and the day of the first rating in thirds."""
    counts = Counter()
    for trade in trades:
        ratings = sorted((trade[side][1], side, trade[side][0]) for side in SIDES if side in trade)
        if ratings:
            signs = [*("positive" if stars > 3 else "negative" for *_, stars in ratings), "none"]
            counts[ratings[0][1], *signs[:2], min((ratings[0][0] - trade["moment"]) // timedelta(hours=6), 2)] += 1
    return counts


def _zoned(spelling):
    def spelt(moment):
        zone = timezone(timedelta(minutes=(540, -480, 330, 0)[moment.minute % 4]))
        return moment.astimezone(zone).strftime(spelling)

    return spelt


def _plain(spelling, change=str):
    return lambda moment: change(moment.strftime(spelling))


TIMES = [
    *map(_plain, ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%d.%m.%y %H:%M")),
    *map(_plain, ("%m/%d/%Y %I:%M %p", "%a %d/%m/%Y %H:%M", "%d %b %Y %H:%M", "%B %d, %Y at %I:%M%p", "%Y%m%d%H%M%S")),
    *map(_plain, ("%a %b %d %H:%M:%S UTC %Y", "%Y年%m月%d日 %H:%M", "%Y-%m-%d %H:%M:%S UTC", "%d-%b-%y %I.%M.%S %p")),
    _plain("%m/%d/%y %I:%M %p", str.lower),
    _plain("%Y-%m-%d %I:%M %p", lambda text: text.replace("AM", "a.m.").replace("PM", "p.m.").replace(" 0", " ")),
    *map(_zoned, ("%Y-%m-%dT%H:%M:%S%z", "%a, %d %b %Y %H:%M:%S %z", "%a %b %d %Y %H:%M:%S GMT%z (Local Time)")),
    lambda moment: f"{moment.timestamp():.0f}",
    lambda moment: f"{1000 * moment.timestamp():.0f}",
    lambda moment: f"{moment.timestamp():.1f}".replace(".", ","),
    lambda moment: f"{moment.timestamp() / 86_400 + 25_569:.9f}",
]
SCALES = [
    str,
    "{}.0".format,
    "{},0".format,
    "{} stars".format,
    "{}/5".format,
    lambda stars: f"{4 * stars}/20",
    lambda stars: f"{20 * stars}%",
    lambda stars: str(2 * stars),
    lambda stars: str(stars / 5),
    lambda stars: f"{stars - 3:+}",
    lambda stars: str(int(stars > 3)),
    lambda stars: str((stars > 2) + (stars > 3)),
    lambda stars: "★" * stars + "☆" * (5 - stars),
    lambda stars: ["Negative", "neutral", "POSITIVE"][(stars > 2) + (stars > 3)],
]
TITLES = {
    "rater": ["rater", "reviewer_id", "From", "AuthorId"],
    "ratee": ["ratee", "reviewee_id", "To", "recipient"],
    "rating": ["rating", "overall_rating", "Stars", "Score (1-5)"],
    "time": ["time", "submitted_at", "Timestamp", "created_at", "Review Date"],
    "trade": ["trade", "booking_id", "Order ID", "transactionId"],
    "role": ["role", "reviewer_role", "SIDE"],
    "trade_time": ["trade_time", "checkout_at", "Order date"],
}
SIDE_TITLES = [("{me}_rating", "{me}_review_at"), ("rating_by_{me}", "{me}_time"), ("Rating of {you}", "{me}RatedAt")]
SIDE_NAMES = [("buyer", "seller"), ("guest", "host"), ("rider", "driver")]
COMMENTS = [
    "ok",
    "",
    "good, fast; cheap | tab\t",
    'the 15" screen',
    '"Great',
    "two\nlines, with, many, more, commas",
    "é",
]
ANSWERS_TO_FORMS = {"columns": {"arm": ""}, "time_zone": "UTC"}  # the arms are alike, and local times are in UTC
ABSENT = ["", "NULL", "\\N", "NA"]


def rows_of(trades, random):
    """A header and rows of text, with a row for each rating or for each trade."""
    spelt, scale, absent = random.choice(TIMES), random.choice(SCALES), random.choice(ABSENT)
    traded = spelt if random.random() < 0.7 else TIMES[0]
    titles = {kind: random.choice(names) for kind, names in TITLES.items()}
    names, rows = dict(zip(SIDES, random.choice(SIDE_NAMES), strict=True)), []
    by_trade, (rating_title, time_title) = random.random() < 0.35, random.choice(SIDE_TITLES)
    if rating_title == "{me}_rating" and names["buyer"] == "rider":  # which could be the one that she got
        rating_title += "_given"
    with_names, role = random.random() < 0.7, random.choice(["{me}", "{me}_to_{you}"])
    for trade in trades:
        shared = {titles["trade"]: str(trade["id"]), titles["trade_time"]: traded(trade["moment"])}
        shared |= {"variant": trade["arm"], "comment": random.choice(COMMENTS)}
        ids, both = {"buyer": trade["id"] % 7, "seller": 100 + trade["id"] % 3}, {}
        for me, you in (SIDES, SIDES[::-1]):
            words = {"me": names[me], "you": names[you]}
            rating, time = (scale(trade[me][0]), spelt(trade[me][1])) if me in trade else (absent, absent)
            both |= {rating_title.format(**words): rating, time_title.format(**words): time}
            if me in trade and not by_trade:
                own = {titles["rating"]: rating, titles["time"]: time, titles["role"]: role.format(**words)}
                traders = {titles["rater"]: str(ids[me]), titles["ratee"]: f"{ids[you]}.0"}
                rows.append(shared | own | (traders if with_names else {}))
        rows += [shared | both] * by_trade
    header = random.sample(list(rows[0]), len(rows[0]))
    return header, [[row[title] for title in header] for row in random.sample(rows, len(rows))]


def as_text(header, rows, random):
    separator, ending = random.choice(",;\t|"), random.choice(["\n", "\r\n"])
    if random.random() < 0.3:
        rows = [*rows[:20], header, [], *rows[20:]]
    above = [["Ratings, as of 2024-06-01"], []] * (random.random() < 0.3)
    text = io.StringIO()
    if random.random() < 0.2:  # an exporter that quotes nothing, and only keeps its separator out of the cells
        for row in [*above, header, *rows]:
            text.write("\t".join(cell.replace("\t", " ").replace("\n", " ") for cell in row) + ending)
    else:
        quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting).writerows([*above, header, *rows])
    return text.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", content)
    return packed.getvalue()


PACKERS = [bytes] * 4 + [gzip.compress, bz2.compress, lzma.compress, zipped, lambda b: pa.compress(b, "zstd", True)]


def written(trades, seed):
    """A DataFrame, or the path of a file."""
    random, path = Random(seed), Path("log")
    header, rows = rows_of(trades, random)
    if (kind := random.choice(["text"] * 7 + ["frame", "parquet", "excel"])) == "text":
        path.write_bytes(random.choice(PACKERS)(as_text(header, rows, random)))
        return path
    # As an analyst would have it: with the types that pandas infers.
    frame = pd.read_csv(io.StringIO(pd.DataFrame(rows, columns=header).to_csv(index=False)), na_values=ABSENT)
    if kind == "frame":
        return frame
    with path.open("wb") as file:
        frame.to_parquet(file) if kind == "parquet" else frame.to_excel(file, engine="openpyxl")
    return path
