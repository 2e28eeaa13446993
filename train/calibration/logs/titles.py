"""What a column's title says that it holds."""

import re
import unicodedata
from functools import lru_cache

# A log has a row for each rating, or a row for each trade. A file without a header has the first order.
RATING_ROW = ("rater", "ratee", "rating", "time", "trade", "role", "trade_time", "arm")
TRADE_ROW = ("buyer_rating", "buyer_time", "seller_rating", "seller_time", "trade", "trade_time", "arm")
KINDS = tuple(dict.fromkeys((*RATING_ROW, *TRADE_ROW, "withdrawn")))
TIMES = ("time", "buyer_time", "seller_time", "trade_time")

SIDES = {
    "buyer": "buyer guest customer client renter rider passenger tenant borrower employer",
    "seller": "seller host vendor provider merchant supplier driver owner landlord lender freelancer",
}
ROLE_OF = {word: role for role, words in SIDES.items() for word in words.split()}
OTHER = {"buyer": "seller", "seller": "buyer"}


def _moments(events: str) -> str:
    endings = ("time", "at", "timestamp", "datetime", "ts", "date", "on")
    return " ".join(event + ending for ending in endings for event in events.split())


# As `plain` writes them. A vague title often means something else, so it yields to a usual one.
USUAL = {
    "rater": "rater reviewer author giver fromuser ratedby reviewedby rateruser revieweruser authoruser",
    "ratee": "ratee reviewee recipient receiver touser rateduser revieweduser rateeuser revieweeuser targetuser",
    "rating": "rating overallrating ratingoverall overallscore overallstars starrating reviewrating reviewscore "
    "ratingvalue score stars reviewstars",
    "time": "time " + _moments("rating rated review reviewed submitted submission feedback reviewcreated"),
    "trade": "trade transaction order booking reservation purchase trip stay contract",
    "role": "role raterrole ratersrole reviewerrole authorrole ratertype reviewertype authortype",
    "trade_time": "timeoftrade checkout "
    + _moments("trade traded checkout checkedout delivered delivery transaction order ordered purchase purchased")
    + " endedat tradeendedat",
    "arm": "arm variant experimentarm experimentgroup experimentvariant treatmentarm treatmentgroup treatment "
    "testgroup abgroup abarm abvariant abtestgroup",
}
VAGUE = {
    "rater": "source from",
    "ratee": "target to rated",
    "rating": "overall sign feedback value",
    "time": "timestamp datetime date createdat created createdon",
    "trade": "item",
    "role": "side direction rateerole revieweerole recipientrole",
    "trade_time": "completedat",
    "arm": "experiment bucket cohort group condition",
}

# The words of titles such as guest_rating, rating_of_host and host_review_at.
_RATING = {"rating", "stars", "score", "feedback", "review", "overall"}
_RATED = {"rated", "reviewed", "submitted"}
_MOMENT = {"at", "on", "time", "date", "datetime", "timestamp", "ts"}
_RECEIVER = {"of", "for", "to", "about"}
_FILLERS = {"by", "from", "s", "given", "received", "star", "created", "utc"}
_DIRECTIONS = _RECEIVER | {"by", "from", "given", "received"}
# The manual defines these titles of a rating and its time as those of the side that gave it.
DEFINED = {
    (f"{side}_rating", f"{side}_{moment}")
    for side in ("buyer", "seller", "guest", "host")
    for moment in ("time", "rated_at", "review_at")
}


def sideless(kind: str) -> str:
    return kind.removeprefix("buyer_").removeprefix("seller_")


@lru_cache
def plain(title: str) -> str:
    """Without case, punctuation, a remark in brackets, or a last "id", "name" or "utc"."""
    letters = "".join(words(title))
    return re.sub("(id|name|utc)$", "", letters) or letters


def words(title: str) -> list[str]:
    text = re.sub(r"\([^()]*\)", "", re.sub("→|->", " to ", unicodedata.normalize("NFKC", title)))
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def rank(title: str, kind: str) -> int | None:
    """1 for a usual title of this kind, 2 for a vague one, and otherwise None."""
    if kind not in USUAL:
        return 1 if _kind_of_side(words(title)) == kind else None
    return 1 if (name := plain(title)) in USUAL[kind].split() else 2 if name in VAGUE[kind].split() else None


def side_in(title: str) -> str | None:
    """The first side that it names, as the giver or not."""
    return next((ROLE_OF[word] for word in words(title) if word in ROLE_OF), None)


def says_who_rated(title: str) -> bool:
    """ "Seller Rating" doesn't: she may have given it or got it."""
    return bool(_DIRECTIONS & set(words(title)))


def is_ratees_role(title: str) -> bool:
    return bool({"ratee", "reviewee", "recipient", "receiver", "rated", "target"} & set(words(title)))


def is_known(title: str) -> bool:
    return any(rank(title, kind) for kind in KINDS)


def _kind_of_side(title: list[str]) -> str | None:
    rest = set(title) - ROLE_OF.keys()
    if not (rater := rater_in(title)) or not rest <= _RATING | _RATED | _MOMENT | _RECEIVER | _FILLERS:
        return None
    if rest & _MOMENT:
        return f"{rater}_time" if rest & (_RATING | _RATED) or rest <= _MOMENT else None
    return f"{rater}_rating" if rest & (_RATING - {"review", "feedback"}) else None


def rater_in(phrase: list[str]) -> str | None:
    """Who rates, in words such as "guest", "guest to host", "of host" and "host rating by guest"."""
    sides = [(before, ROLE_OF[word]) for before, word in zip(["", *phrase], phrase, strict=False) if word in ROLE_OF]
    for before, role in sides:
        if before in ("by", "from"):
            return OTHER[role] if "received" in phrase and before == "by" else role
    if not sides:
        return None
    before, role = sides[0]
    return OTHER[role] if before in _RECEIVER or "received" in phrase else role
