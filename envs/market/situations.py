"""Every information set of a trader in the market, numbered so that the engine finds it by arithmetic.

A row's number is its phase's first row, plus the sum of each digit times that digit's stride. `Rows` says which digits
each phase has. The engine and the exact check read the strides, so neither knows their order.
"""

from bisect import bisect
from collections.abc import Mapping, Sequence
from itertools import accumulate, combinations_with_replacement, pairwise, product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, inlined, record_type
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.errors import TooLargeError
from feedback_games.envs.core.fields import Layout, Situations, View
from feedback_games.envs.market.constants import BUYER_BANDS, PHASES, SELLER_BANDS, VALUES
from feedback_games.envs.market.definition import Market
from feedback_games.envs.market.meeting import SIDES, Meeting
from feedback_games.envs.market.payoffs import of_feedback

MAX_ROWS = 2_000_000
RECORD_CAP = 64  # enough ratings to meet every band
STRIDES = record_type(("first", "type", "seller_record", "buyer_record", "terms", "value", "feedback"))


class Factor(NamedTuple):
    """One digit of a row's number: the alternatives for some fields, and the actions that each allows."""

    views: Sequence[View]
    legal: Sequence[Sequence[str]] = ()
    digit: str | None = None  # a field of STRIDES, or None where there is no choice of alternatives


@inlined
def bands_of(ratings: float, problems: float, bands: tuple[Sequence[int], Sequence[int]]) -> tuple[int, int]:
    """The indices of a record's two bands."""
    percentage, volume, share = 100 * problems / ratings if ratings else 0.0, 0, 0
    for least in bands[0][1:]:
        volume += ratings >= least
    for most in bands[1][:-1]:
        share += percentage > most
    return volume, share


class SideRows:
    """One side's rows: a block for each phase, whose rows run through its factors like the digits of a number."""

    def __init__(self, layout: Layout, blocks: dict[str, list[Factor]]) -> None:
        self.blocks = [[Factor([{"phase": phase}]), *blocks.get(phase, [Factor([])])] for phase in PHASES]
        self.starts = [0, *accumulate(prod(len(factor.views) for factor in block) for block in self.blocks)]
        if self.starts[-1] > MAX_ROWS:
            raise TooLargeError(
                f"With this protocol a trader has {self.starts[-1]:,} situations, and the market's limit is "
                f"{MAX_ROWS:,}. Choose smaller parameters for the protocol, or shorter records."
            )
        self.layout, self.strides = layout, np.zeros(len(PHASES), STRIDES)
        self.strides["first"] = self.starts[:-1]
        for phase, block in enumerate(self.blocks):
            for place, factor in enumerate(block):
                if factor.digit is not None:
                    self.strides[factor.digit][phase] = prod(len(later.views) for later in block[place + 1 :])
        observations, masks = zip(*map(self._arrays, self.blocks), strict=True)
        numbers = np.arange(self.starts[-1])
        self.situations = Situations(layout, np.concatenate(observations), np.concatenate(masks), self, numbers)

    def row(self, phase: int, digits: Mapping[str, Any]) -> Any:
        """The number of the row with these digits, which may be arrays. Those that the phase lacks don't count."""
        return self.starts[phase] + sum(self.strides[digit][phase] * value for digit, value in digits.items())

    def __getitem__(self, row: int) -> View:
        phase = bisect(self.starts, row) - 1
        rest, view = row - self.starts[phase], dict.fromkeys(self.layout.slots)
        for factor in reversed(self.blocks[phase]):
            rest, digit = divmod(rest, len(factor.views))
            view.update(factor.views[digit])
        return view

    def mimicking(self, strategy: Floats) -> Floats:
        """The strategy in which the bad type does whatever the good one would. Type is each block's first digit."""
        halves = (strategy[start : (start + stop) // 2] for start, stop in pairwise(self.starts))
        return np.concatenate([np.tile(half, (2, 1)) for half in halves])

    def _arrays(self, block: list[Factor]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        layout = self.layout
        observations, masks = np.zeros((1, layout.width), np.float32), np.zeros((1, len(layout.actions)), bool)
        for views, legal, _ in block:
            encoded = np.array([layout.encode(view) for view in views], np.float32).reshape(-1, layout.width)
            allowed = np.zeros((len(views), len(layout.actions)), bool)
            for line, actions in enumerate(legal):
                allowed[line, list(layout.indices(actions))] = True
            observations = (observations[:, None] + encoded).reshape(-1, layout.width)
            masks = (masks[:, None] | allowed).reshape(-1, len(layout.actions))
        return observations, masks


class Rows:
    """Both sides' rows."""

    def __init__(self, market: Market, stage: Tables) -> None:
        self.market, self.stage = market, stage
        self.meeting = Meeting(stage, market.params) if market.settings["marketplace"] else None
        self.classes = np.zeros((2, *map(len, SELLER_BANDS), 2), np.int32)  # these two are as in `Fixed`
        self.feedback = np.zeros((2, 2, len(stage.masks)), np.int32)
        self.record_views = {side: self._whole(side) if self.meeting else self._banded(side) for side in SIDES}
        seller = Factor(self.record_views["seller"], digit="seller_record")
        buyer = Factor(self.record_views["buyer"], digit="buyer_record")
        # In the marketplace, traders remember each other's record throughout a meeting.
        of_buyer, of_seller = ([buyer], [seller]) if self.meeting else ([], [])
        terms = Factor([{"terms": name} for name in market.stage.terms()], digit="terms")
        values = Factor([{"value": value} for value in VALUES], [("buy", "pass")] * len(VALUES), "value")
        offers = market.stage.offers if len(market.stage.offers) > 1 else ()
        selling = self._feedback("seller", "went_wrong" if market.stage.tells_seller else "cheated")
        buying = self._feedback("buyer", "went_wrong" if self.meeting else "stone")
        serves = _type("bad_apple", ("deliver", "decline"), ("deliver", "cheat", "decline"))
        sellers = {
            "entering": [_type("bad_apple", ("enter", "stay_out"))],
            "naming": [_type("bad_apple", ("keep_name", "new_name", "leave")), seller],
            "serving": [serves, seller, buyer, terms],
            "offering": [_type("bad_apple", offers) if offers else Factor([]), seller, *of_buyer],
            "feedback": [_type("bad_apple"), seller, *of_buyer, selling],
        }
        buyers = {
            "shopping": [_type("deadbeat"), buyer, seller, terms, values],
            "feedback": [_type("deadbeat"), buyer, *of_seller, buying],
        }
        self.sides = {"seller": SideRows(market.layout, sellers), "buyer": SideRows(market.layout, buyers)}

    def _whole(self, side: str) -> list[View]:
        records = whole_records(self.market.settings[f"{side}_memory"])
        return [{f"{side}_positives": positives, f"{side}_negatives": negatives} for positives, negatives in records]

    def _banded(self, side: str) -> list[View]:
        """The records that can occur, which it numbers in `classes`."""
        bands, views = SELLER_BANDS if side == "seller" else BUYER_BANDS, list[View]()
        whole = all(paid.sellers_mark % 1 == paid.buyers_mark % 1 == 0 for paid in of_feedback(self.stage))
        sizes = np.arange(0, RECORD_CAP, 1 if whole else 0.25).tolist()
        possible = {bands_of(ratings, problems, bands) for problems, ratings in combinations_with_replacement(sizes, 2)}
        for (volume, share), recent in product(sorted(possible), (False, True)):
            if not recent or (side == "seller" and share > 0):
                view = {f"{side}_ratings": bands[0][volume], f"{side}_problems": bands[1][share]}
                views.append(view | ({"recent_problem": recent} if side == "seller" else {}))
            self.classes[SIDES.index(side), volume, share, int(recent)] = len(views) - 1
        return views

    def _feedback(self, side: str, flag: str) -> Factor:
        """The stage's decisions, with a flag for what the trader knows of the sale. It numbers them in `feedback`."""
        seen, flags = self.stage.situations[side], (0, 1) if flag != "stone" or self.market.params.stoning else (0,)
        decisions = list(self.meeting.sides[side].feedback if self.meeting else product(flags, range(len(seen))))
        for digit, (on, row) in enumerate(decisions):
            self.feedback[SIDES.index(side), on, row] = digit
        views = [{flag: bool(on), **seen.view(row)} for on, row in decisions]
        return Factor(views, [seen.legal(row) for _, row in decisions], "feedback")


def whole_records(memory: int) -> list[tuple[int, int]]:
    """The positives and negatives of each record, in the order of their numbers in the engine."""
    return [(total - negatives, negatives) for total in range(memory + 1) for negatives in range(total + 1)]


def _type(name: str, legal: Sequence[str] = (), legal_if_on: Sequence[str] = ()) -> Factor:
    return Factor([{name: False}, {name: True}], [legal, legal_if_on or legal] if legal else (), "type")
