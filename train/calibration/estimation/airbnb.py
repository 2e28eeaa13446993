"""Airbnb's randomised trial of 2014, from the figures that its authors published.

The source is Tables 6 and 7 of Fradkin, Grewal and Holtz, "The determinants of online review informativeness", in its
draft of 2018. Reviews had a window of 14 days, and an email told each side when the other had written. In the treatment
a review stayed sealed until both had written, or the window closed.

The guest is the buyer, and her review is positive if it has five stars. The host's is positive if its text is. That is
known only where both wrote, and so is the order, but not the two together. So each arm gives two tables.
"""

from typing import NamedTuple

from feedback_games.train.calibration.estimation.cells import Cell, Counts, Label


class Arm(NamedTuple):
    rules: str
    trips: int
    guest_reviews: float
    host_reviews: float
    guest_first: float  # or alone
    host_first: float
    five_stars: float  # of the guests' reviews
    both: tuple[float, float, float, float]  # where both wrote, in the order of SIGNS


SIGNS = (("positive", "positive"), ("positive", "negative"), ("negative", "positive"), ("negative", "negative"))
ARMS = {
    "open": Arm("ebay_deadline", 60_743, 0.671, 0.715, 0.350, 0.491, 0.741, (0.766, 0.014, 0.205, 0.015)),
    "sealed": Arm(
        "ebay_sealed,ending=deadline", 61_018, 0.690, 0.787, 0.340, 0.518, 0.726, (0.737, 0.018, 0.232, 0.013)
    ),
}


def tables(arm: Arm) -> tuple[Counts, Counts]:
    """The signs, and the order where both wrote. How the cells combine the two is made up, and no label shows it."""
    reviewed = arm.guest_first + arm.host_first
    both, guest_alone = arm.guest_reviews + arm.host_reviews - reviewed, reviewed - arm.host_reviews
    guest_before = (arm.guest_first - guest_alone) / both
    five_stars_alone = arm.five_stars * arm.guest_reviews - both * sum(arm.both[:2])
    shares = {
        Cell("buyer", "positive", "none"): five_stars_alone,
        Cell("buyer", "negative", "none"): guest_alone - five_stars_alone,
        Cell("seller", "positive", "none"): reviewed - arm.guest_reviews,
    }
    for (guests, hosts), share in zip(SIGNS, arm.both, strict=True):
        shares[Cell("buyer", guests, hosts)] = both * share * guest_before
        shares[Cell("seller", hosts, guests)] = both * share * (1 - guest_before)
    rated = {cell: share * arm.trips for cell, share in shares.items()}
    return Counts(_signs, rated, (1 - reviewed) * arm.trips), Counts(_order, rated, None)


def _signs(cell: Cell) -> Label:
    buyers, sellers = cell.by_role
    return f"buyer {buyers}", "seller rated" if buyers == "none" else f"seller {sellers}"


def _order(cell: Cell) -> Label | None:
    return None if cell.answer == "none" else ("both rated", f"{cell.first} first")
