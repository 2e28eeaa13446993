"""Every situation that a trader in the market can be in, numbered so that the engine finds it by arithmetic."""

from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate, pairwise, product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.errors import TooLargeError
from feedback_games.envs.core.fields import Layout, Situations, View
from feedback_games.envs.market.constants import BUYER_BANDS, PHASES, SELLER_BANDS, VALUES
from feedback_games.envs.market.definition import Market

MAX_ROWS = 2_000_000
RECORD_CAP = 64  # enough ratings to meet every band

Bands = tuple[Sequence[int], Sequence[int]]


class Factor(NamedTuple):
    """One digit of a row's number: the alternatives for some fields, and the actions that each allows."""

    views: Sequence[View]
    legal: Sequence[Sequence[str]] = ()


def bands_of(ratings: float, problems: float, bands: Bands) -> tuple[int, int]:
    """The indices of a record's two bands."""
    share = 100 * problems / ratings if ratings else 0
    return bisect(bands[0], ratings) - 1, sum(share > top for top in bands[1][:-1])


def record_classes(side: str, bands: Bands, whole: bool) -> tuple[list[View], np.ndarray]:
    """The records that can occur, and the number of each by [ratings band, problems band, recent problem]."""
    sizes = np.arange(0, RECORD_CAP, 1 if whole else 0.25).tolist()
    possible = sorted(
        {bands_of(ratings, problems, bands) for ratings in sizes for problems in sizes if problems <= ratings}
    )
    numbers = np.zeros((len(bands[0]), len(bands[1]), 2), np.int32)
    views: list[View] = []
    for (volume, share), recent in product(possible, (False, True)):
        if not recent or (side == "seller" and share > 0):
            view = {f"{side}_ratings": bands[0][volume], f"{side}_problems": bands[1][share]}
            views.append(view | ({"recent_problem": recent} if side == "seller" else {}))
        numbers[volume, share, int(recent)] = len(views) - 1
    return views, numbers


class SideRows:
    """One side's rows: a block for each phase, whose rows run through its factors like the digits of a number."""

    def __init__(self, layout: Layout, blocks: dict[str, list[Factor]]) -> None:
        self.blocks = [[Factor([{"phase": phase}]), *blocks.get(phase, [Factor([])])] for phase in PHASES]
        self.starts = [0, *accumulate(prod(len(factor.views) for factor in block) for block in self.blocks)]
        if self.starts[-1] > MAX_ROWS:
            raise TooLargeError(
                f"With this protocol a trader has {self.starts[-1]:,} situations, and the market's limit is "
                f"{MAX_ROWS:,}. Choose smaller parameters for the protocol."
            )
        self.layout = layout
        observations, masks = zip(*map(self._arrays, self.blocks), strict=True)
        self.situations = Situations(
            layout, np.concatenate(observations), np.concatenate(masks), self, slice(self.starts[1])
        )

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

    def _arrays(self, block: list[Factor]) -> tuple[Any, Any]:
        layout = self.layout
        observations, masks = np.zeros((1, layout.width), np.float32), np.zeros((1, len(layout.actions)), bool)
        for views, legal in block:
            encoded = np.array([layout.encode(view) for view in views], np.float32).reshape(-1, layout.width)
            allowed = np.zeros((len(views), len(layout.actions)), bool)
            for line, actions in enumerate(legal):
                allowed[line, list(layout.indices(actions))] = True
            observations = (observations[:, None] + encoded).reshape(-1, layout.width)
            masks = (masks[:, None] | allowed).reshape(-1, len(layout.actions))
        return observations, masks


class Rows:
    """Both sides' rows. The order of each block's factors is the order of the digits in `engine.situation`."""

    def __init__(self, market: Market, stage: Tables) -> None:
        whole = market.params.protocol != "expectation"
        seller_views, self.seller_classes = record_classes("seller", SELLER_BANDS, whole)
        buyer_views, self.buyer_classes = record_classes("buyer", BUYER_BANDS, whole)
        seller, buyer = Factor(seller_views), Factor(buyer_views)
        terms = Factor([{"terms": name} for name in market.stage.terms()])
        values = Factor([{"value": value} for value in VALUES], [("buy", "pass")] * len(VALUES))
        stone = _flag("stone") if market.params.stoning > 0 else Factor([{"stone": False}])
        offers = market.stage.offers if len(market.stage.offers) > 1 else ()
        sellers = {
            "entering": [_flag("bad_apple", ("enter", "stay_out"))],
            "naming": [_flag("bad_apple", ("keep_name", "new_name", "leave")), seller],
            "serving": [
                _flag("bad_apple", ("deliver", "decline"), ("deliver", "cheat", "decline")),
                seller,
                buyer,
                terms,
            ],
            "offering": [_flag("bad_apple", offers) if offers else Factor([]), seller],
            "feedback": [_flag("bad_apple"), seller, _flag("went_wrong"), _stage_factor(stage, "seller")],
        }
        buyers = {
            "shopping": [_flag("deadbeat"), buyer, seller, terms, values],
            "feedback": [_flag("deadbeat"), buyer, stone, _stage_factor(stage, "buyer")],
        }
        self.sides = {"seller": SideRows(market.layout, sellers), "buyer": SideRows(market.layout, buyers)}
        self.sizes = len(seller_views), len(buyer_views), len(terms.views), len(stone.views)
        self.record_views = {"seller": seller_views, "buyer": buyer_views}


def _flag(name: str, legal: Sequence[str] = (), legal_if_on: Sequence[str] = ()) -> Factor:
    return Factor([{name: False}, {name: True}], [legal, legal_if_on or legal] if legal else ())


def _stage_factor(stage: Tables, role: str) -> Factor:
    situations = stage.situations[role]
    rows = range(len(situations))
    return Factor([situations.view(row) for row in rows], [situations.legal(row) for row in rows])
