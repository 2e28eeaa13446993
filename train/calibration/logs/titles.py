"""What a column's title says that it holds."""

import re
import unicodedata
from functools import lru_cache

# A log has a row for each rating, or a row for each trade. A file without a header has the first order.
RATING_ROW = ("rater", "ratee", "rating", "time", "trade", "role", "trade_time", "arm")
SIDED = ("buyer_rating", "buyer_time", "seller_rating", "seller_time")
TRADE_ROW = (*SIDED, "trade", "trade_time", "arm")
KINDS = (*RATING_ROW, *SIDED, "withdrawn")
BUYERS = "buyer|guest|customer|client|renter|rider|passenger|tenant|borrower|employer"
SELLERS = "seller|host|vendor|provider|merchant|supplier|driver|owner|landlord|lender|freelancer"
ROLE_OF = dict.fromkeys(BUYERS.split("|"), "buyer") | dict.fromkeys(SELLERS.split("|"), "seller")
OTHER = {"buyer": "seller", "seller": "buyer"}

# As `plain` writes them. A vague title often means something else, so it yields to a usual one.
WHEN = "(at|on|time|date|datetime|timestamp|ts)"
USUAL = {
    "rater": "(rater|reviewer|author)(user)?|giver|fromuser|(rated|reviewed)by",
    "ratee": "(ratee|reviewee)(user)?|recipient|receiver|(to|rated|reviewed|target)user",
    "rating": "(overall|review)?(rating|score|stars)|ratingoverall|starrating|ratingvalue",
    "time": f"time|(rating|rated|review|reviewed|submitted|submission|feedback|reviewcreated){WHEN}",
    "trade": "trade|transaction|order|booking|reservation|purchase|trip|stay|contract",
    "role": "role|ratersrole|(rater|reviewer|author)(role|type)",
    "trade_time": "timeoftrade|checkout|(trade)?endedat|"
    f"(traded?|checkout|checkedout|delivered|delivery|transaction|order|ordered|purchased?){WHEN}",
    "arm": "arm|variant|treatment(arm|group)?|(experiment|ab)(arm|group|variant)|(ab)?testgroup",
}
VAGUE = {
    "rater": "source|from",
    "ratee": "target|to|rated",
    "rating": "overall|sign|feedback|value",
    "time": "timestamp|datetime|date|created(at|on)?",
    "trade": "item",
    "role": "side|direction|(ratee|reviewee|recipient)role",
    "trade_time": "completedat",
    "arm": "experiment|bucket|cohort|group|condition",
}

# These are for `says`. A side's title is one such as guest_rating, rating_of_host or host_review_at.
_SIDE = f"{BUYERS}|{SELLERS}"
_RATING = "rating|stars|score|overall"
_RATED = f"{_RATING}|feedback|review|rated|reviewed|submitted"
_DIRECTION = "of|for|to|about|by|from|given|received"
OF_A_SIDE = f"(({_SIDE}|{_RATED}|{WHEN}|{_DIRECTION}|s|star|created|utc) )+"
SAYS_WHO_RATED = rf".*\b({_DIRECTION}) .*"  # "Seller Rating" doesn't: she may have given it or got it
OF_THE_RATEE = r".*\b(ratee|reviewee|recipient|receiver|rated|target) .*"
OF_A_TRIAL = r".*\b(arm|variant|variation|experiment|treatment|treated|holdout|ab|a b) .*"
_GONE = r"(withdra\w+|retract\w+|revoked|rescinded|removed|removal|deleted|hidden) "
_FILLERS = f"is|was|has|at|on|by|date|time|flag|mutual|mutually|rating|review|feedback|{_SIDE}"
# A deleted listing is no deleted rating, so other words may not stand beside that.
WITHDRAWAL_FLAG = rf".*\b(withdrawn|retracted) .*|(({_FILLERS}) )*{_GONE}(({_FILLERS}|status|reason) )*"
STATUS = f"(({_FILLERS}|moderation) )*(status|state) "
WITHDRAWN = rf"(({_FILLERS}) )*{_GONE}(by \w+ )?"


def sideless(kind: str) -> str:
    return kind.removeprefix("buyer_").removeprefix("seller_")


def words(title: str) -> list[str]:
    text = re.sub(r"\([^()]*\)", "", re.sub("→|->", " to ", unicodedata.normalize("NFKC", title)))
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def says(pattern: str, title: str) -> bool:
    """Whether the pattern matches the title's words, each with a space after it."""
    return bool(re.fullmatch(pattern, " ".join([*words(title), ""])))


@lru_cache
def plain(title: str) -> str:
    """Without case, punctuation, a remark in brackets, or a last "id", "name" or "utc"."""
    return re.sub("(?<=.)(id|name|utc)$", "", "".join(words(title)))


@lru_cache
def kind_of(title: str) -> str | None:
    """The kind of column that a title suggests, vaguely or not."""
    if not (rater := rater_in(title)) or not says(OF_A_SIDE, title):
        return next((kind for kind in USUAL if re.fullmatch(f"{USUAL[kind]}|{VAGUE[kind]}", plain(title))), None)
    if says(rf".*\b{WHEN} .*", title):
        return f"{rater}_time" if says(rf".*\b({_RATED}) .*|(({_SIDE}|{WHEN}) )+", title) else None
    return f"{rater}_rating" if says(rf".*\b({_RATING}) .*", title) else None


def is_vague(title: str) -> bool:
    return bool(re.fullmatch("|".join(VAGUE.values()), plain(title)))


def side_in(title: str) -> str | None:
    """The first side that it names, as the giver or not."""
    return next((ROLE_OF[word] for word in words(title) if word in ROLE_OF), None)


def rater_in(title: str) -> str | None:
    """Who rates, in words such as "guest", "guest to host", "of host" and "host rating by guest"."""
    phrase = words(title)
    sides = [(before, ROLE_OF[word]) for before, word in zip(["", *phrase], phrase, strict=False) if word in ROLE_OF]
    for before, role in [side for side in sides if side[0] in ("by", "from")] or sides:
        got_it = before in ("of", "for", "to", "about") or ("received" in phrase and before != "from")
        return OTHER[role] if got_it else role
    return None
